"""The master's view of one server."""

import contextlib
import itertools
import math
import threading
import time
from concurrent.futures import Future, InvalidStateError
from typing import Any

from ray.exceptions import RayError

from skydot._base.errors import ClusterError
from skydot.cluster._connections.messages import ProtocolError
from skydot.cluster._hosts.directory import HostDirectory
from skydot.cluster._hosts.host import Host
from skydot.cluster._ray.gate import RayGate

from .server import ServerDetails

_SILENCE_S, _SECOND_LOOK_S = 2, 0.25
_numbers = itertools.count()


class ServerHandle:
    """A handle on one server's process. If that dies, a new handle takes its name.

    Attributes:
        ready: Gives its host once it has started and connected there, or the reason why it did not.
        tasks: Its unanswered tasks of all jobs, each with the time when it was cancelled.
    """

    def __init__(
        self, name: str, actor: Any, node: str | None, hosts: HostDirectory, gate: RayGate
    ) -> None:
        self.name, self.actor = name, actor
        self.number = 0  # By which its host knows it.
        self.node = node  # Before it has started, the node that was asked for.
        self.dead = False  # Also if its host is lost, or it has been given up.
        self.process_id: int | None = None  # Known once it is ready, like ``host``.
        self.host: Host | None = None
        self.share_of_cores = 0.0
        self.ready = Future[Host]()
        self.tasks: dict[int, float] = {}
        self._lock = threading.Lock()
        self._noticed_at = -math.inf  # When an answer was first found overdue.
        self.started = gate.call(actor.details)
        threading.Thread(None, self._connect, "skydot-start", [hosts, gate], daemon=True).start()

    def note_cancelled(self, task: int) -> bool:
        """Gives whether the task was still unanswered."""
        with self._lock:
            if unanswered := task in self.tasks:
                self.tasks[task] = time.monotonic()
            return unanswered

    def note_answered(self, task: int) -> None:
        with self._lock:
            self.tasks.pop(task, None)

    def silent(self) -> bool:
        """Whether the server or its host seems frozen or cut off.

        Even a busy server soon answers a task that is cancelled, so the test is whether such an
        answer is overdue. It must still be overdue a moment later, since it may have been the
        master that was held up.
        """
        now = time.monotonic()
        asked_at = now - self.host.unanswered_s() if self.host else now
        asked_at = min([asked_at, *self.tasks.copy().values()])
        if now - asked_at < _SILENCE_S:
            return False
        if self._noticed_at < asked_at + _SILENCE_S - _SECOND_LOOK_S:
            self._noticed_at = now
        return now - self._noticed_at > _SECOND_LOOK_S

    def give_up(self, error: BaseException | None = None) -> None:
        self.dead = True
        with contextlib.suppress(InvalidStateError):
            self.ready.set_exception(error or ClusterError("its connection has closed"))

    def _connect(self, hosts: HostDirectory, gate: RayGate) -> None:
        try:
            if self.node:  # The agent starts while the server does.
                with contextlib.suppress(RayError):  # Ray then puts the server on another node.
                    hosts.start(self.node)
            details: ServerDetails = gate.result(self.started)
            self.node, self.share_of_cores = details.node, details.share_of_cores
            while not self._connect_to(host := hosts.start(details.node), hosts, gate):
                if host is not hosts.own:
                    raise ClusterError("it cannot connect to its host's agent")
                host.close()
        except (RayError, ClusterError, OSError, EOFError, ProtocolError) as error:
            self.give_up(error)

    def _connect_to(self, host: Host, hosts: HostDirectory, gate: RayGate) -> bool:
        number = self.number = next(_numbers)

        def on_status(connected: bool) -> None:
            if connected:
                self.host, self.process_id = host, self.started.result().process_id
                with contextlib.suppress(InvalidStateError):
                    self.ready.set_result(host)
            elif self.host is host:
                self.give_up()

        host.expect_server(number, on_status)
        sample = hosts.arena.sample()
        arguments = hosts.credentials, number, sample.handle if host is hosts.own else None
        if not gate.result(gate.call(self.actor.connect, host.local_address, *arguments)):
            return False
        while not self.ready.done() and not host.lost:
            time.sleep(0.002)
        return self.host is host
