"""A mission as a report."""

from collections.abc import Iterable
from functools import partial
from typing import Any

from skydot.missions import Mission
from skydot.planner import Scenario
from skydot.planner.internal import scenario_dict

from ._content import Page, Section, Series
from ._flight_map import FlightMap
from ._flight_over_time import draw_over_time
from ._flights import FirstSlot
from .mission_text import EXPENSE_COLUMNS, expenses, headline

_MOST_SIZES = 8
_MAP = (
    "Where the work went in the first slot. Each stretch of the route has the colour of the "
    "station that did most of the work there. Grey shading is the rate of the fastest link, "
    "at the first UAV's median height."
)
_OVER_TIME = "Each UAV during the first slot, over all its flights."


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

    slot = FirstSlot(scenario, mission)
    facts = f"{headline(mission)}; times are the scenario's seconds"
    return Page(
        scenario.name,
        list(findings),
        [Section("Jobs", facts, series)],
        {"mission": mission.to_dict(), "scenario": scenario_dict(scenario)},
        [["cause, for each job", *EXPENSE_COLUMNS], *expenses(mission)],
        {_MAP: FlightMap(slot).draw, _OVER_TIME: partial(draw_over_time, slot)},
        figure_names=("map", "over-time"),
    )
