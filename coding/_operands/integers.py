"""Exact products of integers.

The problem: coding and BLAS work in floating point, where a large integer product would be rounded.

The idea: cut each integer into digits, so small that a product of two matrices of digits, with all
its rounding and decoding error, is still nearest to the right integer. A's matrices of digits are
stacked on top of each other and B's side by side, so one coded product holds every pair of them.
The master rounds it, shifts each pair to its place value, and adds them up.

Invariants:

- An entry of a product of digits is at most 2³¹, unless the inner size exceeds 2²⁹.
- The guard keeps the estimated error within 1/8, so rounding finds the right integer.
- A product that int64 cannot hold raises `IntegerOverflowError`. It never wraps.

Pieced and kept products multiply in int64 itself, and need only `check_no_overflow`.
"""

from dataclasses import dataclass

import numpy as np

from skydot._base.arrays import Array, Integers
from skydot._base.errors import IntegerOverflowError, ShortfallError
from skydot._base.sparse import Piece, csr, in_runs, is_sparse, values_of
from skydot.coding._arithmetic.methods import as_dtype, plain_product

from .operands import terms_per_entry

# An error of 1/8 in a sum of 2³¹ is a relative error near float64's default tolerance.
_SUM_BITS = 31
_ALLOWED_ERROR = 0.125
_MOST_CHECKABLE_SUM = 2.0**110  # Beyond this, rounding in floats could hide an overflow.


@dataclass(frozen=True)
class Digits:
    """How the operands are cut: into ``a_count`` and ``b_count`` digits of base 2^``width``."""

    a_count: int
    b_count: int
    width: int
    largest_sum: int  # A bound on ‖row‖·‖column‖ of the digit matrices, and so on any partial sum.

    @property
    def tolerance(self) -> float:
        """The error that rounding to whole numbers removes, relative to ‖row‖·‖column‖."""
        return _ALLOWED_ERROR / self.largest_sum

    @property
    def exact_in_single(self) -> bool:
        """Whether float32 holds every partial sum, so that an uncoded product in it is exact."""
        return self.largest_sum <= 2**24

    def stack(self, matrix: Array, axis: int) -> Array:
        """Stack A's matrices of digits along axis 0, or B's along axis 1, lowest digit first.

        The stack has the narrowest type that holds a digit. With one digit it is the matrix itself.
        """
        count = self.b_count if axis else self.a_count
        if count == 1:
            return matrix
        unsigned = matrix.dtype.kind == "u"
        wide = matrix.astype(np.uint64 if unsigned else np.int64, copy=False)
        shape = list(matrix.shape)
        shape[axis] *= count
        stacked = np.empty(
            shape, np.min_scalar_type(2**self.width - 1 if unsigned else -(2**self.width))
        )
        for place, digit in enumerate(np.split(stacked, count, axis)):
            shifted = wide >> (place * self.width)
            digit[...] = shifted if place == count - 1 else shifted & (2**self.width - 1)
        return stacked

    def join(self, product: Array) -> Integers:
        """The int64 product, from the decoded product of the stacks, which is overwritten."""
        rounded = np.rint(product)
        product -= rounded
        if not np.abs(product, out=product).max(initial=0) <= 2 * _ALLOWED_ERROR:
            raise ShortfallError("these results do not decode to whole numbers")
        sums = rounded.astype(np.int64)
        if self.a_count == self.b_count == 1:
            return np.asarray(sums)

        pairs = [np.hsplit(band, self.b_count) for band in np.vsplit(sums, self.a_count)]
        # Horner's rule runs in int64 and in floats. Where they disagree, int64 has wrapped.
        exact, approximate = np.zeros(pairs[0][0].shape, np.int64), np.zeros(pairs[0][0].shape)
        for place in reversed(range(self.a_count + self.b_count - 1)):
            exact <<= self.width
            approximate *= 2.0**self.width
            for a_place in range(self.a_count):
                if 0 <= place - a_place < self.b_count:
                    exact += pairs[a_place][place - a_place]
                    approximate += pairs[a_place][place - a_place]
        wrapped = np.argwhere(np.abs(approximate - exact) > 2.0**62)
        if len(wrapped):
            row, column = wrapped[0]
            raise IntegerOverflowError(
                f"entry ({row}, {column}) of the product is about {approximate[row, column]:.3g}, "
                "which int64 cannot hold; convert an operand to float64 for a rounded product"
            )
        return exact


def choose_digits(a: Array, b: Array) -> Digits:
    """Choose the width of digits that keeps the product exact with the fewest pairs of them."""
    a_bits, b_bits = (max(1, largest_entry(each).bit_length()) for each in (a, b))
    inner = max(1, a.shape[-1])
    budget = max(2, _SUM_BITS - (inner - 1).bit_length())
    options = []
    for width in range(1, budget + 1):
        used = min(a_bits, width) + min(b_bits, width)
        if used <= budget:
            options.append((-(-a_bits // width), -(-b_bits // width), width, used))
    a_count, b_count, width, used = min(options, key=lambda option: option[0] * option[1])
    return Digits(a_count, b_count, width, inner * 2**used)


def largest_entry(piece: Piece) -> int:
    """The largest absolute value in a piece of integers."""
    values = values_of(piece)
    return max(int(values.max(initial=0)), -int(values.min(initial=0)))


def check_no_overflow(left: Piece, right: Piece, largest_term: int) -> None:
    """Raise `IntegerOverflowError` if ``left @ right`` could have wrapped in int64.

    ``largest_term`` is a bound on an entry of A times an entry of B. If that bound does not rule
    out an overflow, the product is computed both in int64 and in floats, and the two are compared.
    """
    largest_sum = largest_term * terms_per_entry(left)
    if largest_sum < 2**63:
        return
    for _, run in in_runs(left) if right.ndim == 2 else [(None, left)]:
        approximate = plain_product(run, right, np.float64)
        difference = abs(approximate - as_dtype(plain_product(run, right, np.int64), np.float64))
        wrapped = values_of(difference).max(initial=0) > 2.0**62
        if wrapped or (largest_sum > _MOST_CHECKABLE_SUM and _too_large_to_check(run, right)):
            raise IntegerOverflowError(
                "an entry of the product, or a term of it, is more than int64 can hold; convert "
                "an operand to float64 for a rounded product"
            )


def _too_large_to_check(left: Piece, right: Piece) -> bool:
    sums = plain_product(_magnitudes(left), _magnitudes(right), np.float64)
    return bool(values_of(sums).max(initial=0) > _MOST_CHECKABLE_SUM)


def _magnitudes(piece: Piece) -> Piece:
    values = np.abs(values_of(piece).astype(np.float64))
    return csr(values, piece.indices, piece.indptr, piece.shape[1]) if is_sparse(piece) else values
