"""The blocks of an operand that stays on the servers from one product to the next.

A block is encoded once, and reaches a server in one of two ways:

- Any server may need it, as with the halves of coded copies. It then travels with the first task
  that uses it, and the server holds on to it (`shared_block`).
- It is one server's own part of the operand. It is then sent ahead, in the background, and tasks
  only refer to it (`load_parts`, `has_part` and `part`).

Blocks are held by an actor, not by its name. So a server that replaces a dead one starts with
nothing, and is sent its blocks again. Closing the cache, or dropping it, frees them everywhere.
"""

from __future__ import annotations

import contextlib
import itertools
import time
import weakref
from collections.abc import Callable, Hashable, Iterable
from typing import TYPE_CHECKING, NamedTuple

from skydot._base.interrupts import interrupts_held
from skydot._base.threads import Background

from ._servers.messages import Held
from ._servers.shared_memory import Layout
from ._transport.staging import Encode, Payload, Stager

if TYPE_CHECKING:
    from ._dispatcher import Dispatcher
    from ._servers.actor import Actor, Failure

_RETRY_S, _POLL_S = 1.0, 0.002
_owners = itertools.count(1)


class BlockSpec(NamedTuple):
    """How to make a block. ``sparse`` says that it is a sparse matrix, packed into bytes."""

    layout: Layout
    encode: Encode
    sparse: bool = False


class BlockCache:
    """``part_for`` describes each server's own part, if the servers have any."""

    def __init__(
        self, dispatcher: Dispatcher, part_for: Callable[[str], BlockSpec] | None = None
    ) -> None:
        self._dispatcher, self._pool, self._part_for = dispatcher, dispatcher.pool, part_for
        self._owner = next(_owners)
        self._payloads: dict[Hashable, Payload] = {}  # A server's own part is under its name.
        # Enough for a second round on every server. Rarer blocks are encoded when they are needed.
        self._capacity = max(16, 2 * len(self._pool.servers()))
        self._loaded: weakref.WeakSet[Actor] = weakref.WeakSet()
        self._loading: weakref.WeakSet[Actor] = weakref.WeakSet()
        self._failed_at: dict[str, float] = {}
        self._thread = Background(1, "skydot-fill")
        self._on_drop = weakref.finalize(self, dispatcher.abandoned.append, self._owner)

    def shared_block(self, key: Hashable, spec: BlockSpec) -> Payload | None:
        """The block under ``key``, which is encoded if need be; None if the cache is full."""
        if key not in self._payloads and len(self._payloads) >= self._capacity:
            return None
        known = self._payloads.get(key)
        if (payload := self._staged(known, spec)) is not known and known:
            self._payloads.pop(key, None)
        return self._payloads.setdefault(key, payload)  # Jobs that race must share one.

    def part(self, name: str) -> Payload:
        """A reference to the part that a server holds.

        It keeps that part's memory alive, since a server dies if the memory goes while it reads.
        """
        return Payload(Held(self._owner), 0, reading=self._payloads.get(name))

    def has_part(self, name: str) -> bool:
        """Whether the server holds its part. If not, the part is sent to it in the background."""
        server = self._pool.server(name)
        if server in self._loaded:
            return True
        may_retry = time.monotonic() - self._failed_at.get(name, -_RETRY_S) >= _RETRY_S
        if may_retry and server.process_id and server not in self._loading:
            self._loading.add(server)
            self._thread.submit(self._load, server)
        return False

    def load_parts(self, names: Iterable[str]) -> None:
        """Send these servers their parts, and wait for all except those that fail or are silent."""
        servers = [self._pool.server(name) for name in names if not self.has_part(name)]
        while not self._dispatcher.closed and (servers := [*filter(self._is_loading, servers)]):
            with contextlib.suppress(*self._pool.sending_errors), self._pool.in_use():
                self._pool.transport.watch_relay()
                for server in servers:
                    server.ping()
            time.sleep(_POLL_S * (1 + len(servers)))

    def close(self) -> None:
        self._capacity = 0
        self._thread.shutdown(cancel_futures=True)
        self._payloads.clear()
        self._on_drop.detach()
        with interrupts_held():
            self._dispatcher.forget(self._owner)

    def _staged(self, known: Payload | None, spec: BlockSpec) -> Payload:
        stager = Stager(self._pool)
        if known and stager.can_send(known):
            return known
        return stager.stage(spec.layout, spec.encode, self._owner)

    def _is_loading(self, server: Actor) -> bool:
        return server in self._loading and not server.dead and not server.silent()

    def _load(self, server: Actor) -> None:
        def on_done(failure: Failure | None) -> None:
            if failure and not Stager(self._pool).can_send(payload):
                self._thread.submit(self._load, server)  # By another way, now that sharing is off.
                return
            # The private Ray's servers work from the master's memory. Others have made a copy.
            if payload.lease and self._pool.private and self._capacity:
                self._payloads[server.name] = payload
            if failure:
                self._failed_at[server.name] = time.monotonic()
            else:
                self._loaded.add(server)
            self._loading.discard(server)

        assert self._part_for
        try:
            with self._pool.in_use():
                spec = self._part_for(server.name)
                payload = self._staged(self._payloads.pop(server.name, None), spec)
                if payload.lease:  # Or its memory would be kept for reuse after the cache closed.
                    payload.lease.never_reuse()
                transport = self._pool.transport
                transport.hold(server, self._owner, payload.content, spec.sparse, on_done)
        except (*self._pool.sending_errors, MemoryError):
            self._failed_at[server.name] = time.monotonic()
            self._loading.discard(server)
