"""Checking a product in O(N²), by comparing C·x with A·(B·x) for a random x."""

import math

import numpy as np

from ._blocks import Array, Doubles, times_vector

# Honest rounding errors add up like a random walk; this many deviations are never reached.
_MARGIN = 8


def smallest_detected(columns: int, honest_error: float) -> float:
    """An entry that is wrong by more, relative to ‖row‖·‖column‖, fails the check."""
    return 2 * _MARGIN * math.sqrt(columns) * honest_error


def is_consistent(
    product: Array,
    a: Array,
    b: Array,
    row_norms: Doubles,
    column_norms: Doubles,
    honest_error: float,
) -> bool:
    """Lines with a norm of 0 are passed over. x is secret and new each time."""
    rng = np.random.default_rng()
    # Sizes vary, so that errors cannot cancel as they could under ±1.
    x = rng.uniform(1, 2, len(column_norms)) * rng.choice([-1, 1], len(column_norms))
    x = np.divide(x, column_norms, out=np.zeros_like(x), where=column_norms > 0)
    with np.errstate(all="ignore"):
        difference = np.abs(times_vector(product, x) - times_vector(a, times_vector(b, x)))
    allowed = row_norms * smallest_detected(len(x), honest_error) / 2
    return bool((difference <= allowed)[row_norms > 0].all())
