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
from skydot.coding._accuracy.freivalds import random_probe
from skydot.coding._accuracy.rounding import sum_error
from skydot.coding._arithmetic import pieces
from skydot.coding._arithmetic.methods import plain_product
from skydot.coding._kernels.blocks import Block
from skydot.coding._operands.integers import largest_entry
from skydot.coding._operands.norms import are_ordinary, line_norms
from skydot.coding._operands.operands import terms_per_entry, working_dtype
from skydot.coding._operands.scaling import ScaledOperand

_DOUBLE = np.dtype(np.float64)
_MOST_IN_A_GROUP = 8  # In larger ones, some sets of k servers decode badly.
_LEAST_SEGMENT_ENTRIES = 1 << 18
_MOST_NORM_RATIO = 2  # Of the rows' lengths, once they are scaled by powers of two.
_SEARCH_STEPS = 300


@dataclass(frozen=True)
class KeptSegment:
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
        self.norms, self.sum_error = line_norms(matrix, -1), sum_error(terms_per_entry(matrix))
        self.checkable = are_ordinary(self.norms, lambda lines: matrix[lines])
        self.largest_entry = largest_entry(matrix) if matrix.dtype.kind in "biu" else 0
        self._coded: ScaledOperand | None = None
        self._probes: dict[bool, tuple[Array, Array]] = {}

        groups = list(_coded_segments(servers, storage, matrix.shape[0]))
        worst = max(_generator_matrix(len(each.holders), each.needed)[1] for each in groups)
        self.error = self.sum_error * _MOST_NORM_RATIO * worst
        codable = not is_sparse(matrix) and matrix.dtype in (np.float64, np.complex128)
        if codable and self.checkable and self.error <= tolerance and matrix.size:
            self.segments, self._coded = groups, ScaledOperand(matrix, (1, 1), 0, _DOUBLE, False)
        else:
            self.segments, self.error = (
                list(_replicated_segments(servers, storage, matrix)),
                self.sum_error,
            )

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
        if operand := self._coded:
            (segment,) = own
            spans = segment.spans(0, segment.length)
            blocks = [operand.scaled.cut(slice(*span), slice(None)) for span in spans]
            weights = segment.weights[[segment.holders.index(server)]]

            def encode(buffer: Array) -> None:
                operand.mix(blocks, weights, [buffer])

            return shape, matrix.dtype, operand.by_columns, encode
        runs = [rows_of(matrix, each.start, each.stop) for each in own]
        if not is_sparse(matrix):
            return shape, matrix.dtype, False, lambda buffer: np.concatenate(runs, out=buffer)
        from scipy.sparse import vstack

        joined = vstack(runs, "csr")
        size = 1, pieces.packed_bytes(joined)
        return size, np.dtype(np.uint8), False, lambda buffer: pieces.pack(joined, buffer[0])

    def unscaled_output(self, product: Array) -> Block:
        """Writing to it undoes the scaling of coded rows."""
        return Block.scaled(product, self._coded.inverse_scales if self._coded else None, None)

    def part_times_vector(
        self, segment: KeptSegment, server: str, first: int, stop: int, vector: Array
    ) -> tuple[Array, Doubles]:
        """Some rows that the server holds, times a column; and bounds on their lengths."""
        product, norms = np.zeros((stop - first, 1), vector.dtype), np.zeros(stop - first)
        scales = self._coded and self._coded.scaled.scales
        weights = segment.weights[segment.holders.index(server)]
        for weight, (start, end) in zip(weights, segment.spans(first, stop), strict=True):
            own = plain_product(rows_of(self.matrix, start, end), vector, vector.dtype)
            factors = weight * (scales[0][start:end] if scales else np.ones(end - start))
            product[: end - start] += factors[:, np.newaxis] * own if self._coded else own
            norms[: end - start] += np.abs(factors) * self.norms[start:end]
        return product, norms

    def left_probe(self, exact: bool) -> tuple[Array, Array]:
        """A secret r and r·A, with which any product is tested without reading A again."""
        if exact not in self._probes:
            probe, matrix = random_probe(self.norms, exact), self.matrix
            dtype = np.int64 if exact else working_dtype(np.result_type(matrix.dtype, _DOUBLE))
            probe_times_a = np.zeros(matrix.shape[1], dtype)
            for lines, run in in_runs(matrix):
                probe_times_a += plain_product(probe[lines], run, dtype)
            self._probes[exact] = probe, probe_times_a
        return self._probes[exact]


def _coded_segments(servers: Sequence[str], storage: float, rows: int) -> Iterator[KeptSegment]:
    """Neighbours in the list are often on one machine, so they go to different groups."""
    count, taken = -(-len(servers) // _MOST_IN_A_GROUP), 0
    for number in range(count):
        holders = tuple(servers[number::count])
        start, stop = (rows * n // len(servers) for n in (taken, taken + len(holders)))
        taken += len(holders)
        needed = math.ceil(len(holders) / storage)
        yield KeptSegment(start, stop, holders, _generator_matrix(len(holders), needed)[0])


def _replicated_segments(
    servers: Sequence[str], storage: float, matrix: Piece
) -> Iterator[KeptSegment]:
    lines = np.arange(matrix.shape[0] + 1)
    entries_before = matrix.indptr + lines if is_sparse(matrix) else lines * matrix.shape[1]
    count = max(1, min(len(servers), int(entries_before[-1]) // _LEAST_SEGMENT_ENTRIES))
    cuts = np.searchsorted(
        entries_before, entries_before[-1] * np.arange(1, count) / count
    ).tolist()
    for number, (start, stop) in enumerate(itertools.pairwise([0, *cuts, matrix.shape[0]])):
        first = number * len(servers) // count
        holders = [*servers[first:], *servers[:first]][: int(storage)]
        if stop > start or count == 1:
            yield KeptSegment(start, stop, tuple(holders), np.ones((len(holders), 1)))


@cache
def _generator_matrix(count: int, needed: int) -> tuple[Doubles, float]:
    """Plain blocks first, then sums for which the worst set of servers amplifies errors least."""
    rng, sets = np.random.default_rng(0), list(itertools.combinations(range(count), needed))

    def with_amplification(sums: Doubles) -> tuple[Doubles, float]:
        weights = np.vstack([np.eye(needed), sums / np.linalg.norm(sums, axis=1, keepdims=True)])
        return weights, float(np.linalg.norm(np.linalg.inv(weights[sets]), axis=2).max())

    shape = count - needed, needed
    if needed == 1 or count <= needed + 1:
        return with_amplification(np.ones(shape))
    best = min(
        (with_amplification(rng.normal(size=shape)) for _ in range(_SEARCH_STEPS)),
        key=lambda g: g[1],
    )
    for _ in range(_SEARCH_STEPS):
        nearby = with_amplification(best[0][needed:] + 0.05 * rng.normal(size=shape))
        best = min(best, nearby, key=lambda g: g[1])
    return best
