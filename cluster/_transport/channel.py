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
from skydot.cluster._servers.messages import TaskOutcome, TaskSpec, Timing
from skydot.cluster._servers.shared_memory import Layout, Lease
from skydot.cluster.stragglers import Effect
from skydot.cluster.stragglers._injection import Draws, Injector
from skydot.coding._arithmetic.methods import Dense, Method

from .staging import Payload, Stager

if TYPE_CHECKING:
    from skydot.cluster._servers.actor import Actor, Failure
    from skydot.cluster._servers.pool import ServerPool

_names = itertools.count(1)  # Job numbers repeat in an experiment, so cancellations go by these.


@dataclass(frozen=True)
class Reply:
    """A task's result, or the news that there will be none. A dropped result gives no reply."""

    task: int
    finished_at: float  # On the clock of ``time.perf_counter``.
    result: Array | None
    compute_s: float | None = None
    error: str | None = None


class Request(NamedTuple):
    """A task to send, to a given server or else to the station's best.

    Attributes:
        payloads: Gives its two inputs. It is called only while the cluster is open.
        result: The shape and type of its result.
        imposed: What happens to it, in place of what the straggler model would draw.
        observe: Is told the server's timing and whether the result came, even after the job.
        speeds: Those of the station's servers, where they are known.
    """

    task: int
    round: int
    station: str
    payloads: Callable[[], Sequence[Payload]]
    result: Layout
    server: str | None = None
    imposed: Effect | None = None
    method: Method = Dense()
    observe: Callable[[Timing, bool], None] | None = None
    speeds: Sequence[float] = ()


class Channel:
    """Replies reach only the job that asked, so a late one can never enter another product."""

    def __init__(self, pool: ServerPool, draws: Draws, deliver: Callable[[Reply], None]) -> None:
        self.draws, self.stager = draws, Stager(pool)
        self._pool, self._transport, self._name = pool, pool.transport, next(_names)
        self._deliver: Callable[[Reply], None] | None = deliver
        self._injector = Injector(draws, pool.uplinks, pool.age_s())
        self._stations: set[str] = set()
        self._served: Counter[str] = Counter()
        self._unanswered: dict[int, Actor] = {}

    def send(self, request: Request) -> tuple[str | None, int, Effect]:
        """Gives the task's server, the bytes sent to it, and the trouble injected into it."""
        self._stations.add(request.station)
        try:
            with self._pool.in_use():
                return self._send(request)
        except self._pool.sending_errors as error:  # The job goes on without this task.
            self._fail(request.task, type(error).__name__)
            return None, 0, Effect()

    def cancel(self, task: int) -> None:
        with contextlib.suppress(ClusterError), self._pool.in_use():
            if (server := self._unanswered.get(task)) and not server.dead:
                server.call(
                    "cancel", self._name, task, on_done=server.expect_prompt_reply(), small=True
                )

    def watch(self) -> None:
        """Call now and then while waiting for replies."""
        with contextlib.suppress(*self._pool.sending_errors), self._pool.in_use():
            self._transport.watch_relay()

    def judge(self, server: str, right: bool) -> None:
        """Record whether a result of this server's passed its check."""
        self._pool.trust.judge(server, right)

    def close(self) -> None:
        """Cancel what is still out, and start replacing servers that died."""
        self._deliver = None
        self._injector.close()
        with contextlib.suppress(ClusterError), self._pool.in_use():
            for server in set(self._unanswered.copy().values()):
                if not server.dead:
                    self._transport.cancel(server, self._name)
            if self.stager.relayed_bands:
                self._transport.release(self._name)
        self.stager.close()
        for station in self._stations:
            self._pool.replace_dead(station)

    def _send(self, request: Request) -> tuple[str, int, Effect]:
        left, right = request.payloads()
        if request.server:
            server = self._pool.server(request.server)
        else:
            owed = Counter(server.name for server in self._unanswered.copy().values())
            server = self._pool.choose(
                request.station, owed, self._served, left.holders, request.speeds
            )
        self._served[server.name] += 1
        sent_bytes = left.size_bytes * (server not in left.holders) + right.size_bytes
        moved = sent_bytes + request.result.size_bytes
        effect = request.imposed or self._injector.effect(
            request.round, request.station, server.name, moved, self._pool.age_s()
        )
        self._unanswered[request.task] = server
        keep_as = None if left.owner is None else (left.owner, id(left))
        out = self._transport.lease(request.result, roomy=request.server is not None)
        work = TaskSpec(
            self._name,
            request.task,
            effect,
            out.handle if out else None,
            keep_as,
            request.method,
        )
        # Shared memory stays until the call is over, even if the job is.
        leases, read = [out, left.lease, right.lease], (left.reading, right.reading)
        on_done = partial(self._on_done, work, request.observe, leases, read)
        halves = left.content, right.content
        self._transport.multiply(server, work, halves, request.result.size_bytes, on_done)
        if keep_as:
            left.holders.add(server)
        return server.name, sent_bytes, effect

    def _on_done(
        self,
        work: TaskSpec,
        observe: Callable[[Timing, bool], None] | None,
        leases: list[Lease | None],
        _read: object,
        outcome: TaskOutcome | Failure,
    ) -> None:
        if not isinstance(outcome, TaskOutcome):
            for lease in filter(None, leases):
                lease.never_reuse()
            self._fail(work.task, outcome.error)
        else:
            self._unanswered.pop(work.task, None)
            if observe:
                observe(outcome.timing, outcome.delivered)
            out, compute_s = leases[0], outcome.timing.compute_s
            result = out.array if out and outcome.result is None else outcome.result
            for _ in range(outcome.delivered * (1 + work.effect.duplicated)):
                self._reply(Reply(work.task, time.perf_counter(), result, compute_s))
        leases.clear()

    def _fail(self, task: int, error: str) -> None:
        self._reply(Reply(task, time.perf_counter(), None, error=error))

    def _reply(self, reply: Reply) -> None:
        if deliver := self._deliver:
            deliver(reply)
