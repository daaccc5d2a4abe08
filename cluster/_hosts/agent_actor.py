"""An agent as a Ray actor, with a port of its own, for a master that is attached to Ray.

Ray calls it just to start it, and to carry the master's connection where the port is closed.
"""

import asyncio
import os
from collections.abc import Sequence
from functools import partial

import ray

from skydot._base.host import memory_bytes
from skydot.cluster._connections.flow_control import LinkMeters
from skydot.cluster._connections.listener import Listener, connect, local_socket, network_socket
from skydot.cluster._connections.memory_limit import MemoryLimit
from skydot.cluster._connections.messages import ProtocolError
from skydot.cluster._connections.security import Credentials, Stream

from .agent import Agent, AgentInfo
from .tunnel import TunnelExit

FROM_MASTER, FROM_AGENT = 0, 1  # Who is calling.


class AgentActor:
    def __init__(self, credentials: Credentials, ports: Sequence[int]) -> None:
        host = ray.util.get_node_ip_address()  # type: ignore[no-untyped-call]
        self._agent = ListeningAgent(credentials, host, ports)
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


class ListeningAgent(Agent):
    """The first master that calls is its master."""

    def __init__(self, credentials: Credentials, host: str, ports: Sequence[int]) -> None:
        call_peer = partial(connect, credentials=credentials, caller=FROM_AGENT)
        self.limit, self._master_called = MemoryLimit(memory_bytes()), False
        super().__init__(credentials, call_peer, LinkMeters(), self.limit)
        bound = network_socket(host, ports)
        self.listener = Listener(bound or local_socket(), credentials, self._admit)
        address = self.listener.address[:2] if bound else None
        self.info = AgentInfo(os.getpid(), address, self._servers.address)

    def connection_closed(self) -> None:
        self.listener.close()
        super().connection_closed()

    def _admit(self, stream: Stream, caller: int) -> None:
        with self._lock:
            if caller == FROM_AGENT:
                self.admit_peer(stream)
            elif caller == FROM_MASTER and not self._master_called:
                self._master_called = True
                self.master.start(lambda: stream)
            else:
                raise ProtocolError("the caller is unknown")
