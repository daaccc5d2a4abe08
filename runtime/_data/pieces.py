"""A sparse product, or a stack of small ones.

A cell is one piece: a run of a sparse matrix's rows, or of a stack's matrices. Pieces travel packed
into bytes. Each result is checked as it is accepted, and a wrong one is reported at the end.
"""

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from skydot._base.arrays import Array
from skydot._base.sparse import Piece
from skydot.cluster.internal import Buffer, Layout, Payload
from skydot.coding.internal import (
    Area,
    Cell,
    PiecedProduct,
    Pieces,
    WrongProduct,
    pack,
    unpack,
)
from skydot.runtime._core.messages import Command
from skydot.runtime._core.product_data import Decoded
from skydot.runtime._core.sizes import TileSizes

from .grid import GridData, GridTask, tile_of

_BYTE = np.dtype(np.uint8)


class PieceData(GridData):
    product: PiecedProduct

    def __init__(self, product: PiecedProduct) -> None:
        self.product, self.number_bytes = product, 1
        super().__init__(TileSizes(product.grid, (1, 1, 1)))
        self.kind = "pieces", product.operands.sparse_product, product.grid.paired, product.dtype
        self.most_tile_cells = product.most_tile_cells
        self._edges = [[0, *itertools.accumulate(sizes)] for sizes in product.band_bytes]
        self._buffers: dict[int, Buffer] = {}
        self._packed: set[tuple[int, int]] = set()
        self._wrong: set[int] = set()

    def method(self, task: GridTask) -> Pieces:
        return self.product.method(tile_of(task))

    def result_layout(self, task: GridTask) -> Layout:
        return Layout((1, self.method(task).most_bytes), _BYTE)

    def block(self, side: int, number: int) -> Payload:
        return self._bands(side, range(number, number + 1))

    def payloads(self, task: GridTask, coming: Sequence[Command]) -> list[Payload]:
        return [self._bands(side, self.product.grid.bands(tile_of(task), side)) for side in (0, 1)]

    def local_inputs(self, task: GridTask) -> Callable[[], Sequence[Array]]:
        inputs = [each.as_one_block().of(each.buffer.array) for each in self.payloads(task, ())]
        return lambda: inputs

    def accept(self, task: GridTask, parts: Sequence[Area]) -> None:
        product, tile = self.product, tile_of(task)
        results = product.unpack_results(tile, self.results.pop(task.number))
        for cell, _ in itertools.chain(*(part.cells() for part in parts)):
            left, right = self._as_sent(0, cell), self._as_sent(1, cell * product.grid.paired)
            own = None if results is None else results[cell - tile.top]
            if own is not None and self.check and task.station:
                own = product.verified(left, right, own)
            if own is None:
                return self._wrong.add(task.number)
            product.place(cell, left, right, own)

    def prepare_check(self) -> None:
        if not self.product.grid.paired:
            self.product.prepare_check(self._as_sent(1, 0))

    def decode(self, tasks: Sequence[GridTask], missing: Sequence[Cell], check: bool) -> Decoded:
        if self._wrong:
            raise WrongProduct
        return self.product.finish(), self._info(check)

    def wrong(self, tasks: Sequence[GridTask]) -> list[int]:
        wrong, self._wrong = self._wrong, set()
        return sorted(wrong)

    def release(self) -> None:
        super().release()
        self._buffers.clear()

    def _bands(self, side: int, bands: range) -> Payload:
        edges = self._edges[side]
        if side not in self._buffers:
            self._buffers[side] = self.channel.buffer(Layout((1, edges[-1]), _BYTE), 1)
        for band in bands:
            if (side, band) not in self._packed:
                pack(self.product.bands[side][band], self._buffers[side].array[0, edges[band] :])
                self._packed.add((side, band))
        return Payload(self._buffers[side], edges[bands.start : bands.stop + 1])

    def _as_sent(self, side: int, band: int) -> Piece:
        """Results are judged by this, since the caller may have changed A or B."""
        self.block(side, band)
        return next(unpack(self._buffers[side].array[0, self._edges[side][band] :]))
