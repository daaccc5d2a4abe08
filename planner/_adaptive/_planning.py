"""From a scenario to an adaptive plan."""

import contextlib
import math
import threading
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field

import numpy as np
from pyomo.common.gc_manager import PauseGC

from skydot._base.arrays import Doubles, Shape
from skydot._base.errors import InputError
from skydot._base.host import cores
from skydot._base.threads import Background
from skydot.planner._draft import Draft
from skydot.planner._plan import Decision, Forecast, Plan, Schedule
from skydot.planner._reservation import Fleet, crash_probabilities
from skydot.planner._scenario import (
    BaseStation,
    Scenario,
    has_latencies,
    largest_type,
    sizes_in,
    station_names,
    type_named,
)
from skydot.planner._solver import Solver

from ._assignment import Assignment, assign, subscription_values
from ._job_model import PolicyTable
from ._options import Choice, Option, options_for
from ._playout import Outcome, Playout
from ._quotas import Uav, candidate_bases, codes_of
from ._search import COARSE, FINE, HASTY, Effort

_LARGEST_THRESHOLD = 64
_MOST_JOBS_PLANNED_FINELY = 64  # Counting each UAV, type and size.
_FORECAST_SAMPLES, _QUICK_SAMPLES, _LEAST_SAMPLES = 1_000_000, 8000, 500
_LATENCIES_KEPT = 2000


def adaptive_plan(
    scenario: Scenario,
    alike: Sequence[tuple[int, ...]],
    reserved: Mapping[int, Fleet],
    solver: Solver,
    seed: int,
    quick: bool = False,
) -> Plan:
    _check(scenario)
    draft, totals = Draft(scenario, "adaptive", solver), _Totals()
    draft.bound = None
    # The kernels release the GIL. The collector would keep scanning a large fleet's options.
    with Background(cores(), "skydot-search") as pool, PauseGC():
        for slots in alike:
            draft.add_reservation(slots, reserved[slots[0]])
            uavs = list(_uavs(scenario, slots[0], reserved[slots[0]]))
            jobs = sum(len(uav.types) * len(uav.sizes) for uav in uavs)
            fine = not quick and jobs * len(alike) <= _MOST_JOBS_PLANNED_FINELY
            options = _all_options(scenario, uavs, FINE if fine else COARSE, seed, pool, solver)
            assignment = assign(scenario, options, solver)
            samples = max(_LEAST_SAMPLES, (_QUICK_SAMPLES if quick else _FORECAST_SAMPLES) // jobs)
            _add_schedule(draft, totals, slots, assignment, fine, samples, seed, pool)
    gap = 1 - totals.bound / totals.search_value if totals.search_value else 0.0
    return draft.finish(totals.forecast(scenario), round(gap, 9))


def replan(plan: Plan, scenario: Scenario, seed: int = 0) -> Plan:
    """A quick plan for new latencies, with the reservations of the old one."""
    alike = list(dict.fromkeys(schedule.slots for schedule in plan.schedules))
    reserved = {
        slot: tuple(type_named(scenario, r.uav_type) for r in plan.reservations if r.slot == slot)
        for slot, *_ in alike
    }
    return adaptive_plan(scenario, alike, reserved, Solver(), seed, quick=True)


def _check(scenario: Scenario) -> None:
    if scenario.base_stations and not has_latencies(scenario):
        raise InputError(
            "the adaptive method needs latencies; add a [latency] section, as in the built-in "
            "scenario 'stragglers', or use the method sip"
        )
    if scenario.accounting != "physical":
        raise InputError("accounting: the adaptive method prices what happens; use 'physical'")
    for code in codes_of(scenario):
        if code.threshold > _LARGEST_THRESHOLD:
            raise InputError(
                f"code: s = {code.s}, t = {code.t} needs {code.threshold} copies, and the adaptive "
                f"method plans for at most {_LARGEST_THRESHOLD}"
            )


def _uavs(scenario: Scenario, slot: int, reserved: Fleet) -> Iterator[Uav]:
    crashes, demands = (
        crash_probabilities(scenario, slot, reserved),
        sizes_in(scenario, slot).marginals(),
    )
    for home, uav_type, crash, demand in zip(
        scenario.charging_stations, reserved, crashes, demands, strict=True
    ):
        types = {largest_type(scenario): crash} | {uav_type: 1 - crash}
        sizes: defaultdict[Shape, float] = defaultdict(float)
        for chance, size in demand:
            sizes[size] += chance
        yield Uav(
            home, {k: p for k, p in types.items() if p > 0}, sizes, scenario.time.periods(slot)
        )


def _all_options(
    scenario: Scenario, uavs: list[Uav], effort: Effort, seed: int, pool: Executor, solver: Solver
) -> list[list[Option]]:
    """Once time is up, the remaining UAVs stay local, or if limits forbid that, search hastily."""
    candidates = [candidate_bases(scenario, uav, effort) for uav in uavs]
    rivals = Counter(base.name for bases in candidates for base in bases)
    abandoned = threading.Event()

    def check_time() -> None:
        if abandoned.is_set() or solver.out_of_time():
            raise TimeoutError

    def search(uav: Uav, bases: list[BaseStation]) -> list[Option]:
        with contextlib.suppress(TimeoutError):
            return options_for(scenario, uav, bases, rivals, effort, seed, check_time)
        with contextlib.suppress(InputError):
            return options_for(scenario, uav, [], rivals, HASTY, seed, lambda: None)
        bases = candidate_bases(scenario, uav, HASTY, bases)
        try:
            return options_for(scenario, uav, bases, rivals, HASTY, seed, lambda: None)
        except InputError as error:
            raise InputError(f"{error}; the time limit cut the search short") from None

    try:
        return list(pool.map(search, uavs, candidates))
    finally:
        abandoned.set()


@dataclass
class _Totals:
    """Sums over all jobs of all periods."""

    search_value: float = 0.0
    bound: float = 0.0
    free_bound: float = 0.0
    value: float = 0.0
    variance: float = 0.0
    jobs: float = 0.0
    latency_s: float = 0.0
    on_time: float = 1.0
    latencies: list[tuple[float, Doubles]] = field(default_factory=list)

    def add(self, outcome: Outcome, weight: float) -> None:
        self.value += weight * outcome.value
        self.variance += weight**2 * float(outcome.values.var()) / len(outcome.values)
        self.jobs += weight
        self.latency_s += weight * float(outcome.latencies_s.mean())
        self.on_time = min(self.on_time, outcome.on_time)
        ordered = np.sort(outcome.latencies_s)
        step = max(1, len(ordered) // _LATENCIES_KEPT)
        self.latencies.append((weight, ordered[step // 2 :: step]))

    def forecast(self, scenario: Scenario) -> Forecast:
        times_s = np.concatenate([each for _, each in self.latencies])
        weights = np.concatenate([np.full(len(each), w / len(each)) for w, each in self.latencies])
        return Forecast(
            minimise=scenario.objective.minimise,
            search_value=self.search_value,
            lower_bound=self.free_bound,
            predicted_value=self.value,
            standard_error=math.sqrt(self.variance),
            mean_latency_s=self.latency_s / self.jobs,
            p99_latency_s=float(np.quantile(times_s, 0.99, weights=weights, method="inverted_cdf")),
            on_time_probability=self.on_time if scenario.objective.finish_by_s else None,
        )


def _add_schedule(
    draft: Draft,
    totals: _Totals,
    slots: tuple[int, ...],
    assignment: Assignment,
    polish: bool,
    samples: int,
    seed: int,
    pool: Executor,
) -> None:
    scenario, periods = draft.scenario, draft.periods(slots)
    totals.search_value += periods * assignment.value
    totals.bound += periods * assignment.bound
    totals.free_bound += periods * assignment.free_bound
    for base in scenario.base_stations:
        if base.name in assignment.subscriptions:
            draft.tally.charge(1, "subscription", periods, base.subscription_per_period)
            totals.value += periods * subscription_values(scenario)[base.name]

    owners = list(zip(station_names(scenario), assignment.options, strict=True))
    work = [(name, option, choice) for name, option in owners for choice in option.choices]

    def finish(number: int) -> tuple[PolicyTable, Outcome]:
        _, option, choice = work[number]
        playout, table = Playout(choice.job), choice.table
        own_seed = 7919 * seed + 3 * number + 1  # Draws that the search has not seen.
        if polish and not draft.solver.out_of_time():
            quota = np.array([option.quota.get(base.name, 0) for base in choice.job.bases])
            table = playout.polished(table, quota, own_seed)
        count = _LEAST_SAMPLES if draft.solver.out_of_time() else samples
        return table, playout.run(table, count, own_seed + 2)

    decisions: list[Decision] = []
    for (name, _, choice), (table, outcome) in zip(
        work, pool.map(finish, range(len(work))), strict=True
    ):
        draft.tally.add(outcome.tally(), periods * choice.probability)
        totals.add(outcome, periods * choice.probability)
        decisions += _decisions(name, choice, table, outcome)
    draft.schedules.append(
        Schedule(
            slots=slots,
            probability=1.0,
            subscriptions=assignment.subscriptions,
            decisions=tuple(decisions),
            quotas={name: dict(option.quota) for name, option in owners},
        )
    )


def _decisions(
    station: str, choice: Choice, table: PolicyTable, outcome: Outcome
) -> Iterator[Decision]:
    """Every state's orders, up to the first round that offloads nothing."""
    job, k = choice.job, choice.job.code.threshold
    local, sent, deadlines_s = (part.tolist() for part in table)
    visits = outcome.visits.tolist()
    for round in range(job.rounds):
        for missing in range(1 if round else k, k + 1):
            counts = zip(job.bases, sent[round][missing], strict=True)
            yield Decision(
                station=station,
                uav_type=choice.uav_type.name,
                size=job.shape,
                code=job.code,
                stage=round + 2,
                missing=missing,
                local=local[round][missing],
                offload={base.name: count for base, count in counts if count},
                deadline_s=deadlines_s[round][missing],
                probability=choice.probability * visits[round][missing],
            )
        if not any(map(any, sent[round])):
            return
