"""The search for one slot's policies, from menus to a checked forecast."""

from collections.abc import Iterator
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from skydot._base.errors import InputError
from skydot._base.host import cores
from skydot._base.threads import Background
from skydot.planner._model.scenario import UavType
from skydot.planner._solver import Solver

from .assignment import Assignment, assign
from .fleet_policy import Trial
from .forecast import Outcome
from .job_classes import Catalogue
from .limits import battery_probability, is_limited, is_sure
from .lower_bound import Bound
from .options import options_for
from .playout import Sites
from .playout_arrays import ENERGY_J, LATENCY_S
from .search import COARSE, FINE, Effort
from .tuning import tune
from .workload import Flights

_MOST_KINDS_PLANNED_FINELY, _MOST_KINDS_COMPARED = 150, 1000
_ROUNDS_ALWAYS_KEPT = 3
_FINALISTS, _NEAR = 3, 0.1


class _Samples(NamedTuple):
    """In jobs: for judging a change, for all tuning, and for the forecast."""

    trial: int
    tuning: int
    forecast: int


_USUAL, _LIMITED = _Samples(16_000, 700_000, 400_000), _Samples(50_000, 2_500_000, 400_000)
_QUICK = _Samples(1000, 0, 4000)


class SlotPlanner:
    """For one of ``cases`` slots that differ, which share the effort."""

    def __init__(
        self, flights: Flights, sites: Sites, solver: Solver, seed: int, cases: int, quick: bool
    ) -> None:
        self._flights, self._sites, self._solver = flights, sites, solver
        self._seed, self._luck = seed, 3 * seed % 2**60  # The kernel takes 64 bits.
        self._objective = flights.scenario.objective
        self._limited = is_limited(self._objective)
        sizes = sum(len(own) for by_uav in flights.sizes for own in by_uav)
        kinds = cases * sizes * len(flights.scenario.uav_types)
        self._fine = not quick and kinds <= _MOST_KINDS_PLANNED_FINELY
        self._comparing = not quick and kinds <= _MOST_KINDS_COMPARED
        self._effort: Effort = FINE if self._fine else COARSE
        samples = _QUICK if quick else _LIMITED if self._limited else _USUAL
        tuning = samples.tuning // cases // (1 if self._comparing else 2)
        self._samples = _Samples(samples.trial, tuning, samples.forecast // cases)

    def shortlist(self, bound: Bound) -> list[list[UavType]]:
        """In a large fleet with no limits, each UAV's bound chooses its type."""
        if self._comparing or self._limited:
            return [list(own) for own in bound.by_type]
        return [
            [min(own, key=lambda kind: bound.with_phase_one(uav, kind))]
            for uav, own in enumerate(bound.by_type)
        ]

    def plan(self, catalogue: Catalogue, pool: Executor) -> tuple[Trial, Outcome]:
        """Should fresh draws show a limit broken, it tunes once more, with more room."""
        flights, solver, samples = self._flights, self._solver, self._samples
        # A coarse search is mostly Python, which two threads would only take turns at.
        with Background(cores() if self._fine else 1, "skydot-search") as searchers:
            catalogue.search(self._sites, self._effort, searchers, solver)
        periods = min(samples.trial // 2, max(30, samples.trial // flights.fleet))
        draws, trials = flights.draw(periods, [self._seed, flights.slot, 0]), []
        for assignment in self._assignments(catalogue):
            trials.append(Trial(catalogue, self._sites, assignment))
            trials[-1].play_on(draws, self._luck, doubt=2)
            trials = sorted(trials, key=_merit)[: _FINALISTS if self._fine else 1]
        # The search misjudges late results, so a near miss may be the best once it is tuned.
        trials = [each for each in trials if each.value <= (1 + _NEAR) * trials[0].value]
        for each in trials if len(trials) > 1 else ():
            tune(each, samples.tuning // 5, solver.out_of_time)
        trial = min(trials, key=_merit)
        for again in (False, True):
            if again:
                trial.play_on(
                    flights.draw(3 * periods, [self._seed, flights.slot, 1]),
                    self._luck + 1,
                    doubt=3,
                )
            tune(trial, samples.tuning * (1 + again), solver.out_of_time)
            outcome = self._forecast(trial, pool)
            results = outcome.results[LATENCY_S], outcome.results[ENERGY_J]
            doubt = 0.0 if samples.tuning else -2.0  # A quick plan has few samples.
            breaches = np.add(outcome.promises.breaches(*results, doubt), trial.sure_breaches())
            if not breaches.any():
                return trial, outcome
            if not samples.tuning:
                break
        raise InputError(self._too_crowded(outcome, late=breaches[0] > 0))

    def _assignments(self, catalogue: Catalogue) -> Iterator[Assignment]:
        """Crowding is priced only roughly, so it tries several, and closing each station."""
        flights, seen = self._flights, set[object]()
        crowdings = (1, 0.3, 3, 0) if self._fine else (1, 0.3) if self._comparing else (1,)
        for slack in (1, 0.85, 0.7, 0.5)[: 4 if self._comparing else 3] if self._limited else (1,):
            try:
                options = [
                    o
                    for uav in range(flights.fleet)
                    for o in options_for(catalogue, uav, self._effort.thrifts, slack)
                ]
            except InputError as error:
                raise InputError(f"{error}{self._excuse()}") from None
            ways: list[tuple[float, list[str]]] = [
                (each, []) for each in (crowdings if slack == 1 else crowdings[::2])
            ]
            for crowding, closed in ways:
                if (found := assign(flights, options, crowding, self._solver, closed)) is None:
                    continue
                if self._fine and slack == crowding == 1 and not closed:
                    ways += [(1, [name]) for name in found.stations()]
                    names = list(self._sites.numbers)
                    for kept in [None, *(names if 2 < len(names) <= FINE.candidates else ())]:
                        ways.append((1, [name for name in names if name != kept]))
                if (key := (found.reserved, *sorted(found.picks().items()))) not in seen:
                    seen.add(key)
                    yield found

    def _forecast(self, trial: Trial, pool: Executor) -> Outcome:
        flights, catalogue = self._flights, trial.catalogue
        jobs = _QUICK.forecast if self._solver.out_of_time() else self._samples.forecast
        draws = flights.draw(jobs // max(2, flights.fleet), [self._seed, flights.slot, 2])
        counts = (
            trial.chances * np.array([each.number for each in flights.demands])[catalogue.demands]
        )
        policies = catalogue.drawn(draws, trial.assignment.reserved)
        outcome = Outcome(
            trial.playout, catalogue.jobs, counts, draws, policies, self._luck + 2, pool
        )
        sure = is_sure(
            max(self._objective.finish_probability, battery_probability(self._objective))
        )
        if not self._comparing and not sure:  # A large plan would mostly be rounds that never come.
            reached = int(np.count_nonzero(outcome.visits.any(axis=(0, 2))))
            trial.playout.tables.sent[:, max(_ROUNDS_ALWAYS_KEPT, reached) :] = 0
        return outcome

    def _excuse(self) -> str:
        return "; the time limit cut the search short" * self._solver.timed_out

    def _too_crowded(self, outcome: Outcome, late: bool) -> str:
        objective, cut = self._objective, self._excuse()
        if late:
            reached = outcome.promises.on_time(outcome.results[LATENCY_S])
            best = "" if reached == 1 else f"; the best reaches {reached:.3f}"
            return (
                f"objective.finish_by_s: no policy found finishes in {objective.finish_by_s:g} s "
                f"with probability {objective.finish_probability:g} while all UAVs share the "
                f"stations{best}, so add servers or allow more time{cut}"
            )
        key = "battery_probability" if objective.battery_probability else "within_battery"
        return (
            f"objective.{key}: no policy found keeps it while all UAVs share the stations; at "
            f"best {outcome.promises.lasting(outcome.results[ENERGY_J]):.1%} of a UAV's flights "
            f"last, so use fewer periods, more servers or a larger battery{cut}"
        )


def _merit(trial: Trial) -> tuple[float, float]:
    return trial.breach, trial.value
