"""The servers of a cluster: starting them, choosing among them, replacing the dead."""

import contextlib
import threading
import time
from collections import Counter
from collections.abc import Callable, Container, Iterator, Mapping
from concurrent import futures
from concurrent.futures import Future
from typing import Any

from ray.exceptions import RayError

from skydot._base.errors import ClusterError
from skydot.cluster._ray.health import head_answers
from skydot.cluster._ray.memory import memory_shortage

from .actor import Actor, actor_class
from .placement import Placement
from .server import EdgeServer
from .stations import server_names
from .transport import Transport
from .trust import Trust


class ServerPool:
    sending_errors = (RayError, ClusterError, OSError)  # Such as a full object store.

    def __init__(self, sizes: Mapping[str, int], placement: Placement, private: bool) -> None:
        self.trust = Trust()
        self._lock = threading.Condition()
        self._closed = False
        self._users = 0
        self._server_class = actor_class(EdgeServer)
        self.placement = placement
        self.transport = Transport(private)
        self._servers = {
            station: [self._start(station, name) for name in server_names(station, size)]
            for station, size in sizes.items()
        }

    def servers(self) -> list[Actor]:
        return [server for station in self._servers.values() for server in station]

    def wait_until_started(self, timeout_s: float, ray_is_alive: Callable[[], bool]) -> None:
        def wait(call: Future[Any]) -> Any:
            give_up_at = time.monotonic() + timeout_s
            while not futures.wait([call], 0.25).done and time.monotonic() < give_up_at:
                if not ray_is_alive():
                    raise ClusterError("Ray died while the servers were starting")
            return call.result(0)

        placed = [
            server
            for station, servers in self._servers.items()
            for server in servers
            if station not in self.placement.without_node
        ]
        for server in placed:
            try:
                server.process_id = wait(server.started)
            except TimeoutError:
                raise ClusterError(f"server {server.name} did not start in {timeout_s} s") from None
            except RayError as error:
                waiting = sum(each.process_id is None for each in placed)
                reason = memory_shortage(str(error), waiting) or str(error).strip().splitlines()[-1]
                raise ClusterError(f"server {server.name} did not start: {reason}") from error
        self.transport.prepare(placed, wait)

    @contextlib.contextmanager
    def in_use(self) -> Iterator[None]:
        """Holds off `close`. A call to Ray after its shutdown would start one with its defaults."""
        with self._lock:
            if self._closed:
                raise ClusterError("the cluster is closed")
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                self._lock.notify_all()

    def choose(
        self, station: str, owed: Counter[str], served: Counter[str], holders: Container[Actor]
    ) -> Actor:
        """A running server that owes this job the least, has the data, is least busy, or is next.

        A silent one gets nothing, since each call to it would hold on to its copy.
        """
        self.replace_dead(station)

        def burden(server: Actor) -> tuple[int, ...]:
            starting, name = server.process_id is None, server.name
            return starting, owed[name], server not in holders, len(server.calls), served[name]

        usable = [
            server
            for server in self._servers[station]
            if self.trust.holds_for(server.name) and not server.silent()
        ]
        if not usable:
            raise ClusterError(f"{station} has no server that can be used")
        return min(usable, key=burden)

    def forget(self, owner: int) -> None:
        with contextlib.suppress(ClusterError), self.in_use():
            for actor in self._actors():
                actor.handle.forget.remote(owner)

    def replace_dead(self, station: str) -> None:
        with self._lock:
            for place, server in enumerate(self._servers[station]):
                if server.dead and not self._closed:
                    server.kill()  # It may only have been out of reach.
                    self._servers[station][place] = self._start(station, server.name)
                    self.transport.introduce(self._servers[station][place])

    def close(self, ray_is_alive: bool) -> None:
        with self._lock:
            self._closed = True
            self._lock.wait_for(lambda: self._users == 0)
        actors = self._actors() if ray_is_alive else []
        if not all(actor.started.done() for actor in actors) and not head_answers():
            actors = [actor for actor in actors if actor.started.done()]
        for actor in actors:
            actor.kill()
        self.transport.stop_sharing()

    def _actors(self) -> list[Actor]:
        return [*self.servers(), *filter(None, [self.transport.relay])]

    def _start(self, station: str, name: str) -> Actor:
        placed = self._server_class.options(**self.placement.options(station))
        return Actor(name, placed.remote(self.placement.neighbours[station]))
