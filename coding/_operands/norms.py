"""The norms of rows and columns, and the range of norms that is safe to compute with."""

from collections.abc import Callable
from typing import Any

import numpy as np

from skydot._base.arrays import Array, Doubles
from skydot._base.sparse import Piece, in_runs, is_sparse, values_of

_DOUBLE = np.dtype(np.float64)


def safe_magnitude(precision: np.dtype[Any]) -> float:
    """Lines with norms within this factor of 1 multiply without overflow or underflow."""
    return float(2.0 ** (np.finfo(precision).maxexp // 2 - 14))


def in_safe_range(norms: Doubles, precision: np.dtype[Any]) -> Array:
    """Which norms are within `safe_magnitude` of 1. Zero, NaN and infinity are not."""
    limit = safe_magnitude(precision)
    return (norms >= 1 / limit) & (norms <= limit)


def fit_single_precision(norms: Doubles) -> bool:
    """Whether lines of single-precision numbers are all zeros or have norms in its safe range."""
    return bool((in_safe_range(norms, np.dtype(np.float32)) | (norms == 0)).all())


def is_stored_for_single(piece: Piece) -> bool:
    """Whether single precision holds a piece's numbers, and each entry is stored only once.

    `line_norms` does not add up repeated entries, and single precision has no digits to spare for
    norms that are not the true ones.
    """
    narrow = np.can_cast(piece.dtype, np.complex64)
    return narrow and (not is_sparse(piece) or bool(piece.has_canonical_format))


def have_safe_norms(norms: Doubles, lines: Callable[[Array], Piece]) -> bool:
    """Whether every line is either all zeros or has a norm in the safe range.

    ``lines`` returns the lines at given indices. Their values are needed, because the norm of a
    line of tiny numbers underflows to 0.
    """
    others = np.flatnonzero(~in_safe_range(norms, _DOUBLE))
    return not len(others) or not values_of(lines(others)).any()


def line_norms(piece: Piece, axis: int) -> Doubles:
    """The norms of the rows (axis -1) or columns (axis -2) of a dense or sparse piece."""
    with np.errstate(all="ignore"):
        if not is_sparse(piece):
            sums = (_dense_squares(run, axis) for _, run in in_runs(piece))
            adding = piece.ndim == 2 and axis == -2
            empty = np.zeros(piece.shape[1] if adding else (0, *piece.shape[1:axis][:1]))
            return np.sqrt(sum(sums, empty) if adding else np.concatenate([*sums] or [empty]))
        total = np.zeros(piece.shape[0 if axis == -1 else 1])
        for lines, run in in_runs(piece):
            squares = np.abs(run.data.astype(np.result_type(run.dtype, _DOUBLE), copy=False)) ** 2
            if axis == -2:
                total += np.bincount(run.indices, squares, len(total))
            elif len(filled := np.flatnonzero(np.diff(run.indptr))):
                total[lines][filled] = np.add.reduceat(squares, run.indptr[filled])
        return np.sqrt(total)


def _dense_squares(run: Array, axis: int) -> Doubles:
    wide = run.astype(np.result_type(run.dtype, _DOUBLE), copy=False)
    kept = "...i" if axis == -1 else "...j"
    return np.asarray(np.einsum(f"...ij,...ij->{kept}", wide, wide.conj()).real)
