"""Putting a job's inputs where servers can read them.

That is shared memory where there is any, and otherwise the call itself or Ray's object store. An
input is either staged on its own, like half of a coded copy, or is some bands of an operand that
is staged as a whole, so that neighbouring tiles share the memory.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING
from weakref import WeakSet

import numpy as np

from skydot._base.arrays import Array
from skydot.cluster._servers.messages import Bands, Window
from skydot.cluster._servers.shared_memory import Layout, Lease

if TYPE_CHECKING:
    from skydot.cluster._servers.actor import Actor
    from skydot.cluster._servers.pool import ServerPool

Encode = Callable[[Callable[[], Array]], Array]


@dataclass(frozen=True, eq=False)
class Payload:
    """One input of a task, ready to be sent to any number of servers.

    With an ``owner``, which is the number of a `BlockCache`, servers hold on to it. ``holders`` are
    those that have it.
    """

    content: object
    size_bytes: int
    owner: int | None = None
    lease: Lease | None = None
    holders: WeakSet[Actor] = field(default_factory=WeakSet)
    reading: object = None  # Memory that must outlast the call, though a later job may refill it.


@dataclass(frozen=True, eq=False)
class OperandBuffer:
    """Memory for a whole operand, which is filled and sent in bands along ``axis``."""

    array: Array
    axis: int
    lease: Lease | None
    stored: dict[tuple[int, str | None], object] = field(default_factory=dict)


class Stager:
    def __init__(self, pool: ServerPool) -> None:
        self.relayed_bands = False
        self._pool, self._transport = pool, pool.transport
        self._rooms: dict[Layout, Array] = {}

    def stage(self, layout: Layout, encode: Encode, owner: int | None = None) -> Payload:
        """``encode`` gives the input. It is passed a function that gives an array to write to."""
        if lease := self._transport.lease(layout, kept=owner is not None):
            half = encode(lambda: lease.array)
            if half is not lease.array:
                np.copyto(lease.array, half)
            return Payload(lease.handle, layout.size_bytes, owner, lease)

        def room() -> Array:
            if layout not in self._rooms:
                self._rooms[layout] = layout.empty()
            return self._rooms[layout]

        content = self._transport.store(encode(room), kept=owner is not None)
        return Payload(content, layout.size_bytes, owner)

    def buffer(self, layout: Layout, axis: int) -> OperandBuffer:
        lease = self._transport.lease(layout)
        return OperandBuffer(lease.array if lease else layout.empty(), axis, lease)

    def bands(
        self, buffer: OperandBuffer, edges: Sequence[int], server: str, new_bytes: int
    ) -> Payload:
        """The bands between ``edges``, of which ``new_bytes`` have yet to reach the server."""
        node = self._pool.server(server).node
        array, axis, transport = buffer.array, buffer.axis, self._transport
        band_bytes = array.nbytes * (edges[1] - edges[0]) // max(1, array.shape[axis])
        if buffer.lease and transport.sharing:
            handle = buffer.lease.handle
            content: object = Window(handle, axis, edges[0], edges[-1])
            if transport.relay:
                self.relayed_bands = True
                windows = (Window(handle, axis, *pair) for pair in itertools.pairwise(edges))
                content = Bands(tuple(windows), axis, band_bytes, node)
            return Payload(content, new_bytes, reading=buffer.lease.segment)

        def between(start: int, stop: int) -> Array:
            return (array[:, start:stop] if axis else array[start:stop]).copy("K")

        if transport.goes_inline(array.nbytes):
            return Payload(between(edges[0], edges[-1]), new_bytes)
        for start, stop in itertools.pairwise(edges):
            if (start, node) not in buffer.stored:
                buffer.stored[start, node] = transport.store(between(start, stop), kept=True)
        parts = tuple(buffer.stored[start, node] for start in edges[:-1])
        return Payload(Bands(parts, axis, band_bytes, node), new_bytes)

    def contents(self, payload: Payload) -> Array:
        """What the servers were sent of a staged input."""
        if payload.lease:
            return payload.lease.array
        with self._pool.in_use():
            return self._transport.fetch(payload.content)

    def can_send(self, payload: Payload) -> bool:
        """False for one in shared memory, once it has turned out that servers cannot read that."""
        return payload.lease is None or self._transport.sharing

    def close(self) -> None:
        self._rooms.clear()
