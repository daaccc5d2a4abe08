"""The 95% confidence interval of a mission's cost for each job."""

import math
from collections.abc import Sequence

import numpy as np

from skydot.planner import Scenario
from skydot.planner.internal import (
    crash_cost,
    has_routes,
    largest_type,
    station_names,
    wind_in,
)

from ._ledger import JobRecord
from ._world import longest_correlation_s

_ENOUGH_FLIGHTS = 30


def too_short(scenario: Scenario, periods: int) -> bool:
    """Whether a mission has met too few spells of trouble to show what is usual."""
    return periods * scenario.time.period_s < _ENOUGH_FLIGHTS * longest_correlation_s(scenario)


def half_width(scenario: Scenario, records: Sequence[JobRecord]) -> float | None:
    """Half the interval's width; None if the mission is too short to tell.

    The interval needs independent samples. Jobs of one flight share its weather, so each flight is
    one sample. If trouble lasts longer than a flight, the flights are put into 30 batches instead.

    With fewer than 30 flights, each period is a sample. So few flights show too little of the
    weather, so the variance of the crashes' cost is then computed from the scenario.
    On routes the samples stay flights, since the periods of one differ by their place.
    """
    from scipy.special import stdtrit  # The quantile of Student's t. SciPy is slow to import.

    by_flight = records[-1].flight >= _ENOUGH_FLIGHTS
    whole_flights = by_flight or has_routes(scenario)
    groups = np.array([each.flight if whole_flights else each.period for each in records]) - 1
    if too_short(scenario, records[-1].period):
        return None
    if longest_correlation_s(scenario) and groups[-1] + 1 >= _ENOUGH_FLIGHTS:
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
    return math.sqrt(stdtrit(freedom, 0.975) ** 2 * spread + 1.96**2 * variance) / len(records)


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
