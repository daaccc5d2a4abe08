"""The ways in which a server, or the master, computes a result from two halves.

A method is a small value that travels with the halves. Its ``empty`` allocates the result. Its
``slices`` is a generator that computes the result bit by bit, and yields the share that is done
after each slice, so that the caller can report progress or stop.

Halves may have any type of number. A method names the ``dtype`` to compute in, to which it converts
them, and the ``result_dtype``, to which it rounds each finished sum. Both are NumPy's strings.
"""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from skydot._base.arrays import Array
from skydot._base.sparse import Piece, csr, in_runs, is_sparse, rows_of, values_of

from . import pieces
from .blas import multiply_in_slices


class Dense(NamedTuple):
    """A dense product.

    ``inner_cuts`` divide the inner size into ranges. The result is then the product over each
    range, one above the other, and not their sum. A type that is left empty is that of
    ``left @ right``.
    """

    inner_cuts: tuple[int, ...] = ()
    dtype: str = ""
    result_dtype: str = ""

    def empty(self, left: Array, right: Array) -> Array:
        shape = len(left) * (len(self.inner_cuts) + 1), right.shape[1]
        return np.empty(shape, self.result_dtype or np.result_type(left, right))

    def slices(self, left: Array, right: Array, out: Array, threads: int) -> Iterator[float]:
        count = len(self.inner_cuts) + 1
        lefts, rights = np.split(left, self.inner_cuts, axis=1), np.split(right, self.inner_cuts)
        for number, parts in enumerate(zip(lefts, rights, np.split(out, count), strict=True)):
            for share in multiply_in_slices(*parts, threads, self.dtype or None):
                yield (number + share) / count


class Pieces(NamedTuple):
    """Products of packed pieces, which are packed in turn.

    Each piece on the left is multiplied by the matching piece on the right, or by the only one
    there.
    """

    most_bytes: int
    dtype: str
    result_dtype: str

    def empty(self, left: Array, right: Array) -> Array:
        return np.empty((1, self.most_bytes), np.uint8)

    def slices(self, left: Array, right: Array, out: Array, threads: int) -> Iterator[float]:
        lefts, used = list(pieces.unpack(left)), 0
        rights = (as_dtype(each, self.dtype) for each in pieces.unpack(right))
        for done, pair in enumerate(zip(lefts, itertools.cycle(rights)), 1):
            with np.errstate(over="ignore"):
                result = as_dtype(plain_product(*pair, self.dtype), self.result_dtype)
            used += pieces.pack(result, out[0, used:])
            pieces.mark_end(out[0], used)
            yield done / len(lefts)


class Rows(NamedTuple):
    """Some ranges of the left half's rows times the right half, one above the other."""

    spans: tuple[tuple[int, int], ...]
    dtype: str
    result_dtype: str

    def empty(self, left: Piece, right: Array) -> Array:
        rows = sum(stop - start for start, stop in self.spans)
        return np.empty((rows, right.shape[1]), self.result_dtype)

    def slices(self, left: Piece, right: Array, out: Array, threads: int) -> Iterator[float]:
        right = np.ascontiguousarray(right, self.dtype)
        if left.dtype.kind != "c" and right.dtype.kind == "c":
            # Real and imaginary parts as columns of their own take half the work.
            right, out = right.view(right.real.dtype), out.view(out.real.dtype)
        done = 0
        for start, stop in self.spans:
            rows, own = rows_of(left, start, stop), out[done : done + stop - start]
            if right.dtype.kind in "fc" and not is_sparse(rows):
                for share in multiply_in_slices(rows, right, own, threads, right.dtype):
                    yield (done + share * len(own)) / len(out)
            else:
                for lines, run in in_runs(rows):
                    own[lines] = plain_product(run, right, right.dtype)
                    yield (done + min(lines.stop, len(own))) / len(out)
            done += len(own)


Method = Dense | Pieces | Rows


def plain_product(left: Piece, right: Piece, dtype: Any) -> Piece:
    with np.errstate(all="ignore"):
        return as_dtype(left, dtype) @ as_dtype(right, dtype)


def as_dtype(piece: Piece, dtype: Any) -> Piece:
    """Convert a piece's values. SciPy's ``astype`` would also sort and sum its entries in place."""
    if piece.dtype == dtype or not is_sparse(piece):
        return piece if piece.dtype == dtype else piece.astype(dtype)
    return csr(piece.data.astype(dtype), piece.indices, piece.indptr, piece.shape[1])


def used_part(method: Method, result: Array) -> Array:
    """The part of a result's buffer that is in use. A sparse product may need little of it."""
    return result[:, : pieces.used_bytes(result)] if isinstance(method, Pieces) else result


def fits(method: Method, result: object, shape: tuple[int, int], dtype: np.dtype[Any]) -> bool:
    """Whether a result has the expected shape and type. Packed pieces may be shorter."""
    if not isinstance(result, np.ndarray) or result.ndim != 2 or result.dtype != dtype:
        return False
    if isinstance(method, Pieces):
        return len(result) == 1 and result.shape[1] <= shape[1]
    return bool(result.shape == shape)


def corrupt(method: Method, result: Array, size: float) -> None:
    """Simulate a faulty server: change one entry by ``size`` times the largest entry."""
    if isinstance(method, Pieces):
        result = max(map(values_of, pieces.unpack(result)), key=np.size)
    if result.size:
        error = size * (np.abs(result).max() or 1)
        whole = result.dtype.kind == "i"
        result.flat[result.size // 3] += max(1, min(int(error), 2**62)) if whole else error
