"""Tiles and mixtures of a dense product.

A and B are each copied once into a buffer that servers can read, band by band as tiles need them.
Results go straight into the product, which is checked as a whole at the end.
"""

from collections.abc import Callable, Sequence

import numpy as np

from skydot._base.arrays import Array
from skydot.cluster.internal import Layout, OperandBuffer, Payload
from skydot.coding.internal import (
    Area,
    Cell,
    Dense,
    Mixture,
    TiledProduct,
)
from skydot.runtime._core.messages import Command, Compute
from skydot.runtime._core.product_data import Decoded
from skydot.runtime._core.sizes import TileSizes
from skydot.runtime._warnings import operand_changed

from .grid import GridData, GridTask, tile_of


class TileData(GridData):
    product: TiledProduct

    def __init__(self, product: TiledProduct, coded_ending: bool) -> None:
        self.product, self.kind = product, ("dense", product.dtype)
        self.number_bytes = product.result_dtype.itemsize
        input_bytes = [source.dtype.itemsize for source in product.banded_operands]
        super().__init__(TileSizes(product.grid, [*input_bytes, self.number_bytes]))
        self.most_amplification = product.most_amplification * coded_ending
        self._buffers: dict[int, OperandBuffer] = {}
        self._mixed: dict[Mixture, list[OperandBuffer]] = {}
        self._accepted: dict[int, Sequence[Area]] = {}

    def method(self, task: GridTask) -> Dense:
        return self.product.method(task.work)

    def result_layout(self, task: GridTask) -> Layout:
        dtype = np.dtype(self.method(task).result_dtype)
        if isinstance(task.work, Area):
            return Layout(self.product.result_shape(task.work), dtype)
        left, right = (source.mixed_shape for source in self.product.banded_operands)
        return Layout((left[0], right[1]), dtype)

    def stage(self, side: int, blocks: Sequence[int]) -> None:
        first, stop = min(blocks), max(blocks) + 1
        self._fill(side, Area(first, stop, first, stop))

    def payloads(
        self, task: GridTask, new_bytes: Sequence[int], coming: Sequence[Command]
    ) -> list[Payload]:
        work, server, bands = task.work, task.server or "", self.stager.bands
        if isinstance(work, Mixture):
            buffers = self._mixed.get(work) or self._mix(work, coming)
            return [bands(b, [0, b.array.shape[b.axis]], server, b.array.nbytes) for b in buffers]
        return [
            bands(self._fill(side, work), source.edges(work), server, new_bytes[side])
            for side, source in enumerate(self.product.banded_operands)
        ]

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

    def _fill(self, side: int, tile: Area) -> OperandBuffer:
        """The buffer of A or of B, with the tile's bands in it."""
        source = self.product.banded_operands[side]
        if side not in self._buffers:
            layout = Layout(source.shape, source.dtype, source.by_columns)
            self._buffers[side] = self.stager.buffer(layout, source.axis)
        source.fill(tile, lambda: self._buffers[side].array)
        return self._buffers[side]

    def _mix(self, mixture: Mixture, coming: Sequence[Command]) -> list[OperandBuffer]:
        """Coming mixtures over the same bands are made in the same pass, which reads them once."""
        others = (each.work for each in coming if isinstance(each, Compute))
        batch = [mixture, *(m for m in others if isinstance(m, Mixture) and m[1:] == mixture[1:])]
        for source in self.product.banded_operands:
            layout = Layout(source.mixed_shape, source.mixed_dtype, source.by_columns)
            buffers = [self.stager.buffer(layout, source.axis) for _ in batch]
            source.mix(batch, [buffer.array for buffer in buffers])
            for each, buffer in zip(batch, buffers, strict=True):
                self._mixed.setdefault(each, []).append(buffer)
        return self._mixed[mixture]
