"""The servers of a cluster: starting them, choosing among them, replacing the dead."""

import contextlib
import threading
import time
from collections import Counter
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from concurrent import futures
from concurrent.futures import Future
from typing import Any

import ray
from ray.exceptions import RayError

from skydot._base.errors import ClusterError
from skydot.cluster._ray.health import head_answers
from skydot.cluster._ray.memory import memory_shortage
from skydot.cluster._ray.session import Node
from skydot.cluster.stragglers._occupying import Uplinks

from .actor import Actor, actor_class
from .placement import Placement
from .server import EdgeServer
from .stations import server_name
from .transport import Transport
from .trust import Trust


class ServerPool:
    sending_errors = (RayError, ClusterError, OSError)  # Such as a full object store.

    def __init__(
        self, sizes: Mapping[str, int], placement: Placement, private: bool, by_cores: bool
    ) -> None:
        """``by_cores`` takes only the stations' names from ``sizes``, and has a server a core."""
        self.trust, self.uplinks = Trust(), Uplinks()
        self.placement, self.private, self._by_cores = placement, private, by_cores
        self.own_node: str = ray.get_runtime_context().get_node_id()
        self._lock = threading.Condition()
        self._closed = False
        self._users = 0
        self._began_at = time.monotonic()
        self._server_class = actor_class(EdgeServer)
        self.transport = Transport(private)
        self._servers: dict[str, list[Actor]] = {station: [] for station in sizes}

        places: list[tuple[str, str | None]] = []
        if by_cores:
            places += placement.vacancies(dict.fromkeys(sizes, 0), Counter())
            sizes = dict.fromkeys(sizes.keys() - {station for station, _ in places}, 1)
        load = Counter(node for _, node in places)
        for station, size in sizes.items():
            for _ in range(size):
                places.append((station, node := placement.least_loaded(station, load)))
                load[node] += 1
        self._add(places)

    def sizes(self) -> dict[str, int]:
        return {station: len(servers) for station, servers in self._servers.items()}

    def servers(self) -> list[Actor]:
        return [server for station in self._servers.values() for server in station]

    def server(self, name: str) -> Actor:
        station, _, number = name.rpartition("/")
        return self._servers[station][int(number) - 1]

    def usable(self, server: Actor) -> bool:
        """A silent one gets nothing, since each call to it would hold on to its copy."""
        return self.trust.holds_for(server.name) and not server.silent()

    def age_s(self) -> float:
        return time.monotonic() - self._began_at

    def follow(self, nodes: Sequence[Node]) -> None:
        """Take note of nodes that have joined or gone."""
        with self._lock:
            self.placement.nodes = nodes
            # One that is still waiting for a node may be about to take a core of a new one.
            settled = all(
                each.node or not self.placement.least_loaded(station, Counter())
                for station, own in self._servers.items()
                for each in own
            )
            if self._by_cores and settled and not self._closed:
                for server in self._add(self.placement.vacancies(self.sizes(), self._load())):
                    self.transport.introduce(server)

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
                server.settle(wait(server.started))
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
        self,
        station: str,
        owed: Counter[str],
        served: Counter[str],
        holders: Container[Actor],
        speeds: Sequence[float],
    ) -> Actor:
        """A running server that owes this job least, has the data, is fastest or least busy."""
        self.replace_dead(station)
        speed = dict(zip(self._servers[station], speeds, strict=False))

        def burden(server: Actor) -> tuple[float, ...]:
            starting, name = server.process_id is None, server.name
            suited = server not in holders, -speed.get(server, 0)
            return starting, owed[name], *suited, len(server.calls), served[name]

        usable = list(filter(self.usable, self._servers[station]))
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
                    load = self._load()
                    node = self.placement.least_loaded(station, load)
                    neighbours = (
                        load[node] + 1 + sum(s.dead for s in self._servers[station][place + 1 :])
                    )
                    self._servers[station][place] = self._start(
                        station, server.name, node, neighbours
                    )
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

    def _load(self) -> Counter[str | None]:
        return Counter(server.node for server in self.servers() if not server.dead)

    def _add(self, places: Sequence[tuple[str, str | None]]) -> list[Actor]:
        load, added = self._load() + Counter(node for _, node in places), []
        for station, node in places:
            name = server_name(station, len(self._servers[station]))
            added.append(self._start(station, name, node, load[node]))
            self._servers[station].append(added[-1])
        return added

    def _start(self, station: str, name: str, node: str | None, neighbours: int) -> Actor:
        placed = self._server_class.options(**self.placement.options(station, node))
        return Actor(name, placed.remote(neighbours, self.private), node)
