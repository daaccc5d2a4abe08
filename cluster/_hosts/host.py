"""The master's handle on one host: its own machine, or another whose agent it talks to.

Both kinds keep the same promise. Each task that is given to a host gets exactly one answer, unless
the host stays silent. If the host is lost, its tasks fail and its servers count as dead.
"""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

from skydot._base.arrays import Array
from skydot.cluster._connections.connection import Connection, Receiver
from skydot.cluster._connections.flow_control import LinkMeters
from skydot.cluster._connections.listener import LocalAddress
from skydot.cluster._connections.messages import (
    Address,
    BlockStored,
    CancelWork,
    Forward,
    Free,
    LinkRates,
    Message,
    MixBlock,
    Put,
    RunTask,
    ServerStatus,
    Unreachable,
    WorkDone,
    WorkFailed,
)
from skydot.cluster._connections.security import Credentials
from skydot.cluster._connections.shared_memory import Arena, Layout, SharingDenied
from skydot.cluster._network import stall_s

from .buffers import Buffer
from .local_servers import OPERAND_CLOSED, LocalServers, room_for_result

OnAnswer = Callable[[WorkDone | WorkFailed, Array | None], None]

HOST_LOST = "ActorUnavailableError"
_UNREACHABLE_S = 60  # After this long, a host tries again to pass blocks on to another.


class _Asked(NamedTuple):
    result: Layout
    on_answer: OnAnswer


class Host(Receiver, ABC):
    """Callbacks run on the threads of connections, so they must not wait.

    Attributes:
        local_address: Where its servers connect to.
        refused: The buffers that it had no memory for.
    """

    local_address: LocalAddress

    def __init__(self) -> None:
        self.lost, self.refused = False, set[int]()
        self._tasks: dict[int, _Asked] = {}
        self._servers: dict[int, Callable[[bool], None]] = {}

    def expect_server(self, number: int, on_status: Callable[[bool], None]) -> None:
        """``on_status`` is told True when the server has connected, and False when it has gone."""
        self._servers[number] = on_status
        if self.lost:
            self.receive(ServerStatus(number, False), None)

    def run(self, run: RunTask, inputs: Sequence[Buffer], on_answer: OnAnswer) -> None:
        """The inputs' blocks must have been given to `put`."""
        self._tasks[run.spec.task] = _Asked(run.spec.result, on_answer)
        if self.lost:
            self.receive(WorkFailed(run.spec.task, HOST_LOST), None)
        else:
            self._run(run, inputs)

    @abstractmethod
    def put(
        self,
        buffer: Buffer,
        start: int,
        stop: int,
        source: "Host | None" = None,
        on_arrival: Callable[[], None] | None = None,
    ) -> bool:
        """Bring a block here, and give whether it comes from ``source`` and not the master."""

    @abstractmethod
    def cancel(self, tasks: list[int]) -> None: ...

    @abstractmethod
    def free(self, buffer: int, urgent: bool) -> None: ...

    def can_reach(self, target: "Host") -> bool:
        """Whether it can pass blocks on to that host, as far as is known."""
        return False

    def flush(self) -> None:
        """Send what `put` has left waiting for a task to go with."""

    def unanswered_s(self) -> float:
        """How long the host has owed the master a sign of life."""
        return 0.0

    def close(self) -> None:
        self.lost = True
        for number in self._servers.copy():
            self.receive(ServerStatus(number, False), None)
        for number in self._tasks.copy():
            self.receive(WorkFailed(number, HOST_LOST), None)

    def receive(self, message: Message, body: Array | None) -> None:
        match message:
            case WorkDone(task) | WorkFailed(task):
                if asked := self._tasks.pop(task, None):
                    asked.on_answer(message, body)
            case ServerStatus(number, connected):
                find = self._servers.get if connected else self._servers.pop
                if on_status := find(number, None):
                    on_status(connected)
            case _:
                super().receive(message, body)

    @abstractmethod
    def _run(self, run: RunTask, inputs: Sequence[Buffer]) -> None: ...


class OwnHost(Host):
    """Its servers read the master's memory, so no block has to move."""

    def __init__(self, arena: Arena, credentials: Credentials) -> None:
        super().__init__()
        self._local = LocalServers(arena, credentials, self.receive)
        self.local_address = self._local.address

    def put(
        self,
        buffer: Buffer,
        start: int,
        stop: int,
        source: Host | None = None,
        on_arrival: Callable[[], None] | None = None,
    ) -> bool:
        buffer.copies.sent.setdefault(self, set()).add(start)
        if on_arrival:
            on_arrival()
        return False

    def cancel(self, tasks: list[int]) -> None:
        self._local.cancel(tasks)

    def abandon(self, tasks: list[int]) -> None:
        self._local.abandon(tasks)

    def free(self, buffer: int, urgent: bool) -> None:
        pass

    def receive(self, message: Message, body: Array | None) -> None:
        if isinstance(message, WorkFailed) and message.error == SharingDenied.__name__:
            self._local.shares = False  # The master has changed its user since they started.
        super().receive(message, body)

    def close(self) -> None:
        self._local.close()
        super().close()

    def _run(self, run: RunTask, inputs: Sequence[Buffer]) -> None:
        if len(leases := [each.lease for each in inputs if each.lease]) < len(inputs):
            self.receive(WorkFailed(run.spec.task, OPERAND_CLOSED), None)
        else:
            self._local.run(run, leases)


class RemoteHost(Host):
    """Start its ``connection`` after making it.

    Attributes:
        address: Where other agents can reach this one, if they can.
        rates: As the agent last reported them.
        process_id: The agent's, if it is a Ray actor.
    """

    process_id: int | None = None

    def __init__(
        self, address: Address | None, meters: LinkMeters, resumable: bool = False
    ) -> None:
        super().__init__()
        self.address, self.rates = address, LinkRates(0, 0)
        self.connection = Connection(self, meters, resumable=resumable)
        self._unreachable_until: dict[Address, float] = {}
        self._arrivals: dict[int, dict[int, Callable[[], None]]] = {}  # By buffer and start.

    def put(
        self,
        buffer: Buffer,
        start: int,
        stop: int,
        source: Host | None = None,
        on_arrival: Callable[[], None] | None = None,
    ) -> bool:
        block, copies = buffer.block(start, stop), buffer.copies
        copies.sent.setdefault(self, set()).add(start)
        if copies.freed or not buffer.lease:  # Tasks that wait for it there then fail.
            self.free(copies.number, urgent=False)
            return False
        if on_arrival:
            self._arrivals.setdefault(copies.number, {})[start] = on_arrival
        holds = source and start in copies.sent.get(source, ())
        if holds and isinstance(source, RemoteHost) and self.address and source.can_reach(self):
            source.connection.send(Forward(block, self.address), flush=False)
            return True
        self.connection.send(Put(block, bool(on_arrival)), block.body(buffer.array), flush=False)
        return False

    def mix(self, buffer: Buffer, parts: Sequence[tuple[Buffer, complex]]) -> None:
        """Make the buffer here, as a weighted sum of others that have been given to `put`."""
        rows = buffer.layout.shape[0]
        buffer.copies.sent[self] = {0}
        terms = [(part.block(0, rows), weight.real, weight.imag) for part, weight in parts]
        self.connection.send(MixBlock(buffer.block(0, rows), terms), flush=False)

    def can_reach(self, target: Host) -> bool:
        address = target.address if isinstance(target, RemoteHost) else None
        if self.lost or address is None:
            return False
        return time.monotonic() > self._unreachable_until.get(address, 0)

    def cancel(self, tasks: list[int]) -> None:
        self.connection.send(CancelWork(tasks))

    def free(self, buffer: int, urgent: bool) -> None:
        self._arrivals.pop(buffer, None)
        self.refused.discard(buffer)
        self.connection.withdraw(lambda put: isinstance(put, Put) and put.block.buffer == buffer)
        self.connection.send(Free([buffer]), flush=urgent)

    def flush(self) -> None:
        self.connection.flush()

    def unanswered_s(self) -> float:
        return self.connection.unanswered_s()

    @property
    def stall_s(self) -> float:
        """The link has stalled if it stays unanswered for longer than this."""
        return stall_s(self.connection.window.usual_round_trip_s)

    def has_stalled(self) -> bool:
        """Call it now and then. A host that has been quiet for a while is asked for an answer."""
        if time.perf_counter() - self.connection.heard_at > self.stall_s / 2:
            self.connection.ping()
        return self.unanswered_s() > self.stall_s

    def close(self) -> None:
        self.connection.close()
        super().close()

    def room_for(self, message: Message) -> Array | None:
        if isinstance(message, WorkDone) and message.result:
            return room_for_result(message.result, self._tasks[message.task].result)
        return None

    def receive(self, message: Message, body: Array | None) -> None:
        match message:
            case BlockStored(buffer, start, refused):
                if on_arrival := self._arrivals.get(buffer, {}).pop(start, None):
                    self.refused.update([buffer] * refused)
                    on_arrival()
            case LinkRates():
                self.rates = message
            case Unreachable(target):
                self._unreachable_until[target] = time.monotonic() + _UNREACHABLE_S
            case _:
                super().receive(message, body)

    def connection_closed(self) -> None:
        self.close()

    def _run(self, run: RunTask, inputs: Sequence[Buffer]) -> None:
        self.connection.send(run)
