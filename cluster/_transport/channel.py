"""One job's traffic with the hosts."""

from __future__ import annotations

import itertools
import math
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Container, Iterable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from skydot._base.arrays import Array
from skydot.cluster._connections.messages import RunTask, TaskSpec, Timing, WorkDone, WorkFailed
from skydot.cluster._connections.shared_memory import Layout
from skydot.cluster._hosts.buffers import Buffer, Copies
from skydot.cluster._hosts.local_servers import SERVER_DIED
from skydot.cluster.stragglers import Effect
from skydot.cluster.stragglers._injection import Draws, Injector
from skydot.coding._arithmetic.methods import Dense, Method

from .forwarding import Forwarding
from .payload import Payload

if TYPE_CHECKING:
    from skydot.cluster._hosts.host import Host
    from skydot.cluster._servers.handle import ServerHandle
    from skydot.cluster._servers.pool import ServerPool

# Jobs number their tasks from 0, and job numbers repeat in an experiment. So hosts go by these.
_numbers = itertools.count(1)
_NO_TROUBLE = Effect()
_SMALL_BUFFER_BYTES = 1 << 20  # Such a buffer may stay on its hosts until their next message.

# It is given a task's server, the bytes sent for it, its timing, and whether its result came.
Observer = Callable[[str, int, Timing, bool], None]


@dataclass(frozen=True)
class Reply:
    """A task's result, or the news that there will be none. A dropped result gives no reply."""

    task: int
    finished_at: float  # On the clock of ``time.perf_counter``.
    result: Array | None
    compute_s: float | None = None
    error: str | None = None
    timing: Timing | None = None  # From a server.


class Request(NamedTuple):
    """A task to send, to a given server or else to the station's best.

    Attributes:
        result: The shape and type of its result.
        new_bytes: What its inputs add to the link. By default it is both their buffers, less a
            kept one that the server has had.
        imposed: What happens to it, in place of what the straggler model would draw.
        observe: Is told the answer, even after the job.
        speeds: Those of the station's servers, where they are known.
        short: As in `TaskSpec`.
    """

    task: int
    round: int
    station: str
    inputs: Sequence[Payload]
    result: Layout
    server: str | None = None
    new_bytes: int | None = None
    imposed: Effect | None = None
    method: Method = Dense()
    observe: Observer | None = None
    speeds: Sequence[float] = ()
    short: bool = False


class RemoteServer(NamedTuple):
    server: str
    host: str
    share: float  # The host's part of the station's servers.


class _Unanswered(NamedTuple):
    server: ServerHandle
    spec: TaskSpec


class Channel:
    """Replies reach only the job that asked, so a late one can never enter another product."""

    def __init__(self, pool: ServerPool, draws: Draws, deliver: Callable[[Reply], None]) -> None:
        self.draws, self._pool, self._number = draws, pool, next(_numbers)
        self._deliver: Callable[[Reply], None] | None = deliver
        self._injector = Injector(draws, pool.uplinks, pool.age_s())
        self._stations: set[str] = set()
        self._served: Counter[str] = Counter()
        self._unanswered: dict[int, _Unanswered] = {}
        self._copies: list[tuple[Copies, int]] = []  # With the size of their buffer.
        self.forwarding = Forwarding()

    def buffer(self, layout: Layout, axis: int = 0) -> Buffer:
        """Memory for inputs, which hosts keep until the job ends."""
        buffer = Buffer(self._pool.hosts.arena.lease(layout), layout, axis)
        self._copies.append((buffer.copies, layout.size_bytes))
        return buffer

    def move(
        self, block: Payload, node: str, source: str | None, on_arrival: Callable[[], None]
    ) -> None:
        """Bring a block to a node, also if it has been sent before."""
        hosts = self._pool.hosts
        if host := hosts.find(node):
            holder = hosts.find(source) if source else None
            host.put(block.buffer, block.edges[0], block.edges[1], holder, on_arrival)
            for each in filter(None, (host, holder)):
                each.flush()

    def deliver(self, block: Payload, node: str, source: str | None, patience_s: float) -> None:
        """Like `move`, but ``forwarding`` watches over the block, and not the caller."""
        hosts = self._pool.hosts
        if (host := hosts.find(node)) and (holder := hosts.find(source) if source else None):
            self.forwarding.start(block, holder, host, patience_s)
        elif host:
            host.put(block.buffer, block.edges[0], block.edges[1])

    def mix(self, parts: Sequence[tuple[Payload, complex]], node: str) -> Payload:
        """A weighted sum of blocks that is made on a node. Only tasks there can use it."""
        buffer = Buffer(None, layout := parts[0][0].buffer.layout)
        self._copies.append((buffer.copies, layout.size_bytes))
        if host := self._pool.hosts.remote().get(node):
            for part, _ in parts:
                _send_missing(part, host)
            host.mix(buffer, [(part.buffer, weight) for part, weight in parts])
        return Payload.whole(buffer)

    def place(self, station: str, speeds: Sequence[float]) -> RemoteServer | None:
        """The station's best server, if that is ready and on another machine."""
        try:
            server = self._best_server(station, (), speeds)
        except self._pool.launcher.errors:
            return None
        if server.host is None or server.host is self._pool.hosts.own:
            return None
        return RemoteServer(
            server.name, str(server.node), self._pool.share_of_node(station, server.node)
        )

    def send(self, request: Request) -> tuple[str | None, int, Effect]:
        """Gives the task's server, the bytes sent to it, and the trouble injected into it."""
        self._stations.add(request.station)
        left, right = request.inputs
        try:
            server = self._server_for(request)
        except self._pool.launcher.errors as error:  # The job goes on without this task.
            self._reply(Reply(request.task, time.perf_counter(), None, error=type(error).__name__))
            return None, 0, Effect()
        self._served[server.name] += 1
        if (sent_bytes := request.new_bytes) is None:
            is_new = server not in (left.users or ())
            sent_bytes = is_new * left.buffer.layout.size_bytes + right.buffer.layout.size_bytes
        if left.users is not None:
            left.users.add(server)
        moved, now_s = sent_bytes + request.result.size_bytes, self._pool.age_s()
        effect = request.imposed or self._injector.effect(
            request.round, request.station, server.name, moved, now_s
        )
        method, short = request.method, request.short and effect == _NO_TROUBLE
        names = next(_numbers), self._number, type(method).__name__
        spec = TaskSpec(*names, method, request.result, effect, left.packed, short)
        self._unanswered[request.task] = _Unanswered(server, spec)
        # A server that replaces a dead one may still be starting.
        server.ready.add_done_callback(partial(self._run, request, server, spec, sent_bytes))
        return server.name, sent_bytes, effect

    def cancel(self, tasks: Iterable[int]) -> None:
        by_host: defaultdict[Host, list[int]] = defaultdict(list)
        for server, spec in filter(None, (self._unanswered.pop(task, None) for task in tasks)):
            if server.host and server.note_cancelled(spec.task) and not spec.short:
                by_host[server.host].append(spec.task)
        for host, numbers in by_host.items():
            host.cancel(numbers)

    def judge(self, server: str, right: bool) -> None:
        """Record whether a result of this server's passed its check."""
        self._pool.trust.judge(server, right)

    def close(self, awaited: Container[int] = (), awaited_s: float = 0.0) -> None:
        """Cancel what is still out, free the inputs, and start replacing servers that died.

        The ``awaited`` tasks are cancelled only after ``awaited_s``, and are observed until then.
        """
        self._deliver = None
        self._injector.close()
        self.cancel([task for task in self._unanswered.copy() if task not in awaited])
        if left := self._unanswered.copy():
            if own := self._pool.hosts.own:
                own.abandon([each.spec.task for each in left.values()])
            timer = threading.Timer(awaited_s, self.cancel, [list(left)])
            timer.daemon = True
            timer.start()
        for copies, size_bytes in self._copies:
            copies.free(urgent=size_bytes > _SMALL_BUFFER_BYTES)
        for station in self._stations:
            self._pool.replace_dead(station)

    def _server_for(self, request: Request) -> ServerHandle:
        if request.server:
            return self._pool.server(request.server)
        return self._best_server(request.station, request.inputs[0].users or (), request.speeds)

    def _best_server(
        self, station: str, holders: Container[ServerHandle], speeds: Sequence[float]
    ) -> ServerHandle:
        owed = Counter(each.server.name for each in self._unanswered.copy().values())
        return self._pool.choose(station, owed, self._served, holders, speeds)

    def _run(
        self,
        request: Request,
        server: ServerHandle,
        spec: TaskSpec,
        sent_bytes: int,
        ready: Future[Host],
    ) -> None:
        on_answer = partial(
            self._on_answer, request.task, request.observe, sent_bytes, server, spec.effect
        )
        if ready.exception():
            return on_answer(WorkFailed(spec.task, SERVER_DIED), None)
        if request.task not in self._unanswered:  # It was cancelled while its server started.
            return
        host, (left, right) = ready.result(), request.inputs
        for payload in request.inputs:
            _send_missing(payload, host)
        server.tasks[spec.task] = math.inf
        run = RunTask(server.number, spec, (left.as_one_block(), right.as_one_block()))
        host.run(run, (left.buffer, right.buffer), on_answer)

    def _on_answer(
        self,
        task: int,
        observe: Observer | None,
        sent_bytes: int,
        server: ServerHandle,
        effect: Effect,
        answer: WorkDone | WorkFailed,
        result: Array | None,
    ) -> None:
        server.note_answered(answer.task)
        self._unanswered.pop(task, None)
        if isinstance(answer, WorkFailed):
            self._reply(Reply(task, time.perf_counter(), None, error=answer.error))
            return
        timing = answer.timing
        if observe:
            observe(server.name, sent_bytes, timing, answer.delivered)
        for _ in range(answer.delivered * (1 + effect.duplicated)):
            self._reply(Reply(task, time.perf_counter(), result, timing.compute_s, None, timing))

    def _reply(self, reply: Reply) -> None:
        if deliver := self._deliver:
            deliver(reply)


def _send_missing(payload: Payload, host: Host) -> None:
    for start, stop in payload.spans():
        if start not in payload.buffer.copies.sent.get(host, ()):
            host.put(payload.buffer, start, stop)
