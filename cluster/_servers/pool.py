"""The servers of a cluster: starting them, choosing among them, replacing the dead."""

import itertools
import os
import threading
import time
from collections import Counter
from collections.abc import Container, Mapping, Sequence
from concurrent import futures
from typing import Any

from skydot._base.errors import ClusterError
from skydot.cluster._hosts.buffers import Copies
from skydot.cluster._ray.memory import memory_shortage
from skydot.cluster._ray.session import Node

from .handle import ServerHandle
from .launcher import Launcher
from .placement import Placement
from .stations import server_name
from .trust import Trust


class ServerPool:
    def __init__(
        self, sizes: Mapping[str, int], placement: Placement, launcher: Launcher, by_cores: bool
    ) -> None:
        """With ``by_cores`` there is a server for each core, and ``sizes`` only names stations."""
        self.trust = Trust()
        self.uplinks: dict[str, dict[object, float]] = {}  # For the jobs' `Injector`s.
        self.placement, self.launcher, self._by_cores = placement, launcher, by_cores
        self.hosts, self.own_node = launcher.hosts, launcher.hosts.own_node
        self._lock, self._closed = threading.RLock(), False
        self._process_id = os.getpid()
        self._began_at = time.monotonic()
        self.abandoned: list[Copies] = []  # To free later, since finalizers must take no lock.
        # The lists are replaced, never changed, so that they can be read without the lock.
        self._servers: dict[str, list[ServerHandle]] = {station: [] for station in sizes}
        self._by_name: dict[str, ServerHandle] = {}  # Also retired ones, which a job may name.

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
        launcher.on_nodes = self.follow

    def sizes(self) -> dict[str, int]:
        return {station: len(servers) for station, servers in self._servers.items() if servers}

    def servers(self) -> list[ServerHandle]:
        return [server for station in self._servers.values() for server in station]

    def server(self, name: str) -> ServerHandle:
        return self._by_name[name]

    def share_of_node(self, station: str, node: str | None) -> float:
        servers = self._servers[station]
        return sum(each.node == node for each in servers) / len(servers)

    def usable(self, server: ServerHandle) -> bool:
        """A silent server gets no work, since each call to it would hold on to its inputs."""
        return self.trust.holds_for(server.name) and not server.silent()

    def age_s(self) -> float:
        return time.monotonic() - self._began_at

    def follow(self, nodes: Sequence[Node]) -> None:
        """Take note of nodes that have joined or gone, and keep a server for each core if asked."""
        with self._lock:
            self.placement.update(nodes)
            if self.placement.takes_stations_from_nodes:
                new = (name for name in self.placement.named_stations if name not in self._servers)
                self._servers = self._servers | {name: [] for name in new}
            # One that is still waiting for a node may be about to take a core of a new one.
            settled = all(
                each.node or not self.placement.least_loaded(station, Counter())
                for station, own in self._servers.items()
                for each in own
            )
            if self._by_cores and settled and not self._closed:
                self._retire_surplus()
                for station in self._servers:
                    self.replace_dead(station)
                sizes = {station: len(own) for station, own in self._servers.items()}
                self._add(self.placement.vacancies(sizes, self._load()))

    def wait_until_started(self, timeout_s: float) -> None:
        def wait(ready: futures.Future[Any]) -> None:
            give_up_at = time.monotonic() + timeout_s
            while not futures.wait([ready], 0.25).done and time.monotonic() < give_up_at:
                if not self.launcher.alive():
                    raise ClusterError("Ray died while the servers were starting")
            ready.result(0)

        placed = [
            server
            for station, servers in self._servers.items()
            for server in servers
            if station not in self.placement.without_node
        ]
        for server in placed:
            try:
                wait(server.ready)
            except TimeoutError:
                raise ClusterError(f"server {server.name} did not start in {timeout_s} s") from None
            except Exception as error:
                waiting = sum(each.process_id is None for each in placed)
                reason = (
                    memory_shortage(str(error), waiting)
                    or (str(error).strip() or repr(error)).splitlines()[-1]
                )
                raise ClusterError(f"server {server.name} did not start: {reason}") from error

    def choose(
        self,
        station: str,
        owed: Counter[str],
        served: Counter[str],
        holders: Container[ServerHandle],
        speeds: Sequence[float],
    ) -> ServerHandle:
        """The station's best server for a task.

        It is a running server with the fewest of this job's tasks unanswered (``owed``). Ties go to
        one that holds the data, then to the fastest, and then to the least busy.
        """
        self.replace_dead(station)
        speed = dict(zip(self._servers[station], speeds, strict=False))

        def burden(server: ServerHandle) -> tuple[float, ...]:
            starting, name = server.process_id is None, server.name
            suited = server not in holders, -speed.get(server, 0)
            return starting, owed[name], *suited, len(server.tasks), served[name]

        usable = list(filter(self.usable, self._servers[station]))
        if not usable:
            raise ClusterError(f"{station} has no server that can be used")
        return min(usable, key=burden)

    def replace_dead(self, station: str) -> None:
        """With a server for each core, one is replaced only where a core is free."""
        with self._lock:
            dead = [each for each in self._servers[station] if each.dead and not self._closed]
            if not dead or not self.launcher.alive():  # A call would start a new Ray.
                return
            for waiting, server in zip(range(len(dead), 0, -1), dead, strict=True):
                node = self.placement.least_loaded(station, load := self._load())
                no_room = self._by_cores and self.placement.free_cores(node, load) <= 0
                if no_room and len(self._servers[station]) > 1:
                    self._retire(station, server)
                    continue
                self.launcher.stop(server)  # It may only have been out of reach.
                new = self._start(server.name, node, load[node] + waiting)
                self._servers[station] = [new if s is server else s for s in self._servers[station]]

    def close(self) -> None:
        if os.getpid() != self._process_id:  # A forked child must leave the connections alone.
            return
        with self._lock:
            self._closed = True
        self.launcher.close(self.servers())

    def _load(self) -> Counter[str | None]:
        return Counter(server.node for server in self.servers() if not server.dead)

    def _retire_surplus(self) -> None:
        """End idle servers on nodes that have gone, or that have more servers than cores.

        Ray puts a server on any node if the one that it was meant for has just died.
        """
        load = self._load()
        for station, servers in self._servers.items():
            for server in reversed(servers):
                surplus = server.process_id and self.placement.free_cores(server.node, load) < 0
                is_last = len(self._servers[station]) == 1  # Orders may name any station.
                if surplus and not (server.dead or server.tasks or is_last):
                    load[server.node] -= 1
                    self._retire(station, server)

    def _retire(self, station: str, server: ServerHandle) -> None:
        self._servers[station] = [each for each in self._servers[station] if each is not server]
        server.give_up()
        self.launcher.stop(server)

    def _add(self, places: Sequence[tuple[str, str | None]]) -> None:
        """New servers take the names of retired ones, and so their parts of kept operands."""
        load = self._load() + Counter(node for _, node in places)
        taken = {server.name for server in self.servers()}
        numbers = {station: itertools.count() for station in self._servers}
        for station, node in places:
            names = (server_name(station, number) for number in numbers[station])
            name = next(name for name in names if name not in taken)
            added = self._start(name, node, load[node])
            self._servers[station] = [*self._servers[station], added]

    def _start(self, name: str, node: str | None, neighbours: int) -> ServerHandle:
        self._by_name[name] = self.launcher.start(name, node, self.placement, neighbours)
        return self._by_name[name]
