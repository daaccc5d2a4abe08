"""Tiles and mixtures of a dense product."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from skydot._base.arrays import Array
from skydot.cluster.internal import Layout, Parcel, Stock
from skydot.coding.internal import (
    Area,
    Dense,
    Mixture,
    TiledProduct,
)
from skydot.runtime._setbacks import operand_changed
from skydot.runtime._stream.cargo import Cargo
from skydot.runtime._stream.messages import MASTER, Decode, Send, SendMixed
from skydot.runtime._stream.tickets import Ticket


class TileCargo(Cargo):
    product: TiledProduct

    def __init__(self, product: TiledProduct, coded_ending: bool) -> None:
        self.product, self.kind = product, "dense"
        self.number_bytes = product.result_dtype.itemsize
        self.most_amplification = product.most_amplification * coded_ending
        self._stocks: dict[int, Stock] = {}
        self._mixed: dict[Mixture, list[Stock]] = {}

    def new_bytes(self, bands: tuple[int, int]) -> list[int]:
        grid, sources = self.product.grid, self.product.sources
        return [bands[n] * grid.band_numbers(n) * sources[n].dtype.itemsize for n in (0, 1)]

    def prepare_check(self) -> None:
        self.product.prepare_check()

    def method(self, ticket: Ticket) -> Dense:
        return Dense(self.product.inner_cuts(ticket.tile))

    def layout(self, ticket: Ticket) -> Layout:
        left, right = (source.mixed_shape for source in self.product.sources)
        shape = (left[0], right[1]) if ticket.mixture else self.product.result_shape(ticket.tile)
        return Layout(shape, self.product.result_dtype)

    def parcels(self, order: Send | SendMixed, coming: Sequence[object]) -> tuple[Parcel, Parcel]:
        if isinstance(order, SendMixed):
            left, right = (
                self.packing.bands(s, [0, s.array.shape[s.axis]], order.server, s.array.nbytes)
                for s in self._mixed.get(order.mixture) or self._mix(order.mixture, coming)
            )
            return left, right
        parcels = []
        for side, source in enumerate(self.product.sources):
            source.fill(order.tile, partial(self._make_stock, side))
            edges, size_bytes = source.edges(order.tile), self.new_bytes(order.new_bands)[side]
            parcels.append(self.packing.bands(self._stocks[side], edges, order.server, size_bytes))
        return parcels[0], parcels[1]

    def own_halves(self, tile: Area) -> Callable[[], Sequence[Array]]:
        return lambda: [source.own(tile) for source in self.product.sources]

    def place(self, ticket: Ticket, result: Array, parts: Sequence[Area]) -> None:
        self.product.place(ticket.tile, result, parts)

    def decode(
        self, order: Decode, used: Sequence[Ticket], mixed: Mapping[int, Array], check: bool
    ) -> Any:
        results = {each.mixture: mixed[each.number] for each in used if each.mixture}
        return self.product.decode(results, order.missing, check)

    def wrong(self, used: Sequence[Ticket], mixed: Mapping[int, Array]) -> list[int]:
        """Servers are judged by what they were sent, since the caller may have changed A or B."""
        for side, source in enumerate(self.product.sources):
            if source.has_changed():
                raise operand_changed(side)

        def is_right(ticket: Ticket) -> bool:
            if ticket.mixture:
                left, right = (stock.array for stock in self._mixed[ticket.mixture])
                return self.product.is_right_mixture(left, right, mixed[ticket.number])
            return ticket.server == MASTER or all(map(self.product.is_right, ticket.parts))

        return [ticket.number for ticket in used if not is_right(ticket)]

    def release(self) -> None:
        self._stocks.clear()
        self._mixed.clear()
        for source in self.product.sources:
            source.release()

    def _mix(self, mixture: Mixture, coming: Sequence[object]) -> list[Stock]:
        """Coming mixtures over the same bands are made in the same pass."""
        others = (each.mixture for each in coming if isinstance(each, SendMixed))
        batch = [mixture, *(each for each in others if each[1:] == mixture[1:])]
        for source in self.product.sources:
            layout = Layout(source.mixed_shape, source.dtype, source.by_columns)
            stocks = [self.packing.stock(layout, source.axis) for _ in batch]
            source.mix(batch, [stock.array for stock in stocks])
            for each, stock in zip(batch, stocks, strict=True):
                self._mixed.setdefault(each, []).append(stock)
        return self._mixed[mixture]

    def _make_stock(self, side: int) -> Array:
        source = self.product.sources[side]
        layout = Layout(source.shape, source.dtype, source.by_columns)
        self._stocks[side] = self.packing.stock(layout, source.axis)
        return self._stocks[side].array
