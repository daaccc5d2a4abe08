"""What each server holds of a kept operand.

Dense doubles are coded. A group of servers shares a segment of the rows, cut into k blocks, and
each holds one weighted sum of them, so that any k can answer for any row. Other matrices would
grow if mixed, so their segments are held as they are, each by a few neighbours in a ring.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from skydot._base.arrays import Array, Doubles
from skydot._base.sparse import Piece, in_runs, is_sparse, rows_of
from skydot.coding._accuracy.freivalds import secret_weights
from skydot.coding._accuracy.rounding import sum_error
from skydot.coding._arithmetic import pieces
from skydot.coding._arithmetic.methods import plain_product
from skydot.coding._kernels.blocks import Block
from skydot.coding._operands.integers import largest
from skydot.coding._operands.norms import are_ordinary, line_norms
from skydot.coding._operands.operands import most_terms, working_dtype
from skydot.coding._operands.scaling import Factor

_DOUBLE = np.dtype(np.float64)
_MOST_IN_A_GROUP = 8  # In larger ones, some sets of k servers decode badly.
_LEAST_SEGMENT_ENTRIES = 1 << 18
_MOST_SPREAD = 2  # Of the rows' lengths, once they are scaled by powers of two.
_SEARCH_STEPS = 300


@dataclass(frozen=True)
class Segment:
    """Rows ``start`` up to ``stop``. ``weights`` are by holder and block."""

    start: int
    stop: int
    holders: tuple[str, ...]
    weights: Doubles

    @property
    def needed(self) -> int:
        return len(self.weights.T)

    @property
    def length(self) -> int:
        """The rows of a block. The last may be padded."""
        return -(-(self.stop - self.start) // self.needed)

    def spans(self, first: int, stop: int) -> list[tuple[int, int]]:
        """The matrix's rows that those of each block are."""
        starts = (self.start + block * self.length for block in range(self.needed))
        return [(min(self.stop, s + first), min(self.stop, s + stop)) for s in starts]


class Holdings:
    """``checkable`` is False if some row has NaN, infinity or an extreme length."""

    def __init__(
        self, matrix: Piece, servers: Sequence[str], storage: float, tolerance: float
    ) -> None:
        self.matrix = matrix = matrix.tocsr() if is_sparse(matrix) else matrix
        self.norms, self.sum_error = line_norms(matrix, -1), sum_error(most_terms(matrix))
        self.checkable = are_ordinary(self.norms, lambda lines: matrix[lines])
        self.largest = largest(matrix) if matrix.dtype.kind in "biu" else 0
        self._factor: Factor | None = None
        self._projections: dict[bool, tuple[Array, Array]] = {}

        groups = list(_groups(servers, storage, matrix.shape[0]))
        worst = max(_generator(len(each.holders), each.needed)[1] for each in groups)
        self.error = self.sum_error * _MOST_SPREAD * worst
        codable = not is_sparse(matrix) and matrix.dtype in (np.float64, np.complex128)
        if codable and self.checkable and self.error <= tolerance and matrix.size:
            self.segments, self._factor = groups, Factor(matrix, (1, 1), 0, _DOUBLE, False)
        else:
            self.segments, self.error = list(_ring(servers, storage, matrix)), self.sum_error

    @cached_property
    def offsets(self) -> dict[str, dict[int, int]]:
        """For each server, where each of its segments starts among its rows."""
        offsets: dict[str, dict[int, int]] = {}
        for number, segment in enumerate(self.segments):
            for server in segment.holders:
                own = offsets.setdefault(server, {})
                own[number] = sum(self.segments[each].length for each in own)
        return offsets

    def part(
        self, server: str
    ) -> tuple[tuple[int, int], np.dtype[Any], bool, Callable[[Array], object]]:
        """The shape and type of a server's part, whether it is by columns, and how to write it."""
        matrix, own = self.matrix, [self.segments[number] for number in self.offsets[server]]
        shape = sum(each.length for each in own), matrix.shape[1]
        if factor := self._factor:
            (segment,) = own
            spans = segment.spans(0, segment.length)
            blocks = [factor.whole.cut(slice(*span), slice(None)) for span in spans]
            weights = segment.weights[[segment.holders.index(server)]]
            return (
                shape,
                matrix.dtype,
                factor.by_columns,
                lambda out: factor.mix(blocks, weights, [out]),
            )
        runs = [rows_of(matrix, each.start, each.stop) for each in own]
        if not is_sparse(matrix):
            return shape, matrix.dtype, False, lambda room: np.concatenate(runs, out=room)
        from scipy.sparse import vstack

        joined = vstack(runs, "csr")
        size = 1, pieces.packed_bytes(joined)
        return size, np.dtype(np.uint8), False, lambda room: pieces.pack(joined, room[0])

    def unscaling(self, product: Array) -> Block:
        """Writing to it undoes the scaling of coded rows."""
        return Block.scaled(product, self._factor.unscale if self._factor else None, None)

    def held_times(
        self, segment: Segment, server: str, first: int, stop: int, vector: Array
    ) -> tuple[Array, Doubles]:
        """Some rows that the server holds, times a column; and bounds on their lengths."""
        image, norms = np.zeros((stop - first, 1), vector.dtype), np.zeros(stop - first)
        scales = self._factor and self._factor.whole.scales
        weights = segment.weights[segment.holders.index(server)]
        for weight, (start, end) in zip(weights, segment.spans(first, stop), strict=True):
            own = plain_product(rows_of(self.matrix, start, end), vector, vector.dtype)
            factors = weight * (scales[0][start:end] if scales else np.ones(end - start))
            image[: end - start] += factors[:, np.newaxis] * own if self._factor else own
            norms[: end - start] += np.abs(factors) * self.norms[start:end]
        return image, norms

    def projection(self, exact: bool) -> tuple[Array, Array]:
        """A secret r and r·A, with which any product is tested without reading A again."""
        if exact not in self._projections:
            secret, matrix = secret_weights(self.norms, exact), self.matrix
            dtype = np.int64 if exact else working_dtype(np.result_type(matrix.dtype, _DOUBLE))
            image = np.zeros(matrix.shape[1], dtype)
            for lines, run in in_runs(matrix):
                image += plain_product(secret[lines], run, dtype)
            self._projections[exact] = secret, image
        return self._projections[exact]


def _groups(servers: Sequence[str], storage: float, rows: int) -> Iterator[Segment]:
    """Neighbours in the list are often on one machine, so they go to different groups."""
    count, taken = -(-len(servers) // _MOST_IN_A_GROUP), 0
    for number in range(count):
        holders = tuple(servers[number::count])
        start, stop = (rows * n // len(servers) for n in (taken, taken + len(holders)))
        taken += len(holders)
        needed = math.ceil(len(holders) / storage)
        yield Segment(start, stop, holders, _generator(len(holders), needed)[0])


def _ring(servers: Sequence[str], storage: float, matrix: Piece) -> Iterator[Segment]:
    lines = np.arange(matrix.shape[0] + 1)
    before = matrix.indptr + lines if is_sparse(matrix) else lines * matrix.shape[1]
    count = max(1, min(len(servers), int(before[-1]) // _LEAST_SEGMENT_ENTRIES))
    cuts = np.searchsorted(before, before[-1] * np.arange(1, count) / count).tolist()
    for number, (start, stop) in enumerate(itertools.pairwise([0, *cuts, matrix.shape[0]])):
        first = number * len(servers) // count
        holders = [*servers[first:], *servers[:first]][: int(storage)]
        if stop > start or count == 1:
            yield Segment(start, stop, tuple(holders), np.ones((len(holders), 1)))


@cache
def _generator(count: int, needed: int) -> tuple[Doubles, float]:
    """Plain blocks first, then sums for which the worst set of servers amplifies errors least."""
    rng, sets = np.random.default_rng(0), list(itertools.combinations(range(count), needed))

    def judged(sums: Doubles) -> tuple[Doubles, float]:
        weights = np.vstack([np.eye(needed), sums / np.linalg.norm(sums, axis=1, keepdims=True)])
        return weights, float(np.linalg.norm(np.linalg.inv(weights[sets]), axis=2).max())

    shape = count - needed, needed
    if needed == 1 or count <= needed + 1:
        return judged(np.ones(shape))
    best = min((judged(rng.normal(size=shape)) for _ in range(_SEARCH_STEPS)), key=lambda g: g[1])
    for _ in range(_SEARCH_STEPS):
        nearby = judged(best[0][needed:] + 0.05 * rng.normal(size=shape))
        best = min(best, nearby, key=lambda g: g[1])
    return best
