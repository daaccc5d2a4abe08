"""Tiles and mixtures of a dense product.

A and B are each copied once into a buffer that servers can read, band by band as tiles need them.
Results go straight into the product, which is checked as a whole at the end.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from skydot._base.arrays import Array
from skydot.cluster.internal import Buffer, Layout, Payload
from skydot.coding.internal import (
    Area,
    Cell,
    Dense,
    Grid,
    Mixture,
    TiledProduct,
)
from skydot.runtime._core.messages import Command, Compute
from skydot.runtime._core.product_data import Decoded
from skydot.runtime._core.sizes import TileSizes
from skydot.runtime._warnings import operand_changed

from .grid import GridData, GridTask, tile_of


def dense_kind(dtype: np.dtype[Any]) -> object:
    """The kind of the dense products that are computed in that type."""
    return "dense", dtype


class TileData(GridData):
    product: TiledProduct

    def __init__(self, product: TiledProduct, coded_ending: bool) -> None:
        self.product, self.kind, self._mixes = product, dense_kind(product.dtype), coded_ending
        left, right = product.banded_operands
        self.input_bytes = left.dtype.itemsize, right.dtype.itemsize
        super().__init__(self._measure())
        self._buffers: dict[int, Buffer] = {}
        self._mixed: dict[Mixture, list[Buffer]] = {}
        self._accepted: dict[int, Sequence[Area]] = {}

    def cut(self, grid: Grid) -> None:
        if grid != self.product.grid:
            self.product.cut(grid)
            self.sizes = self._measure()

    def method(self, task: GridTask) -> Dense:
        return self.product.method(task.work)

    def result_layout(self, task: GridTask) -> Layout:
        dtype = np.dtype(self.method(task).result_dtype)
        if isinstance(task.work, Area):
            return Layout(self.product.result_shape(task.work), dtype)
        left, right = (source.mixed_shape for source in self.product.banded_operands)
        return Layout((left[0], right[1]), dtype)

    def block(self, side: int, number: int) -> Payload:
        return self._bands(side, Area.of((number, number)))

    def payloads(self, task: GridTask, coming: Sequence[Command]) -> list[Payload]:
        if isinstance(work := task.work, Mixture):
            return list(map(Payload.whole, self._mixed.get(work) or self._mix(work, coming)))
        return [self._bands(0, work), self._bands(1, work)]

    def local_inputs(self, task: GridTask) -> Callable[[], Sequence[Array]]:
        return lambda: [source.own(tile_of(task)) for source in self.product.banded_operands]

    def accept(self, task: GridTask, parts: Sequence[Area]) -> None:
        self.product.place(tile_of(task), self.results.pop(task.number), parts)
        self._accepted[task.number] = parts

    def prepare_check(self) -> None:
        self.product.prepare_check()

    def decode(self, tasks: Sequence[GridTask], missing: Sequence[Cell], check: bool) -> Decoded:
        mixed = {t.work: self.results[t.number] for t in tasks if isinstance(t.work, Mixture)}
        return self.product.decode(mixed, missing, check), self._info(check)

    def wrong(self, tasks: Sequence[GridTask]) -> list[int]:
        """Servers are judged by what they were sent, since the caller may have changed A or B."""
        for side, source in enumerate(self.product.banded_operands):
            if source.has_changed():
                raise operand_changed(side)

        def passes(task: GridTask) -> bool:
            if isinstance(task.work, Mixture):
                left, right = (buffer.array for buffer in self._mixed[task.work])
                return self.product.is_right_mixture(left, right, self.results[task.number])
            return all(map(self.product.is_right, self._accepted[task.number]))

        return [task.number for task in tasks if task.station and not passes(task)]

    def release(self) -> None:
        super().release()
        self._buffers.clear()
        self._mixed.clear()
        for source in self.product.banded_operands:
            source.release()

    def _measure(self) -> TileSizes:
        """Set what depends on the grid."""
        assert self.input_bytes
        self.number_bytes = self.product.result_dtype.itemsize
        self.most_amplification = self.product.most_amplification * self._mixes
        return TileSizes(self.product.grid, [*self.input_bytes, self.number_bytes])

    def _bands(self, side: int, tile: Area) -> Payload:
        """The tile's bands of A or of B, which are written to the buffer if they have not been."""
        source = self.product.banded_operands[side]
        if side not in self._buffers:
            layout = Layout(source.shape, source.dtype, source.by_columns)
            self._buffers[side] = self.channel.buffer(layout, source.axis)
        source.fill(tile, lambda: self._buffers[side].array)
        return Payload(self._buffers[side], source.edges(tile))

    def _mix(self, mixture: Mixture, coming: Sequence[Command]) -> list[Buffer]:
        """Coming mixtures over the same bands are made in the same pass, which reads them once."""
        others = (each.work for each in coming if isinstance(each, Compute))
        batch = [mixture, *(m for m in others if isinstance(m, Mixture) and m[1:] == mixture[1:])]
        for source in self.product.banded_operands:
            layout = Layout(source.mixed_shape, source.mixed_dtype, source.by_columns)
            buffers = [self.channel.buffer(layout, source.axis) for _ in batch]
            source.mix(batch, [buffer.array for buffer in buffers])
            for each, buffer in zip(batch, buffers, strict=True):
                self._mixed.setdefault(each, []).append(buffer)
        return self._mixed[mixture]
