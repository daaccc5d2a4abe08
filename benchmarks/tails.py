"""Tail latency of every scheme under the same stragglers, each at its best time-out.

Two cores cannot be eight servers, so each server computes its real product and then holds the
result until its drawn service time. Encoding and decoding are inside the timing.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from rich.console import Console
from rich.table import Table
from worlds import TRACE

from skydot.experiment import load_experiment, run_experiment

EXAMPLE = Path(__file__).resolve().parents[1] / "examples/tails.toml"
CASES = {"10× slow": "delay:300ms + slow:10,0.1", "trace": f"trace:{TRACE},round_trip_ms,0.07"}

SCHEMES = [
    {"kind": "uncoded"},
    {"kind": "replication"},
    {"kind": "speculation", "multiplier": 1.5, "quantile": 0.75},
    {"kind": "hedged", "quantile": 0.85},
    {"kind": "polydot-late", "quantile": 0.85},
    {"kind": "polydot"},
]
# An untroubled job takes about the first. A shorter one would only be more replicas.
TIMEOUTS_S = [0.35, 0.4, 0.5, 0.7, 1.0, 2.0]


def at_best_timeout(scheme, stragglers):
    """The one with the least simulated p99, and of equals the longest."""
    trials = [scheme | {"timeout_s": each} for each in reversed(TIMEOUTS_S)]
    p99_s = [quantiles(jobs)[2] for jobs in latencies(stragglers, trials, True, 1000).values()]
    return trials[np.argmin(np.round(p99_s, 3))]


def latencies(stragglers, schemes, simulate, jobs):
    changes = {
        "stragglers": [stragglers],
        "schemes": schemes,
        "simulate": simulate,
        "jobs": jobs,
    }
    experiment = load_experiment(EXAMPLE, changes)
    with tempfile.TemporaryDirectory() as folder:
        entries = run_experiment(experiment, Path(folder), None, lambda *_: None).entries
    return {
        cell.scheme.label: [entries[number, job] for job in range(1, jobs + 1)]
        for number, cell in enumerate(experiment.cells)
    }


def quantiles(jobs, key="latency_s"):
    return np.quantile([job[key] for job in jobs], [0.5, 0.95, 0.99])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=300)
    jobs = parser.parse_args().jobs
    for case, stragglers in CASES.items():
        if case == "trace" and not TRACE.exists():
            print(f"Skipping the trace: {TRACE.name} is not beside the checkout.")
            continue
        schemes = [at_best_timeout(scheme, stragglers) for scheme in SCHEMES]
        real, simulated = (latencies(stragglers, schemes, each, jobs) for each in (False, True))
        *_, polydot = real.values()
        coded = quantiles(polydot)
        table = Table(
            "scheme",
            "p50 s",
            "p99 s",
            "p99 ÷ polydot",
            "wasted",
            "sim ÷ Ray p50",
            "p95",
            title=case,
        )
        for name, own in real.items():
            ours, its = quantiles(own), quantiles(simulated[name])
            wasted = np.mean([job["wasted_work"] for job in own])
            ratios = (f"{each:.2f}" for each in (its / ours)[:2])
            table.add_row(
                name,
                f"{ours[0]:.3f}",
                f"{ours[2]:.3f}",
                f"{ours[2] / coded[2]:.2f}",
                f"{wasted:.0%}",
                *ratios,
            )
        Console(width=120).print(table)
        limit = quantiles(polydot, "limit_s")
        worst = max(job["error"] for own in real.values() for job in own)
        print(
            f"polydot ÷ the limit: median {coded[0] / limit[0]:.3f}, "
            f"p99 {coded[2] / limit[2]:.3f}; worst error {worst:.0e}"
        )


if __name__ == "__main__":
    main()
