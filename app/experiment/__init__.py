"""Sweeps over schemes, codes, sizes, servers and stragglers."""

from ._loading import load_experiment
from ._results import Results, load_results, write_outputs
from ._runner import run_experiment

__all__ = [
    "Results",
    "load_experiment",
    "load_results",
    "run_experiment",
    "write_outputs",
]
