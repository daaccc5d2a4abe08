"""Rows of a kept operand's product. Only B travels."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from skydot._base.arrays import Array
from skydot._base.sparse import is_sparse
from skydot.cluster.internal import Depot, Layout, Parcel, Stock
from skydot.coding.internal import (
    Area,
    KeptProduct,
    Rows,
)
from skydot.runtime._stream.cargo import Cargo
from skydot.runtime._stream.messages import MASTER, Decode, Send, SendMixed
from skydot.runtime._stream.tickets import Ticket

_THIN = 8  # Columns. With fewer, memory sets the pace and not arithmetic.


class KeptCargo(Cargo):
    product: KeptProduct

    def __init__(self, product: KeptProduct, depot: Depot) -> None:
        self.product, self._depot, self.number_bytes = product, depot, product.dtype.itemsize
        sparse, needed = is_sparse(product.holdings.matrix), max(product.grid.needed)
        self.kind = "kept", sparse, needed, product.operands.shape[2] < _THIN
        self.rate_share = 1 / needed
        self._right: Stock | None = None
        self._results: dict[int, Array] = {}

    def serves(self, server: str) -> bool:
        return server in self.product.holdings.offsets and self._depot.ready(server)

    def method(self, ticket: Ticket) -> Rows:
        return self.product.method(_holder(ticket), ticket.tile)

    def layout(self, ticket: Ticket) -> Layout:
        rows = sum(stop - start for start, stop in self.method(ticket).spans)
        return Layout((rows, self.product.operands.shape[2]), self.product.dtype)

    def parcels(self, order: Send | SendMixed, coming: Sequence[object]) -> tuple[Parcel, Parcel]:
        assert isinstance(order, Send)
        stock, size_bytes = self._stock(), self.new_bytes(order.new_bands)[1]
        return self._depot.held(order.server), self.packing.bands(
            stock, [0, len(stock.array)], order.server, size_bytes
        )

    def own_halves(self, tile: Area) -> Callable[[], Sequence[Array]]:
        halves = self.product.holdings.matrix, self._stock().array
        return lambda: halves

    def place(self, ticket: Ticket, result: Array, parts: Sequence[Area]) -> None:
        self._results[ticket.number] = result

    def decode(
        self, order: Decode, used: Sequence[Ticket], mixed: Mapping[int, Array], check: bool
    ) -> Any:
        answers = [(self._answer(ticket), ticket.parts) for ticket in used]
        return self.product.decode(answers, self._stock().array, check)

    def wrong(self, used: Sequence[Ticket], mixed: Mapping[int, Array]) -> list[int]:
        answers = {ticket.number: self._answer(ticket) for ticket in used}
        return self.product.wrong(answers, self._stock().array)

    def release(self) -> None:
        self._right = None
        self._results.clear()

    def _answer(self, ticket: Ticket) -> tuple[str | None, Area, Array]:
        return _holder(ticket), ticket.tile, self._results[ticket.number]

    def _stock(self) -> Stock:
        if self._right is None:
            b = self.product.operands.b
            self._right = self.packing.stock(Layout(b.shape, self.product.dtype), 0)
            np.copyto(self._right.array, b, "unsafe")
        return self._right


def _holder(ticket: Ticket) -> str | None:
    return None if ticket.server == MASTER else ticket.server
