"""A product with a sparse operand, or of stacks of matrices, cut into pieces of about equal work.

The problem: mixing sparse matrices would fill them in, and their rows can differ greatly in work.

The idea: code nothing, and cut A by work, not by size. A cell is a run of A's rows, or of the
matrices in its stack. B stays whole, unless it is a stack too and is cut alike. Dense times sparse
is computed as (BᵀAᵀ)ᵀ, so that the operand that is cut is the sparse one.

Invariants:

- Pieces travel in their own types, and are not scaled. Integers are multiplied in int64.
- Each cell's result is checked by itself, before it is placed. The whole product is not checked.
- A sparse result's indices are validated before SciPy computes with them, since bad ones could
  crash it.
"""

import itertools
import math
from typing import Any

import numpy as np

from skydot._base.arrays import Array, Doubles
from skydot._base.sparse import Piece, by_rows, in_runs, is_sparse, rows_of
from skydot.coding._accuracy.freivalds import PieceCheck, entry_bound, piece_limit
from skydot.coding._accuracy.precision import choose_precision, full_precision
from skydot.coding._accuracy.rounding import checked_error, single_error, sum_error
from skydot.coding._arithmetic import pieces
from skydot.coding._arithmetic.methods import Pieces, plain_product
from skydot.coding._operands.integers import check_no_overflow, largest_entry
from skydot.coding._operands.norms import fit_single_precision, is_stored_for_single, line_norms
from skydot.coding._operands.operands import Operands, terms_per_entry, working_dtype

from .grid import LEAST_CELL_WORK, READ_COST, Area, PieceGrid

# Costs in dense multiply-adds. Each entry of a sparse A costs ENTRY_COST to find its row of B.
# Each number in that row then costs NUMBER_COST if B is dense, or _SPARSE_TERM_COST if sparse.
ENTRY_COST, NUMBER_COST, _SPARSE_TERM_COST = 200, 25, 500
_CELLS_FOR_A_SERVER, _CELL_BYTES, _TILE_BYTES = 32, 8 << 20, 32 << 20


class PiecedProduct:
    """One such product, from its operands to its checked result.

    Attributes:
        bands: For A and for B, the list of its pieces.
        band_bytes: The size of each of those pieces when it is packed.
        most_tile_cells: The most cells in one tile, which keeps its result to about `_TILE_BYTES`.
        dtype, result_dtype: The types in which pieces are computed and returned.
    """

    def __init__(self, operands: Operands, tolerance: float | None, servers: int) -> None:
        self.operands, self.tolerance = operands, operands.tolerance(tolerance)
        self._wide_dtype = working_dtype(operands.product_dtype)
        self._transposed = is_sparse(operands.b) and not is_sparse(operands.a)
        a, b = (operands.b.T, operands.a.T) if self._transposed else (operands.a, operands.b)
        self._a, self._b = a, b = [by_rows(each) if is_sparse(each) else each for each in (a, b)]
        terms = terms_per_entry(a)
        self._precision = full_precision(operands, sum_error(terms))
        if is_stored_for_single(a) and is_stored_for_single(b):
            single = single_error(terms, operands.product_dtype, sliced=False)
            self._precision = choose_precision(operands, self.tolerance, single, sum_error(terms))
        self.dtype, self.result_dtype, error = self._precision
        self.error_estimate = checked_error(self.tolerance, operands, error)
        self.smallest_error_detected = (not operands.exact) * min(
            2 * piece_limit(b.shape[-1], error), max(self.tolerance, entry_bound(error, terms))
        )

        work, entries = self._cumulative_work()
        self._edges = self._cell_edges(work, entries, servers)
        runs = list(itertools.pairwise(self._edges))
        lefts = [rows_of(a, *run) for run in runs]
        self.bands = lefts, [rows_of(b, *run) for run in runs] if b.ndim > 2 else [b]
        self._result_bytes = [
            self._most_bytes(j - i, int(entries[j] - entries[i])) for i, j in runs
        ]
        self.band_bytes = [[*map(pieces.packed_bytes, side)] for side in self.bands]
        left, right, result = (
            sum(each) // len(each) for each in (*self.band_bytes, self._result_bytes)
        )
        self.most_tile_cells = max(1, _TILE_BYTES // result)
        self.grid = PieceGrid(
            operands.shape,
            len(runs),
            1,
            work_before=tuple(work[self._edges].tolist()),
            numbers=(left, right, result),
            paired=b.ndim > 2,
        )
        self._results: dict[int, Piece] = {}
        self._product = None
        if not operands.sparse_product:
            self._product = np.empty((*a.shape[:-1], b.shape[-1]), operands.product_dtype)
        self._check: PieceCheck | None = None
        self._largest_term = (
            largest_entry(a) * largest_entry(b) if operands.product_dtype.kind == "i" else 0
        )

    def method(self, tile: Area) -> Pieces:
        return Pieces(sum(self._result_bytes[tile.top : tile.bottom]), *self._precision.names)

    def unpack_results(self, tile: Area, packed: Array) -> list[Piece] | None:
        """Unpack a tile's result into one for each cell. None if any is malformed."""
        try:
            results = list(pieces.unpack(packed))
        except ValueError:
            return None
        lefts, columns = self.bands[0][tile.top : tile.bottom], self._b.shape[-1]
        wanted = [
            ((*each.shape[:-1], columns), self.result_dtype, self._product is None)
            for each in lefts
        ]
        if [(each.shape, each.dtype, is_sparse(each)) for each in results] != wanted:
            return None
        return results if self._product is not None or all(map(_is_valid_csr, results)) else None

    def prepare_check(self, right: Piece) -> PieceCheck:
        """The check for products with ``right``. It is reused if cells share B."""
        if self._check is None or self.grid.paired:
            self._check = PieceCheck(right, self._wide_dtype)
        return self._check

    def verified(self, left: Piece, right: Piece, result: Piece) -> Piece | None:
        """The result to use for a cell, or None if the server's result is wrong.

        A result that fails the check is computed again here. If that one fails too, as it does with
        NaN, then the check cannot judge this cell, and the master's own result is used. It is
        also used if single precision may have overflowed or underflowed.
        """
        check, error = self.prepare_check(right), self._precision.error
        if check.accepts(left, result, error, self.tolerance):
            return result
        own = plain_product(left, right, self._wide_dtype)
        in_range = self.result_dtype == self._wide_dtype or all(
            map(fit_single_precision, (line_norms(left, -1), check.column_norms))
        )
        return None if in_range and check.accepts(left, own, error, math.inf) else own

    def place(self, cell: int, left: Piece, right: Piece, result: Piece) -> None:
        """Store a cell's result. ``left`` and ``right`` serve to check for overflow."""
        check_no_overflow(left, right, self._largest_term)
        with np.errstate(over="ignore"):
            if self._product is not None:
                self._product[self._edges[cell] : self._edges[cell + 1]] = result
            else:
                values = result.data.astype(self.operands.product_dtype)
                self._results[cell] = values, result.indices.copy(), result.indptr.copy()

    def finish(self) -> Any:
        shape = self.operands.product_shape
        if self._product is not None:
            return (self._product.T if self._transposed else self._product).reshape(shape)[()]
        from scipy import sparse

        kind = sparse.csr_matrix if sparse.isspmatrix(self.operands.a) else sparse.csr_array
        product = kind(self._joined_csr(), self.operands.shape[::2])
        if len(shape) == 1:
            return sparse.coo_array(product).reshape(shape)
        return product if shape else product[0, 0]

    def _joined_csr(self) -> tuple[Array, Array, Array]:
        """Join the cells' results into the three arrays of one CSR matrix.

        Each result is freed once it is copied, so that the product is never in memory twice.
        """
        rows, _, columns = self.operands.shape
        entries = sum(len(values) for values, _, _ in self._results.values())
        index = f"i{pieces.index_size(max(rows, columns), entries)}"
        values, indices = np.empty(entries, self.operands.product_dtype), np.empty(entries, index)
        starts = np.zeros(rows + 1, index)
        for cell, (first, stop) in enumerate(itertools.pairwise(self._edges)):
            own_values, own_indices, own_starts = self._results.pop(cell)
            starts[first : stop + 1] = starts[first] + own_starts.astype(index)
            place = slice(starts[first], starts[stop])
            values[place], indices[place] = own_values, own_indices
        return values, indices, starts

    def _cumulative_work(self) -> tuple[Doubles, Array]:
        """Two running totals, from 0, over A's rows or its stack's matrices.

        The first is of the work. The second is a bound on the entries of the product.
        """
        a, b, (rows, inner, columns) = self._a, self._b, self.operands.shape
        lines = np.arange(a.shape[0] + 1)
        if not is_sparse(a):
            reading = READ_COST * (rows * inner + inner * columns + rows * columns)
            matrix_cost = float(rows * inner * columns + reading + ENTRY_COST)
            return lines * matrix_cost, lines * rows * columns
        if not is_sparse(b):
            entry_cost = float(ENTRY_COST + NUMBER_COST * b.shape[1])
            return (a.indptr + lines) * entry_cost, lines * b.shape[1]
        terms, lengths = np.zeros(len(lines), np.int64), np.diff(b.indptr)
        for own, run in in_runs(a):
            terms[1:][own] = np.diff(np.append(0, lengths[run.indices].cumsum())[run.indptr])
        work = _SPARSE_TERM_COST * terms.cumsum() + ENTRY_COST * (a.indptr + lines)
        return work.astype(float), np.minimum(terms, columns).cumsum()

    def _cell_edges(self, work: Doubles, entries: Array, servers: int) -> list[int]:
        """Cut A into cells of about equal work. A very heavy row gets its own cell."""
        # For each sparse product, SciPy first sets up a few numbers for every column.
        setup = _SPARSE_TERM_COST * self._b.shape[-1] if self.operands.sparse_product else 0
        wanted = max(
            _CELLS_FOR_A_SERVER * servers, entries[-1] * self.result_dtype.itemsize / _CELL_BYTES
        )
        count = max(1, math.floor(min(work[-1] / (LEAST_CELL_WORK + setup), wanted)))
        after = np.searchsorted(work, work[-1] * np.arange(1, count) / count)
        heavy = after[work[after] - work[after - 1] > work[-1] / count]
        edges = sorted({0, *after.tolist(), *(heavy - 1).tolist(), len(work) - 1})
        return edges if len(edges) > 1 else [0, 0]

    def _most_bytes(self, lines: int, entries: int) -> int:
        """The most bytes that a packed result with these rows and entries takes."""
        if not self.operands.sparse_product:
            return pieces.dense_bytes(entries, self.result_dtype.itemsize)
        index_size = pieces.index_size(self._b.shape[1], entries)
        return pieces.sparse_bytes(lines, entries, self.result_dtype.itemsize, index_size)


def _is_valid_csr(matrix: Piece) -> bool:
    starts, indices = matrix.indptr, matrix.indices
    ordered = starts[0] == 0 and starts[-1] == len(indices) and (np.diff(starts) >= 0).all()
    return bool(
        ordered and indices.min(initial=0) >= 0 and indices.max(initial=-1) < matrix.shape[1]
    )
