"""Checking a product in O(N²), by comparing C·x with A·(B·x) for a random x."""

import math
from typing import Any

import numpy as np

from skydot._base.arrays import Array, Doubles
from skydot._base.errors import SkydotError
from skydot._base.sparse import Piece
from skydot.coding._arithmetic.methods import plain_product
from skydot.coding._kernels.blocks import times_vector
from skydot.coding._operands.norms import line_norms

from .rounding import sum_error

# Honest rounding errors add up like a random walk; this many deviations are never reached.
_MARGIN = 8


class WrongProduct(SkydotError):
    """The product failed its check."""


class DenseCheck:
    """A·(B·x), ready for a product. Lines with a norm of 0 are passed over. x is secret and new."""

    def __init__(self, a: Array, b: Array, row_norms: Doubles, column_norms: Doubles) -> None:
        rng = np.random.default_rng()
        # Sizes vary, so that errors cannot cancel as they could under ±1.
        x = rng.uniform(1, 2, len(column_norms)) * rng.choice([-1, 1], len(column_norms))
        self._x = np.divide(x, column_norms, out=np.zeros_like(x), where=column_norms > 0)
        self._row_norms = row_norms
        with np.errstate(all="ignore"):
            self._expected = times_vector(a, times_vector(b, self._x))

    def accepts(self, product: Array, rounding_bound: float) -> bool:
        with np.errstate(all="ignore"):
            difference = np.abs(times_vector(product, self._x) - self._expected)
        allowed = self._row_norms * allowed_difference(len(self._x), rounding_bound)
        return bool((difference <= allowed)[self._row_norms > 0].all())


def allowed_difference(columns: int, rounding_bound: float) -> float:
    return _MARGIN * math.sqrt(columns) * rounding_bound


def is_right(left: Array, right: Array, result: Array, rounding_bound: float) -> bool:
    """Whether one result is the product of the halves that its server was sent."""
    rows, columns = np.linalg.norm(left, axis=1), np.linalg.norm(right, axis=0)
    if result[rows == 0].any() or result[:, columns == 0].any():
        return False
    norms = rows.astype(np.float64), columns.astype(np.float64)
    return DenseCheck(left, right, *norms).accepts(result, rounding_bound)


def random_probe(norms: Doubles, exact: bool) -> Array:
    """Random, and such that lines of those lengths count alike. Integers wrap, so any odd do."""
    rng = np.random.default_rng()
    if exact:
        return rng.integers(-(2**63), 2**63, norms.shape) | 1
    sizes = rng.uniform(1, 2, norms.shape) * rng.choice([-1, 1], norms.shape)
    with np.errstate(all="ignore"):
        weights = sizes / np.maximum(norms, norms[norms > 0].min(initial=1))
    return np.where(np.isfinite(norms), weights, np.nan)


class PieceCheck:
    """B·x for a secret x, to test any product with B. What is not finite fails the test."""

    def __init__(self, right: Piece, dtype: np.dtype[Any]) -> None:
        self._dtype, self._exact = dtype, dtype.kind == "i"
        shape = (*right.shape[:-2], right.shape[-1])
        norms = np.ones(shape) if self._exact else line_norms(right, -2)
        self._x = random_probe(norms, self._exact)[..., np.newaxis]
        self.b_times_x = plain_product(right, self._x, np.result_type(dtype))

    def accepts(self, left: Piece, product: Piece, error: float) -> bool:
        expected = plain_product(left, self.b_times_x, self._dtype)
        return self.matches(expected, None if self._exact else line_norms(left, -1), product, error)

    def matches(self, expected: Array, norms: Doubles | None, product: Piece, error: float) -> bool:
        found, columns = plain_product(product, self._x, self._dtype), self._x.shape[-2]
        if norms is None:
            return bool(np.array_equal(found, expected))
        allowed = norms * allowed_difference(columns, 2 * error + sum_error(math.isqrt(columns)))
        with np.errstate(all="ignore"):
            return bool(
                (np.abs(found - expected)[..., 0] <= allowed).all() and np.isfinite(norms).all()
            )
