"""Putting one job's halves, and whole operands, where servers can get at them."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING
from weakref import WeakSet

import numpy as np

from skydot._base.arrays import Array

from .shared import Layout, Lease
from .work import Bands, Window

if TYPE_CHECKING:
    from .actor import Actor
    from .pool import ServerPool

Encode = Callable[[Callable[[], Array]], Array]


@dataclass(frozen=True, eq=False)
class Parcel:
    """Half of a copy, ready for any number of servers. With an ``owner``, they keep it."""

    content: object
    size_bytes: int
    owner: int | None = None
    lease: Lease | None = None
    holders: WeakSet[Actor] = field(default_factory=WeakSet)
    reading: object = None  # Memory that must outlast the call, though a later job may refill it.


@dataclass(frozen=True, eq=False)
class Stock:
    """Room for a whole operand, which is filled and sent in bands along ``axis``."""

    array: Array
    axis: int
    lease: Lease | None
    stored: dict[tuple[int, str | None], object] = field(default_factory=dict)


class Packing:
    def __init__(self, pool: ServerPool) -> None:
        self.relayed_bands = False
        self._pool, self._transport = pool, pool.transport
        self._rooms: dict[Layout, Array] = {}

    def pack(self, layout: Layout, encode: Encode, owner: int | None = None) -> Parcel:
        """``encode`` gives the half, and may ask for room to write it in."""
        if lease := self._transport.lease(layout, kept=owner is not None):
            half = encode(lambda: lease.array)
            if half is not lease.array:
                np.copyto(lease.array, half)
            return Parcel(lease.handle, layout.size_bytes, owner, lease)

        def room() -> Array:
            if layout not in self._rooms:
                self._rooms[layout] = layout.empty()
            return self._rooms[layout]

        content = self._transport.store(encode(room), kept=owner is not None)
        return Parcel(content, layout.size_bytes, owner)

    def stock(self, layout: Layout, axis: int) -> Stock:
        lease = self._transport.lease(layout)
        return Stock(lease.array if lease else layout.empty(), axis, lease)

    def bands(self, stock: Stock, edges: Sequence[int], server: str, new_bytes: int) -> Parcel:
        """The bands between ``edges``, of which ``new_bytes`` have yet to reach the server."""
        node = self._pool.server(server).node
        array, axis, transport = stock.array, stock.axis, self._transport
        band_bytes = array.nbytes * (edges[1] - edges[0]) // max(1, array.shape[axis])
        if stock.lease and transport.sharing:
            handle = stock.lease.handle
            content: object = Window(handle, axis, edges[0], edges[-1])
            if transport.relay:
                self.relayed_bands = True
                windows = (Window(handle, axis, *pair) for pair in itertools.pairwise(edges))
                content = Bands(tuple(windows), axis, band_bytes, node)
            return Parcel(content, new_bytes, reading=stock.lease.segment)

        def between(start: int, stop: int) -> Array:
            return (array[:, start:stop] if axis else array[start:stop]).copy("K")

        if transport.goes_inline(array.nbytes):
            return Parcel(between(edges[0], edges[-1]), new_bytes)
        for start, stop in itertools.pairwise(edges):
            if (start, node) not in stock.stored:
                stock.stored[start, node] = transport.store(between(start, stop), kept=True)
        parts = tuple(stock.stored[start, node] for start in edges[:-1])
        return Parcel(Bands(parts, axis, band_bytes, node), new_bytes)

    def contents(self, parcel: Parcel) -> Array:
        """What the servers were sent of a packed half."""
        if parcel.lease:
            return parcel.lease.array
        with self._pool.in_use():
            return self._transport.fetch(parcel.content)

    def can_send(self, parcel: Parcel) -> bool:
        return parcel.lease is None or self._transport.sharing

    def close(self) -> None:
        self._rooms.clear()
