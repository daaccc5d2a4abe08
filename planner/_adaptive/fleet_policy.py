"""The policies of a whole fleet, and the test that decides whether a change to them helps.

A change is worth little next to the noise of a playout. So the old and the new policies are played
on the same periods with the same random numbers, and only their difference is judged. Most changes
do harm, which a few periods show, so the test starts on a few and goes on only while the change
could still be a gain.

- The stored results always belong to the current policies: a rejected change is undone.
- While the limits hold, a change must lower the value significantly and keep them.
- While a limit is violated, a change must lower the violation, whatever it does to the value.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from skydot._base.arrays import Array, Doubles, Integers

from .assignment import Assignment
from .candidates import CandidatePolicies
from .job_classes import JobClasses
from .job_model import codes_of, dollar_value
from .limits import LimitChecker, hard_deadline_s, has_hard_limits, has_limits, is_hard
from .playout import Playout, StationArrays
from .playout_arrays import VALUE
from .workload import SampledPeriods
from .worst_case import worst_cases

_FIRST_PERIODS, _GROWTH = 100, 4  # A test starts on so many periods, which grow by this factor.
_ERRORS_TO_REJECT = 0.7  # A test ends early once the gain is so many standard errors below 0.
_ERRORS_TO_ACCEPT = 1.7  # Over all periods, the gain must be so many standard errors above 0.
_LEAST_GAIN = 3e-4  # A change must gain this share of the value of the jobs that it changes.


class FleetPolicy:
    """A policy for every job class, which starts as the candidate that ``assignment`` picks.

    Policy n of ``playout`` belongs to class n. ``chances`` is 0 for the classes of types that never
    fly. ``jobs_played`` counts the effort spent. Call `evaluate_on` before judging anything.
    """

    def __init__(
        self,
        classes: JobClasses,
        candidates: Sequence[CandidatePolicies],
        stations: StationArrays,
        assignment: Assignment,
    ) -> None:
        self.classes, self.candidates, self.assignment = classes, candidates, assignment
        self.workload, scenario = classes.workload, classes.workload.scenario
        self._objective, self._dollar = scenario.objective, dollar_value(scenario)
        picks, k = assignment.picks(), max(code.threshold for code in codes_of(scenario))
        picked = [own[picks.get(n, 0)] for n, own in enumerate(candidates)]
        self.playout = Playout(stations, picked, k)
        self.chances = classes.chances(assignment.reserved)
        reserved = enumerate(assignment.reserved)
        self._types_cost = sum(self.workload.type_cost(uav, each) for uav, each in reserved)
        self._uses = self.playout.uses()
        self.jobs_played = 0

    def evaluate_on(self, draws: SampledPeriods, seed: int, margin: float) -> None:
        """Use these draws from now on. Limits must hold by ``margin`` standard errors on them."""
        self._draws, self._seed, self._margin = draws, seed, margin
        self._drawn = self.classes.classify(draws, self.assignment.reserved)
        self._limits = LimitChecker(self._objective, self.classes.attributes, draws, self._drawn)
        self._results = self._play(np.arange(len(self._drawn)))
        self.violation = self._violation(self._results)

    @property
    def value(self) -> float:
        """The fleet's mean value for one slot, with reservations and subscriptions."""
        return self._fixed_value() + float(self._draws.weights @ self._results[VALUE].sum(axis=1))

    def subscriptions(self) -> Array:
        """Whether any policy that flies uses a station, by demand and station."""
        playout = self.playout
        subscribed = np.zeros((len(self.workload.demands), len(playout.stations.fees)), bool)
        numbers, links = np.nonzero(self._uses & (self.chances > 0)[:, np.newaxis])
        subscribed[self.classes.demands[numbers], playout.links["station"][numbers, links]] = True
        return subscribed

    def subscription_cost(self) -> float:
        """The dollars for one slot's subscriptions."""
        per_period = self.subscriptions() @ self.playout.stations.fees
        return float(self.workload.period_counts @ per_period)

    def handover_cost(self) -> float:
        """The dollars for one slot's handovers. On a route, each period is a demand."""
        if not self.workload.handover_price:
            return 0.0
        classes, periods = self.classes, len(self.workload.demands)
        numbers, links = np.nonzero(self._uses & (self.chances > 0)[:, np.newaxis])
        stations = self.playout.links["station"][numbers, links]
        pairs = stations * self.workload.fleet_size + classes.attributes.uav[numbers]
        used = np.unique(pairs * periods + classes.demands[numbers])
        count = np.count_nonzero((used % periods > 0) & (np.diff(used, prepend=-1) > 1))
        return self.workload.handover_price * int(count)

    def periods_with(self, numbers: Integers) -> Integers:
        """The sampled periods that have a job of any of these classes."""
        return np.flatnonzero(np.isin(self._drawn, numbers).any(axis=1))

    def try_change(self, numbers: Integers, periods: Integers, change: Callable[[], None]) -> bool:
        """Change some classes' policies, and keep the change if it helps in their ``periods``."""
        playout, fixed = self.playout, self._fixed_value()
        tables, jobs = playout.tables.take(numbers), [playout.jobs[n] for n in numbers.tolist()]
        change()
        if all(map(np.array_equal, tables, playout.tables.take(numbers))):
            return False
        self._uses[numbers] = playout.uses(numbers)
        if self._accept(numbers, periods, self._fixed_value() - fixed):
            return True
        for place, (number, job) in enumerate(zip(numbers.tolist(), jobs, strict=True)):
            if playout.jobs[number] is not job:  # The change also switched the code.
                playout.set(number, job, tables.take(place))
        playout.tables.put(numbers, tables)
        self._uses[numbers] = playout.uses(numbers)
        return False

    def hard_violations(self) -> tuple[float, float]:
        """How far the worst case exceeds a hard time limit, and a hard battery limit."""
        objective, jobs, time, battery = self._objective, self.classes.attributes, 0.0, 0.0
        if not has_hard_limits(objective):
            return time, battery
        flown, period_counts = self.chances > 0, self.workload.period_counts
        worst_s, worst_j = worst_cases(self.playout, jobs.uav, flown)
        if limit_s := hard_deadline_s(objective):
            time = float(np.maximum(0, worst_s[flown] / limit_s - 1).sum())
        if is_hard(objective.battery_probability):
            # For each UAV and size of battery, every period brings its demand's worst job.
            _, groups = np.unique(np.c_[jobs.uav, jobs.battery_j], axis=0, return_inverse=True)
            most, shares = (
                np.zeros((groups.max() + 1, len(period_counts))),
                worst_j / jobs.battery_j,
            )
            np.maximum.at(most, (groups.ravel(), self.classes.demands), flown * shares)
            battery = float(np.maximum(0, most @ period_counts - 1).sum())
        return time, battery

    def _accept(self, numbers: Integers, periods: Integers, extra_fees: float) -> bool:
        """Test the changed policies, and store their results if they pass."""
        weights, old = self._draws.weights[periods], self._results[VALUE, periods]
        changed = min(self.workload.fleet_size, len(numbers))
        least = _LEAST_GAIN * float(weights @ old.mean(axis=1)) * changed
        first = len(periods) if self.violation else max(8, _FIRST_PERIODS // math.isqrt(changed))
        new = self._play(periods[:first])
        while not self.violation:
            count = new.shape[1]
            gains = weights[:count] * (old[:count] - new[VALUE]).sum(axis=1) * len(periods)
            gain, error = gains.mean() - extra_fees - least, gains.std() / math.sqrt(count)
            allowance = _ERRORS_TO_REJECT if count < len(periods) else -_ERRORS_TO_ACCEPT
            if gain + allowance * error <= 0:
                return False
            if count == len(periods):
                break
            new = np.concatenate([new, self._play(periods[count : _GROWTH * count])], axis=1)
        results = self._results.copy()
        results[:, periods] = new
        if (violation := self._violation(results)) > 0.98 * self.violation:
            return False
        self._results, self.violation = results, violation
        return True

    def _violation(self, results: Doubles) -> float:
        if not has_limits(self._objective):
            return 0.0
        return sum(self._limits.violations(results, self._margin)) + sum(self.hard_violations())

    def _fixed_value(self) -> float:
        return self._dollar * (self._types_cost + self.subscription_cost() + self.handover_cost())

    def _play(self, periods: Integers) -> Doubles:
        self.jobs_played += len(periods) * self.workload.fleet_size
        return self.playout.run(self._drawn, self._draws, periods, self._seed).results
