"""Feeding tasks to the servers of one machine, through shared memory."""

import threading
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from skydot._base.arrays import Array
from skydot.cluster._connections.connection import Connection, Receiver
from skydot.cluster._connections.listener import Listener, local_socket
from skydot.cluster._connections.memory_limit import HOST_FULL, NoRoom
from skydot.cluster._connections.messages import (
    CancelWork,
    Message,
    ProtocolError,
    RunTask,
    ServerStatus,
    Work,
    WorkDone,
    WorkFailed,
)
from skydot.cluster._connections.security import Credentials, Stream
from skydot.cluster._connections.shared_memory import Arena, Layout, Lease
from skydot.coding._arithmetic.methods import Dense, used_part

# Why a task fails.
SERVER_DIED, OPERAND_CLOSED = "ActorDiedError", "OperandClosed"

Report = Callable[[Message, Array | None], None]


class _GivenTask(NamedTuple):
    """It holds on to the memory until the server has answered, even if the job is over."""

    run: RunTask
    inputs: Sequence[Lease]
    out: Lease
    waited_s: float

    def abandoned(self) -> "_GivenTask":
        """The next job may reuse a dense task's inputs at once, which spares it their page faults.

        That can spoil only a result that nobody wants. Sparse inputs hold indices, so a server
        could crash if they changed.
        """
        if self.run.spec.method_name != Dense.__name__ or self.run.spec.packed:
            return self
        return self._replace(inputs=[each.kept_mapped() for each in self.inputs])


class LocalServers:
    """``report`` is given the messages for the master. Each task gets exactly one answer.

    Attributes:
        shares: Without it, inputs and results are copied through the connections.
    """

    def __init__(self, arena: Arena, credentials: Credentials, report: Report) -> None:
        self._arena, self._report, self.shares = arena, report, True
        self._servers: dict[int, _ServerEnd] = {}
        self._closed = False
        self._listener = Listener(local_socket(), credentials, self._admit)
        self.address = self._listener.address

    def run(self, run: RunTask, inputs: Sequence[Lease], waited_s: float = 0.0) -> None:
        """``inputs`` are the whole buffers. The task has ``waited_s`` for them on this host."""
        try:
            task = _GivenTask(run, inputs, self._arena.lease(run.spec.result, roomy=True), waited_s)
        except NoRoom:
            return self._report(WorkFailed(run.spec.task, HOST_FULL), None)
        if not (server := self._servers.get(run.server)) or not server.start(task, self.shares):
            self._report(WorkFailed(run.spec.task, SERVER_DIED), None)

    def cancel(self, tasks: Iterable[int]) -> None:
        unwanted = set(tasks)
        for server in self._servers.copy().values():
            if own := server.abandon(unwanted):
                server.connection.send(CancelWork(own))

    def abandon(self, tasks: Iterable[int]) -> None:
        """The tasks go on, but nobody wants their results."""
        unwanted = set(tasks)
        for server in self._servers.copy().values():
            server.abandon(unwanted)

    def disconnect(self, number: int) -> None:
        if server := self._servers.get(number):
            server.connection.close()

    def close(self) -> None:
        self._closed = True
        self._listener.close()
        for server in self._servers.copy().values():
            server.connection.close()

    def _admit(self, stream: Stream, number: int) -> None:
        def on_closed() -> None:
            del self._servers[number]
            self._report(ServerStatus(number, False), None)

        server = _ServerEnd(self._report, on_closed)
        if self._servers.setdefault(number, server) is not server:
            raise ProtocolError("that server is connected already")
        self._report(ServerStatus(number, True), None)
        server.connection.start(lambda: stream)
        if self._closed:  # That happened during its handshake.
            server.connection.close()


class _ServerEnd(Receiver):
    def __init__(self, report: Report, on_closed: Callable[[], None]) -> None:
        self.connection = Connection(self)
        self._report, self._on_closed = report, on_closed
        self._tasks: dict[int, _GivenTask] = {}
        self._lock = threading.Lock()

    def start(self, task: _GivenTask, shares: bool) -> bool:
        """False if the server has gone."""
        with self._lock:
            if self.connection.closed:
                return False
            self._tasks[task.run.spec.task] = task
        inputs = tuple(
            (block, (shares and lease.handle) or block.body(lease.array).tobytes())
            for block, lease in zip(task.run.inputs, task.inputs, strict=True)
        )
        self.connection.send(Work(task.run.spec, inputs, task.out.handle if shares else None))
        return True

    def abandon(self, tasks: set[int]) -> list[int]:
        """Gives those of the tasks that are this server's."""
        with self._lock:
            own = [each for each in self._tasks if each in tasks]
            self._tasks |= {each: self._tasks[each].abandoned() for each in own}
        return own

    def room_for(self, message: Message) -> Array | None:
        if isinstance(message, WorkDone) and message.result:
            return room_for_result(message.result, self._tasks[message.task].run.spec.result)
        return None

    def receive(self, message: Message, body: Array | None) -> None:
        if not isinstance(message, WorkDone | WorkFailed):
            return super().receive(message, body)
        with self._lock:
            task = self._tasks.pop(message.task)
        if isinstance(message, WorkDone):
            if message.delivered:
                body = used_part(task.run.spec.method(), task.out.array) if body is None else body
                message.result = Layout(body.shape, body.dtype)
            stay_s = message.timing.stay_s + task.waited_s
            message.timing = message.timing._replace(stay_s=stay_s, inputs_s=task.waited_s)
        self._report(message, body)

    def connection_closed(self) -> None:
        self._on_closed()
        with self._lock:
            tasks, self._tasks = self._tasks, {}
        for number, task in tasks.items():
            for lease in (task.out, *task.inputs):
                lease.never_reuse()
            self._report(WorkFailed(number, SERVER_DIED), None)


def room_for_result(announced: Layout, expected: Layout) -> Array:
    if announced.size_bytes > expected.size_bytes or announced.by_columns:
        raise ProtocolError("a result is larger than its task's can be")
    return announced.empty()
