"""The 95% confidence interval of a mission's cost for each job."""

import math
from collections.abc import Sequence

import numpy as np

from skydot.planner import Scenario
from skydot.planner.internal import (
    crash_cost,
    largest_type,
    station_names,
    wind_in,
)

from ._ledger import JobRecord
from ._world import longest_memory_s

_ENOUGH_FLIGHTS = 30


def too_short(scenario: Scenario, periods: int) -> bool:
    """Whether a mission has met too few spells of trouble to show what is usual."""
    return periods * scenario.time.period_s < _ENOUGH_FLIGHTS * longest_memory_s(scenario)


def half_width(scenario: Scenario, records: Sequence[JobRecord]) -> float | None:
    """Jobs of one flight share its weather, so flights are the samples; or where trouble
    lasts, runs of them.

    A few flights show too little of the weather. Then periods are the samples, and the spread
    that crashes could have added comes from the scenario.
    """
    by_flight = records[-1].flight >= _ENOUGH_FLIGHTS
    groups = np.array([each.flight if by_flight else each.period for each in records]) - 1
    if too_short(scenario, records[-1].period):
        return None
    if longest_memory_s(scenario) and records[-1].period >= _ENOUGH_FLIGHTS:
        groups = groups * _ENOUGH_FLIGHTS // (groups[-1] + 1)
    freedom = int(groups[-1])
    if freedom == 0:
        return None
    costs = np.array([each.cost for each in records])
    variance = 0.0
    if not by_flight:
        shares = crash_cost(scenario) / np.array([scenario.time.periods(e.slot) for e in records])
        costs -= shares * [each.crashed for each in records]
        variance = _crash_variance(scenario, records, shares.tolist())
    deviations = np.bincount(groups, costs - costs.mean())
    spread = float(deviations @ deviations) * (freedom + 1) / freedom
    return math.sqrt(_student_t(freedom) ** 2 * spread + 1.96**2 * variance) / len(records)


def _crash_variance(
    scenario: Scenario, records: Sequence[JobRecord], shares: Sequence[float]
) -> float:
    at_stake: dict[tuple[int, int], dict[str, float]] = {}
    for each, share in zip(records, shares, strict=True):
        if each.crashed or each.uav_type != largest_type(scenario).name:
            by_station = at_stake.setdefault((each.flight, each.slot), {})
            by_station[each.station] = by_station.get(each.station, 0) + share
    variance, names = 0.0, station_names(scenario)
    for (_, slot), by_station in at_stake.items():
        for group in wind_in(scenario, slot).groups:
            stakes = [by_station.get(names[station], 0) for station in group.stations]
            chances = [chance for chance, _ in group.outcomes]
            losses = np.array([np.dot(stakes, winds) for _, winds in group.outcomes])
            variance += float(np.dot(chances, (losses - np.dot(chances, losses)) ** 2))
    return variance


def _student_t(freedom: int) -> float:
    """The 97.5% point; from three degrees of freedom, by its series in 1/freedom."""
    series = 1.96 + 2.372 / freedom + 2.822 / freedom**2 + 2.556 / freedom**3 + 1.59 / freedom**4
    return {1: 12.706, 2: 4.303}.get(freedom, series)
