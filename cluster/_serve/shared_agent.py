"""One master's agent on a host that several masters share.

It has its own blocks, its own shared memory and its own connections to the server processes. So no
message of one master can name anything of another's.
"""

import secrets
import threading
import time
from collections import Counter
from collections.abc import Callable

from skydot._base.arrays import Array
from skydot.cluster._connections.flow_control import LinkMeters
from skydot.cluster._connections.memory_limit import MemoryLimit
from skydot.cluster._connections.messages import (
    Address,
    CloseServer,
    Leave,
    Message,
    OpenServer,
    RunTask,
    ServerProcess,
    ServerStatus,
    WorkFailed,
)
from skydot.cluster._connections.security import Credentials, Stream
from skydot.cluster._hosts.agent import Agent
from skydot.cluster._hosts.local_servers import SERVER_DIED
from skydot.cluster._servers.server import ServerDetails

from .server_actors import ServerActors


class SharedAgent(Agent):
    """Hold ``attaching`` while its connection is being resumed.

    Attributes:
        number: Tells it from any earlier agent of the same master.
        name: Its master, for the log.
        has_left: Whether its master has said that it is done.
    """

    def __init__(
        self,
        name: str,
        actors: ServerActors,
        call_peer: Callable[[Address], Stream],
        meters: LinkMeters,
        limit: MemoryLimit,
    ) -> None:
        self._credentials = Credentials.new(encrypt=False)  # Only for sockets within the machine.
        super().__init__(self._credentials, call_peer, meters, limit, resumable=True)
        self.number, self.name, self.has_left = secrets.randbits(63), name, False
        self.attaching, self._actors = threading.Lock(), actors
        self._place_order = actors.places()
        self._places: dict[int, int] = {}  # The process of each server that the master has opened.

    @property
    def silent_s(self) -> float:
        return time.perf_counter() - self.master.heard_at

    def receive(self, message: Message, body: Array | None) -> None:
        match message:
            case OpenServer(server):
                opened = Counter(self._places.copy().values())
                self._places[server] = place = min(self._place_order, key=opened.__getitem__)
                threading.Thread(None, self._open, None, [server, place], daemon=True).start()
            case CloseServer(server):
                self._places.pop(server, None)
                self._servers.disconnect(server)
            case Leave():
                self.has_left = True
                self.master.close()
            case RunTask(_, spec) if spec.effect.crash:  # A real one would hit the other masters.
                self._report(WorkFailed(spec.task, SERVER_DIED), None)
            case _:
                super().receive(message, body)

    def _open(self, server: int, place: int) -> None:
        def announce(details: ServerDetails) -> None:
            self.master.send(ServerProcess(server, details.process_id, details.share_of_cores))

        to = self._servers.address, self._credentials, server, None, True
        if not self._actors.connect(place, announce, *to):
            self._report(ServerStatus(server, False), None)
        elif server not in self._places:  # It was closed meanwhile.
            self._servers.disconnect(server)

    def _report(self, message: Message, body: Array | None) -> None:
        if isinstance(message, ServerStatus) and not message.connected:
            self._places.pop(message.server, None)
        super()._report(message, body)
