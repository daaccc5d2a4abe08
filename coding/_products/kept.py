"""One product with a kept operand: which rows each server multiplies, and decoding their results.

A is already on the servers, as `placement` describes, so only B travels. A tile asks one server to
multiply a run of the rows that it holds by B. Once enough of a segment's servers have returned the
same run, inverting their weights gives that run of every block of the segment.

Invariants:

- A tile lies in one column of the grid, which is one segment.
- The master works from A itself. Its result for a tile covers every block and is not scaled, so it
  completes the tile's cells with no other result.
- The check compares r·C with (r·A)·B, where r·A is computed once for all products. Results are
  checked one by one only if that fails.
"""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from skydot._base.arrays import Array, Doubles
from skydot._base.sparse import is_sparse
from skydot.coding._accuracy.freivalds import PieceCheck, WrongProduct, allowed_difference
from skydot.coding._accuracy.rounding import checked_error
from skydot.coding._arithmetic.methods import Rows
from skydot.coding._kernels.blocks import Block, aligned_empty, mix
from skydot.coding._operands.integers import check_no_overflow, largest_entry
from skydot.coding._operands.operands import Operands, working_dtype

from .grid import CALL_COST, Area, KeptGrid
from .pieced import ENTRY_COST, NUMBER_COST
from .placement import RowPlacement

_READ_COST = 12  # The cost of reading a number of A once and in order, in multiply-adds.
_PACKING_COST = 20  # The cost of each number of B, which BLAS packs anew for each tile.
_LEAST_CELL_WORK, _MOST_CELLS = 1e8, 48
_LEAST_WORK_TO_CUT = 5e8  # Below this, more calls would cost more time than they save.
_SMALL_PRODUCT = 100_000  # Up to this many entries, NumPy decodes faster than `mix` can start.

# The server, or None for the master; the tile; and its result.
TileResult = tuple[str | None, Area, Array]


class KeptProduct:
    """One product of the kept matrix with B. ``column_norms`` are the norms of B's columns."""

    def __init__(
        self,
        placement: RowPlacement,
        operands: Operands,
        tolerance: float | None,
        column_norms: Doubles,
    ) -> None:
        self.placement, self.operands, self._column_norms = placement, operands, column_norms
        self.tolerance = operands.tolerance(tolerance)
        self.dtype = working_dtype(operands.product_dtype)
        self.error_estimate = checked_error(self.tolerance, operands, placement.error)
        (rows, inner, columns), segments = operands.shape, placement.segments
        self._allowed = 0.0 if operands.exact else allowed_difference(rows, 2 * placement.error)
        self.smallest_error_detected = 2 * self._allowed

        if sparse := is_sparse(matrix := placement.matrix):
            entries = [matrix.indptr[s.stop] - matrix.indptr[s.start] + s.length for s in segments]
            work = [float(each) * (ENTRY_COST / 4 + NUMBER_COST * columns) for each in entries]
        else:
            work = [float(each.length) * inner * (columns + _READ_COST) for each in segments]
        most = min(_MOST_CELLS, *(each.length for each in segments))
        cells = max(1, min(most, round(max(work) / _LEAST_CELL_WORK)))
        cells = cells if max(work) > _LEAST_WORK_TO_CUT else 1
        self.grid = KeptGrid(
            operands.shape,
            cells,
            len(segments),
            holders=tuple(each.holders for each in segments),
            needed=tuple(each.needed for each in segments),
            cell_work=tuple(each / cells for each in work),
            tile_work=CALL_COST + (not sparse) * _PACKING_COST * inner * columns,
        )

    def method(self, server: str | None, tile: Area) -> Rows:
        """Which rows of its part a server multiplies for a tile. None is the master."""
        first, stop = self._row_range(tile)
        if server is None:
            spans = self.placement.segments[tile.left].spans(first, stop)
            return Rows(tuple(span for span in spans if span[1] > span[0]))
        offset = self.placement.offsets[server][tile.left]
        return Rows(((offset + first, offset + stop),))

    def decode(
        self, results: Sequence[tuple[TileResult, Sequence[Area]]], right: Array, check: bool
    ) -> Any:
        """The product, from results that each come with the parts of their tile to use.

        With ``check``, raises `WrongProduct` for a product that is not A times B.
        """
        placement, operands = self.placement, self.operands
        product = aligned_empty(operands.shape[::2], self.dtype)
        by_cell: dict[tuple[int, int], list[int]] = {}  # Keyed by (column, row).
        for number, (_, parts) in enumerate(results):
            for cell in itertools.chain(*(part.cells() for part in parts)):
                by_cell.setdefault(cell[::-1], []).append(number)
        # Adjacent cells of a segment that have the same results are decoded together.
        runs = itertools.groupby(sorted(by_cell), lambda cell: (cell[0], by_cell[cell]))
        for (column, numbers), run in runs:
            rows = [row for _, row in run]
            area = Area(rows[0], rows[-1] + 1, column, column + 1)
            self._decode_run(area, [results[number][0] for number in numbers], product)
        if check and not self._passes_check(product, right):
            raise WrongProduct
        if operands.product_dtype.kind == "i":
            largest_term = placement.largest_entry * largest_entry(operands.b)
            check_no_overflow(placement.matrix, operands.b, largest_term)
        return operands.as_product(product)

    def wrong(self, results: Mapping[int, TileResult], right: Array) -> list[int]:
        """Check each server's result by itself, and return the keys of the wrong ones."""
        check, placement, found = PieceCheck(right, self.dtype), self.placement, []
        for number, (server, tile, result) in results.items():
            if server is not None:
                segment = placement.segments[tile.left]
                expected, norms = placement.part_times_vector(
                    segment, server, *self._row_range(tile), check.b_times_x
                )
                lengths = None if self.operands.exact else norms
                if not check.matches(expected, lengths, result, placement.sum_error):
                    found.append(number)
        return found

    def _passes_check(self, product: Array, right: Array) -> bool:
        probe, probe_times_a = self.placement.left_probe(self.operands.exact)
        with np.errstate(all="ignore"):
            # einsum avoids BLAS, whose threads would go on spinning on the servers' cores.
            found = np.einsum("i,ij", probe, product)
            difference = found - np.einsum("i,ij", probe_times_a, right)
        if self.operands.exact:
            return not difference.any()
        return bool((np.abs(difference) <= self._allowed * self._column_norms).all())

    def _decode_run(self, area: Area, results: list[TileResult], product: Array) -> None:
        """Write the product's rows for a run of cells that all these results cover."""
        segment, (first, stop) = self.placement.segments[area.left], self._row_range(area)
        spans, inputs = segment.spans(first, stop), []
        for server, tile, result in results:
            top, bottom = self._row_range(tile)
            if server is None:
                done = 0
                for (start, end), (own, own_end) in zip(
                    spans, segment.spans(top, bottom), strict=True
                ):
                    product[start:end] = result[done + start - own :][: end - start]
                    done += own_end - own
                return
            inputs.append(result[first - top : stop - top])
        output = self.placement.unscaled_output(product)
        if segment.needed == 1 and output.scales is None:
            product[slice(*spans[0])] = inputs[0]
            return
        rows_of_holders = [segment.holders.index(server or "") for server, _, _ in results]
        weights = np.linalg.inv(segment.weights[rows_of_holders])
        outputs = [output.cut(slice(*span), slice(None)) for span in spans]
        if product.size > _SMALL_PRODUCT:
            return mix([Block(np.ascontiguousarray(each)) for each in inputs], weights, outputs)
        with np.errstate(all="ignore"):
            blocks = np.einsum("ts,sij->tij", weights, np.array(inputs))
            for block, (values, scales) in zip(blocks, outputs, strict=True):
                values[...] = block[: len(values)] * (scales[0][:, np.newaxis] if scales else 1)

    def _row_range(self, tile: Area) -> tuple[int, int]:
        """The rows of a block that a tile covers, as a start and a stop."""
        length, cells = self.placement.segments[tile.left].length, self.grid.rows
        return length * tile.top // cells, length * tile.bottom // cells
