"""Products that nothing is mixed into: their type, their exactness and their check."""

import math
from typing import Any

import numpy as np

from skydot._base.arrays import Array, Doubles
from skydot._base.errors import InputError, IntegerOverflowError
from skydot._base.sparse import Piece, csr, in_runs, is_sparse, values_of

from ._accuracy import roundoff
from ._arithmetic.methods import in_type, plain_product
from ._checking import allowance
from ._operands import Operands

_DOUBLE = np.dtype(np.float64)
_BEYOND_FLOATS = 2.0**110  # Terms that large could hide an overflow in a rounded sum.


def working_dtype(product_dtype: np.dtype[Any]) -> np.dtype[Any]:
    exact = product_dtype.kind in "bi"
    return np.dtype(np.int64) if exact else np.result_type(product_dtype, _DOUBLE)


def most_terms(left: Piece) -> int:
    """In any entry of a product with it."""
    return int(np.diff(left.indptr).max(initial=0) if is_sparse(left) else left.shape[-1])


def sum_error(terms: int) -> float:
    """Of adding them one after another; see `result_error`."""
    return 2 * roundoff(_DOUBLE) * (4 + terms / 3)


def error_within(tolerance: float, operands: Operands, working_error: float) -> float:
    """The product's error, once it is clear that the tolerance allows it."""
    error = 0.0 if operands.exact else working_error + roundoff(operands.product_dtype)
    if tolerance < min(error, operands.default_tolerance):
        raise InputError(
            f"tolerance must be at least {1.05 * error:.1e} for this product, got {tolerance:g}"
        )
    return error


def line_norms(piece: Piece, axis: int) -> Doubles:
    """The lengths of its rows (axis -1) or columns (axis -2)."""
    with np.errstate(all="ignore"):
        if not is_sparse(piece):
            sums = (_dense_squares(run, axis) for _, run in in_runs(piece))
            adding = piece.ndim == 2 and axis == -2
            empty = np.zeros(piece.shape[1] if adding else (0, *piece.shape[1:axis][:1]))
            return np.sqrt(sum(sums, empty) if adding else np.concatenate([*sums] or [empty]))
        total = np.zeros(piece.shape[0 if axis == -1 else 1])
        for lines, run in in_runs(piece):
            squares = np.abs(run.data.astype(np.result_type(run.dtype, _DOUBLE), copy=False)) ** 2
            if axis == -2:
                total += np.bincount(run.indices, squares, len(total))
            elif len(filled := np.flatnonzero(np.diff(run.indptr))):
                total[lines][filled] = np.add.reduceat(squares, run.indptr[filled])
        return np.sqrt(total)


def secret_weights(norms: Doubles, exact: bool) -> Array:
    """Random, and such that lines of those lengths count alike. Integers wrap, so any odd do."""
    rng = np.random.default_rng()
    if exact:
        return rng.integers(-(2**63), 2**63, norms.shape) | 1
    sizes = rng.uniform(1, 2, norms.shape) * rng.choice([-1, 1], norms.shape)
    with np.errstate(all="ignore"):
        weights = sizes / np.maximum(norms, norms[norms > 0].min(initial=1))
    return np.where(np.isfinite(norms), weights, np.nan)


class RightProjection:
    """B·x for a secret x, to test any product with B. What is not finite fails the test."""

    def __init__(self, right: Piece, dtype: np.dtype[Any]) -> None:
        self._dtype, self._exact = dtype, dtype.kind == "i"
        shape = (*right.shape[:-2], right.shape[-1])
        norms = np.ones(shape) if self._exact else line_norms(right, -2)
        self._x = secret_weights(norms, self._exact)[..., np.newaxis]
        self.image = plain_product(right, self._x, np.result_type(dtype))

    def accepts(self, left: Piece, product: Piece, error: float) -> bool:
        expected = plain_product(left, self.image, self._dtype)
        return self.matches(expected, None if self._exact else line_norms(left, -1), product, error)

    def matches(self, expected: Array, norms: Doubles | None, product: Piece, error: float) -> bool:
        found, columns = plain_product(product, self._x, self._dtype), self._x.shape[-2]
        if norms is None:
            return bool(np.array_equal(found, expected))
        allowed = norms * allowance(columns, 2 * error + sum_error(math.isqrt(columns)))
        with np.errstate(all="ignore"):
            return bool(
                (np.abs(found - expected)[..., 0] <= allowed).all() and np.isfinite(norms).all()
            )


def largest(piece: Piece) -> int:
    values = values_of(piece)
    return max(int(values.max(initial=0)), -int(values.min(initial=0)))


def check_no_overflow(left: Piece, right: Piece, most_term: int) -> None:
    """Products in int64 wrap. ``most_term`` bounds an entry of A times one of B."""
    if most_term * most_terms(left) < 2**63:
        return
    for _, run in in_runs(left) if right.ndim == 2 else [(None, left)]:
        rough = plain_product(run, right, _DOUBLE)
        wrapped = abs(rough - in_type(plain_product(run, right, np.int64), _DOUBLE))
        hidden = most_term * most_terms(left) > _BEYOND_FLOATS and (
            values_of(plain_product(_sizes(run), _sizes(right), _DOUBLE)).max(initial=0)
            > _BEYOND_FLOATS
        )
        if hidden or values_of(wrapped).max(initial=0) > 2.0**62:
            raise IntegerOverflowError(
                "an entry of the product, or a term of it, is more than int64 can hold; convert "
                "an operand to float64 for a rounded product"
            )


def _sizes(piece: Piece) -> Piece:
    sizes = np.abs(values_of(piece).astype(_DOUBLE))
    return csr(sizes, piece.indices, piece.indptr, piece.shape[1]) if is_sparse(piece) else sizes


def _dense_squares(run: Array, axis: int) -> Doubles:
    wide = run.astype(np.result_type(run.dtype, _DOUBLE), copy=False)
    kept = "...i" if axis == -1 else "...j"
    return np.asarray(np.einsum(f"...ij,...ij->{kept}", wide, wide.conj()).real)
