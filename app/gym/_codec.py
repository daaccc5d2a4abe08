"""Between a master's situations and orders, and an agent's vectors."""

import math
from functools import lru_cache

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from skydot._base.arrays import Array, Shape
from skydot._base.errors import InputError
from skydot.coding import PolyDot
from skydot.planner import Plan, Scenario
from skydot.planner.internal import (
    Cut,
    FlightState,
    Point,
    has_routes,
    job_costs,
    schedules_for,
    type_named,
)
from skydot.runtime import Situation, Split

_FOR_THE_JOB, _FOR_A_STATION = 4, 5
_FOR_THE_FLIGHT = 4  # Version 1 adds these, and a link rate for each station.
_LARGEST = 10.0


class Codec:
    def __init__(self, scenario: Scenario, plan: Plan, version: int = 0) -> None:
        self._plan, self._version, self._moving = plan, version, has_routes(scenario)
        self._scenario, self._names = scenario, [base.name for base in scenario.base_stations]
        self._homes = {home.name: home for home in scenario.charging_stations}
        self._subscribed = {name for each in plan.schedules for name in each.subscriptions}
        decisions = [each for schedule in plan.schedules for each in schedule.decisions]
        self.mixing_stations = frozenset(name for each in decisions for name in each.upload_once)
        self._k = max(each.code.threshold for each in decisions)
        self._most = max([2 * self._k, *(n for each in decisions for n in each.offload.values())])
        waits_s = [each.deadline_s for each in decisions if each.offload]
        self._decades = max([2, *(math.ceil(abs(math.log10(each)) + 0.5) for each in waits_s)])
        self._fixed = lru_cache(maxsize=65536)(self._fixed_part)
        size = _FOR_THE_JOB + _FOR_A_STATION * len(self._names)
        size += version * (_FOR_THE_FLIGHT + len(self._names))
        self.observations, self.actions = (
            Box(-_LARGEST, _LARGEST, (size,)),
            Box(-1, 1, (len(self._names) + 2,)),
        )

    def __reduce__(self) -> tuple[type["Codec"], tuple[Scenario, Plan, int]]:
        """A copy is made anew, since the cache cannot be pickled."""
        return Codec, (self._scenario, self._plan, self._version)

    def observation(self, situation: Situation) -> Array:
        k, usable = situation.code.threshold, self._usable(situation)
        values = self._fixed(
            situation.uav, situation.uav_type, situation.shape, situation.code, situation.position_m
        ).copy()
        plain = situation.plain_shortfall or k
        values[:3] = (
            (situation.round - 1) / (self._scenario.stages - 1),
            situation.shortfall / k,
            plain / k,
        )
        for number, name in enumerate(self._names):
            if name in usable:
                load, lost = (
                    situation.queued.get(name, 0) / usable[name],
                    situation.lost.get(name, 0) / k,
                )
                place = _FOR_THE_JOB + _FOR_A_STATION * number
                values[place : place + 3] = 1, min(_LARGEST, load), min(_LARGEST, lost)
        return np.array(values + self._flight(situation) if self._version else values, np.float32)

    def split(self, action: ArrayLike, situation: Situation) -> Split:
        """Local copies make up whatever the action leaves missing."""
        values = np.asarray(action, float)
        if values.shape != self.actions.shape or math.isnan(sum(numbers := values.tolist())):
            raise InputError(
                f"an action is {len(self._names) + 2} numbers from -1 to 1, got {action!r:.80}"
            )
        local, *sent, wait = (max(-1.0, min(1.0, each)) for each in numbers)
        counts = zip(
            self._names, (round((each + 1) / 2 * self._most) for each in sent), strict=True
        )
        usable, plain = self._usable(situation), situation.plain_shortfall or situation.shortfall
        offload = {name: count for name, count in counts if count and name in usable}
        if not offload:
            return Split(min(plain, situation.shortfall))
        own, total = round((local + 1) / 2 * self._k), sum(offload.values())
        own = own if own + total == plain else max(own, situation.shortfall - total)
        return Split(own, offload, 10 ** (self._decades * wait))

    def action(self, split: Split | None) -> Array:
        split = split or Split()
        sent = (2 * split.offload.get(name, 0) / self._most - 1 for name in self._names)
        wait = math.log10(split.deadline_s or 1) / self._decades
        return np.clip(np.array([2 * split.local / self._k - 1, *sent, wait], np.float32), -1, 1)

    def _flight(self, situation: Situation) -> list[float]:
        """The position in km, the share of the battery that is left, and each link's rate."""
        kind, left_j = situation.uav_type, situation.battery_j
        full_j = type_named(self._scenario, kind).battery_j if kind else 0
        values = [each / 1000 for each in situation.position_m or (0, 0, 0)]
        values.append(left_j / full_j if full_j and left_j is not None else 1)
        rates = situation.link_rates_bit_s
        values += [math.log10(1 + rates.get(name, 0) / 1e6) for name in self._names]
        return [max(-_LARGEST, min(_LARGEST, each)) for each in values]

    def _usable(self, situation: Situation) -> dict[str, int]:
        """The plan's subscriptions. On a route, those are the ones of the present period."""
        subscribed = self._subscribed
        if self._moving and situation.slot and situation.period:
            now = schedules_for(self._plan, situation.slot, situation.period)
            subscribed = {name for each in now for name in each.subscriptions}
        return {name: n for name, n in situation.stations.items() if name in subscribed}

    def _fixed_part(
        self,
        uav: str | None,
        uav_type: str | None,
        shape: Shape,
        code: PolyDot,
        position_m: tuple[float, float, float] | None,
    ) -> list[float]:
        """Outside a mission, the master is taken for the first UAV and type."""
        scenario = self._scenario
        home = self._homes.get(uav or "", scenario.charging_stations[0])
        kind = type_named(scenario, uav_type) if uav_type else scenario.uav_types[0]
        at = FlightState(Point(*position_m), power_w=0) if position_m else None
        costs = job_costs(scenario, home, kind, shape, Cut(s=code.s, t=code.t), at=at)
        values = [0, 0, 0, _log(costs.local_s)]
        for link in costs.links.values():
            values += [0, 0, 0, _log(costs.encode_s + link.send_s), _log(link.server_s)]
        return values


def _log(time_s: float) -> float:
    return min(_LARGEST, math.log10(max(1e-3, time_s)))
