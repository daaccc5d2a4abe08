"""A dense product that is computed in tiles: assembling it, recovering late cells, and checking it.

Tiles are not coded, but a mixture, which is a coded sum of cells, may later combine any of them. So
the operands are prepared as for a code, by a `Coder` whose code has a single block. It finds scales
that bring A's rows and B's columns to similar lengths, splits large integers into digits, and sets
aside rows and columns with NaN or extreme values, which the master computes directly.

A job uses it in this order:

1. ``banded_operands`` give the two inputs of each tile and mixture, and `TiledProduct.method` says
   how to multiply them.
2. `TiledProduct.place` writes each tile's result into the product as it arrives.
3. `TiledProduct.decode` recovers the missing cells from mixtures, checks the product and returns
   it.
4. If the check fails, `TiledProduct.is_right` finds the results that were wrong.

Invariants:

- Tiles are not scaled, so their inputs keep the operands' own types. Only mixtures are scaled, and
  so are the cells that are read back to solve them.
- If the inner size is cut, each cell is a term of the whole product. The terms are stored apart
  until the end, so that a wrong one can be replaced. There are then no mixtures.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from skydot._base.arrays import Array
from skydot.coding._accuracy.freivalds import DenseCheck, is_right
from skydot.coding._accuracy.precision import Precision, choose_precision
from skydot.coding._accuracy.rounding import result_error, roundoff, single_error
from skydot.coding._arithmetic.methods import Dense
from skydot.coding._coder.coder import Coder
from skydot.coding._codes.polydot import PolyDot
from skydot.coding._kernels.blocks import Block, aligned_empty, copy, mix
from skydot.coding._operands.operands import Operands

from .bands import BandedOperand
from .grid import Area, Cell, Grid
from .mixtures import Mixture, solve_for_missing

_SINGLE, _DOUBLE = np.dtype(np.float32), np.dtype(np.float64)


class TiledProduct:
    """One dense product, from its operands to its checked result.

    Attributes:
        banded_operands: A and B, cut into the grid's bands.
        dtype, result_dtype: The types in which tiles are computed and returned.
        most_amplification: The most that recovery from mixtures may amplify errors within the
            tolerance. It is 0 if there can be no mixtures.
        smallest_error_detected: The smallest error that the last check would have found.
    """

    def __init__(
        self,
        operands: Operands,
        tolerance: float | None,
        servers: int,
        cells_a_side: int | None = None,
    ) -> None:
        """With ``cells_a_side``, A and B are each cut into about that many bands."""
        coder = Coder(PolyDot(1, 1), operands, tolerance)
        self._encoder, self._guard, self._decoder = coder.encoder, coder.guard, coder.decoder
        self.operands, self.tolerance = operands, coder.tolerance
        shape = coder.encoder.copy_shape
        self._product = aligned_empty(coder.encoder.result_shape, coder.encoder.decoded_dtype)
        self._check: DenseCheck | None = None
        self.smallest_error_detected = math.inf
        self.cut(Grid.even(shape, cells_a_side) if cells_a_side else Grid.of(shape, servers))

    def cut(self, grid: Grid) -> None:
        """Use this grid. It can be changed until the first band or result is asked for."""
        encoder, guard, self.grid = self._encoder, self._guard, grid
        self._precision, self._mixture_precision = self._choose_precisions()
        self.dtype, self.result_dtype, self._tile_error = self._precision
        real = np.finfo(self._mixture_precision.dtype).dtype
        self.banded_operands = tuple(BandedOperand(encoder, grid, side, real) for side in (0, 1))

        self._output = self._product
        if grid.inner:  # The terms stay apart until the end, so that each can be replaced.
            self._output = np.empty(self.result_shape(grid.whole), self.result_dtype)
        # A cell that is read back from the product has been rounded to its type.
        self._read_back_error = self._tile_error + roundoff(encoder.decoded_dtype)
        # Solving for a missing cell amplifies the errors of the cells that it reads. Errors also
        # pass from long rows to short ones, by the ratio of their scaled norms. The two together
        # must fit in what the tolerance leaves after the final rounding.
        spare_error = min(1.0, guard.allowed_error - guard.final_rounding)
        self.most_amplification = (
            (not grid.inner) * spare_error / (encoder.norm_ratio * self._read_back_error)
        )
        self._decoding_error = self._tile_error

    def _choose_precisions(self) -> tuple[Precision, Precision]:
        """The precision of tiles, and that of mixtures."""
        grid, digits = self.grid, self._encoder.digits
        adding_terms = grid.inner * grid.rows * roundoff(_DOUBLE)
        double = result_error(1, grid.cell_shape, _DOUBLE) + adding_terms
        if digits:  # A mixture's sums are not whole numbers, so they are never exact in single.
            dtype = _SINGLE if digits.exact_in_single else _DOUBLE
            return Precision(dtype, dtype, double), Precision(_DOUBLE, _DOUBLE, double)
        terms = int(np.diff(grid.edges[0]).max()) if grid.inner else grid.shape[1]
        single = single_error(terms, self.operands.product_dtype, sliced=True)
        precision = choose_precision(self.operands, self.tolerance, single, double)
        return precision, precision

    def method(self, work: Area | Mixture) -> Dense:
        if isinstance(work, Mixture):
            return Dense((), *self._mixture_precision.names)
        # If the inner size is cut, each cell of the tile gives its own term.
        first, *inside, _ = self.banded_operands[0].edges(work)
        cuts = tuple(edge - first for edge in inside) if self.grid.inner else ()
        return Dense(cuts, *self._precision.names)

    def result_shape(self, area: Area) -> tuple[int, int]:
        rows, columns = self._slices(area)
        return rows.stop - rows.start, columns.stop - columns.start

    def place(self, tile: Area, result: Array, parts: Sequence[Area]) -> None:
        """Write the given parts of a tile's result into the product."""
        top, left = (lines.start for lines in self._slices(tile))
        whole = Block(np.ascontiguousarray(result))
        for part in parts:
            rows, columns = self._slices(part)
            own = whole.cut(
                slice(rows.start - top, rows.stop - top),
                slice(columns.start - left, columns.stop - left),
            )
            copy(own.values, self._output[rows, columns])

    def prepare_check(self) -> None:
        """Do the part of the check that needs no results, ahead of time."""
        self._check = self._check or self._decoder.new_check()

    def decode(self, mixed: Mapping[Mixture, Array], missing: Sequence[Cell], check: bool) -> Any:
        """Recover the ``missing`` cells from the mixtures' results, and return the product.

        With ``check``, raises `WrongProduct` for a product that is not A times B.
        """
        self._decoding_error = self._recover(mixed, missing) if missing else self._tile_error
        if self.grid.inner:
            terms = [Block(term) for term in np.split(self._output, self.grid.rows)]
            mix(terms, np.ones((1, len(terms))), [Block(self._product)])
        # The check skips lines that were sent as zeros, so a server's word is not taken for them.
        self._product[self._encoder.left.norms == 0] = 0
        self._product[:, self._encoder.right.norms == 0] = 0
        if check:
            prepared, self._check = self._check or self._decoder.new_check(), None
            self.smallest_error_detected = self._decoder.check(
                self._product, self._decoding_error, prepared, self._guard.allowed_error
            )
        return self._decoder.finish(self._product)

    @property
    def error_estimate(self) -> float:
        return 0.0 if self.operands.exact else self._decoding_error + self._guard.final_rounding

    def is_right(self, part: Area) -> bool:
        """Whether a part that a server computed is the product of what it was sent."""
        if self.grid.inner and part.size > 1:
            return all(self.is_right(Area.of(cell)) for cell in part.cells())
        left, right = (operand.sent(part) for operand in self.banded_operands)
        return is_right(left, right, self._output[self._slices(part)], self._read_back_error)

    def is_right_mixture(self, left: Array, right: Array, result: Array) -> bool:
        return is_right(left, right, result, self._tile_error)

    def _recover(self, mixed: Mapping[Mixture, Array], missing: Sequence[Cell]) -> float:
        """Fill in the missing cells, and return an estimate of their error."""
        found = solve_for_missing(list(mixed), missing)
        assert found is not None
        inputs = [Block(np.ascontiguousarray(result)) for result in mixed.values()]
        output = self._decoder.unscaled_output(self._product)
        inputs += [_with_inverse_scales(output.cut(*self._slices(Area.of(c)))) for c in found.known]
        mix(inputs, found.weights, [output.cut(*self._slices(Area.of(c))) for c in missing])
        return max(
            self._tile_error, self._encoder.norm_ratio * self._read_back_error * found.amplification
        )

    def _slices(self, area: Area) -> tuple[slice, slice]:
        """The rows and the columns of the output that an area covers."""
        if self.grid.inner:
            m, _, p = self.grid.shape
            return slice(area.top * m, area.bottom * m), slice(0, p)
        rows, columns = self.grid.edges
        top, bottom = rows[area.top], rows[area.bottom]
        return slice(top, bottom), slice(columns[area.left], columns[area.right])


def _with_inverse_scales(block: Block) -> Block:
    if block.scales is None:
        return block
    rows, columns = (np.divide(1, s, out=np.zeros_like(s), where=s > 0) for s in block.scales)
    return Block(block.values, (rows, columns))
