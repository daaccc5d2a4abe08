"""The hosts of a Ray cluster: starting an agent on each node with servers, and connecting to it."""

import contextlib
import threading
import warnings
from collections import defaultdict
from typing import Any

from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from skydot.cluster._connections import security
from skydot.cluster._connections.listener import connect
from skydot.cluster._connections.messages import ProtocolError
from skydot.cluster._connections.security import Credentials, Stream
from skydot.cluster._ray.actor import actor_class, kill
from skydot.cluster._ray.gate import RayGate

from .agent import AgentInfo
from .agent_actor import FROM_MASTER, AgentActor
from .directory import HostDirectory
from .host import Host, OwnHost, RemoteHost
from .settings import NetworkSettings
from .tunnel import open_tunnel


class RayDirectory(HostDirectory):
    """A lost host's next server brings a new agent with it.

    The master's node gets an agent too, if a server there proves unable to read the master's
    memory, as when Ray runs as another user.
    """

    def __init__(self, gate: RayGate, own_node: str, settings: NetworkSettings) -> None:
        super().__init__()
        self._gate, self.own_node, self._ports = gate, own_node, settings.ports
        self.credentials = Credentials.new(settings.encrypt)
        self.own = OwnHost(self.arena, self.credentials)
        self._agent_class = actor_class(AgentActor)
        self._agents: dict[str, Any] = {}  # Ray's handles, by node.
        self._locks: defaultdict[str, threading.Lock] = defaultdict(threading.Lock)

    def start(self, node: str) -> Host:
        """The node's host. If it has none yet, this waits for a new agent."""
        with self._locks[node]:
            if (host := self.find(node)) and not host.lost:
                return host
            with self._gate.in_use():
                if old := self._agents.pop(node, None):
                    kill(old)
                there = NodeAffinitySchedulingStrategy(node, soft=False)
                placed = self._agent_class.options(scheduling_strategy=there)
                self._agents[node] = agent = placed.remote(self.credentials, self._ports)
            stream, info = self._connect(agent, self._gate.result(self._gate.call(agent.info)))
            remote = RemoteHost(info.address, self.meters)
            remote.local_address, remote.process_id = info.local_address, info.process_id
            self.add(node, remote)
            remote.connection.start(lambda: stream)
            self._gate.call(agent.never_return).add_done_callback(lambda _: remote.close())
            return remote

    def kill_agents(self) -> None:
        for agent in self._agents.copy().values():
            kill(agent)

    def _connect(self, agent: Any, info: AgentInfo) -> tuple[Stream, AgentInfo]:
        trouble = "none of the ports is free on one of the hosts"
        if info.address:
            trouble = "port {1} of {0} cannot be reached".format(*info.address)
            with contextlib.suppress(OSError, EOFError, ProtocolError):
                return connect(info.address, self.credentials, FROM_MASTER), info
        warnings.warn(
            f"{trouble}, so its blocks go through Ray, which is slower; name open ports with "
            "Cluster(ports=...) or SKYDOT_PORTS",
            stacklevel=1,
        )
        stream = security.call(open_tunnel(agent, self._gate), self.credentials, FROM_MASTER)
        return stream, info._replace(address=None)
