"""Build and solve time of the stochastic program on the paper's network."""

import tempfile
import time
from pathlib import Path

from rich.console import Console
from rich.table import Table

from skydot import load_scenario, plan
from skydot.reproduce import reproduce_all

# A branch on which nothing is lost ends there, so only the second tree doubles with each stage.
LOSSES = {"4 or 0": [4, 0], "4 or 1": [4, 1]}


def main():
    plan("paper")  # Loads Pyomo.
    table = Table("copies lost", "accounting", "z", "variables", "build s", "solve s", "gap")
    for name, losses in LOSSES.items():
        for accounting in ("published", "physical"):
            for stages in range(3, 9):
                changes = {
                    "stages": stages,
                    "accounting": accounting,
                    "shortfall.copies_lost": losses,
                }
                solver = plan(load_scenario("paper", changes), time_limit_s=60).solver
                times = f"{solver.build_s:.2f}", f"{solver.solve_s:.2f}", f"{solver.gap:.2%}"
                table.add_row(name, accounting, str(stages), f"{solver.variables:,}", *times)
    Console().print(table)

    start = time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        reproduce_all(Path(folder), 0, lambda _: None)
    print(f"skydot reproduce: {time.perf_counter() - start:.0f} s")


if __name__ == "__main__":
    main()
