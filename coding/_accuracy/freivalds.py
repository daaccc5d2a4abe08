"""Freivalds' check: testing a product in O(N²), by comparing C·x with A·(B·x) for a random x.

The problem: a faulty server may return a wrong result, and computing it again would cost as much as
the job. A right result differs from the exact one too, by its rounding errors.

The idea: multiply both sides by a random *probe* vector x. Entry j of x is divided by the norm of
B's column j, so that all columns count alike, and row i of the difference is then measured against
the norm of A's row i. That is the row's *residual*. If it is larger than rounding errors could make
it, the product is wrong.

That limit assumes the worst rounding in every entry, so in single precision it is far above the
tolerance, while real residuals are usually far below it. A row whose residual is under the limit
but above half the tolerance is therefore a *suspect*. Suspects are computed again in double
precision and compared entry by entry, which tells a fault from bad luck in rounding.

Invariants:

- The probe is drawn from fresh entropy and never leaves the master, so no fault can depend on it.
- A product is rejected only for more than its rounding errors can explain.
- Pieces of integers are compared exactly, modulo 2⁶⁴.

`DenseCheck` serves dense floating-point products, with the compiled kernels. `PieceCheck` serves
sparse matrices, stacks and integers.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from skydot._base.arrays import Array, Doubles
from skydot._base.errors import SkydotError
from skydot._base.sparse import Piece, in_runs, is_sparse
from skydot.coding._arithmetic.blas import full_product
from skydot.coding._arithmetic.methods import plain_product
from skydot.coding._kernels.blocks import times_vector
from skydot.coding._operands.norms import line_norms, safe_magnitude
from skydot.coding._operands.operands import terms_per_entry

from .rounding import sum_error

# Rounding errors add up like a random walk, which does not reach this many standard deviations.
_MARGIN = 8
# At most this many suspects, plus this share of all lines, are computed again.
_LEAST_RECOMPUTED, _SHARE_RECOMPUTED = 16, 1 / 128


class WrongProduct(SkydotError):
    """The product failed its check."""


class DenseCheck:
    """Computes A·(B·x), which needs no results, and later compares a product with it.

    Rows and columns whose norm is given as 0 are not checked.
    """

    def __init__(self, a: Array, b: Array, row_norms: Doubles, column_norms: Doubles) -> None:
        self._x = np.where(column_norms > 0, random_probe(column_norms, exact=False), 0.0)
        self._a, self._b, self._row_norms, self._column_norms = a, b, row_norms, column_norms
        with np.errstate(all="ignore"):
            self._expected = times_vector(a, times_vector(b, self._x))

    def verify(self, product: Array, rounding_bound: float, tolerance: float) -> float:
        """Raise `WrongProduct`, or return the smallest error that would have been detected.

        ``rounding_bound`` is the most relative error that a right entry can have.
        """
        rows, columns = self._row_norms, self._column_norms
        with np.errstate(all="ignore"):
            difference = np.abs(times_vector(product, self._x) - self._expected)
            residuals = np.where(rows > 0, difference / rows, 0.0)
        bound = entry_bound(rounding_bound, len(self._b))

        def are_right(lines: Array) -> bool:
            errors = np.abs(product[lines] - double_product(self._a[lines], self._b))
            return bool((errors <= bound * np.outer(rows[lines], columns))[:, columns > 0].all())

        limit = allowed_difference(len(columns), rounding_bound)
        return judge_residuals(residuals, limit, max(tolerance, bound), are_right)


def judge_residuals(
    residuals: Doubles, limit: float, tolerance: float, are_right: Callable[[Array], bool]
) -> float:
    """Raise `WrongProduct`, or return the smallest error that would have been detected.

    ``are_right`` computes the lines at some indices again. If there are too many suspects for that,
    it gets those with the largest residuals, and the largest of the others sets the return value.
    That is twice the residual that passed unexamined, since rounding may cancel part of an error.
    """
    if not (residuals <= limit).all():
        raise WrongProduct
    suspects = np.flatnonzero(residuals > tolerance / 2)
    suspects = suspects[np.argsort(-residuals[suspects])]
    most = _LEAST_RECOMPUTED + int(_SHARE_RECOMPUTED * len(residuals))
    with np.errstate(all="ignore"):
        if len(suspects) and not are_right(suspects[:most]):
            raise WrongProduct
    if len(suspects) > most:
        return 2 * float(residuals[suspects[most]])
    return min(2 * limit, tolerance)


def allowed_difference(columns: int, rounding_bound: float) -> float:
    """How far an entry of C·x may be off through rounding, relative to its row's norm."""
    return _MARGIN * math.sqrt(columns) * rounding_bound


def entry_bound(rounding_bound: float, terms: int) -> float:
    """How far a right entry may be from that of `double_product`, which is rounded too."""
    return rounding_bound + 2 * sum_error(terms)


def double_product(left: Piece, right: Piece) -> Piece:
    """``left @ right`` in double precision. A large ``left`` is not converted all at once."""
    dtype = np.result_type(left.dtype, right.dtype, np.float64)
    if is_sparse(right) or right.ndim > 2 or left.ndim > 2:
        return plain_product(left, right, dtype)
    if not is_sparse(left):
        return full_product(left, right, dtype)
    wide = right.astype(dtype, copy=False)
    return np.concatenate([plain_product(run, wide, dtype) for _, run in in_runs(left)])


def is_right(left: Array, right: Array, result: Array, rounding_bound: float) -> bool:
    """Whether one result is the product of the halves that its server was sent."""
    # A part of a line can be so much smaller than the whole that its products underflow.
    least = 1 / safe_magnitude(result.dtype)
    norms = (np.maximum(each, least) for each in (line_norms(left, -1), line_norms(right, -2)))
    try:
        DenseCheck(left, right, *norms).verify(result, rounding_bound, tolerance=0)
    except WrongProduct:
        return False
    return True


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
    """Computes B·x once, to test the product of any piece with B. NaN or infinity fails.

    Attributes:
        column_norms: The norms of B's columns, or ones for integers.
    """

    def __init__(self, right: Piece, dtype: np.dtype[Any]) -> None:
        """``dtype`` is that of the check's own arithmetic: int64 or double precision."""
        self._right, self._dtype, self._exact = right, dtype, dtype.kind == "i"
        shape = (*right.shape[:-2], right.shape[-1])
        self.column_norms = np.ones(shape) if self._exact else line_norms(right, -2)
        self._x = random_probe(self.column_norms, self._exact)[..., np.newaxis]
        self.b_times_x = plain_product(right, self._x, dtype)

    def accepts(self, left: Piece, product: Piece, error: float, tolerance: float) -> bool:
        """Whether ``product`` is ``left @ B``, to within the relative ``error``.

        If any row is a suspect under ``tolerance``, the whole piece is computed again.
        """
        expected = plain_product(left, self.b_times_x, self._dtype)
        if self._exact:
            return self.matches(expected, None, product, error)
        norms, differences = line_norms(left, -1), self._differences(expected, product)
        if not self._within(differences, norms, piece_limit(self._x.shape[-2], error)):
            return False
        bound = entry_bound(error, terms_per_entry(left))
        if self._within(differences, norms, min(1.0, max(tolerance, bound)) / 2):
            return True
        errors = abs(product - double_product(left, self._right))
        if is_sparse(errors):
            errors = errors.tocoo()
            scales = norms[errors.row] * self.column_norms[errors.col]
            return bool((errors.data <= bound * scales).all())
        scales = norms[..., np.newaxis] * self.column_norms[..., np.newaxis, :]
        return bool((errors <= bound * scales).all())

    def matches(self, expected: Array, norms: Doubles | None, product: Piece, error: float) -> bool:
        """Like `accepts` with no suspects, for a caller that has computed left·(B·x) itself.

        ``norms`` are those of the left piece's rows, or None to compare exactly.
        """
        if norms is None:
            return bool(np.array_equal(plain_product(product, self._x, self._dtype), expected))
        limit = piece_limit(self._x.shape[-2], error)
        return self._within(self._differences(expected, product), norms, limit)

    def _differences(self, expected: Array, product: Piece) -> Doubles:
        with np.errstate(all="ignore"):
            found = plain_product(product, self._x, self._dtype)
            return np.asarray(np.abs(found - expected)[..., 0])

    @staticmethod
    def _within(differences: Doubles, norms: Doubles, limit: float) -> bool:
        with np.errstate(all="ignore"):
            return bool((differences <= norms * limit).all() and np.isfinite(norms).all())


def piece_limit(columns: int, error: float) -> float:
    """The largest residual that rounding explains in `PieceCheck`, with the check's own."""
    return allowed_difference(columns, 2 * error + sum_error(math.isqrt(columns)))
