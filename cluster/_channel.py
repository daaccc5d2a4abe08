"""One job's traffic with the servers."""

from __future__ import annotations

import contextlib
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from skydot._base.errors import ClusterError

from . import stragglers
from ._draws import Trip
from ._effect import Effect

if TYPE_CHECKING:
    from ._pool import Server, ServerPool
    from ._server import Answer


@dataclass(frozen=True)
class Reply:
    """A copy's result, or the news that there will be none. A dropped result gives no reply."""

    ticket: int
    finished_at: float  # On the clock of ``time.perf_counter``.
    result: NDArray[Any] | None
    compute_s: float | None = None
    error: str | None = None


class Channel:
    """Replies reach only the job that asked, so a late one can never enter another product."""

    def __init__(
        self,
        pool: ServerPool,
        model: stragglers.Model,
        seed: int,
        job: int,
        deliver: Callable[[Reply], None],
    ) -> None:
        self.job = job
        self._pool, self._model, self._seed = pool, model, seed
        self._deliver: Callable[[Reply], None] | None = deliver
        self._sent: Counter[tuple[int, str]] = Counter()
        self._unanswered: dict[int, Server] = {}

    def send(
        self,
        ticket: int,
        round: int,
        station: str,
        copy: tuple[NDArray[Any], NDArray[Any]],
        result_bytes: int,
        imposed: Effect | None = None,
    ) -> tuple[str, Effect]:
        """Offload a copy, whose memory is free again on return. Gives its server and its lot."""
        owed = Counter(server.name for server in self._unanswered.copy().values())
        server = self._pool.choose(station, owed)
        moved = copy[0].nbytes + copy[1].nbytes + result_bytes
        place = self._sent[round, station]
        self._sent[round, station] += 1
        trip = Trip(self._seed, self.job, round, station, place, server.name, moved)
        effect = imposed or stragglers._draw(self._model, trip)

        self._unanswered[ticket] = server
        try:
            with self._pool.in_use():
                server.multiply(partial(self._on_done, ticket, effect), self.job, effect, *copy)
        except Exception as error:  # Such as a full object store: the master can do without.
            self._fail(ticket, error)
        return server.name, effect

    def close(self) -> None:
        """Cancel what is still out, and start replacing servers that died."""
        self._deliver = None
        with contextlib.suppress(ClusterError), self._pool.in_use():
            for server in set(self._unanswered.copy().values()):
                if server.calls and not server.dead:
                    server.actor.cancel.remote(self.job)
        for station in {station for _, station in self._sent}:
            self._pool.replace_dead(station)

    def _on_done(self, ticket: int, effect: Effect, call: Future[Answer]) -> None:
        if error := call.exception():
            self._fail(ticket, error)
        elif (answer := call.result()).result is not None:
            self._unanswered.pop(ticket, None)
            for _ in range(1 + effect.duplicated):
                self._reply(Reply(ticket, time.perf_counter(), answer.result, answer.compute_s))

    def _fail(self, ticket: int, error: BaseException) -> None:
        self._reply(Reply(ticket, time.perf_counter(), None, error=type(error).__name__))

    def _reply(self, reply: Reply) -> None:
        if deliver := self._deliver:
            deliver(reply)
