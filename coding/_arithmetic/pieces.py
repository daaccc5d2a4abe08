"""Packing sparse matrices and stacks as plain bytes, so that they travel as dense bands do.

A packed piece starts with a 64-byte header of int64 values: its total length in bytes, the
character code of its type, the bytes in an index (0 if it is dense), the number of sizes, and the
sizes. These are its shape, followed by the number of entries if it is sparse.

Then come its values and, if it is sparse, the CSR indices and row pointers. Each array is padded to
a multiple of 64 bytes. Pieces follow each other until the buffer ends, or a length is 0.
"""

import math
from collections.abc import Iterator

import numpy as np

from skydot._base.arrays import Array
from skydot._base.sparse import Piece, csr, is_sparse

_HEADER_BYTES = _ALIGNMENT = 64


def dense_bytes(numbers: int, itemsize: int) -> int:
    return _HEADER_BYTES + _padded(numbers * itemsize)


def sparse_bytes(rows: int, entries: int, itemsize: int, index_size: int) -> int:
    indices = _padded(entries * index_size) + _padded((rows + 1) * index_size)
    return dense_bytes(entries, itemsize) + indices


def packed_bytes(piece: Piece) -> int:
    if not is_sparse(piece):
        return dense_bytes(piece.size, piece.dtype.itemsize)
    return sparse_bytes(
        piece.shape[0], piece.nnz, piece.dtype.itemsize, index_size(piece.shape[1], piece.nnz)
    )


def index_size(columns: int, entries: int) -> int:
    return 4 if max(columns, entries) < 2**31 else 8


def pack(piece: Piece, buffer: Array) -> int:
    """Write the piece at the start of a vector of bytes, and return the number of bytes used."""
    used, sparse = packed_bytes(piece), is_sparse(piece)
    indices = index_size(piece.shape[1], piece.nnz) if sparse else 0
    sizes = (*piece.shape, piece.nnz) if sparse else piece.shape
    header = used, ord(piece.dtype.char), indices, len(sizes), *sizes
    buffer[: 8 * len(header)].view(np.int64)[:] = header
    parts = (
        (piece.data[: piece.nnz], piece.indices[: piece.nnz], piece.indptr) if sparse else (piece,)
    )
    for target, part in zip(_parts(buffer)[1], parts, strict=True):
        target[...] = part
    return used


def unpack(packed: Array) -> Iterator[Piece]:
    """Yield a view of each packed piece. Raises ValueError if the bytes are malformed."""
    rest = packed.reshape(-1)
    while len(rest) and (used := int(rest[:8].view(np.int64)[0])):
        if not _HEADER_BYTES <= used <= len(rest):
            raise ValueError("a piece is cut short")
        columns, parts = _parts(rest[:used])
        yield csr(parts[0], parts[1], parts[2], columns) if len(parts) > 1 else parts[0]
        rest = rest[used:]


def mark_end(buffer: Array, used: int) -> None:
    """Mark the end of the pieces after ``used`` bytes, unless the buffer ends there."""
    buffer[used : used + 8] = 0


def used_bytes(packed: Array) -> int:
    rest, used = packed.reshape(-1), 0
    while used < len(rest) and (length := int(rest[used : used + 8].view(np.int64)[0])) > 0:
        used += length
    return used


def _parts(packed: Array) -> tuple[int, list[Array]]:
    """Read a piece: its number of columns if it is sparse, and views of its arrays."""
    _, letter, indices, count, *sizes = packed[:_HEADER_BYTES].view(np.int64).tolist()
    if not 0 < letter < 128 or chr(letter) not in "?bBhHiIlLqQefdFD" or indices not in (0, 4, 8):
        raise ValueError("a piece has an unknown type")
    layouts = [(tuple(sizes[:count]), np.dtype(chr(letter)))]
    if indices:
        rows, _, entries = sizes[:3]
        index = np.dtype(f"i{indices}")
        layouts = [((entries,), layouts[0][1]), ((entries,), index), ((rows + 1,), index)]
    parts, start = [], _HEADER_BYTES
    for shape, dtype in layouts:
        size_bytes = math.prod(shape) * dtype.itemsize
        parts.append(packed[start : start + size_bytes].view(dtype).reshape(shape))
        start += _padded(size_bytes)
    return sizes[1], parts


def _padded(size_bytes: int) -> int:
    return -(-size_bytes // _ALIGNMENT) * _ALIGNMENT
