"""The agent: a Ray actor that is one host's end of the network.

It receives blocks straight into shared memory, also while the servers compute. A task waits here
until its inputs have arrived, whoever sends them, and so does an order to pass a block on or to
mix one. The master can therefore send everything ahead, and a job pays the round trip about once.

Only the master gives orders. Other agents may only put blocks. Ray calls the agent just to start
it, and to carry the master's connection where the port is closed.
"""

import asyncio
import os
import threading
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import ray

from skydot._base.arrays import Array
from skydot.cluster._connections.connection import Connection, Receiver
from skydot.cluster._connections.flow_control import LinkMeters
from skydot.cluster._connections.listener import (
    Listener,
    LocalAddress,
    connect,
    local_socket,
    network_socket,
)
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
from .local_servers import OPERAND_CLOSED, LocalServers
from .tunnel import TunnelExit

FROM_MASTER, FROM_AGENT = 0, 1  # Who is calling.


class AgentInfo(NamedTuple):
    process_id: int
    address: Address | None  # None if none of the ports was free.
    local_address: LocalAddress


class AgentActor:
    def __init__(self, credentials: Credentials, ports: Sequence[int]) -> None:
        host = ray.util.get_node_ip_address()  # type: ignore[no-untyped-call]
        self._agent = Agent(credentials, host, ports)
        self._tunnel = TunnelExit(self._agent.listener.admit)

    async def info(self) -> AgentInfo:
        return self._agent.info

    async def never_return(self) -> None:
        """The master learns of the actor's death, or its node's, when this call fails."""
        await asyncio.Event().wait()

    async def write(self, turn: int, data: bytes) -> None:
        await self._tunnel.write(turn, data)

    async def read(self, turn: int) -> bytes:
        return await self._tunnel.read(turn)


class Agent(Receiver):
    """It receives the master's messages itself."""

    def __init__(self, credentials: Credentials, host: str, ports: Sequence[int]) -> None:
        self._credentials, self._meters, arena = credentials, LinkMeters(), Arena()
        self._lock = threading.RLock()
        self._store, self._servers = (
            BlockStore(arena),
            LocalServers(arena, credentials, self._report),
        )
        self._master, self._master_called = Connection(self, self._meters), False
        self._peers: dict[Address, Connection] = {}
        self._reported_rates = LinkRates(0, 0)
        self._mixer = ThreadPoolExecutor(1, "skydot-mix")  # So that blocks keep arriving meanwhile.
        bound = network_socket(host, ports)
        self.listener = Listener(bound or local_socket(), credentials, self._admit)
        address = self.listener.address[:2] if bound else None
        self.info = AgentInfo(os.getpid(), address, self._servers.address)

    def room_for(self, message: Message) -> Array | None:
        with self._lock:
            return self._store.room_for(message.block) if isinstance(message, Put) else None

    def receive(self, message: Message, body: Array | None) -> None:
        with self._lock:
            match message:
                case Put(block, confirm):
                    if confirm:
                        self._report(BlockStored(block.buffer, block.start), None)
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
        """Without the master it is of no use. The master starts another if it wants one."""
        self.listener.close()
        self._servers.close()
        with self._lock:
            self._store.close()
            for peer in self._peers.values():
                peer.close()

    def _admit(self, stream: Stream, caller: int) -> None:
        with self._lock:
            if caller == FROM_AGENT:
                Connection(_FromPeer(self), self._meters).start(lambda: stream)
            elif caller == FROM_MASTER and not self._master_called:
                self._master_called = True
                self._master.start(lambda: stream)
            else:
                raise ProtocolError("the caller is unknown")

    def _start(self, run: RunTask, arrived_at: float, inputs: list[Lease] | None) -> None:
        if inputs is None:
            self._report(WorkFailed(run.spec.task, OPERAND_CLOSED), None)
        else:
            self._servers.run(run, inputs, time.perf_counter() - arrived_at)

    def _start_mixing(self, order: MixBlock, out: Array, buffers: list[Lease] | None) -> None:
        def mix(blocks: list[Array]) -> None:
            weighted_sum(blocks, [complex(*weight) for _, *weight in order.parts], out)
            with self._lock:
                self._store.add(order.block)

        if buffers:
            self._mixer.submit(mix, [order.block.body(each.array) for each in buffers])

    def _cancel(self, tasks: set[int]) -> None:
        """A task is waiting for its inputs, or with its server, or its result is being sent."""
        self._servers.cancel(tasks)
        answers = [WorkDone(task, Timing(), False) for task in tasks if self._store.withdraw(task)]
        for unsent in self._master.withdraw(
            lambda done: isinstance(done, WorkDone) and done.task in tasks
        ):
            assert isinstance(unsent, WorkDone)
            answers.append(WorkDone(unsent.task, unsent.timing, False))
        for answer in answers:
            self._report(answer, None)

    def _peer(self, target: Address) -> Connection:
        if target not in self._peers or self._peers[target].closed:
            self._peers[target] = peer = Connection(_ToPeer(self._master, target), self._meters)
            peer.start(partial(connect, target, self._credentials, FROM_AGENT))
        return self._peers[target]

    def _report(self, message: Message, body: Array | None) -> None:
        rates = LinkRates(*self._meters.rates())
        if rates != self._reported_rates:
            self._reported_rates = rates
            self._master.send(rates, flush=False)
        self._master.send(message, body)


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


def _pass_on(peer: Connection, put: Put, buffers: list[Lease] | None) -> None:
    if buffers:
        peer.send(put, put.block.body(buffers[0].array))
