"""The actors of a cluster: starting them, choosing among them, replacing the dead."""

import contextlib
import threading
from collections.abc import Callable, Container, Iterator, Mapping
from concurrent.futures import Future
from typing import Any

import ray
from numpy.typing import NDArray
from ray.exceptions import GetTimeoutError, RayActorError, RayError

from skydot._base.errors import ClusterError

from ._layout import server_names
from ._server import Answer, EdgeServer

# No CPU is reserved, or actors beyond the number of cores would never start. Ray's own retries
# stay off: the master decides what to send again.
_ACTOR_OPTIONS: dict[str, Any] = {"num_cpus": 0, "max_restarts": 0, "max_task_retries": 0}
_INLINE_BYTES = 100_000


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

    def __init__(self, sizes: Mapping[str, int]) -> None:
        self._lock = threading.Condition()
        self._closed = False
        self._users = 0
        self._actor_class = ray.remote(**_ACTOR_OPTIONS)(EdgeServer)
        nodes = ray.nodes()  # type: ignore[no-untyped-call]
        self.machines = sum(node["Alive"] for node in nodes)
        self._neighbours = -(-sum(sizes.values()) // self.machines)
        self._servers = {
            station: [self._start(name) for name in server_names(station, size)]
            for station, size in sizes.items()
        }

    def _start(self, name: str) -> Server:
        return Server(name, self._actor_class.remote(self._neighbours))

    def servers(self) -> list[Server]:
        return [server for station in self._servers.values() for server in station]

    def wait_until_started(self, timeout_s: float) -> None:
        for server in self.servers():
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

        return min(self._servers[station], key=burden)

    def forget(self, owner: int) -> None:
        with contextlib.suppress(ClusterError), self.in_use():
            for server in self.servers():
                server.actor.forget.remote(owner)

    def replace_dead(self, station: str) -> None:
        with self._lock:
            for place, server in enumerate(self._servers[station]):
                if server.dead and not self._closed:
                    ray.kill(server.actor)  # It may only have been out of reach.
                    self._servers[station][place] = self._start(server.name)

    def close(self, ray_is_alive: bool) -> None:
        with self._lock:
            self._closed = True
            self._lock.wait_for(lambda: self._users == 0)
            for server in self.servers() if ray_is_alive else ():
                with contextlib.suppress(RayError):
                    ray.kill(server.actor)
