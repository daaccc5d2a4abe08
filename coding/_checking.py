"""Checking a product in O(N²), by comparing C·x with A·(B·x) for a random x."""

import math

import numpy as np

from skydot._base.arrays import Array, Doubles
from skydot._base.errors import SkydotError

from ._accuracy import roundoff
from ._blocks import times_vector
from ._encoder import Encoder

# Honest rounding errors add up like a random walk; this many deviations are never reached.
_MARGIN = 8


class WrongProduct(SkydotError):
    """The product failed its check."""


class Projection:
    """A·(B·x), ready for a product. Lines with a norm of 0 are passed over. x is secret and new."""

    def __init__(self, a: Array, b: Array, row_norms: Doubles, column_norms: Doubles) -> None:
        rng = np.random.default_rng()
        # Sizes vary, so that errors cannot cancel as they could under ±1.
        x = rng.uniform(1, 2, len(column_norms)) * rng.choice([-1, 1], len(column_norms))
        self._x = np.divide(x, column_norms, out=np.zeros_like(x), where=column_norms > 0)
        self._row_norms = row_norms
        with np.errstate(all="ignore"):
            self._expected = times_vector(a, times_vector(b, self._x))

    @staticmethod
    def of(encoder: Encoder) -> "Projection":
        a, b = encoder.left, encoder.right
        return Projection(a.matrix, b.matrix, a.norms, b.norms)

    def accepts(self, product: Array, honest_error: float) -> bool:
        with np.errstate(all="ignore"):
            difference = np.abs(times_vector(product, self._x) - self._expected)
        allowed = self._row_norms * allowance(len(self._x), honest_error)
        return bool((difference <= allowed)[self._row_norms > 0].all())


def honest_error(encoder: Encoder, decoding_error: float) -> float:
    """The most that honest results leave in an entry, with the check's own rounding."""
    inner, columns = encoder.right.matrix.shape
    own = roundoff(np.dtype(np.float64)) * (4 + math.sqrt(inner) + math.sqrt(columns))
    return decoding_error + roundoff(encoder.decoded_dtype) + own


def smallest_detected(encoder: Encoder, decoding_error: float) -> float:
    """An entry that is wrong by more, relative to ‖row‖·‖column‖, fails the check."""
    return 2 * allowance(len(encoder.right.norms), honest_error(encoder, decoding_error))


def allowance(columns: int, honest_error: float) -> float:
    return _MARGIN * math.sqrt(columns) * honest_error


def is_right(left: Array, right: Array, result: Array, honest_error: float) -> bool:
    """Whether one result is the product of the halves that its server was sent."""
    rows, columns = np.linalg.norm(left, axis=1), np.linalg.norm(right, axis=0)
    if result[rows == 0].any() or result[:, columns == 0].any():
        return False
    norms = rows.astype(np.float64), columns.astype(np.float64)
    return Projection(left, right, *norms).accepts(result, honest_error)
