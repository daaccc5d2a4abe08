"""Starting servers as actors of the Ray that the master is connected to."""

import contextlib
import threading
import time
from collections.abc import Sequence
from concurrent.futures import Future
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import ray
from ray.exceptions import RayError

from skydot._base.errors import ClusterError
from skydot.cluster._connections.messages import ProtocolError
from skydot.cluster._hosts.host import Host
from skydot.cluster._hosts.ray_directory import RayDirectory
from skydot.cluster._hosts.settings import NetworkSettings
from skydot.cluster._ray.actor import actor_class, kill
from skydot.cluster._ray.gate import RayGate
from skydot.cluster._ray.health import head_answers
from skydot.cluster._ray.session import Node, Session

from .handle import ServerHandle
from .launcher import Launcher
from .placement import Placement
from .server import EdgeServer, ServerDetails

_NODES_FRESH_S = 2


class _Actor(NamedTuple):
    handle: Any
    started: Future[ServerDetails]


class RayLauncher(Launcher):
    """Closing it releases the session."""

    hosts: RayDirectory
    errors = RayError, ClusterError, OSError

    def __init__(self, session: Session, network: NetworkSettings) -> None:
        super().__init__()
        self._session, self._gate = session, RayGate(session.alive)
        self.hosts = RayDirectory(self._gate, ray.get_runtime_context().get_node_id(), network)
        self._server_class = actor_class(EdgeServer)
        self._actors: WeakKeyDictionary[ServerHandle, _Actor] = WeakKeyDictionary()
        self._nodes_seen_at = time.monotonic()

    def alive(self) -> bool:
        return self._session.alive()

    def nodes(self) -> Sequence[Node]:
        return self._session.nodes()

    def look_for_nodes(self) -> None:
        def look() -> None:
            with contextlib.suppress(*self.errors), self._gate.in_use():
                self.on_nodes(self.nodes())
            self._nodes_seen_at = time.monotonic()

        if not self._session.private and time.monotonic() - self._nodes_seen_at > _NODES_FRESH_S:
            self._nodes_seen_at = float("inf")
            threading.Thread(target=look, name="skydot-nodes", daemon=True).start()

    def start(
        self, name: str, node: str | None, placement: Placement, neighbours: int
    ) -> ServerHandle:
        options = placement.options(name.rpartition("/")[0], node)
        handle = self._server_class.options(**options).remote(neighbours)
        server = ServerHandle(name, node)
        self._actors[server] = _Actor(handle, self._gate.call(handle.details))
        threading.Thread(None, self._connect, "skydot-start", [server], daemon=True).start()
        return server

    def stop(self, server: ServerHandle) -> None:
        kill(self._actors[server].handle)

    def close(self, servers: Sequence[ServerHandle]) -> None:
        try:
            self._gate.close()
            servers = servers if (ray_is_alive := self.alive()) else []
            starting = not all(server.ready.done() for server in servers)
            if waits_for_head := starting and not head_answers():
                servers = [server for server in servers if self._actors[server].started.done()]
            self.hosts.close()
            if ray_is_alive and not waits_for_head:
                self.hosts.kill_agents()
            for server in servers:
                self.stop(server)
        finally:
            self._session.release()

    def _connect(self, server: ServerHandle) -> None:
        try:
            if server.node:  # The agent starts while the server does.
                with contextlib.suppress(RayError):  # Ray then puts the server on another node.
                    self.hosts.start(server.node)
            details: ServerDetails = self._gate.result(self._actors[server].started)
            server.node = details.node
            server.runs_in(details.process_id, details.share_of_cores)
            while not self._connect_to(server, host := self.hosts.start(details.node)):
                if host is not self.hosts.own:
                    raise ClusterError("it cannot connect to its host's agent")
                host.close()
        except (*self.errors, EOFError, ProtocolError) as error:
            server.give_up(error)

    def _connect_to(self, server: ServerHandle, host: Host) -> bool:
        server.await_connection(host)
        sample, connect = self.hosts.arena.sample(), self._actors[server].handle.connect
        shared = sample.handle if host is self.hosts.own else None
        arguments = host.local_address, self.hosts.credentials, server.number, shared
        if not self._gate.result(self._gate.call(connect, *arguments)):
            return False
        while not server.ready.done() and not host.lost:
            time.sleep(0.002)
        return server.host is host
