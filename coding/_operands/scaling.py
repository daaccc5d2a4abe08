"""One dense operand, with its lines scaled and cut into blocks, ready to be encoded.

The problem: coding adds lines together (rows of A, or columns of B). A small line would be lost in
the rounding errors of a large one, and one NaN would spread to every line that it is mixed with.

The idea: scale all lines to about the same norm before they are mixed, and undo that on the
product. Lines that cannot be scaled are *excluded*: they count as zeros in every copy, and the
master computes their part of the product directly.

Invariants:

- Scales are powers of two, so scaling adds no rounding error.
- The operand is never changed. The kernels apply the scales as they read it.
- After scaling, the norms of the coded lines differ by a factor of at most 2.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from skydot._base.arrays import Array, Doubles
from skydot._base.errors import InputError
from skydot.coding._kernels.blocks import (
    Block,
    aligned_empty,
    has_contiguous_rows,
    mix,
    squared_norms,
)

from .norms import in_safe_range

# Lines whose norms are this close are not scaled, which lets plain copies be views.
_MOST_UNSCALED_NORM_RATIO = 1.4


class ScaledOperand:
    """A or B, as the encoder reads it.

    Attributes:
        original: The operand as it was given.
        matrix: The same values, in the same type, and in a layout that the kernels read.
        by_columns: Whether ``matrix`` is stored column by column. Its copies are stored likewise.
        scaled: ``matrix`` as a block, with the scales of its lines.
        inverse_scales: For each line, the factor that undoes its scale. None if nothing is scaled.
        norms: Each line's norm before scaling, or 0 for a line that is not coded.
        norm_ratio: The largest norm of a coded line over the smallest, after scaling.
        excluded_lines: The indices of the lines that are not coded, and are not all zeros either.
    """

    def __init__(
        self,
        matrix: Array,
        grid: tuple[int, int],
        line_axis: int,
        precision: np.dtype[Any],
        complex_weights: bool,
    ) -> None:
        """``line_axis`` is 0 for A and 1 for B. ``precision`` is the product's."""
        self.original = matrix
        self._complex = complex_weights or np.iscomplexobj(matrix)
        self.matrix, self.by_columns = _for_kernels(matrix)
        self.block_shape = (-(-matrix.shape[0] // grid[0]), -(-matrix.shape[1] // grid[1]))

        self._line_axis = line_axis
        self._original_norms = norms = self._line_norms()
        coded = in_safe_range(norms, precision)
        others = np.flatnonzero(~coded)
        lines = self.matrix.T if line_axis else self.matrix
        self.excluded_lines = others[lines[others].any(axis=1)]

        self.norms = np.where(coded, norms, 0.0)
        scales = None
        self.inverse_scales: Doubles | None = None
        if len(others) or _norm_ratio(norms) > _MOST_UNSCALED_NORM_RATIO:
            norms, exponents = np.frexp(np.where(coded, norms, 1.0))
            self.inverse_scales = np.ldexp(coded.astype(np.float64), exponents)
            scales = np.ldexp(coded.astype(np.float64), -exponents)
        self.norm_ratio = _norm_ratio(norms[coded])

        row_scales, column_scales = (None, scales) if line_axis else (scales, None)
        self.scaled = Block.scaled(self.matrix, row_scales, column_scales)
        self._blocks = self.scaled.partition(grid, self.block_shape)

    def has_changed(self) -> bool:
        """Whether the caller has changed the operand so that a line's norm differs."""
        return not np.allclose(self._line_norms(), self._original_norms, 1e-9, 0, equal_nan=True)

    def _line_norms(self) -> Doubles:
        stored = self.matrix.T if self.by_columns else self.matrix
        return np.sqrt(squared_norms(stored, of_rows=(self._line_axis == 0) != self.by_columns))

    def copy_dtype(self, precision: np.dtype[Any]) -> np.dtype[Any]:
        return np.result_type(precision, np.complex64 if self._complex else precision)

    def empty_copy(self, precision: np.dtype[Any]) -> Array:
        dtype = self.copy_dtype(precision)
        if self.by_columns:
            return aligned_empty(self.block_shape[::-1], dtype).T
        return aligned_empty(self.block_shape, dtype)

    def copies(
        self, weights: Array, precision: np.dtype[Any], buffer: Callable[[int], Array] | None
    ) -> list[Array]:
        """One weighted sum of the blocks for each row of ``weights``.

        A sum that is just one unscaled block is returned as a view of the operand. With ``buffer``,
        that is done only if the view is contiguous, and ``buffer(n)`` gives the array to write any
        other sum n to.
        """
        if weights.dtype.kind == "c" and not self._complex:
            raise InputError("a code with complex weights must have them from copy 0 on")
        copies, to_mix = [], []
        for number, row in enumerate(weights):
            copy = self._view(row, precision)
            if copy is None or (buffer is not None and not copy.flags.forc):
                copy = self.empty_copy(precision) if buffer is None else buffer(number)
                self._check_buffer(copy, precision)
                to_mix.append(number)
            copies.append(copy)
        if to_mix:
            self.mix(self._blocks, weights[to_mix], [copies[n] for n in to_mix])
        return copies

    def mix(self, blocks: Sequence[Block], weights: Array, buffers: Sequence[Array]) -> None:
        """Write weighted sums of blocks of this operand to buffers in the same layout."""
        outputs = list(map(Block, buffers))
        if self.by_columns:
            blocks, outputs = ([each.transposed() for each in own] for own in (blocks, outputs))
        mix(blocks, weights, outputs)

    def _view(self, weights: Doubles, precision: np.dtype[Any]) -> Array | None:
        """A read-only view of the one block that the weights pick, or None if there is none."""
        (used,) = weights.nonzero()
        if len(used) != 1 or weights[used[0]] != 1:
            return None
        values, scales = self._blocks[used[0]]
        if scales or values.shape != self.block_shape or values.dtype != self.copy_dtype(precision):
            return None
        view: Array = values.view()
        view.flags.writeable = False
        return view

    def _check_buffer(self, buffer: Array, precision: np.dtype[Any]) -> None:
        if not (
            buffer.shape == self.block_shape
            and buffer.dtype == self.copy_dtype(precision)
            and buffer.flags.writeable
            and has_contiguous_rows(buffer.T if self.by_columns else buffer)
        ):
            raise InputError("buffers must come from this product's empty_copy()")


def _norm_ratio(norms: Doubles) -> float:
    return float(norms.max() / norms.min()) if len(norms) else 1.0


def _for_kernels(matrix: Array) -> tuple[Array, bool]:
    """The matrix in a form that the kernels read, and whether it is stored by columns."""
    if not matrix.dtype.isnative:
        matrix = matrix.astype(matrix.dtype.newbyteorder("="))
    by_rows, by_columns = has_contiguous_rows(matrix), has_contiguous_rows(matrix.T)
    if by_rows and by_columns:  # A vector fits both layouts. Choose the one with long runs.
        return matrix, matrix.shape[0] > matrix.shape[1]
    if by_rows or by_columns:
        return matrix, by_columns
    return np.array(matrix, order="C"), False
