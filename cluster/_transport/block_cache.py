"""The blocks of an operand that stays on the hosts from one product to the next.

A block is encoded once, and reaches a host in one of two ways:

- Any server may need it, as with the halves of coded copies. It then travels with the first task
  that uses it there (`shared_block`).
- It is one server's own part of the operand. It is then sent ahead, in the background, and tasks
  only refer to it (`load_parts`, `has_part` and `part`).

Blocks are held by the host's agent, so a server that replaces a dead one on the same host finds
them there. Closing the cache, or dropping it, frees them everywhere.
"""

from __future__ import annotations

import time
import weakref
from collections.abc import Callable, Hashable, Iterable
from typing import TYPE_CHECKING, NamedTuple

from skydot._base.arrays import Array
from skydot._base.interrupts import interrupts_held
from skydot._base.sizes import at_least_bytes
from skydot._base.threads import Background
from skydot.cluster._connections.shared_memory import Layout
from skydot.cluster._hosts.buffers import Buffer, Copies

from .payload import Payload

if TYPE_CHECKING:
    from skydot.cluster._hosts.host import Host
    from skydot.cluster._servers.handle import ServerHandle
    from skydot.cluster._servers.pool import ServerPool

_RETRY_S, _RETRY_REFUSED_S, _POLL_S = 1.0, 60.0, 0.002
_PARTS_ON_THEIR_WAY = 8  # The master holds a copy of each until it has arrived.


class BlockSpec(NamedTuple):
    """How to make a block; see `Buffer.fill`. ``sparse`` says that it is packed into bytes."""

    layout: Layout
    encode: Callable[[Callable[[], Array]], Array]
    sparse: bool = False


class _Part:
    """One server's part, on the host where the server was when that was asked for."""

    def __init__(self, server: ServerHandle, host: Host) -> None:
        self.server, self.host, self.arrived = server, host, False
        self.payload: Payload | None = None
        self.failed_at: float | None = None
        self.refused = False  # By its host, for want of memory.

    @property
    def may_retry(self) -> bool:
        wait_s = _RETRY_REFUSED_S if self.refused else _RETRY_S
        return self.failed_at is not None and time.monotonic() - self.failed_at > wait_s

    @property
    def awaited(self) -> bool:
        over = self.arrived or self.failed_at is not None or self.host.lost
        return not over and not self.server.silent()


class BlockCache:
    """``part_for`` describes each server's own part, if the servers have any."""

    def __init__(
        self, pool: ServerPool, part_for: Callable[[str], BlockSpec] | None = None
    ) -> None:
        self._pool, self._part_for, self._closed = pool, part_for, False
        self._shared: dict[Hashable, Payload] = {}
        self._parts: dict[str, _Part] = {}
        self._copies: list[Copies] = []
        # Enough for a second round on every server. Rarer blocks are encoded when they are needed.
        self._capacity = max(16, 2 * len(pool.servers()))
        self._thread = Background(1, "skydot-fill")
        self._on_drop = weakref.finalize(self, pool.abandoned.extend, self._copies)

    def shared_block(self, key: Hashable, spec: BlockSpec) -> Payload | None:
        """The block under ``key``, which is encoded if need be; None if the cache is full."""
        if known := self._shared.get(key):
            return known
        if len(self._shared) >= self._capacity or self._closed:
            return None
        # Jobs that race must share one.
        return self._shared.setdefault(key, self._encode(spec)._replace(users=weakref.WeakSet()))

    def part(self, name: str) -> Payload:
        """For a server that has had its part. A task fails if that has been lost since."""
        payload = self._parts[name].payload
        assert payload
        return payload

    def has_part(self, name: str) -> bool:
        """Whether the server's host has its part. If not, the part is sent in the background."""
        server, part = self._pool.server(name), self._parts.get(name)
        if part and part.host is server.host and not part.may_retry:
            return part.arrived
        if server.host and not self._closed:
            self._parts[name] = new = _Part(server, server.host)
            new.payload = part.payload if part else None
            self._thread.submit(self._load, name, new)
        return False

    def load_parts(self, names: Iterable[str]) -> None:
        """Send these servers their parts, and wait for all except those that fail or are silent."""
        parts = [self._parts.get(name) for name in names if not self.has_part(name)]
        while parts := [part for part in parts if part and part.awaited]:
            time.sleep(_POLL_S * (1 + len(parts)))

    def refusal(self) -> str | None:
        """What to tell the user, if a host had no memory for a server's part."""
        for name, part in self._parts.copy().items():
            if part.refused and part.payload:
                size = at_least_bytes(part.payload.buffer.layout.size_bytes)
                return f"host {part.server.node} has no memory left for the {size} of server {name}"
        return None

    def close(self) -> None:
        self._closed = True
        self._thread.shutdown(cancel_futures=True)
        self._on_drop.detach()
        with interrupts_held():
            for copies in self._copies:
                copies.free()
        self._shared.clear()
        for part in self._parts.copy().values():
            if part.payload:
                part.payload.buffer.lease = None

    def _encode(self, spec: BlockSpec) -> Payload:
        lease = self._pool.hosts.arena.lease(spec.layout)
        lease.never_reuse()  # Or its memory would be kept for reuse after the cache has closed.
        buffer = Buffer(lease, spec.layout).fill(spec.encode)
        self._copies.append(buffer.copies)
        return Payload.whole(buffer)._replace(packed=spec.sparse)

    def _load(self, name: str, part: _Part) -> None:
        assert self._part_for
        while not self._closed and self._on_their_way() >= _PARTS_ON_THEIR_WAY:
            time.sleep(_POLL_S)
        try:
            payload = self._encode(self._part_for(name))
        except (OSError, MemoryError):
            part.failed_at = time.monotonic()
            return
        if part.payload:  # It is on the host where the server was before.
            part.payload.buffer.copies.free()
        part.payload, is_own = payload, part.host is self._pool.hosts.own

        def on_arrival() -> None:
            payload.buffer.lease = payload.buffer.lease if is_own else None
            if payload.buffer.copies.number in part.host.refused:
                part.refused, part.failed_at = True, time.monotonic()
            else:
                part.arrived = True

        part.host.put(payload.buffer, 0, payload.edges[1], on_arrival=on_arrival)
        part.host.flush()

    def _on_their_way(self) -> int:
        parts = self._parts.copy().values()
        return sum(bool(p.payload and p.payload.buffer.lease and p.awaited) for p in parts)
