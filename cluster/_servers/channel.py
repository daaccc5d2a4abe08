"""One job's traffic with the servers."""

from __future__ import annotations

import contextlib
import itertools
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, NamedTuple
from weakref import WeakSet

import numpy as np

from skydot._base.arrays import Array
from skydot._base.errors import ClusterError
from skydot.cluster.stragglers import Effect, Model, Trip
from skydot.cluster.stragglers._models import draw

from .server import Answer
from .shared import Layout, Lease

if TYPE_CHECKING:
    from .actor import Actor, Failure
    from .pool import ServerPool

Encode = Callable[[Callable[[], Array]], Array]

_names = itertools.count(1)  # Job numbers repeat in an experiment, so cancellations go by these.


@dataclass(frozen=True)
class Reply:
    """A copy's result, or the news that there will be none. A dropped result gives no reply."""

    ticket: int
    finished_at: float  # On the clock of ``time.perf_counter``.
    result: Array | None
    compute_s: float | None = None
    error: str | None = None


@dataclass(frozen=True, eq=False)
class Parcel:
    """Half of a copy, ready for any number of servers. With an ``owner``, they keep it."""

    content: object
    size_bytes: int
    owner: int | None = None
    lease: Lease | None = None
    holders: WeakSet[Actor] = field(default_factory=WeakSet)


class Trial(NamedTuple):
    """What a job's trouble is drawn from."""

    model: Model
    seed: int
    job: int


class Channel:
    """Replies reach only the job that asked, so a late one can never enter another product."""

    def __init__(self, pool: ServerPool, trial: Trial, deliver: Callable[[Reply], None]) -> None:
        self.trial = trial
        self._pool, self._transport, self._name = pool, pool.transport, next(_names)
        self._deliver: Callable[[Reply], None] | None = deliver
        self._rooms: dict[Layout, Array] = {}
        self._sent: Counter[tuple[int, str]] = Counter()
        self._served: Counter[str] = Counter()
        self._unanswered: dict[int, Actor] = {}

    def pack(self, layout: Layout, encode: Encode, owner: int | None = None) -> Parcel:
        """``encode`` gives the half, and may ask for room to write it in."""
        if lease := self._transport.lease(layout, kept=owner is not None):
            half = encode(lambda: lease.array)
            if half is not lease.array:
                np.copyto(lease.array, half)
            return Parcel(lease.handle, layout.size_bytes, owner, lease)

        def room() -> Array:
            if layout not in self._rooms:
                self._rooms[layout] = layout.over(np.empty(layout.size_bytes, np.uint8))
            return self._rooms[layout]

        content = self._transport.store(encode(room), kept=owner is not None)
        return Parcel(content, layout.size_bytes, owner)

    def send(
        self,
        ticket: int,
        round: int,
        station: str,
        parcels: Callable[[], tuple[Parcel, Parcel]],
        result: Layout,
        imposed: Effect | None = None,
    ) -> tuple[str | None, int, Effect]:
        """Offload a copy. Gives its server, the bytes sent to it, and its lot."""
        place = self._sent[round, station]
        self._sent[round, station] += 1
        try:
            with self._pool.in_use():
                left, right = parcels()
                owed = Counter(server.name for server in self._unanswered.copy().values())
                server = self._pool.choose(station, owed, self._served, left.holders)
                self._served[server.name] += 1
                sent_bytes = left.size_bytes * (server not in left.holders) + right.size_bytes
                model, seed, job = self.trial
                trip = Trip(
                    seed, job, round, station, place, server.name, sent_bytes + result.size_bytes
                )
                effect = imposed or draw(model, trip)
                self._unanswered[ticket] = server
                keep_as = None if left.owner is None else (left.owner, id(left))
                out = self._transport.lease(result)
                # Shared memory stays leased until the call is over, even if the job is.
                leases = [out, left.lease, right.lease]
                on_done = partial(self._on_done, ticket, effect, leases)
                halves = left.content, right.content, out and out.handle
                self._transport.multiply(
                    server, self._name, effect, *halves, keep_as, on_done=on_done
                )
                if keep_as:
                    left.holders.add(server)
        except self._pool.sending_errors as error:  # The master can do without.
            self._fail(ticket, type(error).__name__)
            return None, 0, Effect()
        return server.name, sent_bytes, effect

    def contents(self, parcel: Parcel) -> Array:
        """What the servers were sent."""
        if parcel.lease:
            return parcel.lease.array
        with self._pool.in_use():
            return self._transport.fetch(parcel.content)

    def can_send(self, parcel: Parcel) -> bool:
        return parcel.lease is None or self._transport.sharing

    def watch(self) -> None:
        """Call now and then while waiting for replies."""
        with contextlib.suppress(*self._pool.sending_errors), self._pool.in_use():
            self._transport.watch_relay()

    def judge(self, server: str, right: bool) -> None:
        self._pool.trust.judge(server, right)

    def close(self) -> None:
        """Cancel what is still out, and start replacing servers that died."""
        self._deliver = None
        self._rooms.clear()
        with contextlib.suppress(ClusterError), self._pool.in_use():
            for server in set(self._unanswered.copy().values()):
                if server.calls and not server.dead:
                    self._transport.cancel(server, self._name)
        for station in {station for _, station in self._sent}:
            self._pool.replace_dead(station)

    def _on_done(
        self, ticket: int, effect: Effect, leases: list[Lease | None], outcome: Answer | Failure
    ) -> None:
        if not isinstance(outcome, Answer):
            for lease in filter(None, leases):
                lease.never_reuse()
            self._fail(ticket, outcome.error)
        elif outcome.delivered:
            self._unanswered.pop(ticket, None)
            out = leases[0]
            result = out.array if out and outcome.result is None else outcome.result
            for _ in range(1 + effect.duplicated):
                self._reply(Reply(ticket, time.perf_counter(), result, outcome.compute_s))
        leases.clear()

    def _fail(self, ticket: int, error: str) -> None:
        self._reply(Reply(ticket, time.perf_counter(), None, error=error))

    def _reply(self, reply: Reply) -> None:
        if deliver := self._deliver:
            deliver(reply)
