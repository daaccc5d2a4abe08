"""Working on dense and sparse matrices alike, without importing SciPy before it is needed."""

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from .arrays import Array

Piece = Any  # An array of two or three dimensions, or a sparse one in CSR form.

_ENTRIES_AT_ONCE = 1 << 20


def is_sparse(matrix: object) -> bool:
    """SciPy is slow to import, and whoever has a sparse matrix has imported it."""
    sparse = sys.modules.get("scipy.sparse")
    return bool(sparse and hasattr(sparse, "issparse") and sparse.issparse(matrix))


def values_of(piece: Piece) -> Array:
    return np.asarray(piece.data if is_sparse(piece) else piece)


def by_rows(matrix: Piece, copy: bool = False) -> Piece:
    """A sparse matrix as CSR. Repeated entries are added up, which a narrow type might not hold."""
    rows = matrix.tocsr(copy=copy)
    if matrix.format == "coo" and matrix.dtype.itemsize < 8 and rows.nnz < matrix.nnz:
        wide = np.int64 if matrix.dtype.kind in "biu" else np.float64
        return type(matrix)((matrix.data.astype(wide), matrix.coords), matrix.shape).tocsr()
    return rows


def rows_of(piece: Piece, start: int, stop: int) -> Piece:
    """A view, also of a sparse matrix."""
    if not is_sparse(piece):
        return piece[start:stop]
    first, last = piece.indptr[start], piece.indptr[stop]
    starts = piece.indptr[start : stop + 1] - first
    return csr(piece.data[first:last], piece.indices[first:last], starts, piece.shape[1])


def in_runs(piece: Piece) -> Iterator[tuple[slice, Piece]]:
    """Runs of rows that are small enough to convert or square."""
    rows = piece.shape[0]
    step = max(1, rows * _ENTRIES_AT_ONCE // max(1, values_of(piece).size))
    for start in range(0, rows, step):
        yield slice(start, start + step), rows_of(piece, start, min(rows, start + step))


def csr(values: Array, indices: Array, starts: Array, columns: int) -> Piece:
    """On these very arrays: SciPy's constructor would copy views."""
    from scipy.sparse import csr_array

    matrix = csr_array((0, 0))
    matrix.data, matrix.indices, matrix.indptr = values, indices, starts
    matrix._shape = len(starts) - 1, columns  # noqa: SLF001
    return matrix
