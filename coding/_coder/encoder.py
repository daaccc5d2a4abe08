"""From operands to copies, in the precision that the tolerance needs."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

from skydot._base.arrays import Array
from skydot._base.errors import InputError
from skydot.coding._accuracy.rounding import result_error
from skydot.coding._operands.integers import choose_digits
from skydot.coding._operands.operands import Operands
from skydot.coding._operands.scaling import ScaledOperand

from .linear_code import LinearCode, has_complex_weights, weights_of

Copy = tuple[Array, Array]
ScaledOperandCache = dict[Hashable, ScaledOperand]  # A as scaled and cut, for its next product.

_SINGLE, _DOUBLE = np.dtype(np.float32), np.dtype(np.float64)

# About 98% of the sets of k copies amplify errors by less than this many times k.
_USUAL_AMPLIFICATION = 25


class Encoder:
    """Makes the copies of one product. Side 0 of a copy is its half from A, and side 1 from B.

    Attributes:
        left, right: A and B, scaled and cut into blocks. For integers, these are their stacked
            digits.
        sides: The same two, by side.
        digits: How integer operands were cut into digits. None for other operands.
        copy_shape: (m, n, p), where a copy multiplies m×n by n×p.
        precision: The real type of the copies. It is float32 only if the tolerance is loose enough.
        decoded_dtype: The type that results are summed into, before the product takes its own.
        norm_ratio: How unequal the lines' norms still are after scaling. Mixing multiplies errors
            by up to this.
    """

    def __init__(
        self, code: LinearCode, operands: Operands, tolerance: float, prepared: ScaledOperandCache
    ) -> None:
        self.code = code
        self.digits = digits = choose_digits(operands.a, operands.b) if operands.exact else None
        self.decoded_dtype = _DOUBLE if digits else np.result_type(operands.product_dtype, _SINGLE)
        decoded_precision = np.finfo(self.decoded_dtype).dtype

        def scaled(matrix: Array, side: int) -> ScaledOperand:
            matrix = digits.stack(matrix, side) if digits else matrix
            grid = code.grid[side], code.grid[side + 1]
            return ScaledOperand(matrix, grid, side, decoded_precision, has_complex_weights(code))

        a_digits = digits and (digits.a_count, digits.width * (digits.a_count > 1))
        self._left_key = code, decoded_precision, a_digits
        if self._left_key not in prepared:
            prepared[self._left_key] = scaled(operands.a, 0)
        self.left, self.right = prepared[self._left_key], scaled(operands.b, 1)
        self.sides = self.left, self.right
        self.copy_shape = (*self.left.block_shape, self.right.block_shape[1])
        self.norm_ratio = self.left.norm_ratio * self.right.norm_ratio

        # Single precision has too few digits to spare for decoding at its default tolerance.
        single_error = self.norm_ratio * result_error(code.threshold, self.copy_shape, _SINGLE)
        needed = max(
            operands.default_tolerance, single_error * _USUAL_AMPLIFICATION * code.threshold
        )
        self.precision = decoded_precision if needed < tolerance < 1 else _DOUBLE
        self.result_shape = self.copy_shape[::2]
        self.result_dtype = np.result_type(
            self.left.copy_dtype(self.precision), self.right.copy_dtype(self.precision)
        )

    def copies(self, indices: Sequence[int], buffers: Sequence[Copy] | None = None) -> list[Copy]:
        rows = [weights_of(self.code, index) for index in indices]
        if buffers is not None and len(buffers) < len(rows):
            raise InputError(f"each copy needs a buffer; got {len(buffers)} for {len(rows)}")
        lefts, rights = (
            operand.copies(
                np.array([row[side] for row in rows]),
                self.precision,
                None if buffers is None else [pair[side] for pair in buffers].__getitem__,
            )
            for side, operand in enumerate(self.sides)
        )
        return list(zip(lefts, rights, strict=True))

    def empty_copy(self) -> Copy:
        return self.left.empty_copy(self.precision), self.right.empty_copy(self.precision)

    def half_layout(self, side: int) -> tuple[tuple[int, int], np.dtype[Any], bool]:
        """The shape and type of a half, and whether it is stored column by column."""
        operand = self.sides[side]
        return operand.block_shape, operand.copy_dtype(self.precision), operand.by_columns

    def half(self, index: int, side: int, buffer: Callable[[], Array]) -> Array:
        """One half of a copy: a contiguous view of the operand, or else written to ``buffer()``."""
        operand, weights = self.sides[side], weights_of(self.code, index)[side]
        return operand.copies(weights[np.newaxis], self.precision, lambda _: buffer())[0]

    def half_key(self, index: int, side: int) -> Hashable:
        """A key that is equal for equal halves of this product, for caching them.

        The key of a left half also holds across all products with the same A.
        """
        return side, self._left_key, self.precision, weights_of(self.code, index)[side].tobytes()
