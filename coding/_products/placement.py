"""What each server holds of a kept operand.

The problem: when A stays on the servers, a server can compute only with the rows that it holds. A
straggler's rows must be available elsewhere, in at most ``storage`` times the size of A.

The idea: cut A's rows into *segments*, each of which belongs to a few servers, in one of two ways.

- Coded. A group of up to eight servers shares a segment, which is cut into k blocks. Each server
  holds one weighted sum of the blocks, and the results of any k servers give the segment's rows of
  the product. This serves dense float64 and complex128 matrices, if their rows have safe norms and
  the tolerance allows for the decoding error.
- Replicated. Other matrices would grow or lose accuracy if they were mixed. Each of their segments
  is held unchanged by a few servers that are neighbours in a ring. This is the case k = 1.

Invariants:

- The segments cover every row exactly once, and are either all coded or all replicated.
- A server's *part* is its block of each of its segments, one above the other.
- Coded rows are scaled as in any dense product. Replicated rows are not scaled.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from skydot._base.arrays import Array, Doubles
from skydot._base.sparse import Piece, csr, in_runs, is_sparse, rows_of, values_of
from skydot.coding._accuracy.freivalds import random_probe
from skydot.coding._accuracy.rounding import sum_error
from skydot.coding._arithmetic import pieces
from skydot.coding._arithmetic.methods import plain_product
from skydot.coding._kernels.blocks import Block
from skydot.coding._operands.integers import largest_entry
from skydot.coding._operands.norms import (
    fit_single_precision,
    have_safe_norms,
    is_stored_for_single,
    line_norms,
)
from skydot.coding._operands.operands import terms_per_entry, working_dtype
from skydot.coding._operands.scaling import ScaledOperand

_DOUBLE = np.dtype(np.float64)
_MOST_IN_A_GROUP = 8  # In a larger group, some sets of k servers amplify errors too much.
_LEAST_SEGMENT_ENTRIES = 1 << 18
_MOST_NORM_RATIO = 2  # Scaling by powers of two brings the rows' norms this close.
_SEARCH_STEPS = 300
_CHECKED_ROWS = 2048


@dataclass(frozen=True)
class KeptSegment:
    """A run of A's rows, from ``start`` to just before ``stop``, and the servers that hold it.

    ``weights`` has a row for each holder and a column for each block.
    """

    start: int
    stop: int
    holders: tuple[str, ...]
    weights: Doubles

    @property
    def needed(self) -> int:
        """The number of blocks, which is how many holders' results give the segment's rows."""
        return len(self.weights.T)

    @property
    def length(self) -> int:
        """The number of rows in a block. The last blocks may be padded with zeros."""
        return -(-(self.stop - self.start) // self.needed)

    def spans(self, first: int, stop: int) -> list[tuple[int, int]]:
        """For each block, the range of A's rows that are its rows ``first`` to ``stop``."""
        starts = (self.start + block * self.length for block in range(self.needed))
        return [(min(self.stop, s + first), min(self.stop, s + stop)) for s in starts]


def _merged_sizes(matrix: Piece) -> Piece:
    """A matrix whose rows' norms bound the rounding errors, also of entries stored in parts."""
    if not is_sparse(matrix) or matrix.has_canonical_format:
        return matrix
    sizes = np.abs(matrix.data.astype(np.result_type(matrix.dtype, _DOUBLE)))
    merged = csr(sizes, matrix.indices.copy(), matrix.indptr.copy(), matrix.shape[1])
    merged.sum_duplicates()
    return merged


class RowPlacement:
    """The placement of one kept matrix on a list of servers.

    Attributes:
        norms: The norms of the matrix's rows.
        checkable: False if some row has NaN, infinity or an extreme norm.
        fits_single: Whether the rows are safe to compute with in single precision.
        terms: The most terms that are summed for an entry of a product.
        sum_error: The relative error of one server's result in double precision.
        error: The relative error of a product, when it is decoded from the worst set of servers.
        largest_entry: The largest absolute value in a matrix of integers, or 0 for other types.
    """

    def __init__(
        self, matrix: Piece, servers: Sequence[str], storage: float, tolerance: float
    ) -> None:
        self.matrix = matrix = matrix.tocsr() if is_sparse(matrix) else matrix
        self.norms, self.terms = line_norms(_merged_sizes(matrix), -1), terms_per_entry(matrix)
        self.sum_error = sum_error(self.terms)
        self.fits_single = is_stored_for_single(matrix) and fit_single_precision(self.norms)
        self.checkable = have_safe_norms(self.norms, lambda lines: matrix[lines])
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
            self.segments = list(_replicated_segments(servers, storage, matrix))
            self.error = self.sum_error

    @cached_property
    def offsets(self) -> dict[str, dict[int, int]]:
        """For each server, the row of its part at which each of its segments starts."""
        offsets: dict[str, dict[int, int]] = {}
        for number, segment in enumerate(self.segments):
            for server in segment.holders:
                own = offsets.setdefault(server, {})
                own[number] = sum(self.segments[each].length for each in own)
        return offsets

    def part(
        self, server: str
    ) -> tuple[tuple[int, int], np.dtype[Any], bool, Callable[[Array], object]]:
        """Describe a server's part of the matrix.

        Returns its shape, its type, whether it is stored by columns, and a function that writes it
        to a buffer of that layout. A sparse part is packed as one row of bytes.
        """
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
        """The product as a block whose scales undo those of the coded rows."""
        return Block.scaled(product, self._coded.inverse_scales if self._coded else None, None)

    def part_times_vector(
        self, segment: KeptSegment, server: str, first: int, stop: int, vector: Array
    ) -> tuple[Array, Doubles]:
        """Multiply some rows of a server's block by a vector, from the matrix itself.

        Also returns bounds on the norms of those rows. The two serve to check that server's result.
        """
        product, norms = np.zeros((stop - first, 1), vector.dtype), np.zeros(stop - first)
        scales = self._coded and self._coded.scaled.scales
        weights = segment.weights[segment.holders.index(server)]
        for weight, (start, end) in zip(weights, segment.spans(first, stop), strict=True):
            own = plain_product(rows_of(self.matrix, start, end), vector, vector.dtype)
            factors = weight * (scales[0][start:end] if scales else np.ones(end - start))
            product[: end - start] += factors[:, np.newaxis] * own if self._coded else own
            norms[: end - start] += np.abs(factors) * self.norms[start:end]
        return product, norms

    @cached_property
    def checked_runs(self) -> list[slice]:
        """The runs of rows that the check adds up, each by itself.

        In a longer run, the rounding errors of single precision would add up to the tolerance.
        """
        rows, inner = self.matrix.shape
        entries_a_column = values_of(self.matrix).size / max(1, inner)
        count = max(1, math.ceil(min(rows, entries_a_column) / _CHECKED_ROWS))
        return [slice(rows * n // count, rows * (n + 1) // count) for n in range(count)]

    def left_probe(self, exact: bool) -> tuple[Array, Array]:
        """A random vector r, and r·A for each checked run. They spare the check reading A again."""
        if exact not in self._probes:
            probe, matrix = random_probe(self.norms, exact), self.matrix
            dtype = np.int64 if exact else working_dtype(np.result_type(matrix.dtype, _DOUBLE))
            probe_times_a = np.zeros((len(self.checked_runs), matrix.shape[1]), dtype)
            for total, rows in zip(probe_times_a, self.checked_runs, strict=True):
                for lines, run in in_runs(rows_of(matrix, rows.start, rows.stop)):
                    total += plain_product(probe[rows][lines], run, dtype)
            self._probes[exact] = probe, probe_times_a
        return self._probes[exact]


def _coded_segments(servers: Sequence[str], storage: float, rows: int) -> Iterator[KeptSegment]:
    """Divide the servers into groups, and give each a segment in proportion to its size.

    Neighbours in the list are often on one machine, so they go to different groups.
    """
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
    """Cut the rows into segments with about equal numbers of entries."""
    lines = np.arange(matrix.shape[0] + 1)
    totals = matrix.indptr + lines if is_sparse(matrix) else lines * matrix.shape[1]
    count = max(1, min(len(servers), int(totals[-1]) // _LEAST_SEGMENT_ENTRIES))
    cuts = np.searchsorted(totals, totals[-1] * np.arange(1, count) / count).tolist()
    for number, (start, stop) in enumerate(itertools.pairwise([0, *cuts, matrix.shape[0]])):
        first = number * len(servers) // count
        holders = [*servers[first:], *servers[:first]][: int(storage)]
        if stop > start or count == 1:
            yield KeptSegment(start, stop, tuple(holders), np.ones((len(holders), 1)))


@cache
def _generator_matrix(count: int, needed: int) -> tuple[Doubles, float]:
    """The weights for ``count`` servers, of which any ``needed`` can decode.

    The first servers hold plain blocks. The others' weights come from a seeded random search, which
    lowers the amplification of errors by the worst set of servers. That amplification is returned
    too.
    """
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
