"""An operand of a tiled product, copied band by band as tiles need it.

Servers read an operand from one copy, which has the operand's own type and values, except that its
excluded lines are zeros. Making all of that copy first would keep them waiting, so each band is
written when a tile first needs it. A band is written only once, and the copy therefore also records
what the servers were sent.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from skydot._base.arrays import Array
from skydot.coding._coder.encoder import Encoder
from skydot.coding._kernels.blocks import Block, copy

from .grid import Area, Grid
from .mixtures import Mixture

_LEAST_RUN = 1024


class BandedOperand:
    """A (side 0) or B (side 1), cut into the bands of a grid.

    Attributes:
        axis: The axis that is cut: 0 for bands of rows, and 1 for bands of columns.
        shape, dtype, by_columns: The layout that the buffer for the copy must have.
        mixed_dtype: The type of a mixture's half.
    """

    def __init__(self, encoder: Encoder, grid: Grid, side: int, precision: np.dtype[Any]) -> None:
        """``precision`` is the real type that mixtures are computed in."""
        self._operand = operand = encoder.sides[side]
        self._grid, self._side, self._edges = grid, side, grid.edges[side]
        self.axis = side ^ grid.inner
        self.dtype: np.dtype[Any] = operand.matrix.dtype
        self.mixed_dtype = operand.copy_dtype(precision)
        self.shape: tuple[int, int] = operand.matrix.shape
        self.by_columns = operand.by_columns
        self._filled = np.zeros(len(self._edges) - 1, bool)
        self._copy: Array | None = None
        # A band that cuts across the storage order touches every page, however narrow it is.
        # Such bands are written in groups of about `_LEAST_RUN` lines.
        across = self.axis != self.by_columns
        self._group = max(1, across * _LEAST_RUN // max(1, self._edges[1]))

    def edges(self, area: Area) -> list[int]:
        """The indices at which the area's bands begin, followed by the end of the last."""
        bands = self._bands(area)
        return self._edges[bands.start : bands.stop + 1]

    def fill(self, area: Area, buffer: Callable[[], Array]) -> None:
        """Write the area's bands to the copy. The first call gets it from ``buffer()``."""
        if self._copy is None:
            self._copy = buffer()
        bands = self._bands(area)
        first = bands.start // self._group * self._group
        stop = -(-bands.stop // self._group) * self._group
        wanted = np.flatnonzero(~self._filled[first:stop]) + first
        for run in np.split(wanted, np.flatnonzero(np.diff(wanted) > 1) + 1) if len(wanted) else ():
            adjacent = range(run[0], run[-1] + 1)
            self._write(adjacent, self._cut(Block(self._copy), adjacent).values)
        self._filled[wanted] = True

    def sent(self, area: Area) -> Array:
        """The area's bands, as the servers got them."""
        assert self._copy is not None
        return self._cut(Block(self._copy), self._bands(area)).values

    def own(self, area: Area) -> Array:
        """The area's bands for the master's own use: a view of the operand, if possible."""
        values = self._cut(Block(self._operand.matrix), self._bands(area)).values
        if len(self._excluded_lines(self._bands(area))):
            values = np.empty(values.shape, self.dtype, "F" if self.by_columns else "C")
            self._write(self._bands(area), values)
        return values

    @property
    def mixed_shape(self) -> tuple[int, int]:
        """The shape of a mixture's half. Narrower bands are padded to the widest."""
        widest = int(np.diff(self._edges).max())
        return (self.shape[0], widest) if self.axis else (widest, self.shape[1])

    def mix(self, mixtures: Sequence[Mixture], buffers: Sequence[Array]) -> None:
        """Write this side's scaled half of each mixture, in one pass. All need the same bands."""
        bands = mixtures[0].columns if self._side else mixtures[0].rows
        blocks = [self._cut(self._operand.scaled, range(band, band + 1)) for band in bands]
        weights = np.array([each.weights(self._side) for each in mixtures])
        self._operand.mix(blocks, weights, buffers)

    def has_changed(self) -> bool:
        """Whether the caller has changed the operand since it was scaled or sent."""
        areas = (Area.of((band, band)) for band in np.flatnonzero(self._filled).tolist())
        return self._operand.has_changed() or not all(
            np.array_equal(self.sent(area), self.own(area), equal_nan=True) for area in areas
        )

    def release(self) -> None:
        self._copy = None

    def _bands(self, area: Area) -> range:
        return self._grid.bands(area, self._side)

    def _write(self, bands: range, out: Array) -> None:
        values = self._cut(Block(self._operand.matrix), bands).values
        copy(*((values.T, out.T) if self.by_columns else (values, out)))
        (out.T if self._side else out)[self._excluded_lines(bands)] = 0

    def _excluded_lines(self, bands: range) -> Array:
        """The excluded lines that pass through these bands, counted from the bands' first line."""
        lines = self._operand.excluded_lines
        if self._grid.inner:
            return lines
        start, stop = self._edges[bands.start], self._edges[bands.stop]
        return lines[(start <= lines) & (lines < stop)] - start

    def _cut(self, block: Block, bands: range) -> Block:
        lines, every = slice(self._edges[bands.start], self._edges[bands.stop]), slice(None)
        return block.cut(every, lines) if self.axis else block.cut(lines, every)
