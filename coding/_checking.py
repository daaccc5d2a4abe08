"""Checking a product in O(N²), by comparing C·x with A·(B·x) for a random x."""

import math

import numpy as np

from skydot._base.arrays import Array, Doubles
from skydot._base.errors import SkydotError

from ._accuracy import Recipe, roundoff
from ._blocks import times_vector
from ._encoder import Encoder
from ._guard import AccuracyGuard

# Honest rounding errors add up like a random walk; this many deviations are never reached.
_MARGIN = 8


class WrongProduct(SkydotError):
    """The product failed its check."""


def check_product(encoder: Encoder, guard: AccuracyGuard, recipe: Recipe, product: Array) -> None:
    a, b, error = encoder.left, encoder.right, _honest_error(encoder, guard, recipe)
    if not _is_consistent(product, a.matrix, b.matrix, a.norms, b.norms, error):
        raise WrongProduct


def smallest_detected(encoder: Encoder, guard: AccuracyGuard, recipe: Recipe) -> float:
    """An entry that is wrong by more, relative to ‖row‖·‖column‖, fails the check."""
    return 2 * _allowance(len(encoder.right.norms), _honest_error(encoder, guard, recipe))


def _allowance(columns: int, honest_error: float) -> float:
    return _MARGIN * math.sqrt(columns) * honest_error


def _honest_error(encoder: Encoder, guard: AccuracyGuard, recipe: Recipe) -> float:
    """The most that honest results leave in an entry, with the check's own rounding."""
    inner, columns = encoder.right.matrix.shape
    own = roundoff(np.dtype(np.float64)) * (4 + math.sqrt(inner) + math.sqrt(columns))
    return guard.decoding_error(recipe) + roundoff(encoder.decoded_dtype) + own


def is_right(left: Array, right: Array, result: Array, honest_error: float) -> bool:
    """Whether one result is the product of the halves that its server was sent."""
    rows, columns = np.linalg.norm(left, axis=1), np.linalg.norm(right, axis=0)
    if result[rows == 0].any() or result[:, columns == 0].any():
        return False
    norms = rows.astype(np.float64), columns.astype(np.float64)
    return _is_consistent(result, left, right, *norms, honest_error)


def _is_consistent(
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
    allowed = row_norms * _allowance(len(x), honest_error)
    return bool((difference <= allowed)[row_norms > 0].all())
