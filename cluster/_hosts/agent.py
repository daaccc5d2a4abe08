"""The agent: one host's end of the network, for one master.

It receives blocks straight into shared memory, also while the servers compute. A task waits here
until its inputs have arrived, whoever sends them, and so does an order to pass a block on or to
mix one. The master can therefore send everything ahead, and a job pays the round trip about once.

Only the master gives orders. Other agents may only put blocks.
"""

import threading
import time
import weakref
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

from skydot._base.arrays import Array
from skydot.cluster._connections.connection import Connection, Receiver
from skydot.cluster._connections.flow_control import LinkMeters
from skydot.cluster._connections.listener import (
    LocalAddress,
)
from skydot.cluster._connections.memory_limit import MemoryLimit
from skydot.cluster._connections.messages import (
    Address,
    BlockStored,
    CancelWork,
    Forward,
    Free,
    LinkRates,
    Message,
    MixBlock,
    ProtocolError,
    Put,
    RunTask,
    Timing,
    Unreachable,
    WorkDone,
    WorkFailed,
)
from skydot.cluster._connections.security import Credentials, Stream
from skydot.cluster._connections.shared_memory import Arena, Lease
from skydot.coding._arithmetic.mixing import weighted_sum

from .block_store import BlockStore
from .local_servers import LocalServers


class AgentInfo(NamedTuple):
    process_id: int
    address: Address | None  # None if none of the ports was free.
    local_address: LocalAddress


class Agent(Receiver):
    """It receives the master's messages itself. Start its ``master`` connection after making it.

    Args:
        credentials: For its servers' connections.
        call_peer: Opens a stream to the same master's agent on another host.
    """

    def __init__(
        self,
        credentials: Credentials,
        call_peer: Callable[[Address], Stream],
        meters: LinkMeters,
        limit: MemoryLimit,
        resumable: bool = False,
    ) -> None:
        self._call_peer, self._meters, arena = call_peer, meters, Arena(limit)
        self._lock = threading.RLock()
        self._store = BlockStore(arena)
        self._servers = LocalServers(arena, credentials, self._report)
        self.master = Connection(self, meters, resumable=resumable)
        self._peers: dict[Address, Connection] = {}
        self._callers: weakref.WeakSet[Connection] = weakref.WeakSet()
        self._reported_rates = LinkRates(0, 0)
        self._mixer = ThreadPoolExecutor(1, "skydot-mix")  # So that blocks keep arriving meanwhile.

    def admit_peer(self, stream: Stream) -> None:
        with self._lock:
            if self.master.closed:
                raise ProtocolError("its master has gone")
            self._callers.add(caller := Connection(_FromPeer(self), self._meters))
            caller.start(lambda: stream)

    def room_for(self, message: Message) -> Array | None:
        with self._lock:
            return self._store.room_for(message.block) if isinstance(message, Put) else None

    def receive(self, message: Message, body: Array | None) -> None:
        with self._lock:
            match message:
                case Put(block, confirm):
                    if confirm:
                        refused = self._store.has_refused(block.buffer)
                        self._report(BlockStored(block.buffer, block.start, refused), None)
                    self._store.add(block)
                case RunTask(_, spec, inputs):
                    start = partial(self._start, message, time.perf_counter())
                    self._store.when_stored(spec.task, inputs, start)
                case Forward(block, target):
                    send = partial(_pass_on, self._peer(target), Put(block))
                    self._store.when_stored((block, target), [block], send)
                case MixBlock(block, parts):
                    if any(part[1:] != block[1:] for part, _, _ in parts):
                        raise ProtocolError("the parts of a sum differ from it in shape or type")
                    mix = partial(self._start_mixing, message, self._store.room_for(block))
                    self._store.when_stored(block, [part for part, _, _ in parts], mix)
                case CancelWork(tasks):
                    self._cancel(set(tasks))
                case Free(buffers):
                    self._store.free(buffers)
                    for peer in self._peers.values():
                        peer.withdraw(
                            lambda put: isinstance(put, Put) and put.block.buffer in buffers
                        )
                case _:
                    super().receive(message, body)

    def connection_closed(self) -> None:
        """Without the master it is of no use. The master asks for another if it wants one."""
        self._servers.close()
        with self._lock:
            self._store.close()
            self._mixer.shutdown(wait=False, cancel_futures=True)
            for peer in (*self._peers.values(), *self._callers):
                peer.close()

    def _start(self, run: RunTask, arrived_at: float, inputs: list[Lease] | str) -> None:
        if isinstance(inputs, str):
            self._report(WorkFailed(run.spec.task, inputs), None)
        else:
            self._servers.run(run, inputs, time.perf_counter() - arrived_at)

    def _start_mixing(self, order: MixBlock, out: Array, buffers: list[Lease] | str) -> None:
        def mix(blocks: list[Array]) -> None:
            weighted_sum(blocks, [complex(*weight) for _, *weight in order.parts], out)
            with self._lock:
                self._store.add(order.block)

        if isinstance(buffers, str):  # The tasks that wait for the sum then fail too.
            self._store.free([order.block.buffer], buffers)
        elif out.flags.writeable:
            self._mixer.submit(mix, [order.block.body(each.array) for each in buffers])

    def _cancel(self, tasks: set[int]) -> None:
        """A task is waiting for its inputs, or with its server, or its result is being sent."""
        self._servers.cancel(tasks)
        answers = [WorkDone(task, Timing(), False) for task in tasks if self._store.withdraw(task)]
        for unsent in self.master.withdraw(
            lambda done: isinstance(done, WorkDone) and done.task in tasks
        ):
            assert isinstance(unsent, WorkDone)
            answers.append(WorkDone(unsent.task, unsent.timing, False))
        for answer in answers:
            self._report(answer, None)

    def _peer(self, target: Address) -> Connection:
        if target not in self._peers or self._peers[target].closed:
            self._peers[target] = peer = Connection(_ToPeer(self.master, target), self._meters)
            peer.start(partial(self._call_peer, target))
        return self._peers[target]

    def _report(self, message: Message, body: Array | None) -> None:
        rates = LinkRates(*self._meters.rates())
        if rates != self._reported_rates:
            self._reported_rates = rates
            self.master.send(rates, flush=False)
        self.master.send(message, body)


class _FromPeer(Receiver):
    def __init__(self, agent: Agent) -> None:
        self._agent = agent

    def room_for(self, message: Message) -> Array | None:
        return self._agent.room_for(message)

    def receive(self, message: Message, body: Array | None) -> None:
        if not isinstance(message, Put):
            return super().receive(message, body)
        self._agent.receive(message, body)


class _ToPeer(Receiver):
    def __init__(self, master: Connection, target: Address) -> None:
        self._master, self._target = master, target

    def connection_closed(self) -> None:
        self._master.send(Unreachable(self._target))


def _pass_on(peer: Connection, put: Put, buffers: list[Lease] | str) -> None:
    if not isinstance(buffers, str):
        peer.send(put, put.block.body(buffers[0].array))
