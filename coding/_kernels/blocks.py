"""Weighted sums, norms and matrix-vector products of blocks, on all cores.

Encoding and decoding are the same operation: each output block is a weighted sum of input blocks.
`mix` does it for all outputs in one pass, so that each input is read from memory only once.

The kernels in `loops` take raw addresses and check nothing. This module is their only caller, and
`_AddressTable` keeps the rules that make a call safe:

- Every block is float32 or float64, with contiguous, aligned rows. Inputs of other types are
  converted for the kernels, a few rows at a time.
- A block's scales have exactly one float64 for each row and each column.
- The arrays stay alive for as long as the kernel has their addresses.
"""

import contextlib
import math
import weakref
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from skydot._base.arrays import Array, Doubles
from skydot._base.jit import on_all_cores
from skydot._base.sparse import in_runs

from . import loops
from .simd import VECTOR_BYTES

# An output this large bypasses the cache, where it would only evict the inputs.
_LARGE_BYTES = 8 << 20
_MOST_RECYCLED_BYTES = 256 << 20
_CONVERTED_ENTRIES = 1 << 18  # So many still fit the cache when they are converted.


@dataclass(eq=False)
class _RecycledBuffer:
    """Memory that may be used again once ``view``, which was handed out, is gone."""

    memory: Array
    view: weakref.ref[Array]


_recycled: deque[_RecycledBuffer] = deque(maxlen=2)


class Block(NamedTuple):
    """A matrix with contiguous rows, and optional scales for its rows and its columns.

    `mix` multiplies each entry by the scales of its row and its column whenever it reads or writes
    it.
    """

    values: Array
    scales: tuple[Doubles, Doubles] | None = None

    @staticmethod
    def scaled(values: Array, rows: Doubles | None, columns: Doubles | None) -> "Block":
        """A block with these scales, where None stands for all ones."""
        if rows is None and columns is None:
            return Block(values)
        rows = np.ones(values.shape[0]) if rows is None else rows
        columns = np.ones(values.shape[1]) if columns is None else columns
        return Block(values, (rows, columns))

    def partition(self, grid: tuple[int, int], shape: tuple[int, int]) -> list["Block"]:
        """A grid of blocks of ``shape``, row by row. Those at the edge are smaller or empty."""
        height, width = shape
        return [
            self.cut(slice(i * height, (i + 1) * height), slice(j * width, (j + 1) * width))
            for i, j in np.ndindex(grid)
        ]

    def cut(self, rows: slice, columns: slice) -> "Block":
        scales = self.scales and (self.scales[0][rows], self.scales[1][columns])
        return Block(self.values[rows, columns], scales)

    def transposed(self) -> "Block":
        return Block(self.values.T, self.scales and self.scales[::-1])


def has_contiguous_rows(matrix: Array) -> bool:
    packed = matrix.shape[1] <= 1 or matrix.strides[1] == matrix.itemsize or matrix.size == 0
    return packed and matrix.flags.aligned


def aligned_empty(shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """Like ``numpy.empty``, but starting on a cache line, as non-temporal stores need."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size < 4096:
        return np.empty(shape, dtype)
    raw = _allocate(size + VECTOR_BYTES)
    start = -raw.ctypes.data % VECTOR_BYTES
    return raw[start : start + size].view(dtype).reshape(shape)


def _allocate(size_bytes: int) -> Array:
    """Allocate bytes, reusing one of the last two large buffers if it is no longer in use.

    Faulting in fresh pages can take longer than decoding into them. A weak reference tells when a
    buffer is free. A finalizer could too, but Python drops a Ctrl-C that arrives inside one.
    """
    if not _LARGE_BYTES <= size_bytes <= _MOST_RECYCLED_BYTES:
        return np.empty(size_bytes, np.uint8)
    spare = None
    for buffer in _recycled.copy():
        if spare is None and buffer.view() is None and len(buffer.memory) == size_bytes:
            with contextlib.suppress(ValueError):  # Another thread may have taken it.
                _recycled.remove(buffer)
                spare = buffer.memory
    spare = np.empty(size_bytes, np.uint8) if spare is None else spare
    # Arrays made from ``view`` keep it alive, and not only ``spare``, so it dies with the last one.
    view = np.frombuffer(spare.data, np.uint8)
    _recycled.append(_RecycledBuffer(spare, weakref.ref(view)))
    return view


def mix(inputs: Sequence[Block], weights: Array, outputs: Sequence[Block]) -> None:
    """Set ``outputs[m]`` to ``Σ_n weights[m, n]·inputs[n]``, in one pass on all cores.

    Inputs are scaled before the sum and outputs after it. Blocks may differ in size: a small input
    counts as padded with zeros, and a small output takes the part that fits. A real output takes
    the real part of a complex sum.
    """
    if not all(is_kernel_type(block.values) for block in inputs):
        _mix_converted(inputs, weights, outputs)
        return
    kinds = {block.values.dtype.kind for block in (*inputs, *outputs)}
    if weights.dtype.kind == "c" or len(kinds) > 1:
        _mix_complex(inputs, weights, outputs)
        return
    needed: list[int] = np.flatnonzero(weights.any(axis=0)).tolist()
    real_inputs = [_as_real(inputs[n]) for n in needed]
    real_outputs = [_as_real(output) for output in outputs]
    groups = -(-len(outputs) // loops.GROUP)
    input_table = _AddressTable(real_inputs, len(needed))
    output_table = _AddressTable(real_outputs, groups * loops.GROUP)

    padded = np.zeros((groups * loops.GROUP, len(needed)))
    padded[: len(outputs)] = weights[:, needed]
    grouped = padded.reshape(groups, loops.GROUP, len(needed)).transpose(0, 2, 1).copy()
    written = sum(output.values.size for output in real_outputs)
    columns = int(output_table.rows[:, loops.COLUMNS].max(initial=0))
    large = 8 * written >= _LARGE_BYTES

    def run(first_row: int, stop_row: int) -> None:
        workspace = aligned_empty(loops.workspace_shape(len(needed)), np.float64)
        tables = input_table.rows, grouped, output_table.rows
        loops.mix_rows(*tables, workspace, columns, large, first_row, stop_row)

    if written:
        work = written + sum(block.values.size for block in real_inputs)
        on_all_cores(run, max(len(output.values) for output in outputs), work)


def copy(source: Array, target: Array) -> None:
    """Copy a matrix to one of the same shape, on all cores. Both must have contiguous rows."""
    if source.dtype == target.dtype and source.dtype.char in "dD":  # `mix` bypasses the cache.
        mix([Block(source)], np.ones((1, 1)), [Block(target)])
    else:
        on_all_cores(lambda i, j: np.copyto(target[i:j], source[i:j]), len(source), source.size)


def is_kernel_type(matrix: Array) -> bool:
    """Whether the kernels read and write this type of number directly."""
    return matrix.dtype.char in "fdFD"


def _converted(block: Block) -> Block:
    dtype = np.result_type(block.values, np.float32)
    return Block(block.values.astype(dtype, order="C", copy=False), block.scales)


def _runs_to_convert(first_row: int, stop_row: int, row_entries: int) -> Iterator[slice]:
    step = max(1, _CONVERTED_ENTRIES // max(1, row_entries))
    return (slice(row, min(row + step, stop_row)) for row in range(first_row, stop_row, step))


def _mix_converted(inputs: Sequence[Block], weights: Array, outputs: Sequence[Block]) -> None:
    """Mix inputs of a type that the kernel cannot read, such as integers."""
    needed = np.flatnonzero(weights.any(axis=0)).tolist() or [0]
    height = max(len(output.values) for output in outputs)
    for rows in _runs_to_convert(0, height, max(block.values.shape[1] for block in inputs)):
        converted = [_converted(inputs[n].cut(rows, slice(None))) for n in needed]
        mix(converted, weights[:, needed], [output.cut(rows, slice(None)) for output in outputs])


def _mix_complex(inputs: Sequence[Block], weights: Array, outputs: Sequence[Block]) -> None:
    """Mix with the weights' real and imaginary parts separately, and combine the sums.

    The kernel takes only real weights, and blocks that are all real or all complex.
    """
    dtype = np.result_type(inputs[0].values, np.float64)
    parts = [
        Block(np.empty(each.values.shape, dtype), each.scales) for each in (*outputs, *outputs)
    ]
    mix(inputs, np.vstack([weights.real, weights.imag]), parts)
    reals, imaginaries = parts[: len(outputs)], parts[len(outputs) :]
    for (output, _), (real, _), (imaginary, _) in zip(outputs, reals, imaginaries, strict=True):
        with np.errstate(over="ignore"):
            np.subtract(real.real, imaginary.imag, out=output.real)
            if output.dtype.kind == "c":
                np.add(real.imag, imaginary.real, out=output.imag)


def squared_norms(matrix: Array, of_rows: bool) -> Doubles:
    """The squared norms of the rows, or of the columns, of a matrix with contiguous rows."""
    totals = _reduce(_as_real(Block(matrix)), of_rows, loops.sum_squares)
    if np.iscomplexobj(matrix) and not of_rows:
        with np.errstate(over="ignore"):
            return totals[0::2] + totals[1::2]
    return totals


def times_vector(matrix: Array, vector: Array) -> Array:
    """``matrix @ vector`` in double precision.

    Columns where the vector is 0 are skipped, so a NaN in one of them does no harm.
    """
    if np.iscomplexobj(matrix) or np.iscomplexobj(vector):
        used = slice(None) if vector.all() else vector != 0
        runs = [run[:, used] @ vector[used] for _, run in in_runs(matrix)]
        return np.concatenate(runs) if runs else np.zeros(0)
    by_rows = has_contiguous_rows(matrix)
    stored = Block(matrix if by_rows else matrix.T)
    return _reduce(stored, by_rows, loops.sum_products, vector)


def _reduce(matrix: Block, per_row: bool, kernel: Callable[..., None], *more: Doubles) -> Doubles:
    """Run a kernel that sums along rows or down columns, on all cores."""
    totals = np.zeros(matrix.values.shape[0 if per_row else 1])
    partial_totals: dict[int, Doubles] = {}

    def run(first_row: int, stop_row: int) -> None:
        into = totals if per_row else partial_totals.setdefault(first_row, np.zeros(len(totals)))
        runs: Iterable[slice] = [slice(first_row, stop_row)]
        if not (direct := is_kernel_type(matrix.values)):
            runs = _runs_to_convert(first_row, stop_row, matrix.values.shape[1])
        for rows in runs:
            values = matrix.values[rows]
            table = _AddressTable([Block(values) if direct else _converted(Block(values))], 1)
            # Whatever has an entry for each row is cut like the matrix.
            vectors = (*more, into[rows]) if per_row else (*(each[rows] for each in more), into)
            kernel(table.rows[0], per_row, *vectors, 0, len(values))

    on_all_cores(run, len(matrix.values), matrix.values.size)
    with np.errstate(all="ignore"):
        for first_row in sorted(partial_totals):
            totals += partial_totals[first_row]
    return totals


def _as_real(block: Block) -> Block:
    """View a complex block as a real one of twice the width, which real weights mix alike."""
    if block.values.dtype.kind != "c":
        return block
    scales = block.scales and (block.scales[0], block.scales[1].repeat(2))
    return Block(block.values.view(block.values.real.dtype), scales)


class _AddressTable:
    """Describes blocks to the kernels, one row each, and keeps their memory alive.

    Rows beyond the blocks, up to ``length``, describe empty blocks.
    """

    def __init__(self, blocks: Sequence[Block], length: int) -> None:
        self._blocks, self.rows = blocks, np.zeros((length, 7), np.int64)
        for row, (values, scales) in zip(self.rows, blocks, strict=False):
            assert values.dtype in (np.float32, np.float64)
            assert has_contiguous_rows(values)
            row[:5] = values.ctypes.data, values.strides[0], *values.shape, values.itemsize
            if scales:
                assert tuple(map(len, scales)) == values.shape
                assert all(each.flags.c_contiguous and each.dtype == np.float64 for each in scales)
                row[5:] = [each.ctypes.data for each in scales]
