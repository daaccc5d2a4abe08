"""What each slot and period of a scenario may bring, and which of them are alike."""

import itertools
from typing import NamedTuple

from skydot._base.arrays import Shape

from .distribution import Distribution, distribution
from .scenario import Scenario, has_routes, station_names


def wind_in(scenario: Scenario, slot: int) -> Distribution[bool]:
    return distribution(scenario.weather, station_names(scenario), slot)


def sizes_in(scenario: Scenario, slot: int, period: int = 1) -> Distribution[Shape]:
    return distribution(scenario.demand, station_names(scenario), slot, period=period)


def losses_in(scenario: Scenario, slot: int, stage: int) -> Distribution[int]:
    return distribution(scenario.shortfall, station_names(scenario), slot, stage)


def alike_slots(scenario: Scenario) -> list[tuple[int, ...]]:
    """Group the slots that have the same uncertainties and number of periods.

    One solve serves a whole group.
    """
    sections = scenario.weather, scenario.demand, scenario.shortfall
    overrides = [override for section in sections for override in section.overrides]
    groups: dict[object, list[int]] = {}
    for slot in range(1, scenario.time.slots + 1):
        covered = tuple(slot in (override.slots or [slot]) for override in overrides)
        groups.setdefault((covered, scenario.time.periods(slot)), []).append(slot)
    return [tuple(slots) for slots in groups.values()]


class Periods(NamedTuple):
    """The periods of a slot that have the same demand and the same links.

    If ``listed`` is empty, these are all the periods that no other group lists. ``first`` is the
    earliest of them, and ``number`` is how many there are.
    """

    listed: tuple[int, ...]
    first: int
    number: int


def alike_periods(scenario: Scenario, slot: int) -> list[Periods]:
    """Group a slot's periods by the demand overrides that cover them.

    With routes, each period is a group of its own, and they are in order.
    """
    total, groups = scenario.time.periods(slot), dict[object, list[int]]()
    if has_routes(scenario):
        return [Periods((period,), period, 1) for period in range(1, total + 1)]
    overrides = [each for each in scenario.demand.overrides if slot in (each.slots or [slot])]
    named = {period for each in overrides for period in each.periods or () if period <= total}
    for period in sorted(named):
        covering = tuple(period in (each.periods or ()) for each in overrides)
        groups.setdefault(covering, []).append(period)
    first = next(period for period in itertools.count(1) if period not in named)
    others = [Periods((), first, total - len(named))] * (total > len(named))
    return others + [Periods(tuple(each), each[0], len(each)) for each in groups.values()]
