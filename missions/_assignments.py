"""What a plan assigns to each UAV in a period: its type, route, code, stations and policy."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Collection, Container, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import NamedTuple

from skydot._base.arrays import Shape
from skydot._base.errors import InputError
from skydot.coding import PolyDot
from skydot.planner import Plan, Scenario
from skydot.planner.internal import (
    Cut,
    Decision,
    Deployment,
    FlightState,
    JobCosts,
    Route,
    Schedule,
    flight_state,
    has_routes,
    job_costs,
    routes_of,
    schedules_for,
    station_names,
    stations_by_uav,
    type_named,
    uplink_rates_bit_s,
)
from skydot.runtime import Policy, Situation, Split
from skydot.runtime.internal import DecisionTable, RoundsSetup, exact_shortfall, nearest_size

from ._world import Period

Types = tuple[str, ...]


class Connections(NamedTuple):
    """A period's subscriptions, and the base stations to which each UAV may send."""

    subscriptions: tuple[str, ...]
    by_uav: Mapping[str, Collection[str]]


@dataclass(frozen=True, slots=True)
class JobSpec:
    """What is needed to start one UAV's job. Jobs that are alike share one."""

    setup: RoundsSetup
    policy: Policy
    costs: JobCosts
    mixing: Collection[str] | None


class OnlyUsableStations(Policy):
    """Copies for a station that has no link, or too little memory, become local where needed."""

    def __init__(self, policy: Policy, unusable: Container[str]) -> None:
        self._policy, self._unusable, self.rounds = policy, unusable, policy.rounds

    def earlier_deadline_s(
        self, round: int, sent: int, returned_s: Sequence[float]
    ) -> float | None:
        return self._policy.earlier_deadline_s(round, sent, returned_s)

    def mixing_stations(self, shape: Shape) -> Collection[str] | None:
        return self._policy.mixing_stations(shape)

    def decide(self, situation: Situation) -> Split | None:
        split = self._policy.decide(situation)
        if not isinstance(split, Split):
            return split
        allowed = {name: n for name, n in split.offload.items() if name not in self._unusable}
        wanted = min(situation.shortfall, split.local + sum(split.offload.values()))
        return Split(max(split.local, wanted - sum(allowed.values())), allowed, split.deadline_s)


class Assignments:
    """Follows a plan. With a user's ``policy``, it takes only types and routes from the plan.

    ``wrap_policy`` is given each of the plan's policies, and makes one to use in its place. That
    one may use any station that the plan subscribes to. ``queued`` by station and ``batteries_j``
    by UAV are kept up to date by their owners.
    """

    def __init__(
        self,
        scenario: Scenario,
        plan: Plan,
        policy: Policy | None,
        queued: dict[str, int],
        batteries_j: list[float | None],
        wrap_policy: Callable[[Policy], Policy] | None = None,
    ) -> None:
        self._wrap_policy, self._batteries_j = wrap_policy, batteries_j
        _check_plan_suits(scenario, plan)
        self._scenario, self._plan, self._policy, self._queued = scenario, plan, policy, queued
        self._bases = {base.name: base for base in scenario.base_stations}
        self.reserved: defaultdict[int, list[str]] = defaultdict(list)
        self.routes: defaultdict[int, list[Route | None]] = defaultdict(list)
        given = {home.name: routes_of(home) for home in scenario.charging_stations}
        for reservation in plan.reservations:
            self.reserved[reservation.slot].append(reservation.uav_type)
            name, chosen = reservation.station, reservation.route
            self.routes[reservation.slot].append(_route_to_fly(name, given[name], chosen))
        self._moving = has_routes(scenario)
        self._state = lru_cache(maxsize=65536)(self._flight_state)
        self._link_rates = lru_cache(maxsize=4096)(self._uplink_rates_bit_s)
        self._indexes = {id(each): _ScheduleIndex(each) for each in plan.schedules}
        self._index = lru_cache(maxsize=4096)(self._best_index)
        self._spec = lru_cache(maxsize=65536)(self._new_spec)

    def for_period(self, period: Period, types: Types) -> tuple[list[JobSpec], Connections | None]:
        """A user's policy names no connections in advance."""
        self._period = period
        index = None if self._policy else self._index(period.slot, period.place, types)
        root = index.roots.get(period.sizes) if index else None
        slot, place = (period.slot, period.place) if self._moving else (1, 1)
        specs = [
            self._spec(index, root, uav, uav_type, size, self._state(slot, place, uav, uav_type))
            for uav, (uav_type, size) in enumerate(zip(types, period.sizes, strict=True))
        ]
        return specs, index.connections if index else None

    def _progress(self, uav: int) -> tuple[float | None, int, int]:
        return self._batteries_j[uav], self._period.slot, self._period.place

    def _flight_state(self, slot: int, place: int, uav: int, uav_type: str) -> FlightState:
        flown = Deployment(type_named(self._scenario, uav_type), self.routes[slot][uav])
        return flight_state(self._scenario, self._scenario.charging_stations[uav], flown, place)

    def _uplink_rates_bit_s(self, uav_type: str, at: FlightState) -> Mapping[str, float]:
        kind = type_named(self._scenario, uav_type)
        return uplink_rates_bit_s(self._scenario, kind, at.position)

    def _new_spec(
        self,
        index: "_ScheduleIndex | None",
        root: int | None,
        uav: int,
        uav_type: str,
        size: Shape,
        at: FlightState,
    ) -> JobSpec:
        scenario, policy, bases = self._scenario, self._policy, list(self._bases.values())
        if index:
            table = self._decision_table(index, root, uav, uav_type, size)
            bases = [
                self._bases[name]
                for name in (index.connections.subscriptions if self._wrap_policy else table.peak)
            ]
            policy = self._wrap_policy(table) if self._wrap_policy else table
        assert policy is not None
        code = policy.code_for(size) or PolyDot(scenario.code.s, scenario.code.t)
        if not isinstance(code, PolyDot):
            raise InputError(f"missions are priced for PolyDot codes, not {code}")
        home, kind = scenario.charging_stations[uav], type_named(scenario, uav_type)
        costs = job_costs(scenario, home, kind, size, Cut(s=code.s, t=code.t), bases, at)
        if unusable := {name for name, link in costs.links.items() if not link.usable}:
            policy = OnlyUsableStations(policy, unusable)
        stations = {base.name: base.servers for base in bases if base.name not in unusable}
        deadline_s, queued = _constant(costs.deadline_s), self._queued.copy
        # A plan's own policy reads no rates, and in a large network they take long to compute.
        rates = self._link_rates(uav_type, at) if self._policy or self._wrap_policy else {}
        own = home.name, uav_type, at.position, rates, partial(self._progress, uav)
        setup = RoundsSetup(code, size, stations, exact_shortfall(code), deadline_s, queued, *own)
        return JobSpec(setup, policy, costs, policy.mixing_stations(size))

    def _best_index(self, slot: int, place: int, types: Types) -> "_ScheduleIndex":
        """The plan has a schedule for each weather. This is the one that best fits these types."""
        wanted = set(zip(station_names(self._scenario), types, strict=True))

        def fit(schedule: Schedule) -> tuple[int, float]:
            return len(self._indexes[id(schedule)].types & wanted), schedule.probability

        return self._indexes[id(max(schedules_for(self._plan, slot, place), key=fit))]

    def _decision_table(
        self, index: "_ScheduleIndex", root: int | None, uav: int, uav_type: str, size: Shape
    ) -> DecisionTable:
        by_type = index.decisions[self._scenario.charging_stations[uav].name]
        by_size = by_type.get(uav_type) or next(iter(by_type.values()))
        rows = by_size.get(size) or by_size[nearest_size(by_size, size)]
        if root is not None:
            rows = [each for each in rows if each.stage > 2 or each.node == root]
        return DecisionTable(rows, self._plan.scenario.stages - 1, time_scale=1)


class _ScheduleIndex:
    """A schedule's decisions, by charging station, UAV type and job size.

    In the paper's plans a UAV's decisions also depend on the other UAVs' sizes. ``roots`` gives the
    first node of the scenario tree for each combination of sizes.
    """

    def __init__(self, schedule: Schedule) -> None:
        self.connections = Connections(schedule.subscriptions, stations_by_uav([schedule]))
        self.decisions: defaultdict[str, dict[str, dict[Shape, list[Decision]]]] = defaultdict(dict)
        sizes: defaultdict[int, list[Shape]] = defaultdict(list)
        for decision in schedule.decisions:
            by_size = self.decisions[decision.station].setdefault(decision.uav_type, {})
            by_size.setdefault(decision.size, []).append(decision)
            if decision.stage == 2 and decision.node is not None:
                sizes[decision.node].append(decision.size)
        self.types = {(name, kind) for name, kinds in self.decisions.items() for kind in kinds}
        self.roots = {tuple(each): node for node, each in sizes.items()}


def _route_to_fly(uav: str, given: Sequence[Route | None], chosen: Route | None) -> Route | None:
    """The scenario says where a UAV flies. The plan only chooses if it gives several routes."""
    for route in given:
        if route == chosen or (route and chosen and route.is_like(chosen)):
            return route
    if len(given) > 1:
        raise InputError(
            f"the plan chose none of the routes that the scenario gives {uav}; plan again, or give "
            "it a single route"
        )
    warnings.warn("the plan was made for other routes than the scenario's", stacklevel=1)
    return given[0]


@lru_cache(maxsize=4096)
def _constant(deadline_s: float) -> Callable[[int, Split], float]:
    return lambda _round, _split: deadline_s


def _check_plan_suits(scenario: Scenario, plan: Plan) -> None:
    if plan.method == "dip":
        raise InputError("a dip plan needs each loss known ahead, so it cannot be flown")
    for key in ("charging_stations", "base_stations", "uav_types"):
        ours, its = ([each.name for each in getattr(s, key)] for s in (scenario, plan.scenario))
        if ours != its:
            raise InputError(f"the plan is for other {key}: {', '.join(its[:8]) or 'none'}")
    if any(
        getattr(plan.scenario.time, key) != getattr(scenario.time, key)
        for key in ("slots", "periods_per_slot")
    ):
        planned = plan.scenario.time
        raise InputError(
            f"the plan is for other time slots or periods than the scenario's: it has slots = "
            f"{planned.slots} and periods_per_slot = {planned.periods_per_slot}"
        )
    if plan.scenario.radio.model != scenario.radio.model:
        warnings.warn("the plan was made for another radio.model than the scenario's", stacklevel=1)
