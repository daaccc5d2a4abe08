"""Judging a decision by many random trials of it. The draws are always the same."""

import math
from functools import lru_cache

import numpy as np

from skydot._base.arrays import Doubles

from . import tuning


def uniforms(trials: int, columns: int, stream: int = 0) -> Doubles:
    """Each column covers (0, 1) evenly, in an order of its own. More columns only add to these."""
    return _shuffled(trials, max(64, 1 << columns.bit_length()), stream)[:, :columns]


def cost_s(times_s: Doubles, tail_weight: float = tuning.TAIL_WEIGHT_OF_SPARES) -> float:
    """How bad a job's possible times are: between their mean and that of the slowest."""
    usual = len(times_s) - max(1, round(tuning.SLOWEST_SHARE * len(times_s)))
    slowest_s = np.partition(times_s, usual)[usual:]
    mean_s, tail_s = times_s.sum() / len(times_s), slowest_s.sum() / len(slowest_s)
    return math.inf if mean_s == math.inf else float(mean_s + tail_weight * (tail_s - mean_s))


@lru_cache(maxsize=32)
def _shuffled(trials: int, columns: int, stream: int) -> Doubles:
    order = np.random.default_rng([trials, stream]).random((columns, trials)).argsort()
    return np.ascontiguousarray((order.T + 0.5) / trials)
