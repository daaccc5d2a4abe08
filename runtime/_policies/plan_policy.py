"""A plan's decisions for one UAV, as a policy."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Sequence
from typing import TYPE_CHECKING

from skydot._base import checks
from skydot._base.arrays import Shape
from skydot._base.errors import InputError
from skydot.coding import PolyDot

from .decision_table import DecisionTable
from .planned_product import PlannedProduct
from .policy import Policy, Situation, Split

if TYPE_CHECKING:
    from skydot.planner import Plan
    from skydot.planner.internal import Decision


class PlanPolicy(Policy):
    """Splits each job as a plan says; its stage 2 is round 1.

    A product follows the planned size nearest to its own. A shortfall that the plan did not
    foresee takes the nearest decision, and local copies make up any difference.

    Args:
        plan: From `skydot.plan` or `skydot.load_plan`.
        station: The charging station whose UAV to act for; by default the first.
        slot: The time slot, from 1.
        period: The period within it, where demand varies by period or the UAV flies a route.
        crashed: Act for the replacement of a UAV that crashed.
        time_scale: Real seconds for each of the plan's. If neither this nor the scenario
            gives it, the plan's deadlines, which are for other hardware, give way to the master's.

    Attributes:
        stations: Enough servers at each base station for the orders, ready for `Cluster`.
    """

    def __init__(
        self,
        plan: Plan,
        station: str | None = None,
        *,
        slot: int = 1,
        crashed: bool = False,
        time_scale: float | None = None,
        period: int = 1,
    ) -> None:
        from skydot.planner import Plan
        from skydot.planner.internal import largest_type, schedules_for, station_names

        scenario = checks.instance("plan", plan, Plan).scenario
        names = station_names(scenario)
        station = names[0] if station is None else station
        if station not in names:
            raise InputError(
                f"the plan has no station {station!r}; {checks.suggestion(station, names)}"
            )
        checks.whole_number("slot", slot, 1, scenario.time.slots)
        checks.whole_number("period", period, 1, scenario.time.periods(slot))
        reserved = [r for r in plan.reservations if (r.slot, r.station) == (slot, station)]
        wanted = [largest_type(scenario).name] if crashed else [r.uav_type for r in reserved]
        self._route, self._period = reserved[0].route if reserved else None, period

        # Of the weathers in which that type flies, each size follows the likeliest.
        schedules = sorted(schedules_for(plan, slot, period), key=lambda each: -each.probability)
        own = [
            [each for each in schedule.decisions if each.station == station]
            for schedule in schedules
        ]
        flown = [[each for each in rows if each.uav_type in wanted] for rows in own]
        flown = [rows for rows in flown if rows]
        if not flown and crashed:
            raise InputError(f"in this plan the UAV of {station} never crashes in slot {slot}")
        by_size: dict[Shape, list[Decision]] = {}
        for rows in flown or own:
            for size in {each.size for each in rows} - by_size.keys():
                by_size[size] = [each for each in rows if each.size == size]
        if not by_size:
            raise InputError(f"the plan has no decisions for {station} in slot {slot}")

        self.rounds = scenario.stages - 1
        scale = (
            scenario.time_scale if time_scale is None else checks.positive("time_scale", time_scale)
        )
        self._tables = {
            size: DecisionTable(rows, self.rounds, scale) for size, rows in by_size.items()
        }
        self._scenario, self._time_scale = scenario, scale
        self.stations = dict.fromkeys([base.name for base in scenario.base_stations] or ["bs1"], 1)
        self._speeds = {base.name: base.server_speeds or () for base in scenario.base_stations}
        for base in scenario.base_stations:
            peak = max(table.peak.get(base.name, 0) for table in self._tables.values())
            if peak:
                self.stations[base.name] = len(self._speeds[base.name]) or min(peak, base.servers)

    def server_speeds(self, station: str) -> Sequence[float]:
        return self._speeds.get(station, ())

    def mixing_stations(self, shape: Shape) -> Collection[str]:
        return self._table(shape).mixing_stations(shape)

    def code_for(self, shape: Shape) -> PolyDot:
        return self._table(shape).code

    def decide(self, situation: Situation) -> Split | None:
        return self._table(situation.shape).decide(situation)

    def _product(self, shape: Shape) -> PlannedProduct:
        first, scale = self._table(shape).first, self._time_scale
        return PlannedProduct(self._scenario, first, shape, scale, self._route, self._period)

    def _table(self, shape: Shape) -> DecisionTable:
        return self._tables[nearest_size(self._tables, shape)]


def planned_product(policy: Policy, shape: Shape) -> PlannedProduct | None:
    """What the plan says of a product of that shape, if the policy follows one."""
    return policy._product(shape) if isinstance(policy, PlanPolicy) else None  # noqa: SLF001


def nearest_size(sizes: Iterable[Shape], shape: Shape) -> Shape:
    def distance(size: Shape) -> float:
        return sum(abs(math.log(max(1, ours) / its)) for ours, its in zip(shape, size, strict=True))

    return min(sorted(sizes), key=distance)
