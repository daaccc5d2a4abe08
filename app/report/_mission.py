"""A mission as a report."""

from collections.abc import Iterable
from typing import Any

from skydot.planner import Scenario
from skydot.runtime import Mission

from ._content import Page, Section, Series

_MOST_SIZES = 8


def mission_page(scenario: Scenario, mission: Mission, findings: Iterable[str]) -> Page:
    jobs: list[dict[str, Any]] = [
        each._asdict() | {"wasted_work": max(0, each.work - 1)} for each in mission.records
    ]
    by_size: dict[tuple[int, ...], list[dict[str, Any]]] = {}
    for job in sorted(jobs, key=lambda each: each["size"]):
        by_size.setdefault(job["size"], []).append(job)
    series = [Series("all jobs", jobs, mission.slowest_job)]
    if 1 < len(by_size) <= _MOST_SIZES:
        series += [Series("×".join(map(str, size)), own, None) for size, own in by_size.items()]

    table = [["cause, for each job", "predicted $", "realised $", "J", "s"]]
    for kind, cause in mission.by_kind.items():
        if cause.cost or cause.predicted_cost:
            table.append(
                [
                    kind.replace("_", " "),
                    *_cells(cause.predicted_cost, cause.cost, cause.energy_j, cause.time_s),
                ]
            )
    totals = (
        mission.predicted_cost,
        mission.realised_cost,
        mission.realised_energy_j,
        mission.mean_latency_s,
    )
    table.append(["total", *_cells(*totals)])
    clock = "simulated" if mission.simulated else "on Ray"
    facts = f"{mission.jobs:,} jobs {clock}, {mission.method} plan; times are model seconds"
    configuration = {
        "mission": mission.to_dict(),
        "scenario": scenario.model_dump(mode="json", exclude_none=True),
    }
    return Page(
        scenario.name, list(findings), [Section("Jobs", facts, series)], configuration, table
    )


def _cells(*values: float | None) -> list[str]:
    return [f"{value:,.4g}" if value else "" for value in values]
