"""Pieces of a sparse product, or of a stack. Each is checked as it comes."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from skydot._base.arrays import Array
from skydot._base.sparse import Piece
from skydot.cluster.internal import Layout, Parcel, Stock
from skydot.coding.internal import (
    Area,
    PiecedProduct,
    Pieces,
    WrongProduct,
    pack,
    unpack,
)
from skydot.runtime._stream.cargo import Cargo
from skydot.runtime._stream.messages import MASTER, Decode, Send, SendMixed
from skydot.runtime._stream.tickets import Ticket

_BYTE = np.dtype(np.uint8)


class PieceCargo(Cargo):
    product: PiecedProduct

    def __init__(self, product: PiecedProduct) -> None:
        self.product, self.number_bytes = product, 1
        self.kind = "pieces", product.operands.sparse_product, product.grid.paired
        self.most_tile_cells = product.most_tile_cells
        self._edges = [[0, *itertools.accumulate(sizes)] for sizes in product.band_bytes]
        self._stocks: dict[int, Stock] = {}
        self._packed: set[tuple[int, int]] = set()
        self._wrong: set[int] = set()

    def prepare_check(self) -> None:
        if not self.product.grid.paired:
            self.product.prepare_check(self._sent(1, 0))

    def method(self, ticket: Ticket) -> Pieces:
        return self.product.method(ticket.tile)

    def layout(self, ticket: Ticket) -> Layout:
        return Layout((1, self.method(ticket).most_bytes), _BYTE)

    def parcels(self, order: Send | SendMixed, coming: Sequence[object]) -> tuple[Parcel, Parcel]:
        assert isinstance(order, Send)
        parcels = []
        for side, size_bytes in enumerate(self.new_bytes(order.new_bands)):
            edges = self._pack(side, order.tile)
            parcels.append(self.packing.bands(self._stocks[side], edges, order.server, size_bytes))
        return parcels[0], parcels[1]

    def own_halves(self, tile: Area) -> Callable[[], Sequence[Array]]:
        edges = [self._pack(side, tile) for side in (0, 1)]
        halves = [self._stocks[n].array[:, edges[n][0] : edges[n][-1]] for n in (0, 1)]
        return lambda: halves

    def place(self, ticket: Ticket, result: Array, parts: Sequence[Area]) -> None:
        product, tile = self.product, ticket.tile
        results = product.results_in(tile, result)
        for cell, _ in itertools.chain(*(part.cells() for part in parts)):
            left, right = self._sent(0, cell), self._sent(1, cell * product.grid.paired)
            own = None if results is None else results[cell - tile.top]
            if own is not None and self.check and ticket.server != MASTER:
                own = product.verified(left, right, own)
            if own is None:
                return self._wrong.add(ticket.number)
            product.place(cell, left, right, own)

    def decode(
        self, order: Decode, used: Sequence[Ticket], mixed: Mapping[int, Array], check: bool
    ) -> Any:
        if self._wrong:
            raise WrongProduct
        return self.product.finish()

    def wrong(self, used: Sequence[Ticket], mixed: Mapping[int, Array]) -> list[int]:
        wrong, self._wrong = self._wrong, set()
        return sorted(wrong)

    def release(self) -> None:
        self._stocks.clear()

    def _pack(self, side: int, tile: Area) -> list[int]:
        """Gives the edges of the tile's bands, in bytes."""
        edges, bands = self._edges[side], self.product.grid.bands(tile, side)
        if side not in self._stocks:
            self._stocks[side] = self.packing.stock(Layout((1, edges[-1]), _BYTE), 1)
        for band in bands:
            if (side, band) not in self._packed:
                pack(self.product.bands[side][band], self._stocks[side].array[0, edges[band] :])
                self._packed.add((side, band))
        return edges[bands.start : bands.stop + 1]

    def _sent(self, side: int, band: int) -> Piece:
        """Results are judged by this, since the caller may have changed A or B."""
        self._pack(side, Area(band, band + 1, 0, 1))
        return next(unpack(self._stocks[side].array[0, self._edges[side][band] :]))
