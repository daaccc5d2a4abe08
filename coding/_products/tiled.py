"""A dense product that is computed in tiles: assembling it, recovering late cells, and checking it.

Tiles are not coded, but a mixture, which is a coded sum of cells, may later combine any of them. So
the operands are prepared as for a code, by a `Coder` whose code has a single block. It scales A's
rows and B's columns to similar lengths, chooses the precision, splits large integers into digits,
and sets aside rows and columns with NaN or extreme values, which the master computes directly.

A job uses it in this order:

1. ``banded_operands`` give the two inputs of each tile and mixture.
2. `TiledProduct.place` writes each tile's result into the product as it arrives.
3. `TiledProduct.decode` recovers the missing cells from mixtures, checks the product and returns
   it.
4. If the check fails, `TiledProduct.is_right` finds the results that were wrong.

Invariants:

- Servers see only scaled operands. The scaling is undone as a result is written to the product, and
  applied again when a cell is read back.
- If the inner size is cut, each cell is a term of the whole product. The terms are stored apart and
  still scaled until the end, so that a wrong one can be replaced. There are then no mixtures.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from skydot._base.arrays import Array
from skydot.coding._accuracy.freivalds import DenseCheck, is_right
from skydot.coding._accuracy.rounding import result_error, roundoff
from skydot.coding._coder.coder import Coder
from skydot.coding._coder.decoder import smallest_detectable_error
from skydot.coding._codes.polydot import PolyDot
from skydot.coding._kernels.blocks import Block, aligned_empty, mix
from skydot.coding._operands.operands import Operands

from .bands import BandedOperand
from .grid import Area, Cell, Grid
from .mixtures import Mixture, solve_for_missing

_ONE = np.ones((1, 1))


class TiledProduct:
    """One dense product, from its operands to its checked result.

    Attributes:
        banded_operands: A and B, cut into the grid's bands.
        most_amplification: The most that recovery from mixtures may amplify errors within the
            tolerance. It is 0 if there can be no mixtures.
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
        encoder, guard = coder.encoder, coder.guard
        self.operands, self.tolerance = operands, coder.tolerance
        self.result_dtype = encoder.result_dtype
        shape = encoder.copy_shape
        self.grid = grid = (
            Grid.even(shape, cells_a_side) if cells_a_side else Grid.of(shape, servers)
        )
        self.banded_operands = BandedOperand(encoder, grid, 0), BandedOperand(encoder, grid, 1)

        self._product = aligned_empty(encoder.result_shape, encoder.decoded_dtype)
        self._output = self._decoder.unscaled_output(self._product)
        self._tile_error = result_error(encoder.code.threshold, grid.cell_shape, encoder.precision)
        if grid.inner:  # The terms stay apart until the end, so that each can be replaced.
            terms = np.empty(self.result_shape(grid.whole), self.result_dtype)
            self._output = Block(terms)
            self._tile_error += grid.rows * roundoff(np.float64)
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
        self._check: DenseCheck | None = None

    def result_shape(self, area: Area) -> tuple[int, int]:
        rows, columns = self._slices(area)
        return rows.stop - rows.start, columns.stop - columns.start

    def inner_cuts(self, area: Area) -> tuple[int, ...]:
        """Where one cell of a tile ends and the next begins, if the inner size is cut."""
        first, *inside, _ = self.banded_operands[0].edges(area)
        return tuple(edge - first for edge in inside) if self.grid.inner else ()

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
            mix([own], _ONE, [self._output.cut(rows, columns)])  # Copies and unscales.

    def prepare_check(self) -> None:
        """Do the part of the check that needs no results, ahead of time."""
        self._check = self._check or self._decoder.new_check()

    def decode(self, mixed: Mapping[Mixture, Array], missing: Sequence[Cell], check: bool) -> Any:
        """Recover the ``missing`` cells from the mixtures' results, and return the product.

        With ``check``, raises `WrongProduct` for a product that is not A times B.
        """
        self._decoding_error = self._recover(mixed, missing) if missing else self._tile_error
        if self.grid.inner:
            terms = [Block(term) for term in np.split(self._output.values, self.grid.rows)]
            mix(terms, np.ones((1, len(terms))), [self._decoder.unscaled_output(self._product)])
        if check:
            prepared, self._check = self._check or self._decoder.new_check(), None
            self._decoder.check(self._product, self._decoding_error, prepared)
        return self._decoder.finish(self._product)

    @property
    def error_estimate(self) -> float:
        return 0.0 if self.operands.exact else self._decoding_error + self._guard.final_rounding

    @property
    def smallest_error_detected(self) -> float:
        return smallest_detectable_error(self._encoder, self._decoding_error)

    def is_right(self, part: Area) -> bool:
        """Whether a part that a server computed is the product of what it was sent."""
        if self.grid.inner and part.size > 1:
            return all(self.is_right(Area.of(cell)) for cell in part.cells())
        result = np.empty(self.result_shape(part), self.result_dtype)
        mix([self._as_computed(part)], _ONE, [Block(result)])
        left, right = (operand.sent(part) for operand in self.banded_operands)
        return is_right(left, right, result, self._read_back_error)

    def is_right_mixture(self, left: Array, right: Array, result: Array) -> bool:
        return is_right(left, right, result, self._tile_error)

    def _recover(self, mixed: Mapping[Mixture, Array], missing: Sequence[Cell]) -> float:
        """Fill in the missing cells, and return an estimate of their error."""
        found = solve_for_missing(list(mixed), missing)
        assert found is not None
        inputs = [Block(np.ascontiguousarray(result)) for result in mixed.values()]
        inputs += [self._as_computed(Area.of(cell)) for cell in found.known]
        mix(inputs, found.weights, [self._output.cut(*self._slices(Area.of(c))) for c in missing])
        return max(
            self._tile_error, self._encoder.norm_ratio * self._read_back_error * found.amplification
        )

    def _as_computed(self, area: Area) -> Block:
        """A part of the product, with scales that restore what its server returned."""
        values, scales = self._output.cut(*self._slices(area))
        if scales is None:
            return Block(values)
        rows, columns = (np.divide(1, s, out=np.zeros_like(s), where=s > 0) for s in scales)
        return Block(values, (rows, columns))

    def _slices(self, area: Area) -> tuple[slice, slice]:
        """The rows and the columns of the output that an area covers."""
        if self.grid.inner:
            m, _, p = self.grid.shape
            return slice(area.top * m, area.bottom * m), slice(0, p)
        rows, columns = self.grid.edges
        top, bottom = rows[area.top], rows[area.bottom]
        return slice(top, bottom), slice(columns[area.left], columns[area.right])
