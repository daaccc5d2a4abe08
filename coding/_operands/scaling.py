"""One operand, ready to be mixed: its grid of blocks and the scaling of its lines.

A line is a row of A or a column of B. Coding adds lines together, so a long one would drown a
short one and a NaN would spread. Lines are therefore scaled to about the same length, by powers
of two, and those that cannot be are left out for the master to compute directly.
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

# Lines this close in length are mixed as they are, which lets plain copies be views.
_MOST_UNSCALED_NORM_RATIO = 1.4


class ScaledOperand:
    def __init__(
        self,
        matrix: Array,
        grid: tuple[int, int],
        line_axis: int,
        precision: np.dtype[Any],
        complex_weights: bool,
    ) -> None:
        """``line_axis`` counts the lines: 0 for A, 1 for B. ``precision`` is the product's."""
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
        self._blocks = [self.scaled.part(cell, self.block_shape) for cell in np.ndindex(*grid)]

    def has_changed(self) -> bool:
        """Whether the lines' lengths are no longer those that the scaling rests on."""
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

        ``buffer`` gives room for a row's copy; with it, views are returned only if contiguous.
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
        outputs = list(map(Block, buffers))
        if self.by_columns:
            blocks, outputs = ([each.transposed() for each in own] for own in (blocks, outputs))
        mix(blocks, weights, outputs)

    def _view(self, weights: Doubles, precision: np.dtype[Any]) -> Array | None:
        """The copy as a read-only view of the operand, if it is one."""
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
    """The matrix in a form that the kernels read, and whether that is column by column."""
    if not matrix.dtype.isnative:
        matrix = matrix.astype(matrix.dtype.newbyteorder("="))
    if matrix.dtype.kind != "c" and matrix.dtype not in (np.float32, np.float64):
        matrix = matrix.astype(np.result_type(matrix.dtype, np.float32))
    by_rows, by_columns = has_contiguous_rows(matrix), has_contiguous_rows(matrix.T)
    if by_rows and by_columns:  # A vector: run along it.
        return matrix, matrix.shape[0] > matrix.shape[1]
    if by_rows or by_columns:
        return matrix, by_columns
    return np.array(matrix, order="C"), False
