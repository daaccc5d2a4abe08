"""Predicted against realised cost, simulated and on Ray."""

import argparse

from planner_worlds import worlds
from rich.console import Console
from rich.table import Table

from skydot import fly, plan


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ray-jobs", type=int, default=64)
    jobs = parser.parse_args().ray_jobs
    table = Table(
        "world",
        "predicted",
        "simulated",
        "p99 s",
        "simulated",
        "Ray",
        "95% interval",
        "Ray ÷ same draws",
        "overran",
        "wrong",
    )
    for name, scenario in worlds().items():
        made = plan(scenario)
        simulated = fly(scenario, made, simulate=True, jobs=100_000)
        real, twin = (
            fly(scenario, made, simulate=each, jobs=jobs, seed=1) for each in (False, True)
        )
        predicted = simulated.predicted_cost
        table.add_row(
            name,
            f"{predicted:.3f}",
            f"{simulated.realised_cost / predicted - 1:+.1%}",
            f"{made.forecast.p99_latency_s:.1f}",
            f"{simulated.p99_latency_s / made.forecast.p99_latency_s - 1:+.1%}",
            f"{real.realised_cost / predicted - 1:+.1%}",
            " to ".join(f"{each:.2f}" for each in real.realised_interval or ()),
            f"{real.realised_cost / twin.realised_cost:.3f}",
            str(real.overrun_jobs),
            str(real.wrong_products),
        )
    Console(width=130).print(table)


if __name__ == "__main__":
    main()
