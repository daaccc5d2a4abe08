"""Planning one slot: search, assignment, tuning and forecast, with an effort that suits its size.

Congestion is priced only roughly, so no single assignment can be trusted. The planner makes
several, plays each out on the same draws, and tunes the best. Tuning fits the policies to its
draws, so the forecast uses fresh ones. A plan is returned only if its limits hold on those.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from skydot._base.errors import InputError
from skydot.planner._model.flight import Deployment
from skydot.planner._model.scenario import has_routes
from skydot.planner._solver import Solver

from .assignment import Assignment, assign
from .candidates import CandidatePolicies, find_candidates
from .fleet_policy import FleetPolicy
from .forecast import SlotForecast
from .job_classes import JobClasses
from .limits import battery_key, has_limits, is_hard
from .lower_bound import LowerBound
from .options import UavOption, options_for
from .playout import StationArrays
from .search import COARSE, FINE, SHARED
from .tuning import tune
from .workload import SlotWorkload

_MOST_CLASSES_PLANNED_FINELY, _MOST_CLASSES_COMPARED = 150, 1000
_MOST_CLASSES_ON_ROUTES_SEARCHED_APART = 10_000
_ROUNDS_ALWAYS_KEPT = 3
_FINALISTS, _NEAR = 3, 0.1  # So many assignments within this share of the best are tuned briefly.


class _JobBudget(NamedTuple):
    """How many jobs are played: to judge one change, in all the tuning, and for the forecast."""

    evaluation: int
    tuning: int
    forecast: int


_USUAL = _JobBudget(16_000, 700_000, 400_000)
_WITH_LIMITS = _JobBudget(50_000, 2_500_000, 400_000)
_QUICK = _JobBudget(1000, 0, 4000)


class SlotPlanner:
    """Plans one of ``cases`` groups of alike slots, which share the effort equally."""

    def __init__(
        self,
        workload: SlotWorkload,
        stations: StationArrays,
        solver: Solver,
        seed: int,
        cases: int,
        quick: bool,
    ) -> None:
        self._workload, self._stations, self._solver = workload, stations, solver
        self._seed, self._playout_seed = seed, 3 * seed % 2**60  # The kernel takes 64 bits.
        self._objective = workload.scenario.objective
        self._limited = has_limits(self._objective)
        self._fine = not quick and cases * workload.class_count <= _MOST_CLASSES_PLANNED_FINELY
        self._comparing = not quick and cases * workload.class_count <= _MOST_CLASSES_COMPARED
        many = cases * workload.class_count > _MOST_CLASSES_ON_ROUTES_SEARCHED_APART
        coarse = SHARED if many and has_routes(workload.scenario) else COARSE
        self._effort = FINE if self._fine else coarse
        budget = _QUICK if quick else _WITH_LIMITS if self._limited else _USUAL
        tuning = budget.tuning // cases // (1 if self._comparing else 2)
        self._budget = _JobBudget(budget.evaluation, tuning, budget.forecast // cases)

    def deployments_to_consider(self, bound: LowerBound) -> list[list[Deployment]]:
        """By UAV. In a large fleet with no limits, only the one with the least lower bound."""
        if self._comparing or self._limited:
            return [list(own) for own in bound.by_deployment]
        return [
            [min(own, key=lambda each: bound.with_phase_one(uav, each))]
            for uav, own in enumerate(bound.by_deployment)
        ]

    def plan(self, choices: Sequence[Sequence[Deployment]]) -> tuple[FleetPolicy, SlotForecast]:
        """Plan with each UAV reserving one of its ``choices``. Raises if a limit cannot be kept."""
        workload, budget = self._workload, self._budget
        periods = min(budget.evaluation // 2, max(30, budget.evaluation // workload.fleet_size))
        policy = self._best_assignment(JobClasses(workload, choices), periods)
        tune(policy, budget.tuning, self._solver.out_of_time)
        forecast, violations = self._forecast(policy)
        if any(violations) and budget.tuning:  # Try once more, with more draws and a wider margin.
            draws = workload.draw(3 * periods, [self._seed, workload.slot, 1])
            policy.evaluate_on(draws, self._playout_seed + 1, margin=3)
            tune(policy, 2 * budget.tuning, self._solver.out_of_time)
            forecast, violations = self._forecast(policy)
        if any(violations):
            raise InputError(self._why_infeasible(forecast, late=violations[0] > 0))
        return policy, forecast

    def _best_assignment(self, classes: JobClasses, periods: int) -> FleetPolicy:
        candidates = find_candidates(classes, self._stations, self._effort, self._solver)
        draws = self._workload.draw(periods, [self._seed, self._workload.slot, 0])
        best: list[FleetPolicy] = []
        for assignment in self._assignments(classes, candidates):
            policy = FleetPolicy(classes, candidates, self._stations, assignment)
            policy.evaluate_on(draws, self._playout_seed, margin=2)
            best = sorted([*best, policy], key=_rank)[: _FINALISTS if self._fine else 1]
        # The search misjudges late results, so a runner-up may be the best once it is tuned.
        best = [each for each in best if each.value <= (1 + _NEAR) * best[0].value]
        if len(best) > 1:
            for policy in best:
                tune(policy, self._budget.tuning // 5, self._solver.out_of_time)
        return min(best, key=_rank)

    def _assignments(
        self, classes: JobClasses, candidates: Sequence[CandidatePolicies]
    ) -> Iterator[Assignment]:
        """Distinct assignments, for several shares of the limits and weights on congestion."""
        weights = (1, 0.3, 3, 0) if self._fine else (1, 0.3) if self._comparing else (1,)
        shares = (1, 0.85, 0.7, 0.5)[: 4 if self._comparing else 3] if self._limited else (1,)
        seen = set[object]()
        for share in shares:
            options = self._options(classes, candidates, share)
            settings = [(each, list[str]()) for each in (weights if share == 1 else weights[::2])]
            for weight, closed in settings:  # The first assignment adds to this list.
                if (found := assign(self._workload, options, weight, self._solver, closed)) is None:
                    continue
                if self._fine and share == weight == 1 and not closed and self._stations.numbers:
                    settings += [(1, names) for names in self._closures(found)]
                if (key := (found.reserved, *sorted(found.picks().items()))) not in seen:
                    seen.add(key)
                    yield found

    def _options(
        self, classes: JobClasses, candidates: Sequence[CandidatePolicies], share: float
    ) -> list[UavOption]:
        options = []
        for uav in range(self._workload.fleet_size):
            try:
                options += options_for(
                    classes, candidates, uav, self._effort.congestion_prices, share
                )
            except InputError as error:
                raise InputError(f"{error}{self._timeout_note()}") from None
        return options

    def _closures(self, assignment: Assignment) -> list[list[str]]:
        """Sets of stations to do without: each that is used, all, and among a few all but one."""
        names = list(self._stations.numbers)
        closures = [[name] for name in assignment.stations()] + [names]
        if 2 < len(names) <= FINE.stations:
            closures += [[name for name in names if name != kept] for kept in names]
        return closures

    def _forecast(self, policy: FleetPolicy) -> tuple[SlotForecast, list[float]]:
        """A playout on fresh draws, and its violations of the limits on time and battery."""
        workload, classes, objective = self._workload, policy.classes, self._objective
        jobs = _QUICK.forecast if self._solver.out_of_time() else self._budget.forecast
        draws = workload.draw(jobs // max(2, workload.fleet_size), [self._seed, workload.slot, 2])
        counts = policy.chances * workload.period_counts[classes.demands]
        drawn, seed = classes.classify(draws, policy.assignment.reserved), self._playout_seed + 2
        forecast = SlotForecast(policy.playout, classes.attributes, counts, draws, drawn, seed)
        hard = is_hard(objective.finish_probability) or is_hard(objective.battery_probability)
        if not self._comparing and not hard:
            # Most of a large plan would be rounds that no job reached, so those finish locally.
            reached = int(np.count_nonzero(forecast.visits.any(axis=(0, 2))))
            policy.playout.tables.sent[:, max(_ROUNDS_ALWAYS_KEPT, reached) :] = 0
        # A quick plan has few samples, so it fails only if it clearly violates a limit.
        sampled = forecast.limits.violations(forecast.results, 0.0 if self._budget.tuning else -2.0)
        return forecast, np.add(sampled, policy.hard_violations()).tolist()

    def _timeout_note(self) -> str:
        return "; the time limit cut the search short" * self._solver.timed_out

    def _why_infeasible(self, forecast: SlotForecast, late: bool) -> str:
        objective, note = self._objective, self._timeout_note()
        if late:
            reached = forecast.limits.on_time_probability(forecast.results)
            best = "" if reached == 1 else f"; the best reaches {reached:.3f}"
            return (
                f"objective.finish_by_s: no policy found finishes in {objective.finish_by_s:g} s "
                f"with probability {objective.finish_probability:g} while all UAVs share the "
                f"stations{best}, so add servers or allow more time{note}"
            )
        reached = forecast.limits.battery_probability(forecast.results)
        return (
            f"objective.{battery_key(objective)}: no policy found keeps it while all UAVs share "
            f"the stations; at best {reached:.1%} of a UAV's flights last, so use fewer periods, "
            f"more servers or a larger battery{note}"
        )


def _rank(policy: FleetPolicy) -> tuple[float, float]:
    return policy.violation, policy.value
