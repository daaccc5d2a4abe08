"""What a plan assigns to each UAV in a period: its type, its code, its stations and its policy."""

from collections import defaultdict
from collections.abc import Callable, Collection, Container, Sequence
from dataclasses import dataclass
from functools import lru_cache

from skydot._base.arrays import Shape
from skydot._base.errors import InputError
from skydot.coding import PolyDot
from skydot.planner import Plan, Scenario
from skydot.planner.internal import (
    Cut,
    Decision,
    JobCosts,
    Schedule,
    job_costs,
    schedules_for,
    station_names,
    type_named,
)
from skydot.runtime import Policy, Situation, Split
from skydot.runtime.internal import DecisionTable, RoundsSetup, exact_shortfall, nearest_size

from ._world import Period

Types = tuple[str, ...]
Subscriptions = tuple[str, ...] | None  # A user's policy names none.


@dataclass(frozen=True, slots=True)
class JobSpec:
    """What is needed to start one UAV's job. Jobs that are alike share one."""

    setup: RoundsSetup
    policy: Policy
    costs: JobCosts
    mixing: Collection[str] | None


class WithinMemory(Policy):
    """Copies that a station's servers cannot hold become local, as far as they were needed."""

    def __init__(self, policy: Policy, too_small: Container[str]) -> None:
        self._policy, self._too_small, self.rounds = policy, too_small, policy.rounds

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
        allowed = {name: n for name, n in split.offload.items() if name not in self._too_small}
        wanted = min(situation.shortfall, split.local + sum(split.offload.values()))
        return Split(max(split.local, wanted - sum(allowed.values())), allowed, split.deadline_s)


class Assignments:
    """Follows a plan. With a user's ``policy``, it takes only the UAV types from the plan.

    ``wrap_policy`` is given each of the plan's policies, and makes one to use in its place. That
    one may use any station that the plan subscribes to.
    """

    def __init__(
        self,
        scenario: Scenario,
        plan: Plan,
        policy: Policy | None,
        queued: dict[str, int],
        wrap_policy: Callable[[Policy], Policy] | None = None,
    ) -> None:
        self._wrap_policy = wrap_policy
        _check_plan_suits(scenario, plan)
        self._scenario, self._plan, self._policy, self._queued = scenario, plan, policy, queued
        self._bases = {base.name: base for base in scenario.base_stations}
        self.reserved: defaultdict[int, list[str]] = defaultdict(list)
        for reservation in plan.reservations:
            self.reserved[reservation.slot].append(reservation.uav_type)
        self._indexes = {id(each): _ScheduleIndex(each) for each in plan.schedules}
        self._index = lru_cache(maxsize=256)(self._best_index)
        self._spec = lru_cache(maxsize=65536)(self._new_spec)

    def for_period(self, period: Period, types: Types) -> tuple[list[JobSpec], Subscriptions]:
        index = None if self._policy else self._index(period.slot, period.place, types)
        root = index.roots.get(period.sizes) if index else None
        jobs = enumerate(zip(types, period.sizes, strict=True))
        specs = [self._spec(index, root, uav, *job) for uav, job in jobs]
        return specs, index.subscriptions if index else None

    def _new_spec(
        self, index: "_ScheduleIndex | None", root: int | None, uav: int, uav_type: str, size: Shape
    ) -> JobSpec:
        scenario, policy, bases = self._scenario, self._policy, list(self._bases.values())
        if index:
            table = self._decision_table(index, root, uav, uav_type, size)
            bases = [
                self._bases[name]
                for name in (index.subscriptions if self._wrap_policy else table.peak)
            ]
            policy = self._wrap_policy(table) if self._wrap_policy else table
        assert policy is not None
        code = policy.code_for(size) or PolyDot(scenario.code.s, scenario.code.t)
        if not isinstance(code, PolyDot):
            raise InputError(f"missions are priced for PolyDot codes, not {code}")
        home, kind = scenario.charging_stations[uav], type_named(scenario, uav_type)
        costs = job_costs(scenario, home, kind, size, Cut(s=code.s, t=code.t), bases)
        if too_small := {name for name, link in costs.links.items() if not link.fits}:
            policy = WithinMemory(policy, too_small)
        stations = {base.name: base.servers for base in bases if base.name not in too_small}
        deadline_s, queued = _constant(costs.deadline_s), self._queued.copy
        shortfall = exact_shortfall(code)
        setup = RoundsSetup(
            code, size, stations, shortfall, deadline_s, queued, home.name, uav_type
        )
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
        self.subscriptions = schedule.subscriptions
        self.decisions: defaultdict[str, dict[str, dict[Shape, list[Decision]]]] = defaultdict(dict)
        sizes: defaultdict[int, list[Shape]] = defaultdict(list)
        for decision in schedule.decisions:
            by_size = self.decisions[decision.station].setdefault(decision.uav_type, {})
            by_size.setdefault(decision.size, []).append(decision)
            if decision.stage == 2 and decision.node is not None:
                sizes[decision.node].append(decision.size)
        self.types = {(name, kind) for name, kinds in self.decisions.items() for kind in kinds}
        self.roots = {tuple(each): node for node, each in sizes.items()}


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
        raise InputError("the plan is for other time slots or periods than the scenario's")
