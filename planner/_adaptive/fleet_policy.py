"""One assignment's policies, played out on fixed draws, and changed where that helps."""

import math
from collections.abc import Callable

import numpy as np

from skydot._base.arrays import Array, Doubles, Integers
from skydot.planner._model.fleets import type_cost

from .assignment import Assignment
from .job_classes import Catalogue
from .job_model import dollar_value
from .limits import Promises, battery_probability, is_limited, is_sure, sure_deadline_s
from .playout import Playout, Sites
from .playout_arrays import ENERGY_J, LATENCY_S, VALUE
from .station_ranking import codes_of
from .workload import Draws
from .worst_case import worst_cases

_FIRST_LOOK, _GROWTH = 100, 4  # Periods on which a change is tried, before more are.
_HOPE, _PROOF = 0.7, 1.7  # In standard errors.
_LEAST_GAIN = 3e-4  # Of the value of the jobs that are changed.


class Trial:
    """Policies go by the number of their kind. ``plays`` counts the jobs that were played."""

    def __init__(self, catalogue: Catalogue, sites: Sites, assignment: Assignment) -> None:
        flights, scenario = catalogue.flights, catalogue.flights.scenario
        self.catalogue, self.assignment, self._objective = catalogue, assignment, scenario.objective
        picks, k = assignment.picks(), max(code.threshold for code in codes_of(scenario))
        self.playout = Playout(
            sites, [menu[picks.get(n, 0)] for n, menu in enumerate(catalogue.menus)], k
        )
        self.chances = catalogue.chances(assignment.reserved)
        self._dollar = dollar_value(scenario)
        self._periods = np.array([each.number for each in flights.demands])
        self._types_cost = sum(
            map(type_cost, [scenario] * flights.fleet, assignment.reserved, flights.strong_wind)
        )
        self._uses = self.playout.uses()
        self.plays = 0

    def play_on(self, draws: Draws, seed: int, doubt: float) -> None:
        """Limits are to hold with ``doubt`` standard errors to spare."""
        self._draws, self._seed, self._doubt = draws, seed, doubt
        self.kinds = self.catalogue.drawn(draws, self.assignment.reserved)
        self._promises = Promises(self._objective, self.catalogue.jobs, draws, self.kinds)
        self.results = self._play(np.arange(len(self.kinds)))
        self.breach = self._breach(self.results)

    @property
    def value(self) -> float:
        """Of a flight, with both phases."""
        return self._fixed_value() + float(self._draws.weights @ self.results[VALUE].sum(axis=1))

    def subscriptions(self) -> Array:
        """By demand and station."""
        subscribed = np.zeros((len(self._periods), len(self.playout.sites.fees)), bool)
        kinds, links = np.nonzero(self._uses & (self.chances > 0)[:, np.newaxis])
        subscribed[self.catalogue.demands[kinds], self.playout.links["site"][kinds, links]] = True
        return subscribed

    def periods_with(self, kinds: Integers) -> Integers:
        return np.flatnonzero(np.isin(self.kinds, kinds).any(axis=1))

    def attempt(self, kinds: Integers, periods: Integers, change: Callable[[], None]) -> bool:
        """Keep a change to some kinds' policies if it helps in the ``periods`` that have them."""
        playout, fixed = self.playout, self._fixed_value()
        tables, jobs = playout.tables.take(kinds), [playout.jobs[n] for n in kinds.tolist()]
        change()
        if all(map(np.array_equal, tables, playout.tables.take(kinds))):
            return False
        self._uses[kinds] = playout.uses(kinds)
        if self._helps(kinds, periods, self._fixed_value() - fixed):
            return True
        for place, (kind, job) in enumerate(zip(kinds.tolist(), jobs, strict=True)):
            if playout.jobs[kind] is not job:
                playout.set(kind, job, tables.take(place))
        playout.tables.put(kinds, tables)
        self._uses[kinds] = playout.uses(kinds)
        return False

    def sure_breaches(self) -> tuple[float, float]:
        """Of the promises that the worst case has to keep: the time's, and the battery's."""
        objective, jobs, late, hungry = self._objective, self.catalogue.jobs, 0.0, 0.0
        timed = sure_deadline_s(objective)
        if timed or is_sure(battery_probability(objective)):
            flown = self.chances > 0
            worst_s, worst_j = worst_cases(self.playout, jobs.uav, flown)
            if timed:
                late = float(np.maximum(0, worst_s[flown] / (objective.finish_by_s or 1) - 1).sum())
            if is_sure(battery_probability(objective)):
                flyers = np.unique(np.c_[jobs.uav, jobs.battery_j], axis=0, return_inverse=True)[
                    1
                ].ravel()
                most = np.zeros((flyers.max() + 1, len(self._periods)))
                np.maximum.at(
                    most, (flyers, self.catalogue.demands), flown * worst_j / jobs.battery_j
                )
                hungry = float(np.maximum(0, most @ self._periods - 1).sum())
        return late, hungry

    def _helps(self, kinds: Integers, periods: Integers, dearer: float) -> bool:
        """Most changes do harm, which a few periods show."""
        fleet, weights = self.kinds.shape[1], self._draws.weights[periods]
        old = self.results[VALUE, periods]
        least = _LEAST_GAIN * float(weights @ old.mean(axis=1)) * min(fleet, len(kinds))
        look = (
            len(periods)
            if self.breach
            else max(8, _FIRST_LOOK // math.isqrt(min(fleet, len(kinds))))
        )
        new = self._play(periods[:look])
        while not self.breach:
            count = new.shape[1]
            gains = weights[:count] * (old[:count] - new[VALUE]).sum(axis=1) * len(periods)
            gain, error = gains.mean() - dearer - least, gains.std() / math.sqrt(count)
            if gain + (_HOPE if count < len(periods) else -_PROOF) * error <= 0:
                return False
            if count == len(periods):
                break
            new = np.concatenate([new, self._play(periods[count : _GROWTH * count])], axis=1)
        results = self.results.copy()
        results[:, periods] = new
        if (breach := self._breach(results)) > 0.98 * self.breach:
            return False
        self.results, self.breach = results, breach
        return True

    def _breach(self, results: Doubles) -> float:
        if not is_limited(self._objective):
            return 0.0
        sampled = self._promises.breaches(results[LATENCY_S], results[ENERGY_J], self._doubt)
        return sum(sampled) + sum(self.sure_breaches())

    def _fixed_value(self) -> float:
        fees = float(self._periods @ (self.subscriptions() @ self.playout.sites.fees))
        return self._dollar * (self._types_cost + fees)

    def _play(self, periods: Integers) -> Doubles:
        self.plays += len(periods) * self.kinds.shape[1]
        return self.playout.run(
            self.kinds[periods],
            self._draws.turns[periods],
            periods,
            self._seed,
            self._draws.flight_periods,
        ).results
