"""One product in coded form: copies out, results in."""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skydot._base.checks import whole_number
from skydot._base.errors import InputError, ShortfallError, SkydotError

from ._accuracy import Recipe, recipe, result_error, roundoff
from ._blocks import Array, Block, aligned_empty, has_contiguous_rows, mix
from ._checking import is_consistent, smallest_detected
from ._code import Code, check_code, weights_of
from ._direct import fill_direct_lines
from ._factor import Factor
from ._integers import choose_digits
from ._operands import check_operands

Copy = tuple[Array, Array]

_SINGLE, _DOUBLE = np.dtype(np.float32), np.dtype(np.float64)

# About 98% of the sets of k copies amplify errors by less than this many times k.
_USUAL_AMPLIFICATION = 25

_cached_recipe = lru_cache(maxsize=64)(recipe)


class WrongResults(SkydotError):
    """The product failed its check. ``indices`` are the copies to blame, if any can be."""

    def __init__(self, indices: list[int]) -> None:
        super().__init__(f"the results of copies {indices} are wrong")
        self.indices = indices


class CodedProduct:
    """The product of two operands under a code. `Code.encode` makes one.

    Its methods may be called from several threads.

    Attributes:
        code: The code in use.
        shape, dtype: Those of the product.
        tolerance: The most error allowed, relative to ‖row‖·‖column‖; 0 for an exact product.
        copy_shape: (m, n, p), where a copy multiplies m×n by n×p.
    """

    def __init__(
        self,
        code: Code,
        a: ArrayLike,
        b: ArrayLike,
        tolerance: float | None,
        prepared: dict[Hashable, Factor] | None = None,
    ) -> None:
        """``prepared`` keeps the work on A from one product to the next, if A stays the same."""
        check_code(code)
        operands = check_operands(a, b)
        self.code = code
        self.shape = operands.product_shape
        self.dtype = operands.product_dtype
        self.tolerance = operands.tolerance(tolerance)

        self._digits = choose_digits(operands.a, operands.b) if operands.exact else None
        if self._digits:
            self._decoded_dtype: np.dtype[Any] = _DOUBLE
            self._allowed_error, self._final_rounding = self._digits.tolerance, 0.0
        else:
            self._decoded_dtype = np.result_type(self.dtype, _SINGLE)
            self._allowed_error, self._final_rounding = self.tolerance, roundoff(self.dtype)
        precision = np.finfo(self._decoded_dtype).dtype
        digits = self._digits
        in_complex = any(half.dtype.kind == "c" for half in weights_of(code, 0))
        prepared = {} if prepared is None else prepared
        cut = digits and (digits.a_count, digits.width * (digits.a_count > 1))
        self._left_key = code, precision, cut
        if self._left_key not in prepared:
            a = digits.stack(operands.a, 0) if digits else operands.a
            prepared[self._left_key] = Factor(a, code.grid[:2], 0, precision, in_complex)
        self._left = prepared[self._left_key]
        b = digits.stack(operands.b, 1) if digits else operands.b
        self._right = Factor(b, code.grid[1:], 1, precision, in_complex)
        self.copy_shape = (*self._left.block_shape, self._right.block_shape[1])
        self._spread = self._left.spread * self._right.spread

        # Single precision has too few digits to spare for decoding at its default tolerance.
        single_error = self._spread * result_error(code, self.copy_shape, _SINGLE)
        needed = max(
            operands.default_tolerance, single_error * _USUAL_AMPLIFICATION * code.threshold
        )
        self._precision = precision if needed < self.tolerance < 1 else _DOUBLE
        self._result_error = result_error(code, self.copy_shape, self._precision)
        self._result_dtype = np.result_type(
            self._left.copy_dtype(self._precision), self._right.copy_dtype(self._precision)
        )

        least = self._result_error + self._final_rounding
        if self.tolerance < min(least, operands.default_tolerance):
            raise InputError(
                f"tolerance must be at least {1.05 * least:.1e} for a {self.dtype} product of this "
                f"size, got {self.tolerance:g}"
            )

    def copy(self, index: int) -> Copy:
        """The two matrices of a copy; its result is their ``numpy.matmul``. Any index ≥ 0 works."""
        return self.copies([index])[0]

    def copies(self, indices: Iterable[int], buffers: Sequence[Copy] | None = None) -> list[Copy]:
        """Several copies, in one pass over the operands.

        With ``buffers``, one `empty_copy` for each index, nothing is allocated and every matrix
        returned is contiguous. Plain copies may be read-only views of the operands.
        """
        rows = [weights_of(self.code, index) for index in self._checked(indices)]
        if buffers is not None and len(buffers) < len(rows):
            raise InputError(f"{len(rows)} copies need as many buffers, got {len(buffers)}")
        lefts, rights = (
            factor.copies(
                np.array([row[side] for row in rows]),
                self._precision,
                None if buffers is None else [pair[side] for pair in buffers].__getitem__,
            )
            for side, factor in enumerate((self._left, self._right))
        )
        return list(zip(lefts, rights, strict=True))

    def _half_layout(self, side: int) -> tuple[tuple[int, int], np.dtype[Any], bool]:
        """The shape and type of a copy's left (0) or right (1) half, and if it goes by columns."""
        factor = self._right if side else self._left
        return factor.block_shape, factor.copy_dtype(self._precision), factor.by_columns

    def _half(self, index: int, side: int, room: Callable[[], Array]) -> Array:
        """That half: a contiguous view of the operand, or else written to ``room()``."""
        factor, weights = self._right if side else self._left, weights_of(self.code, index)[side]
        return factor.copies(weights[np.newaxis], self._precision, lambda _: room())[0]

    def _half_key(self, index: int, side: int) -> Hashable:
        """The same for halves that are the same; for left ones, also across products of one A."""
        return side, self._left_key, self._precision, weights_of(self.code, index)[side].tobytes()

    def empty_copy(self) -> Copy:
        """Room for one copy, to pass to `copies` again and again."""
        return self._left.empty_copy(self._precision), self._right.empty_copy(self._precision)

    def shortfall(self, indices: Iterable[int]) -> int:
        """How many more copies to get before trying to decode; 0 if these meet the tolerance."""
        copies = frozenset(self._checked(indices))
        return 0 if self._usable_recipe(copies) else max(1, self.code.threshold - len(copies))

    def _copies_used(self, indices: Iterable[int]) -> set[int]:
        """Those of a usable set whose results enter the product."""
        found = self._usable_recipe(frozenset(indices))
        return set(np.array(found.copies)[found.weights.any(axis=0)].tolist()) if found else set()

    def error_estimate(self, indices: Iterable[int]) -> float:
        """A cautious estimate of the error from these copies, in the terms of ``tolerance``."""
        copies = frozenset(self._checked(indices))
        if self._digits:
            return 0.0 if self._usable_recipe(copies) else math.inf
        found = _cached_recipe(self.code, copies)
        return self._error(found) if found else math.inf

    def decode(self, results: Mapping[int, ArrayLike], *, out: Array | None = None) -> Any:
        """The product, from results keyed by their copy's index; written to ``out`` if given.

        Raises `ShortfallError` if they are too few, or would not meet the tolerance.
        """
        return self._decode(results, out, check=False)

    def _decode(self, results: Mapping[int, ArrayLike], out: Array | None, check: bool) -> Any:
        if not isinstance(results, Mapping):
            raise InputError(
                f"results must map copy indices to results, got {type(results).__name__}"
            )
        copies = frozenset(self._checked(results))
        found = self._usable_recipe(copies)
        if found is None:
            raise self._shortfall_error(copies)
        sources = [Block(self._checked_result(index, results[index])) for index in found.copies]

        size = (len(self._left.matrix), self._right.matrix.shape[1])
        if out is not None and self._can_decode_into(out, sources):
            product = out
        else:
            product = aligned_empty(size, self._decoded_dtype)
        scales = None
        if self._left.unscale is not None or self._right.unscale is not None:
            scales = (_or_ones(self._left.unscale, size[0]), _or_ones(self._right.unscale, size[1]))
        whole, cells = Block(product, scales), np.ndindex(self.code.grid[::2])
        mix(sources, found.weights, [whole.part(cell, self.copy_shape[::2]) for cell in cells])
        if check:
            lines = self._left.norms, self._right.norms
            error = self._honest_error(found)
            if not is_consistent(product, self._left.matrix, self._right.matrix, *lines, error):
                pairs = zip(found.copies, sources, strict=True)
                raise WrongResults([n for n, each in pairs if not self._is_right(n, each.values)])
        fill_direct_lines(product, self._left, self._right, self._decoded_dtype)

        if self._digits:
            product = self._digits.join(product)
        with np.errstate(over="ignore"):
            if out is None:
                # The empty index turns a vector·vector product into a scalar, as in NumPy.
                return product.astype(self.dtype, copy=False).reshape(self.shape)[()]
            if product is not out:
                out[...] = product.reshape(self.shape)
        return out

    def _honest_error(self, found: Recipe) -> float:
        """The most that honest results leave in an entry, with the check's own rounding."""
        inner = self._left.matrix.shape[1]
        own = roundoff(_DOUBLE) * (4 + math.sqrt(inner) + math.sqrt(len(self._right.norms)))
        return self._error(found) - self._final_rounding + roundoff(self._decoded_dtype) + own

    def _smallest_detected(self, indices: Iterable[int]) -> float:
        found = self._usable_recipe(frozenset(indices))
        return (
            smallest_detected(len(self._right.norms), self._honest_error(found))
            if found
            else math.inf
        )

    def _is_right(self, index: int, result: Array) -> bool:
        left, right = self.copy(index)
        rows, columns = np.linalg.norm(left, axis=1), np.linalg.norm(right, axis=0)
        if result[rows == 0].any() or result[:, columns == 0].any():
            return False
        norms = rows.astype(np.float64), columns.astype(np.float64)
        return is_consistent(result, left, right, *norms, self._result_error)

    def _is_well_formed(self, result: object) -> bool:
        shape, dtype = self.copy_shape[::2], self._result_dtype
        return isinstance(result, np.ndarray) and (result.shape, result.dtype) == (shape, dtype)

    def _can_decode_into(self, out: Array, sources: Sequence[Block]) -> bool:
        """Check ``out``, and say whether the kernel can write to it without a detour."""
        if not isinstance(out, np.ndarray) or (out.shape, out.dtype) != (self.shape, self.dtype):
            raise InputError(f"out must be a {self.dtype} array of shape {self.shape}")
        if not out.flags.writeable:
            raise InputError("out must be writable")
        inputs = [self._left.matrix, self._right.matrix, *(source.values for source in sources)]
        return (
            out.dtype == self._decoded_dtype
            and out.ndim == 2
            and out.flags.c_contiguous
            and out.flags.aligned
            and not any(np.may_share_memory(out, matrix) for matrix in inputs)
        )

    def _is_plain(self, found: Recipe) -> bool:
        return found.copies == tuple(self.code._plain)

    def _error(self, found: Recipe) -> float:
        spread = 1.0 if self._is_plain(found) else self._spread
        growth = self._result_error * found.amplification + found.residual
        return spread * growth + self._final_rounding

    def _usable_recipe(self, copies: frozenset[int]) -> Recipe | None:
        found = _cached_recipe(self.code, copies)
        # Plain copies are an ordinary block product, so there is nothing better to wait for.
        if found and (self._is_plain(found) or self._error(found) <= self._allowed_error):
            return found
        return None

    def _shortfall_error(self, copies: frozenset[int]) -> ShortfallError:
        missing = self.shortfall(copies)
        if len(copies) < self.code.threshold:
            cause = f"{self.code} needs {self.code.threshold} results, got {len(copies)}"
        elif self._digits:
            cause = f"these {len(copies)} copies are too alike to give exact integers"
        else:
            cause = (
                f"these {len(copies)} copies are too alike: the error could reach "
                f"{self.error_estimate(copies):.1e} and the tolerance is {self.tolerance:g}"
            )
        return ShortfallError(f"{cause}; add {missing} more", missing)

    def _checked_result(self, index: int, result: ArrayLike) -> Array:
        array = np.asarray(result)
        shape, dtype = self.copy_shape[::2], self._result_dtype
        if array.shape != shape or not np.can_cast(array.dtype, dtype, "equiv"):
            raise InputError(
                f"the result of copy {index} must be {dtype} of shape {shape}, "
                f"got {array.dtype} of shape {array.shape}"
            )
        if array.dtype.isnative and has_contiguous_rows(array):
            return array
        return np.array(array, dtype, order="C")

    def _checked(self, indices: Iterable[int]) -> list[int]:
        return [whole_number("a copy's index", index, self.code._plain.start) for index in indices]


def _or_ones(scales: Array | None, length: int) -> Array:
    return np.ones(length) if scales is None else scales
