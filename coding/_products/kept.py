"""One product with a kept operand: which rows each server multiplies, and decoding their results.

A is already on the servers, as `placement` describes, so only B travels. A tile asks one server to
multiply a run of the rows that it holds by B. Once enough of a segment's servers have returned the
same run, inverting their weights gives that run of every block of the segment.

Invariants:

- A tile lies in one column of the grid, which is one segment.
- The master works from A itself. Its result for a tile covers every block and is not scaled, so it
  completes the tile's cells with no other result.
- The check compares r·C with (r·A)·B for each run of rows, where r·A is computed once for all
  products. Results are checked one by one only if that fails.
- Coded parts are always in double precision, so results in single precision are never mixed.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from skydot._base.arrays import Array, Doubles
from skydot._base.sparse import is_sparse, rows_of
from skydot.coding._accuracy.freivalds import (
    PieceCheck,
    WrongProduct,
    double_product,
    entry_bound,
    judge_residuals,
    piece_limit,
)
from skydot.coding._accuracy.precision import choose_precision, full_precision
from skydot.coding._accuracy.rounding import checked_error, single_error
from skydot.coding._arithmetic.methods import Rows, as_dtype
from skydot.coding._kernels.blocks import Block, aligned_empty, mix
from skydot.coding._operands.integers import check_no_overflow, largest_entry
from skydot.coding._operands.norms import fit_single_precision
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
    """One product of the kept matrix with B. ``column_norms`` are the norms of B's columns.

    Attributes:
        dtype, result_dtype: The types in which tiles are computed and returned.
    """

    def __init__(
        self,
        placement: RowPlacement,
        operands: Operands,
        tolerance: float | None,
        column_norms: Doubles,
    ) -> None:
        self.placement, self.operands, self._column_norms = placement, operands, column_norms
        self.tolerance = operands.tolerance(tolerance)
        matrix, sparse = placement.matrix, is_sparse(placement.matrix)
        self._wide_dtype = working_dtype(operands.product_dtype)
        self._precision = full_precision(operands, placement.error)
        if placement.fits_single and fit_single_precision(column_norms):
            single = single_error(placement.terms, operands.product_dtype, sliced=not sparse)
            self._precision = choose_precision(operands, self.tolerance, single, placement.error)
        self.dtype, self.result_dtype, error = self._precision
        self.error_estimate = checked_error(self.tolerance, operands, error)
        self.smallest_error_detected = 0.0  # Each check sets it, unless the product is exact.

        (_, inner, columns), segments = operands.shape, placement.segments
        if sparse:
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
            return Rows(tuple(span for span in spans if span[1] > span[0]), *self._precision.names)
        offset = self.placement.offsets[server][tile.left]
        return Rows(((offset + first, offset + stop),), *self._precision.names)

    def decode(
        self, results: Sequence[tuple[TileResult, Sequence[Area]]], right: Array, check: bool
    ) -> Any:
        """The product, from results that each come with the parts of their tile to use.

        With ``check``, raises `WrongProduct` for a product that is not A times B.
        """
        placement, operands = self.placement, self.operands
        product = aligned_empty(operands.shape[::2], self.result_dtype)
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
        if check:
            self._check(product, right)
        if operands.product_dtype.kind == "i":
            largest_term = placement.largest_entry * largest_entry(operands.b)
            check_no_overflow(placement.matrix, operands.b, largest_term)
        return operands.as_product(product)

    def wrong(self, results: Mapping[int, TileResult], right: Array) -> list[int]:
        """Check each server's result by itself, and return the keys of the wrong ones."""
        check = PieceCheck(right, self._wide_dtype)
        return [
            number
            for number, (server, tile, result) in results.items()
            if server is not None and not self._is_right(check, server, tile, result)
        ]

    def _is_right(self, check: PieceCheck, server: str, tile: Area, result: Array) -> bool:
        placement, rows = self.placement, self._row_range(tile)
        segment = placement.segments[tile.left]
        if result.dtype != self._wide_dtype:  # Single precision needs the sharper test.
            left = rows_of(placement.matrix, *segment.spans(*rows)[0])
            return check.accepts(left, result, self._precision.error, tolerance=0)
        expected, norms = placement.part_times_vector(segment, server, *rows, check.b_times_x)
        lengths = None if self.operands.exact else norms
        return check.matches(expected, lengths, result, placement.sum_error)

    def _check(self, product: Array, right: Array) -> None:
        """Raise `WrongProduct` if the product is wrong. Each run has a residual for each column."""
        placement, norms, error = self.placement, self._column_norms, self._precision.error
        runs, right = placement.checked_runs, as_dtype(right, self._wide_dtype)
        probe, probe_times_a = placement.left_probe(self.operands.exact)
        with np.errstate(all="ignore"):
            # einsum avoids BLAS, whose threads would go on spinning on the servers' cores.
            found = [np.einsum("i,ij", probe[rows], product[rows]) for rows in runs]
            difference = np.array(found) - np.einsum("ri,ij->rj", probe_times_a, right)
            if self.operands.exact:
                if difference.any():
                    raise WrongProduct
                return
            residuals = np.where(difference == 0, 0.0, np.abs(difference) / norms)
        bound = entry_bound(error, placement.terms)

        def is_right(index: int) -> bool:
            rows, column = runs[index // len(norms)], index % len(norms)
            left = rows_of(placement.matrix, rows.start, rows.stop)
            errors = np.abs(product[rows, column] - double_product(left, right[:, [column]])[:, 0])
            return bool((errors <= bound * placement.norms[rows] * norms[column]).all())

        self.smallest_error_detected = judge_residuals(
            residuals.ravel(),
            piece_limit(math.ceil(len(product) / len(runs)), error),
            max(self.tolerance, bound),
            lambda suspects: all(map(is_right, suspects)),
        )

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
