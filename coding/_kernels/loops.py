"""The Numba kernels. `_blocks` is their only caller and vouches for the addresses.

Blocks are passed as rows of an int64 table, not as arrays, so one compiled version serves any
number of blocks, either precision, and read-only or memory-mapped data.
"""

from typing import Any

import numpy as np
from numba import carray

from skydot._base.arrays import Doubles, Integers
from skydot._base.jit import kernel, subroutine

from .simd import LANES, VECTOR_BYTES, broadcast, fence, load, multiply_add, pointer, store, stream

# Columns of a block table. The two scale addresses are 0 for a block that is not scaled.
ADDRESS, ROW_STRIDE, ROWS, COLUMNS, ITEM_BYTES, ROW_SCALES, COLUMN_SCALES = range(7)

# Columns of a route, which says where one tile of sums goes.
_TO, _SPARE, _PAST_CACHE, _ROW_SCALE, _COLUMN_SCALES = range(5)

GROUP = 4  # Targets summed at once: with two vectors each, they fill the multiply-add units.
_TILE = 512
_STEP = 2 * LANES


@subroutine
def _doubles(address: int, count: int) -> Any:
    return carray(pointer(address), count, np.float64)


@subroutine
def _singles(address: int, count: int) -> Any:
    return carray(pointer(address), count, np.float32)


@subroutine
def _locate(block: Integers, row: int, start: int, width: int) -> tuple[int, int]:
    """The address of a tile, and how many of its entries lie inside the block."""
    inside = max(0, min(width, block[COLUMNS] - start)) if row < block[ROWS] else 0
    return block[ADDRESS] + row * block[ROW_STRIDE] + start * block[ITEM_BYTES], inside


@subroutine
def _transfer(source: Any, target: Any, block: Integers, row: int, start: int) -> None:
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
def _stage_in(block: Integers, row: int, start: int, width: int, scratch: int) -> int:
    """Where to read a tile as scaled, zero-padded float64: in place if it is that already."""
    address, inside = _locate(block, row, start, width)
    if inside == width and block[ITEM_BYTES] == 8 and block[ROW_SCALES] == 0:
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
def _stage_out(block: Integers, row: int, start: int, width: int, scratch: int) -> None:
    address, inside = _locate(block, row, start, width)
    tile = _doubles(scratch, inside)
    if block[ITEM_BYTES] == 8:
        _transfer(tile, _doubles(address, inside), block, row, start)
    else:
        _transfer(tile, _singles(address, inside), block, row, start)


@subroutine
def _route(block: Integers, row: int, start: int, width: int, large: bool, route: Integers) -> None:
    """Send a tile of sums straight to its block if it can go there as whole float64 vectors."""
    address, inside = _locate(block, row, start, width)
    in_place = inside == width and block[ITEM_BYTES] == 8
    scaled = in_place and block[ROW_SCALES] != 0
    route[_TO] = address if in_place else route[_SPARE]
    route[_PAST_CACHE] = large and in_place and address % VECTOR_BYTES == 0
    route[_ROW_SCALE] = block[ROW_SCALES] + 8 * row if scaled else 0
    route[_COLUMN_SCALES] = block[COLUMN_SCALES] + 8 * start


@subroutine
def _write(route: Integers, offset: int, sums: Any) -> None:
    if route[_ROW_SCALE]:
        zero = broadcast(0.0)
        sums = multiply_add(sums, broadcast(_doubles(route[_ROW_SCALE], 1)[0]), zero)
        sums = multiply_add(sums, load(route[_COLUMN_SCALES] + offset), zero)
    if route[_PAST_CACHE]:
        stream(route[_TO] + offset, sums)
    else:
        store(route[_TO] + offset, sums)


@subroutine
def _sum_group(reads: Integers, weights: Doubles, routes: Integers, width: int) -> None:
    """Write one tile of four targets; ``weights`` has a row of four for each source."""
    for offset in range(0, 8 * width, 8 * _STEP):
        low0 = high0 = low1 = high1 = low2 = high2 = low3 = high3 = broadcast(0.0)
        for source in range(len(reads)):
            low = load(reads[source] + offset)
            high = load(reads[source] + offset + VECTOR_BYTES)
            weight = broadcast(weights[source, 0])
            low0, high0 = multiply_add(weight, low, low0), multiply_add(weight, high, high0)
            weight = broadcast(weights[source, 1])
            low1, high1 = multiply_add(weight, low, low1), multiply_add(weight, high, high1)
            weight = broadcast(weights[source, 2])
            low2, high2 = multiply_add(weight, low, low2), multiply_add(weight, high, high2)
            weight = broadcast(weights[source, 3])
            low3, high3 = multiply_add(weight, low, low3), multiply_add(weight, high, high3)
        _write(routes[0], offset, low0)
        _write(routes[0], offset + VECTOR_BYTES, high0)
        _write(routes[1], offset, low1)
        _write(routes[1], offset + VECTOR_BYTES, high1)
        _write(routes[2], offset, low2)
        _write(routes[2], offset + VECTOR_BYTES, high2)
        _write(routes[3], offset, low3)
        _write(routes[3], offset + VECTOR_BYTES, high3)


@subroutine
def _borrowed(array: Any) -> Any:
    """A view without a reference count: its atomic updates would stall the streamed stores."""
    return carray(pointer(np.int64(array.ctypes.data)), array.shape, array.dtype)


@kernel
def mix_rows(
    sources: Integers,
    weights: Doubles,
    targets: Integers,
    workspace: Doubles,
    columns: int,
    large: bool,
    first_row: int,
    stop_row: int,
) -> None:
    """Set some rows of each target to a weighted sum of the sources.

    ``weights`` is indexed by group of targets, source, and place in the group. ``workspace`` has
    the shape that `workspace_shape` gives. ``large`` targets are written past the cache.
    """
    sources, weights, targets = _borrowed(sources), _borrowed(weights), _borrowed(targets)
    tiles, tile_bytes = int(np.int64(workspace.ctypes.data)), workspace.strides[0]
    routes = carray(pointer(tiles + (len(sources) + GROUP) * tile_bytes), (GROUP, 5), np.int64)
    reads = carray(pointer(tiles + (len(sources) + GROUP + 1) * tile_bytes), len(sources), np.int64)
    for place in range(GROUP):
        routes[place, _SPARE] = tiles + (len(sources) + place) * tile_bytes

    for row in range(first_row, stop_row):
        start = 0
        while start < columns:
            # Whole steps first, so that only a row's last few entries need padding.
            width = max(_STEP, min(_TILE, (columns - start) // _STEP * _STEP))
            for n in range(len(sources)):
                reads[n] = _stage_in(sources[n], row, start, width, tiles + n * tile_bytes)
            for group in range(len(weights)):
                for place in range(GROUP):
                    _route(targets[GROUP * group + place], row, start, width, large, routes[place])
                _sum_group(reads, weights[group], routes, width)
                for place in range(GROUP):
                    if routes[place, _TO] == routes[place, _SPARE]:
                        target = targets[GROUP * group + place]
                        _stage_out(target, row, start, width, routes[place, _SPARE])
            start += width
    fence()


def workspace_shape(sources: int) -> tuple[int, int]:
    """A tile for each source and each place in a group, then room for the kernel's own tables."""
    # The extra cache line keeps the tiles from competing for the same cache sets.
    return sources + GROUP + 2 + sources // _TILE, _TILE + LANES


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
    block: Integers, per_row: bool, totals: Doubles, first_row: int, stop_row: int
) -> None:
    """Add the squares in some rows of a block to the totals of their rows or their columns."""
    for row in range(first_row, stop_row):
        address = block[ADDRESS] + row * block[ROW_STRIDE]
        if block[ITEM_BYTES] == 8:
            _add_squares(_doubles(address, block[COLUMNS]), row, per_row, totals)
        else:
            _add_squares(_singles(address, block[COLUMNS]), row, per_row, totals)


@subroutine
def _add_products(values: Any, row: int, per_row: bool, vector: Doubles, totals: Doubles) -> None:
    # A zero in the vector passes over its line, even if that holds NaN.
    if per_row:
        total = 0.0
        for n in range(len(values)):
            total += values[n] * vector[n] if vector[n] != 0 else 0.0
        totals[row] = total
    elif vector[row] != 0:
        for n in range(len(values)):
            totals[n] += values[n] * vector[row]


@kernel
def sum_products(
    block: Integers, per_row: bool, vector: Doubles, totals: Doubles, first_row: int, stop_row: int
) -> None:
    """Like `sum_squares`, with each entry times the vector's for its column, or else its row."""
    for row in range(first_row, stop_row):
        address = block[ADDRESS] + row * block[ROW_STRIDE]
        if block[ITEM_BYTES] == 8:
            _add_products(_doubles(address, block[COLUMNS]), row, per_row, vector, totals)
        else:
            _add_products(_singles(address, block[COLUMNS]), row, per_row, vector, totals)
