"""Freivalds' check: testing a product in O(N²), by comparing C·x with A·(B·x) for a random x.

The problem: a faulty server may return a wrong result, and computing it again would cost as much as
the job. A right result differs from the exact one too, by its rounding errors.

The idea: multiply both sides by a random *probe* vector x. Entry j of x is divided by the norm of
B's column j, so that all columns count alike, and row i of the difference is then measured against
the norm of A's row i. It may be as large as rounding errors could make it, and no larger.

Invariants:

- The probe is drawn from fresh entropy and never leaves the master, so no fault can depend on it.
- Pieces of integers are compared exactly, modulo 2⁶⁴.

`DenseCheck` serves dense floating-point products, with the compiled kernels. `PieceCheck` serves
sparse matrices, stacks and integers.
"""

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

# Rounding errors add up like a random walk, which does not reach this many standard deviations.
_MARGIN = 8


class WrongProduct(SkydotError):
    """The product failed its check."""


class DenseCheck:
    """Computes A·(B·x), which needs no results, and later compares a product with it.

    Rows and columns whose norm is given as 0 are not checked.
    """

    def __init__(self, a: Array, b: Array, row_norms: Doubles, column_norms: Doubles) -> None:
        self._x = np.where(column_norms > 0, random_probe(column_norms, exact=False), 0.0)
        self._row_norms = row_norms
        with np.errstate(all="ignore"):
            self._expected = times_vector(a, times_vector(b, self._x))

    def accepts(self, product: Array, rounding_bound: float) -> bool:
        """``rounding_bound`` is the most relative error that a right entry can have."""
        with np.errstate(all="ignore"):
            difference = np.abs(times_vector(product, self._x) - self._expected)
        allowed = self._row_norms * allowed_difference(len(self._x), rounding_bound)
        return bool((difference <= allowed)[self._row_norms > 0].all())


def allowed_difference(columns: int, rounding_bound: float) -> float:
    """How far an entry of C·x may be off through rounding, relative to its row's norm."""
    return _MARGIN * math.sqrt(columns) * rounding_bound


def is_right(left: Array, right: Array, result: Array, rounding_bound: float) -> bool:
    """Whether one result is the product of the halves that its server was sent."""
    rows, columns = np.linalg.norm(left, axis=1), np.linalg.norm(right, axis=0)
    if result[rows == 0].any() or result[:, columns == 0].any():
        return False
    norms = rows.astype(np.float64), columns.astype(np.float64)
    return DenseCheck(left, right, *norms).accepts(result, rounding_bound)


def random_probe(norms: Doubles, exact: bool) -> Array:
    """A random vector with an entry for each line, in inverse proportion to the line's norm.

    For an exact product the entries are odd integers. Those are invertible modulo 2⁶⁴, so a single
    wrong entry always shows. A line whose norm is not finite gets NaN, which fails any check.
    """
    rng = np.random.default_rng()
    if exact:
        return rng.integers(-(2**63), 2**63, norms.shape) | 1
    # With entries of just ±1, two equal errors would cancel half of the time.
    sizes = rng.uniform(1, 2, norms.shape) * rng.choice([-1, 1], norms.shape)
    with np.errstate(all="ignore"):
        weights = sizes / np.maximum(norms, norms[norms > 0].min(initial=1))
    return np.where(np.isfinite(norms), weights, np.nan)


class PieceCheck:
    """Computes B·x once, to test the product of any piece with B. NaN or infinity fails."""

    def __init__(self, right: Piece, dtype: np.dtype[Any]) -> None:
        self._dtype, self._exact = dtype, dtype.kind == "i"
        shape = (*right.shape[:-2], right.shape[-1])
        norms = np.ones(shape) if self._exact else line_norms(right, -2)
        self._x = random_probe(norms, self._exact)[..., np.newaxis]
        self.b_times_x = plain_product(right, self._x, np.result_type(dtype))

    def accepts(self, left: Piece, product: Piece, error: float) -> bool:
        """Whether ``product`` is ``left @ B``, to within the relative ``error``."""
        expected = plain_product(left, self.b_times_x, self._dtype)
        return self.matches(expected, None if self._exact else line_norms(left, -1), product, error)

    def matches(self, expected: Array, norms: Doubles | None, product: Piece, error: float) -> bool:
        """Like `accepts`, for a caller that has computed left·(B·x) itself.

        ``norms`` are those of the left piece's rows, or None to compare exactly.
        """
        found, columns = plain_product(product, self._x, self._dtype), self._x.shape[-2]
        if norms is None:
            return bool(np.array_equal(found, expected))
        allowed = norms * allowed_difference(columns, 2 * error + sum_error(math.isqrt(columns)))
        with np.errstate(all="ignore"):
            return bool(
                (np.abs(found - expected)[..., 0] <= allowed).all() and np.isfinite(norms).all()
            )
