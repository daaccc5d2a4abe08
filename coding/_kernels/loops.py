"""The Numba kernels. Only `blocks` calls them, and it makes sure that the addresses are valid.

The problem: a weighted sum of large blocks does little arithmetic for each number, so its speed is
that of memory. NumPy would read every input once for each output, and write temporaries too.

The idea: `mix_rows` walks along each row in *chunks* of up to 512 columns, which stay in the cache
while all outputs are made from them. For each chunk it takes these steps:

1. It finds the chunk of each input. One that is whole, unscaled float64 is read in place. Any other
   is first converted, scaled and padded with zeros in a scratch chunk.
2. It sums four outputs at a time in vector registers, so that each load serves four sums.
3. It writes the sums straight to an output that can take whole float64 vectors, and bypasses the
   cache if the outputs are large. Other sums go through a scratch chunk, from which they are
   copied.

Blocks are passed as rows of an int64 table, not as arrays. One compiled version therefore serves
any number of blocks, either precision, and read-only or memory-mapped data.

Invariants:

- The vector loop sees only float64 chunks whose width is a multiple of `_STEP`. Ragged edges and
  other types are dealt with in the scratch chunks, so nothing outside a block is read or written.
- `mix_rows` writes only its own rows and workspace, so threads can share the rows between them.
"""

from typing import Any

import numpy as np
from numba import carray

from skydot._base.arrays import Doubles, Integers
from skydot._base.jit import kernel, subroutine

from .simd import (
    LANES,
    VECTOR_BYTES,
    broadcast,
    fence,
    load,
    multiply_add,
    pointer,
    store,
    store_non_temporal,
)

# Columns of a block table. The two scale addresses are 0 for a block that is not scaled.
ADDRESS, ROW_STRIDE, ROWS, COLUMNS, ITEM_BYTES, ROW_SCALES, COLUMN_SCALES = range(7)

# Columns of a destination, which says where one chunk of sums is written, and how.
_WRITE_ADDRESS, _SCRATCH, _NON_TEMPORAL, _ROW_SCALE, _COLUMN_SCALES = range(5)

GROUP = 4  # Outputs summed at once. With two vectors each, they fill the multiply-add units.
_CHUNK = 512
_STEP = 2 * LANES


@subroutine
def _doubles(address: int, count: int) -> Any:
    return carray(pointer(address), count, np.float64)


@subroutine
def _singles(address: int, count: int) -> Any:
    return carray(pointer(address), count, np.float32)


@subroutine
def _locate(block: Integers, row: int, start: int, width: int) -> tuple[int, int]:
    """The address of a chunk, and how many of its entries lie inside the block."""
    inside = max(0, min(width, block[COLUMNS] - start)) if row < block[ROWS] else 0
    return block[ADDRESS] + row * block[ROW_STRIDE] + start * block[ITEM_BYTES], inside


@subroutine
def _copy_scaled(source: Any, target: Any, block: Integers, row: int, start: int) -> None:
    """Copy a chunk, applying the block's scales if it has any."""
    count = len(source)
    if block[ROW_SCALES] == 0:
        for n in range(count):
            target[n] = source[n]
    elif count:
        row_scale = _doubles(block[ROW_SCALES], row + 1)[row]
        column_scales = _doubles(block[COLUMN_SCALES] + 8 * start, count)
        for n in range(count):
            scale = row_scale * column_scales[n]
            # A zero scale must give 0, even for NaN and infinity.
            target[n] = source[n] * scale if scale != 0 else 0.0


@subroutine
def _read_chunk(block: Integers, row: int, start: int, width: int, scratch: int) -> int:
    """The address of a chunk as scaled, padded float64: in the block, or else in ``scratch``."""
    address, inside = _locate(block, row, start, width)
    if inside == width and block[ITEM_BYTES] == 8 and block[ROW_SCALES] == 0:
        return address
    chunk = _doubles(scratch, width)
    if block[ITEM_BYTES] == 8:
        _copy_scaled(_doubles(address, inside), chunk, block, row, start)
    else:
        _copy_scaled(_singles(address, inside), chunk, block, row, start)
    for n in range(inside, width):
        chunk[n] = 0.0
    return scratch


@subroutine
def _copy_chunk_out(block: Integers, row: int, start: int, width: int, scratch: int) -> None:
    """Copy a chunk of sums from ``scratch`` into its block, with scales and conversion."""
    address, inside = _locate(block, row, start, width)
    chunk = _doubles(scratch, inside)
    if block[ITEM_BYTES] == 8:
        _copy_scaled(chunk, _doubles(address, inside), block, row, start)
    else:
        _copy_scaled(chunk, _singles(address, inside), block, row, start)


@subroutine
def _choose_destination(
    block: Integers, row: int, start: int, width: int, large: bool, destination: Integers
) -> None:
    """Send a chunk of sums straight to its block if possible, or else to scratch."""
    address, inside = _locate(block, row, start, width)
    in_place = inside == width and block[ITEM_BYTES] == 8
    scaled = in_place and block[ROW_SCALES] != 0
    destination[_WRITE_ADDRESS] = address if in_place else destination[_SCRATCH]
    destination[_NON_TEMPORAL] = large and in_place and address % VECTOR_BYTES == 0
    destination[_ROW_SCALE] = block[ROW_SCALES] + 8 * row if scaled else 0
    destination[_COLUMN_SCALES] = block[COLUMN_SCALES] + 8 * start


@subroutine
def _write(destination: Integers, offset: int, sums: Any) -> None:
    if destination[_ROW_SCALE]:
        zero = broadcast(0.0)
        sums = multiply_add(sums, broadcast(_doubles(destination[_ROW_SCALE], 1)[0]), zero)
        sums = multiply_add(sums, load(destination[_COLUMN_SCALES] + offset), zero)
    if destination[_NON_TEMPORAL]:
        store_non_temporal(destination[_WRITE_ADDRESS] + offset, sums)
    else:
        store(destination[_WRITE_ADDRESS] + offset, sums)


@subroutine
def _sum_group(addresses: Integers, weights: Doubles, destinations: Integers, width: int) -> None:
    """Write one chunk of four outputs. ``weights`` has a row of four for each input."""
    for offset in range(0, 8 * width, 8 * _STEP):
        low0 = high0 = low1 = high1 = low2 = high2 = low3 = high3 = broadcast(0.0)
        for n in range(len(addresses)):
            low = load(addresses[n] + offset)
            high = load(addresses[n] + offset + VECTOR_BYTES)
            weight = broadcast(weights[n, 0])
            low0, high0 = multiply_add(weight, low, low0), multiply_add(weight, high, high0)
            weight = broadcast(weights[n, 1])
            low1, high1 = multiply_add(weight, low, low1), multiply_add(weight, high, high1)
            weight = broadcast(weights[n, 2])
            low2, high2 = multiply_add(weight, low, low2), multiply_add(weight, high, high2)
            weight = broadcast(weights[n, 3])
            low3, high3 = multiply_add(weight, low, low3), multiply_add(weight, high, high3)
        _write(destinations[0], offset, low0)
        _write(destinations[0], offset + VECTOR_BYTES, high0)
        _write(destinations[1], offset, low1)
        _write(destinations[1], offset + VECTOR_BYTES, high1)
        _write(destinations[2], offset, low2)
        _write(destinations[2], offset + VECTOR_BYTES, high2)
        _write(destinations[3], offset, low3)
        _write(destinations[3], offset + VECTOR_BYTES, high3)


@subroutine
def _uncounted_view(array: Any) -> Any:
    """A view with no reference count, whose atomic updates would stall the stores."""
    return carray(pointer(np.int64(array.ctypes.data)), array.shape, array.dtype)


@kernel
def mix_rows(
    inputs: Integers,
    weights: Doubles,
    outputs: Integers,
    workspace: Doubles,
    columns: int,
    large: bool,
    first_row: int,
    stop_row: int,
) -> None:
    """Set some rows of each output to a weighted sum of the inputs.

    ``weights`` is indexed by the group of outputs, the input, and the member of the group.
    ``workspace`` has the shape that `workspace_shape` gives. ``large`` outputs bypass the cache.
    """
    inputs, outputs = _uncounted_view(inputs), _uncounted_view(outputs)
    weights = _uncounted_view(weights)
    chunks, chunk_bytes = int(np.int64(workspace.ctypes.data)), workspace.strides[0]
    tables = chunks + (len(inputs) + GROUP) * chunk_bytes
    destinations = carray(pointer(tables), (GROUP, 5), np.int64)
    addresses = carray(pointer(tables + chunk_bytes), len(inputs), np.int64)
    for member in range(GROUP):
        destinations[member, _SCRATCH] = chunks + (len(inputs) + member) * chunk_bytes

    for row in range(first_row, stop_row):
        start = 0
        while start < columns:
            # Whole steps first, so that only a row's last few entries need padding.
            width = max(_STEP, min(_CHUNK, (columns - start) // _STEP * _STEP))
            for n in range(len(inputs)):
                addresses[n] = _read_chunk(inputs[n], row, start, width, chunks + n * chunk_bytes)
            for group in range(len(weights)):
                for member in range(GROUP):
                    output = outputs[GROUP * group + member]
                    _choose_destination(output, row, start, width, large, destinations[member])
                _sum_group(addresses, weights[group], destinations, width)
                for member in range(GROUP):
                    if destinations[member, _WRITE_ADDRESS] == destinations[member, _SCRATCH]:
                        output = outputs[GROUP * group + member]
                        _copy_chunk_out(output, row, start, width, destinations[member, _SCRATCH])
            start += width
    fence()


def workspace_shape(inputs: int) -> tuple[int, int]:
    """A scratch chunk for each input and each member of a group, then the kernel's tables."""
    # The extra cache line keeps the chunks from competing for the same cache sets.
    return inputs + GROUP + 2 + inputs // _CHUNK, _CHUNK + LANES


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
    # A zero in the vector skips the entries that it would multiply, even if they are NaN.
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
    """Multiply some rows of a block by a vector, into ``totals``.

    With ``per_row`` this is block·vector. Otherwise it adds these rows' share of vector·block.
    """
    for row in range(first_row, stop_row):
        address = block[ADDRESS] + row * block[ROW_STRIDE]
        if block[ITEM_BYTES] == 8:
            _add_products(_doubles(address, block[COLUMNS]), row, per_row, vector, totals)
        else:
            _add_products(_singles(address, block[COLUMNS]), row, per_row, vector, totals)
