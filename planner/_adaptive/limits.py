"""The objective's limits on time and battery, and how far a playout is from keeping them.

Most limits are chance constraints, such as "95% of jobs finish in 14 s". They are checked on
samples, group by group: the time limit for each UAV and size, and the battery for each UAV. A limit
is *hard* if its probability is too near 1 for sampling to check; `worst_case` checks those.

A *violation* is 0 when a limit holds, and grows with how often and how far it is missed. That lets
the tuning move toward policies that keep it. A *margin* is the number of standard errors by which a
sample must clear the limit.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skydot._base.arrays import Array, Doubles, Integers, Shape
from skydot.planner._model.scenario import Objective, UavType

from .playout_arrays import BATTERY_J, LATENCY_S
from .workload import SampledPeriods

_ENOUGH_MISSES = 12  # A group that may miss fewer times than this is too small to judge alone.


def has_limits(objective: Objective) -> bool:
    return bool(objective.finish_by_s or objective.within_battery or objective.battery_probability)


def is_hard(probability: float | None) -> bool:
    """Whether misses must be so rare that the worst case has to keep the limit."""
    return probability is not None and probability > 0.9999


def hard_deadline_s(objective: Objective) -> float | None:
    """The time limit, if every job must keep it."""
    return objective.finish_by_s if is_hard(objective.finish_probability) else None


def has_hard_limits(objective: Objective) -> bool:
    return bool(hard_deadline_s(objective)) or is_hard(objective.battery_probability)


def battery_key(objective: Objective) -> str:
    """The scenario key to name when the battery's limit cannot be kept."""
    return "battery_probability" if objective.battery_probability else "within_battery"


class _SampleGroups:
    """Samples sorted into groups. ``numbers`` gives the group of each."""

    def __init__(self, numbers: Integers) -> None:
        self.numbers = numbers.ravel()
        self.sizes = np.maximum(1, np.bincount(self.numbers))

    def means(self, values: Array) -> Doubles:
        return np.asarray(np.bincount(self.numbers, values.ravel()) / self.sizes)


class ChanceConstraint:
    """At least ``probability`` of each group's samples must stay within their limits.

    ``groups`` numbers each sample's group. Samples of small groups are regrouped by ``pools``. The
    methods take ``ratios``, each sample divided by its limit.
    """

    def __init__(self, groups: Integers, pools: Integers, probability: float) -> None:
        self._allowed, counts = 1 - probability, np.bincount(groups.ravel())
        few = counts[groups] * max(self._allowed, 0.01) < _ENOUGH_MISSES
        self._groups = _SampleGroups(np.where(few, len(counts) + pools, groups))

    def success_rate(self, ratios: Doubles) -> float:
        """The share of samples within the limit, in the worst group."""
        return float(1 - self._groups.means(ratios > 1).max())

    def violation(self, ratios: Doubles, margin: float) -> float:
        """The groups' excess rates of misses, weighted more where the misses are large."""
        errors = np.sqrt(self._allowed * (1 - self._allowed) / self._groups.sizes)
        missed = self._groups.means(ratios > 1)
        excess = np.maximum(0, missed - np.maximum(0, self._allowed - margin * errors))
        overshoot = self._groups.means(np.log(np.maximum(1, ratios)))
        return float(excess @ (0.2 + overshoot / np.maximum(1e-12, missed)))


class JobAttributes(NamedTuple):
    """What the limits need to know about the job of each policy in a playout."""

    uav: Integers
    size: Integers  # Jobs of the same shape have the same number.
    battery_j: Doubles  # Infinite for a type with no battery.

    @staticmethod
    def of(jobs: Sequence[tuple[int, UavType, Shape]]) -> "JobAttributes":
        uavs, uav_types, shapes = zip(*jobs, strict=True)
        numbers = {shape: n for n, shape in enumerate(dict.fromkeys(shapes))}
        return JobAttributes(
            np.array(uavs),
            np.array([numbers[shape] for shape in shapes]),
            np.array([uav_type.battery_j or math.inf for uav_type in uav_types]),
        )


class LimitChecker:
    """Checks the results of playouts on ``draws``, whose jobs follow ``policies``."""

    def __init__(
        self, objective: Objective, jobs: JobAttributes, draws: SampledPeriods, policies: Integers
    ) -> None:
        self._objective, self._fleet_size = objective, policies.shape[1]
        uavs, sizes = jobs.uav[policies], jobs.size[policies]
        groups = uavs * (sizes.max() + 1) + sizes
        self._time = ChanceConstraint(groups, sizes, objective.finish_probability)

        # The first job of a flight shows which type flies it.
        firsts = policies[:: draws.flight_periods]
        self._batteries_j = jobs.battery_j[firsts]
        # The forecast reports how often batteries last, even if no probability was asked for.
        probability = objective.battery_probability or 0.9
        self._battery = ChanceConstraint(jobs.uav[firsts], 0 * firsts, probability)
        self._weights = (draws.weights * draws.flights).reshape(draws.flights, -1, 1)
        capacities = np.unique(self._batteries_j, return_inverse=True)[1].reshape(firsts.shape)
        # Mean energies are taken over the flights of one UAV with one size of battery.
        self._battery_groups = _SampleGroups(capacities * self._fleet_size + jobs.uav[firsts])

    def on_time_probability(self, results: Doubles) -> float:
        limit_s = self._objective.finish_by_s
        return self._time.success_rate(results[LATENCY_S] / limit_s) if limit_s else 1.0

    def battery_probability(self, results: Doubles) -> float:
        return self._battery.success_rate(self._battery_use(results))

    def violations(self, results: Doubles, margin: float) -> tuple[float, float]:
        """The violation of the time limit, and that of the battery's limits."""
        objective, time, battery = self._objective, 0.0, 0.0
        if objective.finish_by_s:
            time = self._time.violation(results[LATENCY_S] / objective.finish_by_s, margin)
        if objective.battery_probability:
            battery = self._battery.violation(self._battery_use(results), margin)
        if objective.within_battery:
            used, groups = self._battery_use(results).ravel(), self._battery_groups
            means = groups.means(used)
            error = math.sqrt(np.mean((used - means[groups.numbers]) ** 2)) / np.sqrt(groups.sizes)
            battery += float(np.maximum(0, means + min(1, margin) * error * (means > 0) - 1).sum())
        return time, battery

    def _battery_use(self, results: Doubles) -> Doubles:
        """The share of its battery that each UAV uses in each flight."""
        by_flight = results[BATTERY_J].reshape(*self._weights.shape[:2], self._fleet_size)
        used_j = (self._weights * by_flight).sum(axis=1)
        # A long flight is sampled in fewer periods than it has, which overstates its variance.
        if (stretch := float(self._weights.mean())) > 1:
            groups = self._battery_groups
            mean_j = groups.means(used_j)[groups.numbers].reshape(used_j.shape)
            used_j = mean_j + (used_j - mean_j) / math.sqrt(stretch)
        return np.asarray(used_j / self._batteries_j)
