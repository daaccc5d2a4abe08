"""The server processes of a served host, as actors of its private Ray."""

import itertools
import threading
from collections.abc import Callable
from typing import Any

from ray.exceptions import RayError

from skydot._base.errors import ClusterError
from skydot.cluster._ray import session as ray_session
from skydot.cluster._ray.actor import actor_class, kill
from skydot.cluster._ray.gate import RayGate
from skydot.cluster._ray.memory import memory_shortage
from skydot.cluster._servers.server import EdgeServer, ServerDetails

_START_TIMEOUT_S = 120


class ServerActors:
    """Each has a *place*, from 0. One that has died is replaced when it is next asked for."""

    def __init__(self, count: int) -> None:
        self.count, self._turns = count, itertools.count()
        self._locks = [threading.Lock() for _ in range(count)]
        self._started = threading.Event()
        self._session: ray_session.Session | None = None
        self._gate = RayGate(lambda: False)
        self._actors: list[Any] = []

    @property
    def running(self) -> bool:
        return bool(self._session and self._session.alive())

    def start(self) -> None:
        """Start Ray and the servers, in place of any before."""
        self.close()
        self._session = ray_session.acquire(None)
        self._gate, self._class = RayGate(self._session.alive), actor_class(EdgeServer)
        self._actors = [self._class.remote(self.count) for _ in range(self.count)]
        try:
            for place in range(self.count):
                self._details(place)
        except RayError as error:
            reason = memory_shortage(str(error), self.count) or str(error).splitlines()[-1]
            raise ClusterError(f"a server did not start: {reason}") from error
        self._started.set()

    def places(self) -> list[int]:
        """All of them, each time from another, so that masters who want few spread out."""
        first = next(self._turns)
        return [(first + number) % self.count for number in range(self.count)]

    def connect(self, place: int, before: Callable[[ServerDetails], None], *to: object) -> bool:
        """Call `EdgeServer.connect` with the arguments ``to``. It may wait for a start."""
        self._started.wait(_START_TIMEOUT_S)
        try:
            with self._locks[place]:
                before(self._revived(place))
                return bool(self._gate.result(self._gate.call(self._actors[place].connect, *to)))
        except (RayError, ClusterError, IndexError):
            return False

    def close(self) -> None:
        self._started.clear()
        self._gate.close()
        session, self._session = self._session, None
        if session:
            session.release()

    def _details(self, place: int) -> ServerDetails:
        details: ServerDetails = self._gate.result(self._gate.call(self._actors[place].details))
        return details

    def _revived(self, place: int) -> ServerDetails:
        try:
            return self._details(place)
        except RayError:
            with self._gate.in_use():
                kill(self._actors[place])
                self._actors[place] = self._class.remote(self.count)
            return self._details(place)
