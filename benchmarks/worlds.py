"""The built-in network under three kinds of trouble."""

from pathlib import Path

from skydot import load_scenario
from skydot.fit import fit_latency

TRACE = Path(__file__).resolve().parents[2] / "shared/data/latency/cloud_functions.csv"


def worlds():
    laws = {
        "stragglers": {
            "shift_s": 0.5,
            "mean_s": 1,
            "slow_probability": 0.1,
            "slow_factor": 10,
            "loss_probability": 0.1,
        },
        "outages": {"shift_s": 0.5, "mean_s": 1, "outage_probability": 0.2},
    }
    if TRACE.exists():
        laws["trace"] = fit_latency(str(TRACE), None, None, 1).sections["latency"]
    else:
        print(f"Skipping the trace: {TRACE.name} is not beside the checkout.")
    return {name: load_scenario("stragglers", {"latency": law}) for name, law in laws.items()}
