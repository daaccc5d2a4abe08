"""The built-in network under four kinds of trouble."""

from pathlib import Path

from skydot import load_scenario
from skydot.fit import fit_latency

DATA = Path(__file__).resolve().parents[2] / "shared/data/latency"
TRACES = {"functions": DATA / "cloud_functions.csv", "5G": DATA / "rural_5g.txt"}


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
    for name, path in TRACES.items():
        if path.exists():
            laws[name] = fit_latency(str(path), None, None, 1).sections["latency"]
        else:
            print(f"Skipping a trace: {path.name} is not beside the checkout.")
    return {name: load_scenario("stragglers", {"latency": law}) for name, law in laws.items()}
