"""The objective's limits, and how far played-out flights are from keeping them."""

import math
from typing import NamedTuple

import numpy as np

from skydot._base.arrays import Array, Doubles, Integers
from skydot.planner._model.scenario import Objective

from .workload import Draws

_ENOUGH_MISSES = 12  # To expect among a group's samples. Smaller groups are judged together.


def is_limited(objective: Objective) -> bool:
    return bool(objective.finish_by_s or objective.within_battery or objective.battery_probability)


def sure_deadline_s(objective: Objective) -> float | None:
    """The time limit, if every job must keep it."""
    return objective.finish_by_s if is_sure(objective.finish_probability) else None


def is_sure(probability: float) -> bool:
    """Sampling cannot show so rare a miss, so the worst case has to keep the promise."""
    return probability > 0.9999


def battery_probability(objective: Objective) -> float:
    return objective.battery_probability or 0.0


class Promise:
    """That at least a ``probability`` of each group's samples stay within their limits."""

    def __init__(self, groups: Integers, pools: Integers, probability: float) -> None:
        self._allowed, counts = 1 - probability, np.bincount(groups.ravel())
        few = counts[groups] * max(self._allowed, 0.01) < _ENOUGH_MISSES
        self._groups = np.where(few, len(counts) + pools, groups).ravel()
        self._counts = np.maximum(1, np.bincount(self._groups))

    def kept(self, shares: Doubles) -> float:
        """The worst group's. ``shares`` are the samples over their limits."""
        return float(1 - self._mean(shares.ravel() > 1).max())

    def breach(self, shares: Doubles, doubt: float) -> float:
        """0 if it holds with ``doubt`` standard errors to spare. Misses count more when large."""
        errors = np.sqrt(self._allowed * (1 - self._allowed) / self._counts)
        missed = self._mean(shares.ravel() > 1)
        beyond = np.maximum(0, missed - np.maximum(0, self._allowed - doubt * errors))
        size = self._mean(np.log(np.maximum(1, shares.ravel()))) / np.maximum(1e-12, missed)
        return float(beyond @ (0.2 + size))

    def _mean(self, values: Array) -> Doubles:
        return np.asarray(np.bincount(self._groups, values) / self._counts)


class Jobs(NamedTuple):
    """Of each policy."""

    uav: Integers
    size: Integers  # A number for each shape.
    battery_j: Doubles  # Infinite on the mains.


class Promises:
    """For some draws, whose jobs follow ``policies``."""

    def __init__(self, objective: Objective, jobs: Jobs, draws: Draws, policies: Integers) -> None:
        self._objective, self._fleet = objective, policies.shape[1]
        uavs, sizes = jobs.uav[policies], jobs.size[policies]
        self._time = Promise(uavs * (sizes.max() + 1) + sizes, sizes, objective.finish_probability)
        firsts = policies[:: draws.flight_periods]
        self._batteries_j = jobs.battery_j[firsts]
        # A probability that was not promised is still reported.
        self._battery = Promise(jobs.uav[firsts], 0 * firsts, objective.battery_probability or 0.9)
        self._weights = (draws.weights * draws.flights).reshape(draws.flights, -1, 1)
        kinds = np.unique(self._batteries_j, return_inverse=True)[1].reshape(firsts.shape)
        self._flyers = (kinds * self._fleet + jobs.uav[firsts]).ravel()

    def on_time(self, latencies_s: Doubles) -> float | None:
        limit_s = self._objective.finish_by_s
        return self._time.kept(latencies_s / limit_s) if limit_s else None

    def lasting(self, energies_j: Doubles) -> float:
        return self._battery.kept(self._drained(energies_j))

    def breaches(
        self, latencies_s: Doubles, energies_j: Doubles, doubt: float
    ) -> tuple[float, float]:
        """Of the time limit, and of the battery's."""
        objective, late, hungry = self._objective, 0.0, 0.0
        if objective.finish_by_s:
            late = self._time.breach(latencies_s / objective.finish_by_s, doubt)
        if objective.battery_probability:
            hungry = self._battery.breach(self._drained(energies_j), doubt)
        if objective.within_battery:
            drained = self._drained(energies_j).ravel()
            counts = np.maximum(1, np.bincount(self._flyers))
            means = np.bincount(self._flyers, drained) / counts
            error = math.sqrt(np.mean((drained - means[self._flyers]) ** 2)) / np.sqrt(counts)
            hungry += float(np.maximum(0, means + min(1, doubt) * error * (means > 0) - 1).sum())
        return late, hungry

    def _drained(self, energies_j: Doubles) -> Doubles:
        """Each flight's share of its battery. Periods that stand for several average out more."""
        by_flight = energies_j.reshape(*self._weights.shape[:2], self._fleet)
        used_j = (self._weights * by_flight).sum(axis=1)
        if (stretch := float(self._weights.mean())) > 1:
            counts = np.maximum(1, np.bincount(self._flyers))
            usual_j = (np.bincount(self._flyers, used_j.ravel()) / counts)[self._flyers].reshape(
                used_j.shape
            )
            used_j = usual_j + (used_j - usual_j) / math.sqrt(stretch)
        return np.asarray(used_j / self._batteries_j)
