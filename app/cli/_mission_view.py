"""A mission in the terminal."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from rich.console import Console

from skydot._base.words import figure, size_name

from ._output import new_table, print_table, printable

if TYPE_CHECKING:
    from skydot.planner import Scenario
    from skydot.runtime import Mission

_MOST_REPLANS = 5


def print_mission(console: Console, scenario: Scenario, mission: Mission) -> None:
    def cell(value: float | None) -> str:
        return figure(value) if value else ""

    clock = "simulated" if mission.simulated else "on Ray"
    console.print(
        printable(f"{scenario.name}: {mission.jobs:,} jobs {clock}, {mission.method} plan"),
        style="bold",
    )
    table = new_table("For each job", "cause", ">predicted $", ">realised $", ">J", ">s")
    for kind, cause in mission.by_kind.items():
        if cause.cost or cause.predicted_cost:
            figures = (
                cell(cause.predicted_cost),
                figure(cause.cost),
                cell(cause.energy_j),
                cell(cause.time_s),
            )
            table.add_row(kind.replace("_", " "), *figures)
    totals = (
        mission.predicted_cost,
        mission.realised_cost,
        mission.realised_energy_j,
        mission.mean_latency_s,
    )
    table.add_row("total", *("" if each is None else figure(each) for each in totals), style="bold")
    print_table(console, table)
    console.print()
    for line in findings(scenario, mission):
        console.print(printable(line))
    for line in warnings(scenario, mission):
        console.print(line, style="yellow")


def findings(scenario: Scenario, mission: Mission) -> Iterator[str]:
    if mission.realised_interval:
        low, high = mission.realised_interval
        line = f"Realised cost, 95% interval: ${figure(max(0, low))} to ${figure(high)}"
        if (predicted := mission.predicted_cost) is not None:
            inside = low * (1 - 1e-9) <= predicted <= high * (1 + 1e-9)
            line += f"; the prediction is {'inside' if inside else 'outside'} it"
        yield line
    mean = f"mean {figure(mission.mean_latency_s)} s"
    if mission.predicted_latency_s:
        mean += f" (predicted {figure(mission.predicted_latency_s)})"
    p50, p99 = figure(mission.p50_latency_s), figure(mission.p99_latency_s)
    yield f"Latency: {mean}, p50 {p50} s, p99 {p99} s"
    if mission.on_time_share is not None:
        yield f"Finished within {scenario.objective.finish_by_s:g} s: {mission.on_time_share:.1%}"
    yield f"Recovered from a shortfall: {mission.jobs_with_shortfall:,} jobs"
    yield f"Crashes: {mission.crashes:,}"
    for replan in mission.replans[:_MOST_REPLANS]:
        beliefs = (
            f"{name} ×{factor:.2g} with {replan.loss_probability[name]:.0%} lost"
            for name, factor in list(replan.latency_factor.items())[:4]
        )
        yield f"Planned again after job {replan.after_jobs:,}: {', '.join(beliefs)}"
    if len(mission.replans) > _MOST_REPLANS:
        yield f"… and {len(mission.replans) - _MOST_REPLANS} more times"
    if not mission.simulated:
        yield f"Wrong products, checked against NumPy: {mission.wrong_products}"
        scales = (
            f"{scale:g} at {size_name(size.split('x'))}"
            for size, scale in mission.time_scales.items()
        )
        yield f"Real seconds for each model second: {', '.join(scales)}"


def warnings(scenario: Scenario, mission: Mission) -> Iterator[str]:
    if mission.overrun_jobs:
        yield (
            f"Real work overran the modelled time by over 10% in {mission.overrun_jobs:,} jobs, "
            "which the figures include; a larger --time-scale leaves more room."
        )
    if mission.flights_over_battery:
        yield f"Flights that used more than their battery holds: {mission.flights_over_battery:,}."
    if scenario.accounting == "published":
        yield "The ledger charges for time really spent; published accounting does not."
    elif scenario._has_latencies and mission.method not in ("adaptive", "all-local"):
        yield "This plan was made from the scenario's [shortfall], and flew under its latencies."
    elif mission.method not in ("adaptive", "all-local"):
        yield "The paper's programs only approximate a job's timing, so small differences remain."
