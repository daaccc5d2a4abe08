"""A mission in words and figures, the same in the terminal and on a page."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from skydot._base.words import counted, figure, size_name

from .quantiles import meaningful_quantiles

if TYPE_CHECKING:
    from skydot.missions import Mission
    from skydot.planner import Scenario


EXPENSE_COLUMNS = ("predicted $", "realised $", "energy J", "time s")
EXPENSES_FOOTNOTE = "The times overlap. 'hover' is the cost of staying in the air while a job runs."
_MOST_REPLANS, _MOST_STATIONS = 5, 4
_NOTICEABLE = 0.01  # A share of the jobs.


def headline(mission: Mission) -> str:
    clock = "simulated" if mission.simulated else "on Ray"
    return f"{counted(mission.jobs, 'job')} {clock}, {mission.method} plan"


def expenses(mission: Mission) -> list[list[str]]:
    """A row for each cause and one for the total: its name, and the `EXPENSE_COLUMNS`."""

    def row(name: str, predicted: float | None, cost: float, *others: float) -> list[str]:
        optional = [figure(each) if each else "" for each in (predicted, *others)]
        return [name.replace("_", " "), optional[0], figure(cost), *optional[1:]]

    rows = [
        row(kind, cause.predicted_cost, cause.cost, cause.energy_j, cause.time_s)
        for kind, cause in mission.by_kind.items()
        if cause.cost or cause.predicted_cost
    ]
    costs = mission.predicted_cost, mission.realised_cost
    return [*rows, row("total", *costs, mission.realised_energy_j, mission.mean_latency_s)]


def findings(scenario: Scenario, mission: Mission) -> Iterator[str]:
    if mission.realised_interval:
        low, high = mission.realised_interval
        line = f"Realised cost of a job, 95% interval: ${figure(max(0, low))} to ${figure(high)}"
        if (predicted := mission.predicted_cost) is not None:
            inside = low * (1 - 1e-9) <= predicted <= high * (1 + 1e-9)
            line += f"; the prediction is {'inside' if inside else 'outside'} it"
        yield line
    mean = f"mean {figure(mission.mean_latency_s)} s"
    if mission.predicted_latency_s:
        mean += f" (predicted {figure(mission.predicted_latency_s)})"
    tail = f"slowest {figure(max(each.latency_s for each in mission.records))} s"
    if "p99" in meaningful_quantiles(mission.jobs):
        foreseen = mission.predicted_p99_latency_s
        tail = f"p99 {figure(mission.p99_latency_s)} s"
        tail += f" (predicted {figure(foreseen)})" if foreseen else ""
    yield f"Latency: {mean}, p50 {figure(mission.p50_latency_s)} s, {tail}"
    if mission.routes:
        on_board = sum(not each.offloaded for each in mission.records) / mission.jobs
        yield (
            f"Routes: {on_board:.0%} of jobs were computed on board, and a flight had "
            f"{mission.handovers / mission.flights:.3g} handovers on average"
        )
    if mission.link_wait_s or mission.server_wait_s:
        link, server = figure(mission.link_wait_s), figure(mission.server_wait_s)
        yield f"Queues: a job waits {link} s for links, and a copy {server} s for a server"
    if mission.on_time_share is not None:
        yield f"Finished within {scenario.objective.finish_by_s:g} s: {mission.on_time_share:.1%}"
    yield f"Jobs that needed more than one round: {mission.jobs_with_shortfall:,}"
    yield f"Crashes: {mission.crashes:,}"
    for replan in mission.replans[:_MOST_REPLANS]:
        beliefs = (
            f"{name} ×{factor:.2g} with {replan.loss_probability[name]:.0%} lost"
            for name, factor in list(replan.latency_factor.items())[:4]
        )
        why = "the radio map is not as planned" if replan.new_radio_map else ", ".join(beliefs)
        yield f"Planned again after job {replan.after_jobs:,}: {why}"
    if len(mission.replans) > _MOST_REPLANS:
        yield f"… and {counted(len(mission.replans) - _MOST_REPLANS, 'more time')}"
    if not mission.simulated:
        yield f"Wrong products, checked against NumPy: {mission.wrong_products}"
        scales = (
            f"{scale:g} for size {size_name(size.split('x'))}"
            for size, scale in mission.time_scales.items()
        )
        yield f"Real seconds for each second of the scenario: {', '.join(scales)}"


def warnings(scenario: Scenario, mission: Mission) -> Iterator[str]:
    # These load NumPy, which --help avoids.
    from skydot.missions.internal import too_short
    from skydot.planner.internal import has_latencies

    if too_short(scenario, mission.records[-1].period):
        yield "It met too few spells of trouble to show what is usual; fly more --jobs."
    last = mission.records[-1]
    flown = sum(each.flight == last.flight for each in mission.records)
    whole = len(scenario.charging_stations) * scenario.time.periods(last.slot)
    if mission.routes and _NOTICEABLE * mission.jobs < flown < whole:
        yield (
            f"The last flight ended after {flown:,} of its {whole:,} jobs, but the prediction is "
            f"for whole routes; fly a multiple of {whole:,} --jobs."
        )
    if mission.overrun_jobs:
        yield (
            "Real work overran the modelled time by over 10% in "
            f"{counted(mission.overrun_jobs, 'job')}, which the figures include; "
            "a larger --time-scale leaves more room."
        )
    if mission.flights_over_battery:
        worst = sorted(mission.ran_out.items(), key=lambda each: -each[1])
        names = ", ".join(f"{name} {count:,}" for name, count in worst[:_MOST_STATIONS])
        names += ", …" * (len(worst) > _MOST_STATIONS)
        yield (
            f"The battery ran out in {mission.flights_over_battery:,} of "
            f"{counted(mission.flights, 'flight')} ({names}). "
            "Their jobs are counted as if it had lasted."
        )
    if scenario.accounting == "published":
        yield "The ledger and this prediction count time really spent; the plan's cost does not."
    elif has_latencies(scenario) and mission.method not in ("adaptive", "all-local", "policy"):
        yield "This plan was made from the scenario's [shortfall], and flew under its latencies."
