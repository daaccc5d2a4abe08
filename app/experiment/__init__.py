"""Sweeps over schemes, codes, sizes, servers and stragglers, for ``skydot experiment``."""

from ._loading import load_experiment
from ._outputs import cautions, write_outputs
from ._runner import run_experiment

__all__ = ["cautions", "load_experiment", "run_experiment", "write_outputs"]
