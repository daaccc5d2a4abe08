"""Turning tiles and mixtures into shipments."""

import time
from collections.abc import Sequence
from functools import partial

from skydot._base.arrays import Array
from skydot.cluster.internal import Layout, Packing, Parcel, Stock
from skydot.coding.internal import Area, Mixture, TiledProduct

from .messages import Send, SendMixed


class Shipper:
    def __init__(self, product: TiledProduct, packing: Packing) -> None:
        self.encode_s = 0.0
        self._product, self._packing = product, packing
        self._stocks: dict[int, Stock] = {}
        self._mixed: dict[Mixture, list[Stock]] = {}

    def new_bytes(self, bands: tuple[int, int]) -> list[int]:
        grid, sources = self._product.grid, self._product.sources
        return [bands[n] * grid.band_numbers(n) * sources[n].dtype.itemsize for n in (0, 1)]

    def tile_layout(self, tile: Area) -> Layout:
        return Layout(self._product.result_shape(tile), self._product.result_dtype)

    def mixed_layout(self) -> Layout:
        left, right = (source.mixed_shape for source in self._product.sources)
        return Layout((left[0], right[1]), self._product.result_dtype)

    def tile_parcels(self, order: Send) -> tuple[Parcel, Parcel]:
        start, parcels = time.perf_counter(), []
        for side, source in enumerate(self._product.sources):
            source.fill(order.tile, partial(self._make_stock, side))
            edges, size_bytes = source.edges(order.tile), self.new_bytes(order.new_bands)[side]
            parcels.append(self._packing.bands(self._stocks[side], edges, order.server, size_bytes))
        self.encode_s += time.perf_counter() - start
        return parcels[0], parcels[1]

    def mixed_parcels(self, order: SendMixed, coming: Sequence[Mixture]) -> tuple[Parcel, Parcel]:
        """Those of ``coming`` that are over the same bands are mixed in the same pass."""
        start, mixture, server = time.perf_counter(), order.mixture, order.server
        if mixture not in self._mixed:
            batch = [mixture, *(each for each in coming if each[1:] == mixture[1:])]
            for source in self._product.sources:
                layout = Layout(source.mixed_shape, source.dtype, source.by_columns)
                stocks = [self._packing.stock(layout, source.axis) for _ in batch]
                source.mix(batch, [stock.array for stock in stocks])
                for each, stock in zip(batch, stocks, strict=True):
                    self._mixed.setdefault(each, []).append(stock)
        left, right = (
            self._packing.bands(each, [0, each.array.shape[each.axis]], server, each.array.nbytes)
            for each in self._mixed[mixture]
        )
        self.encode_s += time.perf_counter() - start
        return left, right

    def mixed_halves(self, mixture: Mixture) -> tuple[Array, Array]:
        left, right = self._mixed[mixture]
        return left.array, right.array

    def release(self) -> None:
        self._stocks.clear()
        self._mixed.clear()
        for source in self._product.sources:
            source.release()

    def _make_stock(self, side: int) -> Array:
        source = self._product.sources[side]
        layout = Layout(source.shape, source.dtype, source.by_columns)
        self._stocks[side] = self._packing.stock(layout, source.axis)
        return self._stocks[side].array
