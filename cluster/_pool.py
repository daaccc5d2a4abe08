"""The actors of a cluster: starting them, choosing among them, replacing the dead."""

import contextlib
import math
import threading
import warnings
from collections import defaultdict
from collections.abc import Callable, Container, Iterator, Mapping
from concurrent.futures import Future
from typing import Any

import ray
from numpy.typing import NDArray
from ray.exceptions import GetTimeoutError, RayActorError, RayError

from skydot._base.errors import ClusterError

from ._layout import server_names
from ._placement import actor_options, matching
from ._server import Answer, EdgeServer
from ._shared import Arena, Layout, Lease

# No CPU is reserved, or actors beyond the number of cores would never start. Ray's own retries
# stay off: the master decides what to send again. Task events would pile up in Ray's head.
_ACTOR_OPTIONS: dict[str, Any] = {
    "num_cpus": 0,
    "max_restarts": 0,
    "max_task_retries": 0,
    "enable_task_events": False,
}
_INLINE_BYTES = 100_000
_STRIKES, _FORGIVEN = 3, 0.2
_MOST_CALLS = 1000  # Calls to a server that never answers would otherwise pile up without end.


class Server:
    """One life of an edge server."""

    def __init__(self, name: str, actor: Any) -> None:
        self.name = name
        self.actor = actor
        self.dead = False
        self.process_id: int | None = None  # Known once it has started.
        self.calls: set[Future[Answer]] = set()
        self.started: Future[int] = actor.process_id.remote().future()
        self.started.add_done_callback(self._on_started)

    def multiply(self, on_done: Callable[[Future[Answer]], None], *arguments: object) -> None:
        call = self.actor.multiply.remote(*arguments).future()
        self.calls.add(call)
        call.add_done_callback(self._on_answer)
        call.add_done_callback(on_done)

    def _on_started(self, call: Future[int]) -> None:
        if call.exception():
            self.dead = True
        else:
            self.process_id = call.result()

    def _on_answer(self, call: Future[Answer]) -> None:
        self.calls.discard(call)
        self.dead |= isinstance(call.exception(), RayActorError)


class ServerPool:
    transport_errors = (RayError, ClusterError, OSError)  # Such as a full object store.

    def __init__(
        self, sizes: Mapping[str, int], selectors: Mapping[str, str], on_this_machine: bool
    ) -> None:
        self._lock = threading.Condition()
        self._closed = False
        self._users = 0
        self._actor_class = ray.remote(**_ACTOR_OPTIONS)(EdgeServer)
        self._selectors = selectors
        self._arena = Arena() if on_this_machine else None
        self._strikes: defaultdict[str, float] = defaultdict(float)
        nodes = [node for node in ray.nodes() if node["Alive"]]  # type: ignore[no-untyped-call]
        self.machines = len(nodes) + bool(selectors)  # A chosen node may be yet to join.
        homes = {station: matching(selectors.get(station), nodes) for station in sizes}
        self._absent = [station for station, own in homes.items() if not own]
        missing = ", ".join(f"{station} ({selectors[station]})" for station in self._absent)
        if len(self._absent) == len(sizes):
            raise ClusterError(f"the Ray cluster has no node for {missing}")
        if missing:
            warnings.warn(
                f"no node yet for {missing}; its servers start when one joins", stacklevel=3
            )
        load: defaultdict[str, float] = defaultdict(float)
        for station, own in homes.items():
            for node in own:
                load[node["NodeID"]] += sizes[station] / len(own)
        self._neighbours = {
            station: math.ceil(max((load[node["NodeID"]] for node in own), default=sizes[station]))
            for station, own in homes.items()
        }
        self._servers = {
            station: [self._start(station, name) for name in server_names(station, size)]
            for station, size in sizes.items()
        }

    def _start(self, station: str, name: str) -> Server:
        placed = self._actor_class.options(**actor_options(self._selectors.get(station)))
        return Server(name, placed.remote(self._neighbours[station]))

    def judge(self, name: str, right: bool) -> None:
        """Right results slowly make up for wrong ones, until a server is distrusted for good."""
        if self._strikes[name] < _STRIKES:
            self._strikes[name] = (
                max(0, self._strikes[name] - _FORGIVEN) if right else self._strikes[name] + 1
            )

    def distrusted(self) -> list[str]:
        return sorted(name for name, strikes in self._strikes.copy().items() if strikes >= _STRIKES)

    def servers(self) -> list[Server]:
        return [server for station in self._servers.values() for server in station]

    def wait_until_started(self, timeout_s: float) -> None:
        for server in self.servers():
            if server.name.rpartition("/")[0] in self._absent:
                continue
            try:
                server.process_id = server.started.result(timeout_s)
            except (TimeoutError, GetTimeoutError):
                raise ClusterError(f"server {server.name} did not start in {timeout_s} s") from None
            except RayError as error:
                reason = str(error).strip().splitlines()[-1]
                raise ClusterError(f"server {server.name} did not start: {reason}") from error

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

    def lease(self, layout: Layout) -> Lease | None:
        """Memory that the servers can reach, if they are on this machine and it is worth it."""
        worthwhile = layout.size_bytes > _INLINE_BYTES
        return self._arena.lease(layout) if self._arena and worthwhile else None

    def store(self, array: NDArray[Any], always: bool) -> object:
        """Something to pass to servers in the array's place. Small arrays travel with the call."""
        return ray.put(array) if always or array.nbytes > _INLINE_BYTES else array.copy("K")

    def choose(
        self, station: str, unanswered: Mapping[str, int], holders: Container[Server]
    ) -> Server:
        """A running server that owes this job the least, has the data, and is least busy."""
        self.replace_dead(station)

        def burden(server: Server) -> tuple[int, ...]:
            owed = unanswered.get(server.name, 0)
            return server.process_id is None, owed, server not in holders, len(server.calls)

        usable = [
            server
            for server in self._servers[station]
            if self._strikes[server.name] < _STRIKES and len(server.calls) < _MOST_CALLS
        ]
        if not usable:
            raise ClusterError(f"{station} has no server that can be used")
        return min(usable, key=burden)

    def forget(self, owner: int) -> None:
        with contextlib.suppress(ClusterError), self.in_use():
            for server in self.servers():
                server.actor.forget.remote(owner)

    def replace_dead(self, station: str) -> None:
        with self._lock:
            for place, server in enumerate(self._servers[station]):
                if server.dead and not self._closed:
                    ray.kill(server.actor)  # It may only have been out of reach.
                    self._servers[station][place] = self._start(station, server.name)

    def close(self, ray_is_alive: bool) -> None:
        with self._lock:
            self._closed = True
            self._lock.wait_for(lambda: self._users == 0)
            for server in self.servers() if ray_is_alive else ():
                with contextlib.suppress(RayError):
                    ray.kill(server.actor)
        if self._arena:
            self._arena.close()
