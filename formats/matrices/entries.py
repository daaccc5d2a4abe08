"""Sparse matrices from lists of entries, as text formats give them."""

from typing import Any

import numpy as np

from skydot._base.arrays import Array
from skydot._base.errors import InputError

from .values import LineOf


def positions(from_one: Array, kind: str, size: int, line_of: LineOf) -> Array:
    for n in np.flatnonzero((from_one < 1) | (from_one > size))[:1]:
        raise InputError(f"line {line_of(n)}: {kind} {from_one[n]} is not in 1 to {size}")
    return from_one - 1


def mirrored(
    rows: Array, columns: Array, values: Array, symmetry: str, line_of: LineOf
) -> tuple[Array, Array, Array]:
    off_diagonal = rows != columns
    size = max(rows.max(initial=0), columns.max(initial=0)) + 1
    twice = off_diagonal & np.isin(rows * size + columns, columns * size + rows)
    for n in np.flatnonzero(twice)[-1:]:
        raise InputError(f"line {line_of(n)}: a {symmetry} file may list only one triangle")
    mirror = values[off_diagonal]
    if symmetry == "skew-symmetric":
        for n in np.flatnonzero(~off_diagonal & (values != 0))[:1]:
            raise InputError(f"line {line_of(n)}: a skew-symmetric diagonal must be zero")
        if mirror.dtype.kind in "iu" and np.abs(mirror.astype(object)).max(initial=0) >= 2**63:
            raise InputError("an entry's negative does not fit in 64 bits")
        mirror = -mirror
    elif symmetry == "hermitian":
        mirror = mirror.conj()
    return (
        np.concatenate([rows, columns[off_diagonal]]),
        np.concatenate([columns, rows[off_diagonal]]),
        np.concatenate([values, mirror]),
    )


def sparse(shape: tuple[int, int], rows: Array, columns: Array, values: Array) -> Any:
    """Entries at the same position add up, as is the custom for coordinate lists."""
    from scipy.sparse import csr_array

    matrix = csr_array((values, (rows, columns)), shape)
    if values.dtype.kind in "iu" and matrix.nnz < len(values):
        rough = csr_array((values.astype(np.float64), (rows, columns)), shape)
        if np.abs((rough - matrix).data).max(initial=0) > 2.0**62:
            raise InputError("repeated entries add up to more than 64 bits can hold")
    return matrix
