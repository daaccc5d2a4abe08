"""One job's traffic with the servers."""

from __future__ import annotations

import contextlib
import itertools
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from skydot._base.arrays import Array
from skydot._base.errors import ClusterError
from skydot.cluster.stragglers import Effect, Model, Trip
from skydot.cluster.stragglers._models import draw
from skydot.coding._arithmetic.methods import Dense, Method

from .packing import Packing, Parcel
from .shared import Layout, Lease
from .work import Answer, Timing, Work

if TYPE_CHECKING:
    from .actor import Actor, Failure
    from .pool import ServerPool

_names = itertools.count(1)  # Job numbers repeat in an experiment, so cancellations go by these.


@dataclass(frozen=True)
class Reply:
    """A copy's result, or the news that there will be none. A dropped result gives no reply."""

    ticket: int
    finished_at: float  # On the clock of ``time.perf_counter``.
    result: Array | None
    compute_s: float | None = None
    error: str | None = None


class Trial(NamedTuple):
    """What a job's trouble is drawn from."""

    model: Model
    seed: int
    job: int
    begins_s: float | None = None  # For models that change with time; by default, when it does.

    def model_time_s(self, now_s: float, began_s: float) -> float:
        return now_s if self.begins_s is None else self.begins_s + now_s - began_s


class Shipment(NamedTuple):
    """A copy to offload, to a given server or else to the station's best."""

    ticket: int
    round: int
    station: str
    parcels: Callable[[], tuple[Parcel, Parcel]]
    result: Layout
    server: str | None = None
    imposed: Effect | None = None
    method: Method = Dense()
    # Told the server's timing and whether the result came, even once the job is over.
    observe: Callable[[Timing, bool], None] | None = None
    speeds: Sequence[float] = ()  # Of the station's servers, where they are known.


class Channel:
    """Replies reach only the job that asked, so a late one can never enter another product."""

    def __init__(self, pool: ServerPool, trial: Trial, deliver: Callable[[Reply], None]) -> None:
        self.trial, self.packing = trial, Packing(pool)
        self._pool, self._transport, self._name = pool, pool.transport, next(_names)
        self._deliver: Callable[[Reply], None] | None = deliver
        self._began_s = pool.age_s()
        self._sent: Counter[tuple[int, str]] = Counter()
        self._served: Counter[str] = Counter()
        self._unanswered: dict[int, Actor] = {}

    def send(self, shipment: Shipment) -> tuple[str | None, int, Effect]:
        """Gives the copy's server, the bytes sent to it, and its lot."""
        place = self._sent[shipment.round, shipment.station]
        self._sent[shipment.round, shipment.station] += 1
        try:
            with self._pool.in_use():
                return self._send(shipment, place)
        except self._pool.sending_errors as error:  # The master can do without.
            self._fail(shipment.ticket, type(error).__name__)
            return None, 0, Effect()

    def cancel(self, ticket: int) -> None:
        with contextlib.suppress(ClusterError), self._pool.in_use():
            if (server := self._unanswered.get(ticket)) and not server.dead:
                server.call("cancel", self._name, ticket, on_done=server.confirmation(), small=True)

    def watch(self) -> None:
        """Call now and then while waiting for replies."""
        with contextlib.suppress(*self._pool.sending_errors), self._pool.in_use():
            self._transport.watch_relay()

    def judge(self, server: str, right: bool) -> None:
        self._pool.trust.judge(server, right)

    def close(self) -> None:
        """Cancel what is still out, and start replacing servers that died."""
        self._deliver = None
        self._pool.uplinks.leave(self._name)
        with contextlib.suppress(ClusterError), self._pool.in_use():
            for server in set(self._unanswered.copy().values()):
                if not server.dead:
                    self._transport.cancel(server, self._name)
            if self.packing.relayed_bands:
                self._transport.release(self._name)
        self.packing.close()
        for station in {station for _, station in self._sent}:
            self._pool.replace_dead(station)

    def _send(self, shipment: Shipment, place: int) -> tuple[str, int, Effect]:
        left, right = shipment.parcels()
        if shipment.server:
            server = self._pool.server(shipment.server)
        else:
            owed = Counter(server.name for server in self._unanswered.copy().values())
            server = self._pool.choose(
                shipment.station, owed, self._served, left.holders, shipment.speeds
            )
        self._served[server.name] += 1
        sent_bytes = left.size_bytes * (server not in left.holders) + right.size_bytes
        effect = shipment.imposed or self._draw(shipment, place, server.name, sent_bytes)
        self._unanswered[shipment.ticket] = server
        keep_as = None if left.owner is None else (left.owner, id(left))
        out = self._transport.lease(shipment.result, roomy=shipment.server is not None)
        work = Work(
            self._name,
            shipment.ticket,
            effect,
            out.handle if out else None,
            keep_as,
            shipment.method,
        )
        # Shared memory stays until the call is over, even if the job is.
        leases, read = [out, left.lease, right.lease], (left.reading, right.reading)
        on_done = partial(self._on_done, work, shipment.observe, leases, read)
        halves = left.content, right.content
        self._transport.multiply(server, work, halves, shipment.result.size_bytes, on_done)
        if keep_as:
            left.holders.add(server)
        return server.name, sent_bytes, effect

    def _draw(self, shipment: Shipment, place: int, server: str, sent_bytes: int) -> Effect:
        model, seed, job, _ = self.trial
        moved, now_s = sent_bytes + shipment.result.size_bytes, self._pool.age_s()
        at_s = self.trial.model_time_s(now_s, self._began_s)
        trip = Trip(seed, job, shipment.round, shipment.station, place, server, moved, at_s=at_s)
        effect = draw(model, trip)
        self._pool.uplinks.enter(shipment.station, self._name, now_s, effect)
        return effect

    def _on_done(
        self,
        work: Work,
        observe: Callable[[Timing, bool], None] | None,
        leases: list[Lease | None],
        _read: object,
        outcome: Answer | Failure,
    ) -> None:
        if not isinstance(outcome, Answer):
            for lease in filter(None, leases):
                lease.never_reuse()
            self._fail(work.ticket, outcome.error)
        else:
            self._unanswered.pop(work.ticket, None)
            if observe:
                observe(outcome.timing, outcome.delivered)
            out, compute_s = leases[0], outcome.timing.compute_s
            result = out.array if out and outcome.result is None else outcome.result
            for _ in range(outcome.delivered * (1 + work.effect.duplicated)):
                self._reply(Reply(work.ticket, time.perf_counter(), result, compute_s))
        leases.clear()

    def _fail(self, ticket: int, error: str) -> None:
        self._reply(Reply(ticket, time.perf_counter(), None, error=error))

    def _reply(self, reply: Reply) -> None:
        if deliver := self._deliver:
            deliver(reply)
