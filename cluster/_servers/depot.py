"""What the servers hold of one kept operand, and refilling those that are new."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, NamedTuple
from weakref import WeakSet

from skydot._base.threads import Background

from .packing import Encode, Packing, Parcel
from .shared import Layout
from .work import Held

if TYPE_CHECKING:
    from .actor import Actor, Failure
    from .pool import ServerPool

_RETRY_S, _LOOK_S = 1.0, 0.002


class Load(NamedTuple):
    """One server's part."""

    layout: Layout
    encode: Encode
    packed: bool


class Depot:
    def __init__(self, pool: ServerPool, owner: int, load_for: Callable[[str], Load]) -> None:
        self._pool, self._owner, self._load_for = pool, owner, load_for
        self._holders: WeakSet[Actor] = WeakSet()
        self._filling: WeakSet[Actor] = WeakSet()
        self._failed_at: dict[str, float] = {}
        self._in_use: dict[str, tuple[Parcel, bool]] = {}  # Shared memory that servers work from.
        self._thread = Background(1, "skydot-fill")
        self._closed = False

    def held(self, name: str) -> Parcel:
        """A server's part. A call keeps its memory, since a server dies if that goes while read."""
        return Parcel(Held(self._owner), 0, reading=self._in_use.get(name))

    def ready(self, name: str) -> bool:
        """Whether the server holds its part. If not, it is sent that meanwhile."""
        server = self._pool.server(name)
        if server in self._holders:
            return True
        rested = time.monotonic() - self._failed_at.get(name, -_RETRY_S) >= _RETRY_S
        if rested and server.process_id and server not in self._filling:
            self._filling.add(server)
            self._thread.submit(self._fill, server)
        return False

    def fill(self, names: Iterable[str], alive: Callable[[], bool]) -> None:
        """Wait for all but those that fail or fall silent."""
        servers = [self._pool.server(name) for name in names if not self.ready(name)]
        while alive() and (servers := [each for each in servers if self._is_filling(each)]):
            with contextlib.suppress(*self._pool.sending_errors), self._pool.in_use():
                self._pool.transport.watch_relay()
                for server in servers:
                    server.ping()
            time.sleep(_LOOK_S * (1 + len(servers)))

    def close(self) -> None:
        self._closed = True
        self._thread.shutdown(cancel_futures=True)
        self._in_use.clear()

    def _is_filling(self, server: Actor) -> bool:
        return server in self._filling and not server.dead and not server.silent()

    def _fill(self, server: Actor) -> None:
        parcel, packed = self._in_use.pop(server.name, (None, False))

        def on_done(failure: Failure | None) -> None:
            if failure and parcel and not Packing(self._pool).can_send(parcel):
                self._thread.submit(self._fill, server)  # By another way, now that sharing is off.
                return
            if failure:
                self._failed_at[server.name] = time.monotonic()
            else:
                self._holders.add(server)
            if parcel and parcel.lease and self._pool.private and not self._closed:
                self._in_use[server.name] = parcel, packed
            self._filling.discard(server)

        try:
            with self._pool.in_use():
                packing = Packing(self._pool)
                if parcel is None or not packing.can_send(parcel):
                    layout, encode, packed = self._load_for(server.name)
                    parcel = packing.pack(layout, encode, self._owner)
                if parcel.lease:  # Or a closed operand's memory would stay, as idle.
                    parcel.lease.never_reuse()
                self._pool.transport.hold(server, self._owner, parcel.content, packed, on_done)
        except (*self._pool.sending_errors, MemoryError):
            self._failed_at[server.name] = time.monotonic()
            self._filling.discard(server)
