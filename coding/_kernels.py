"""The Numba kernels. `_blocks` is their only caller and vouches for the addresses.

Blocks are passed as rows of an int64 table, not as arrays, so one compiled version serves any
number of blocks, either precision, and read-only or memory-mapped data.
"""

from typing import Any

import numpy as np
from numba import carray
from numpy.typing import NDArray

from ._jit import kernel, subroutine
from ._simd import (
    LANES,
    VECTOR_BYTES,
    broadcast,
    fence,
    load,
    multiply_add,
    pointer,
    store,
    stream,
)

Table = NDArray[np.int64]
Doubles = NDArray[np.float64]

# Columns of a block table. The two scale addresses are 0 for a block that is not scaled.
ADDRESS, ROW_STRIDE, ROWS, COLUMNS, ITEM_BYTES, ROW_SCALES, COLUMN_SCALES = range(7)

GROUP = 4  # Targets summed at once: with two vectors each, they fill the multiply-add units.
TILE = 512
_STEP = 2 * LANES


@subroutine
def _doubles(address: int, count: int) -> Any:
    return carray(pointer(address), count, np.float64)


@subroutine
def _singles(address: int, count: int) -> Any:
    return carray(pointer(address), count, np.float32)


@subroutine
def _locate(block: Table, row: int, start: int, width: int) -> tuple[int, int]:
    """The address of a tile, and how many of its entries lie inside the block."""
    inside = max(0, min(width, block[COLUMNS] - start)) if row < block[ROWS] else 0
    return block[ADDRESS] + row * block[ROW_STRIDE] + start * block[ITEM_BYTES], inside


@subroutine
def _usable_in_place(block: Table, inside: int, width: int) -> bool:
    return bool(inside == width and block[ITEM_BYTES] == 8 and block[ROW_SCALES] == 0)


@subroutine
def _transfer(source: Any, target: Any, block: Table, row: int, start: int) -> None:
    count = len(source)
    if block[ROW_SCALES] == 0:
        for n in range(count):
            target[n] = source[n]
    elif count:
        row_scale = _doubles(block[ROW_SCALES], row + 1)[row]
        column_scales = _doubles(block[COLUMN_SCALES] + 8 * start, count)
        for n in range(count):
            scale = row_scale * column_scales[n]
            # A zero scale must also blank NaN and infinity.
            target[n] = source[n] * scale if scale != 0 else 0.0


@subroutine
def _stage_in(block: Table, row: int, start: int, width: int, scratch: int) -> int:
    """Where to read a tile as scaled, zero-padded float64: in place if it is that already."""
    address, inside = _locate(block, row, start, width)
    if _usable_in_place(block, inside, width):
        return address
    tile = _doubles(scratch, width)
    if block[ITEM_BYTES] == 8:
        _transfer(_doubles(address, inside), tile, block, row, start)
    else:
        _transfer(_singles(address, inside), tile, block, row, start)
    for n in range(inside, width):
        tile[n] = 0.0
    return scratch


@subroutine
def _stage_out(block: Table, row: int, start: int, width: int, scratch: int) -> None:
    address, inside = _locate(block, row, start, width)
    tile = _doubles(scratch, inside)
    if block[ITEM_BYTES] == 8:
        _transfer(tile, _doubles(address, inside), block, row, start)
    else:
        _transfer(tile, _singles(address, inside), block, row, start)


@subroutine
def _write(address: int, low: Any, high: Any, past_cache: bool) -> None:
    if past_cache:
        stream(address, low)
        stream(address + VECTOR_BYTES, high)
    else:
        store(address, low)
        store(address + VECTOR_BYTES, high)


@subroutine
def _sum_tile(
    reads: Table, weights: Doubles, writes: Table, past_cache: NDArray[np.bool_], width: int
) -> None:
    """Write every target's tile; ``weights`` is indexed by group, source and place in group."""
    for offset in range(0, 8 * width, 8 * _STEP):
        for group in range(len(weights)):
            low0 = high0 = low1 = high1 = low2 = high2 = low3 = high3 = broadcast(0.0)
            for source in range(len(reads)):
                low = load(reads[source] + offset)
                high = load(reads[source] + offset + VECTOR_BYTES)
                weight = broadcast(weights[group, source, 0])
                low0, high0 = multiply_add(weight, low, low0), multiply_add(weight, high, high0)
                weight = broadcast(weights[group, source, 1])
                low1, high1 = multiply_add(weight, low, low1), multiply_add(weight, high, high1)
                weight = broadcast(weights[group, source, 2])
                low2, high2 = multiply_add(weight, low, low2), multiply_add(weight, high, high2)
                weight = broadcast(weights[group, source, 3])
                low3, high3 = multiply_add(weight, low, low3), multiply_add(weight, high, high3)
            first = GROUP * group
            _write(writes[first] + offset, low0, high0, past_cache[first])
            _write(writes[first + 1] + offset, low1, high1, past_cache[first + 1])
            _write(writes[first + 2] + offset, low2, high2, past_cache[first + 2])
            _write(writes[first + 3] + offset, low3, high3, past_cache[first + 3])


@kernel
def mix_rows(
    sources: Table,
    weights: Doubles,
    targets: Table,
    scratch: Table,
    columns: int,
    large: bool,
    first_row: int,
    stop_row: int,
) -> None:
    """Set some rows of each target to a weighted sum of the sources.

    ``scratch`` holds the address of one spare tile for each source, then for each target padded
    to whole groups. ``large`` targets are written past the cache.
    """
    reads = np.empty(len(sources), np.int64)
    spare = scratch[len(sources) :]
    writes = spare.copy()
    past_cache = np.zeros(len(writes), np.bool_)
    for row in range(first_row, stop_row):
        start = 0
        while start < columns:
            # Whole steps first, so that only a row's last few entries need padding.
            width = max(_STEP, min(TILE, (columns - start) // _STEP * _STEP))
            for n in range(len(sources)):
                reads[n] = _stage_in(sources[n], row, start, width, scratch[n])
            for n in range(len(targets)):
                address, inside = _locate(targets[n], row, start, width)
                in_place = _usable_in_place(targets[n], inside, width)
                writes[n] = address if in_place else spare[n]
                past_cache[n] = large and in_place and address % VECTOR_BYTES == 0
            _sum_tile(reads, weights, writes, past_cache, width)
            for n in range(len(targets)):
                if writes[n] == spare[n]:
                    _stage_out(targets[n], row, start, width, spare[n])
            start += width
    fence()


@subroutine
def _add_squares(values: Any, row: int, per_row: bool, totals: Doubles) -> None:
    if per_row:
        total = 0.0
        for n in range(len(values)):
            total += np.float64(values[n]) * np.float64(values[n])
        totals[row] = total
    else:
        for n in range(len(values)):
            totals[n] += np.float64(values[n]) * np.float64(values[n])


@kernel
def sum_squares(
    block: Table, per_row: bool, totals: Doubles, first_row: int, stop_row: int
) -> None:
    """Add the squares in some rows of a block to the totals of their rows or their columns."""
    for row in range(first_row, stop_row):
        address = block[ADDRESS] + row * block[ROW_STRIDE]
        if block[ITEM_BYTES] == 8:
            _add_squares(_doubles(address, block[COLUMNS]), row, per_row, totals)
        else:
            _add_squares(_singles(address, block[COLUMNS]), row, per_row, totals)
