"""Who decides: for each period, the types that fly, and each UAV's policy and share of servers."""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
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
    station_names,
    type_named,
)
from skydot.runtime import Policy, Situation, Split
from skydot.runtime.internal import DecisionTable, Job, nearest_size, shortfall_by_count

Types = tuple[str, ...]


@dataclass(frozen=True, slots=True)
class Brief:
    """One UAV's job in a period."""

    job: Job
    policy: Policy
    costs: JobCosts


@dataclass(frozen=True, slots=True)
class Roster:
    """A period's jobs. With no ``subscriptions`` given, those that get used are paid for."""

    briefs: tuple[Brief, ...]
    subscriptions: tuple[str, ...] | None


class WithinQuota(Policy):
    """Turns offloads beyond a UAV's servers into local copies, as far as they were needed."""

    def __init__(self, policy: Policy, quota: Mapping[str, int]) -> None:
        self._policy, self._quota, self.rounds = policy, quota, policy.rounds

    def earlier_deadline_s(
        self, round: int, sent: int, returned_s: Sequence[float]
    ) -> float | None:
        return self._policy.earlier_deadline_s(round, sent, returned_s)

    def decide(self, situation: Situation) -> Split | None:
        split = self._policy.decide(situation)
        if not isinstance(split, Split):
            return split
        allowed = {name: min(n, self._quota.get(name, n)) for name, n in split.offload.items()}
        wanted = min(situation.shortfall, split.local + sum(split.offload.values()))
        return Split(max(split.local, wanted - sum(allowed.values())), allowed, split.deadline_s)


class Pilots:
    """Follows a plan; or with ``policy``, only its reservations."""

    def __init__(self, scenario: Scenario, plan: Plan, policy: Policy | None) -> None:
        _check_plan_suits(scenario, plan)
        self._scenario, self._plan, self._policy = scenario, plan, policy
        self._servers = {base.name: base.servers for base in scenario.base_stations}
        self.reserved: defaultdict[int, list[str]] = defaultdict(list)
        for reservation in plan.reservations:
            self.reserved[reservation.slot].append(reservation.uav_type)
        self.roster = lru_cache(maxsize=4096)(self._roster)
        self._index = lru_cache(maxsize=256)(self._index_schedule)
        self._costs = lru_cache(maxsize=65536)(self._job_costs)
        self._table = lru_cache(maxsize=65536)(self._decision_table)

    def _roster(self, slot: int, types: Types, sizes: tuple[Shape, ...]) -> Roster:
        uavs = range(len(types))
        if self._policy:
            policies = [self._policy] * len(types)
            quotas = [
                {name: (n + len(uavs) - 1 - y) // len(uavs) for name, n in self._servers.items()}
                for y in uavs
            ]
            subscriptions = None
        else:
            schedule = self._index(slot, types)
            tables = [
                self._table(slot, types, y, sizes[y], schedule.roots.get(sizes)) for y in uavs
            ]
            policies, quotas = list(tables), self._share_out(tables)
            subscriptions = schedule.subscriptions

        briefs = []
        for y, policy, quota in zip(uavs, policies, quotas, strict=True):
            code = policy.code_for(sizes[y]) or PolyDot(
                self._scenario.code.s, self._scenario.code.t
            )
            if not isinstance(code, PolyDot):
                raise InputError(f"missions are priced for PolyDot codes, not {code}")
            costs = self._costs(y, types[y], sizes[y], code)
            quota = {name: quota.get(name, 0) * link.fits for name, link in costs.links.items()}
            if not isinstance(policy, DecisionTable) or any(
                n > quota[s] for s, n in policy.peak.items()
            ):
                policy = WithinQuota(policy, quota)
            stations = {name: n for name, n in quota.items() if n}
            job = Job(
                code, sizes[y], stations, shortfall_by_count(code), _constant(costs.deadline_s)
            )
            briefs.append(Brief(job, policy, costs))
        return Roster(tuple(briefs), subscriptions)

    def _share_out(self, tables: Sequence[DecisionTable]) -> list[dict[str, int]]:
        """UAVs reach their stages at different times, so each keeps its servers for the period.

        First rounds are served first; then later ones, while servers last.
        """
        free = Counter(self._servers)
        quotas: list[dict[str, int]] = [{} for _ in tables]
        for wishes in ([each.first.offload for each in tables], [each.peak for each in tables]):
            for quota, wish in zip(quotas, wishes, strict=True):
                for name, count in wish.items():
                    granted = min(count - quota.get(name, 0), free[name])
                    quota[name], free[name] = quota.get(name, 0) + granted, free[name] - granted
        return quotas

    def _job_costs(self, uav: int, uav_type: str, size: Shape, code: PolyDot) -> JobCosts:
        scenario = self._scenario
        home, kind = scenario.charging_stations[uav], type_named(scenario, uav_type)
        return job_costs(scenario, home, kind, size, Cut(s=code.s, t=code.t))

    def _index_schedule(self, slot: int, types: Types) -> "_Index":
        """The schedule that foresaw the most of these types."""
        wanted = set(zip(station_names(self._scenario), types, strict=True))

        def fit(schedule: Schedule) -> tuple[int, float]:
            planned = {(each.station, each.uav_type) for each in schedule.decisions}
            return len(planned & wanted), schedule.probability

        schedules = [each for each in self._plan.schedules if slot in each.slots]
        return _Index(max(schedules, key=fit) if len(schedules) > 1 else schedules[0])

    def _decision_table(
        self, slot: int, types: Types, uav: int, size: Shape, root: int | None
    ) -> DecisionTable:
        rows = self._index(slot, types).by_station[self._scenario.charging_stations[uav].name]
        rows = [each for each in rows if each.uav_type == types[uav]] or rows
        rows = [each for each in rows if each.uav_type == rows[0].uav_type]
        planned = nearest_size({each.size for each in rows}, size)
        rows = [each for each in rows if each.size == planned]
        if root is not None:
            rows = [each for each in rows if each.stage > 2 or each.node == root]
        return DecisionTable(rows, self._plan.scenario.stages - 1, time_scale=1)


class _Index:
    """A schedule's decisions by station, and its trees' roots by all stations' sizes."""

    def __init__(self, schedule: Schedule) -> None:
        self.subscriptions = schedule.subscriptions
        self.by_station: defaultdict[str, list[Decision]] = defaultdict(list)
        sizes: defaultdict[int, list[Shape]] = defaultdict(list)
        for decision in schedule.decisions:
            self.by_station[decision.station].append(decision)
            if decision.stage == 2 and decision.node is not None:
                sizes[decision.node].append(decision.size)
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
    if plan.scenario.time != scenario.time:
        raise InputError("the plan is for other time slots or periods than the scenario's")
