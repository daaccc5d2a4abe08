"""A plan's decisions for one UAV, as a policy."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import TYPE_CHECKING

from skydot._base import checks
from skydot._base.arrays import Shape
from skydot._base.errors import InputError
from skydot.coding import PolyDot

from ._policy import Policy, Situation, Split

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
    ) -> None:
        from skydot.planner import Plan
        from skydot.planner.internal import largest_type, station_names

        scenario = checks.instance("plan", plan, Plan).scenario
        names = station_names(scenario)
        station = names[0] if station is None else station
        if station not in names:
            raise InputError(
                f"the plan has no station {station!r}; {checks.suggestion(station, names)}"
            )
        checks.whole_number("slot", slot, 1, scenario.time.slots)
        reserved = [r.uav_type for r in plan.reservations if (r.slot, r.station) == (slot, station)]
        wanted = [largest_type(scenario).name] if crashed else reserved

        # Of the weathers in which that type flies, each size follows the likeliest.
        schedules = sorted(plan.schedules, key=lambda each: -each.probability)
        own = [
            [each for each in schedule.decisions if each.station == station]
            for schedule in schedules
            if slot in schedule.slots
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
        self.stations = dict.fromkeys([base.name for base in scenario.base_stations] or ["bs1"], 1)
        for table in self._tables.values():
            for name, count in table.peak.items():
                self.stations[name] = max(self.stations[name], count)

    def code_for(self, shape: Shape) -> PolyDot:
        return self._table(shape).code

    def decide(self, situation: Situation) -> Split | None:
        return self._table(situation.shape).decide(situation)

    def _table(self, shape: Shape) -> DecisionTable:
        return self._tables[nearest_size(self._tables, shape)]


def nearest_size(sizes: Iterable[Shape], shape: Shape) -> Shape:
    def distance(size: Shape) -> float:
        return sum(abs(math.log(max(1, ours) / its)) for ours, its in zip(shape, size, strict=True))

    return min(sorted(sizes), key=distance)


class DecisionTable(Policy):
    """The decisions of one UAV for one size. ``peak`` is the most that they send to a station."""

    def __init__(
        self, decisions: Iterable[Decision], rounds: int, time_scale: float | None
    ) -> None:
        self.rounds = rounds
        self._time_scale = time_scale
        self._choices: defaultdict[tuple[int, int | None], list[Decision]] = defaultdict(list)
        for decision in sorted(decisions, key=lambda each: -each.probability):
            self._choices[decision.stage - 1, decision.parent].append(decision)
        if (1, None) not in self._choices:
            raise InputError("the plan has no first split for one of its sizes")
        self.first = self._choices[1, None][0]
        self.code = PolyDot(self.first.code.s, self.first.code.t)
        self.peak: dict[str, int] = {}
        reachable = [self.first]
        for round in range(2, rounds + 2):
            for decision in reachable:
                for name, count in decision.offload.items():
                    self.peak[name] = max(self.peak.get(name, 0), count)
            parents = {decision.node for decision in reachable}
            reachable = [each for node in parents for each in self._choices.get((round, node), [])]
        self._splits: dict[tuple[int, ...], Split | None] = {}

    def code_for(self, shape: Shape) -> PolyDot:
        return self.code

    def decide(self, situation: Situation) -> Split | None:
        shortfalls = (*(shortfall for shortfall, _ in situation.history), situation.shortfall)
        if shortfalls not in self._splits:
            self._splits[shortfalls] = self._look_up(shortfalls)
        return self._splits[shortfalls]

    def _look_up(self, shortfalls: tuple[int, ...]) -> Split | None:
        """Walk down the plan's tree by the shortfalls that each round began with."""
        decision = None
        for round, shortfall in enumerate(shortfalls, 1):
            choices = self._choices.get((round, decision.node if decision else None), [])
            enough = [each for each in choices if each.missing >= shortfall]
            if enough:
                decision = min(enough, key=lambda each: each.missing)
            elif choices:
                decision = max(choices, key=lambda each: each.missing)
            else:
                return None
        assert decision is not None
        sent = sum(decision.offload.values())
        # From the start the plain copies are enough, though fewer than the shortfall.
        needed = self.code.plain_copies if len(shortfalls) == 1 and not sent else shortfalls[-1]
        local = max(decision.local, needed - sent)
        timed = self._time_scale is not None and bool(decision.offload)
        deadline_s = decision.deadline_s * (self._time_scale or 0) if timed else None
        return Split(local, decision.offload, deadline_s)
