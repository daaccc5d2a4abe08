"""The master's view of one server."""

import contextlib
import itertools
import math
import threading
import time
from concurrent.futures import Future, InvalidStateError

from skydot._base.errors import ClusterError
from skydot.cluster._hosts.host import Host, OwnHost

_SILENCE_S, _SECOND_LOOK_S = 2, 0.25
_numbers = itertools.count()


class ServerHandle:
    """A handle on one server's process. If that dies, a new handle takes its name.

    Attributes:
        ready: Gives its host once it has started and connected there, or the reason why it did not.
        tasks: Its unanswered tasks of all jobs, each with the time when it was cancelled.
    """

    def __init__(self, name: str, node: str | None) -> None:
        self.name = name
        self.number = 0  # By which its host knows it.
        self.node = node  # Before it has started, the node that was asked for.
        self.dead = False  # Also if its host is lost, or it has been given up.
        self.process_id: int | None = None  # Known once it is ready, like ``host``.
        self.host: Host | None = None
        self._starting_process_id, self.share_of_cores = 0, 0.0
        self.ready = Future[Host]()
        self.tasks: dict[int, float] = {}
        self._lock = threading.Lock()
        self._noticed_at = -math.inf  # When an answer was first found overdue.

    def await_connection(self, host: Host) -> None:
        """It gets a new number, and is ready once the host reports that it has connected."""

        def on_status(connected: bool) -> None:
            if connected:
                self.host, self.process_id = host, self._starting_process_id
                with contextlib.suppress(InvalidStateError):
                    self.ready.set_result(host)
            elif self.host is host or not isinstance(host, OwnHost):  # Else it gets an agent next.
                self.give_up()

        self.number = next(_numbers)
        host.expect_server(self.number, on_status)

    def runs_in(self, process_id: int, share_of_cores: float) -> None:
        """Call it before the server connects."""
        self._starting_process_id, self.share_of_cores = process_id, share_of_cores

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
