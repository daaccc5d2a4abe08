"""The master's view of one Ray actor."""

import contextlib
import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, NamedTuple

import ray
from ray.exceptions import RayActorError, RayError, RayTaskError

from .direct_socket import SocketCallError, SocketClient
from .messages import ActorInfo

# No CPU is reserved, or actors beyond the number of cores would never start. Ray's own retries
# stay off: the master decides what to send again. Task events would pile up in Ray's head.
_OPTIONS: dict[str, Any] = {
    "num_cpus": 0,
    "max_restarts": 0,
    "max_task_retries": 0,
    "max_concurrency": 100_000,  # A cancellation must never queue behind the calls it is for.
    "enable_task_events": False,
}
_SILENCE_S, _SECOND_LOOK_S = 2, 0.25


class Failure(NamedTuple):
    error: str
    fatal: bool = False  # The server has died, or is out of Ray's reach.

    @staticmethod
    def of(error: BaseException) -> "Failure":
        if isinstance(error, SocketCallError):
            return Failure(error.name, error.fatal)
        cause = error.cause if isinstance(error, RayTaskError) else error
        return Failure(type(cause).__name__, isinstance(error, RayActorError))


def actor_class(kind: type) -> Any:
    return ray.remote(**_OPTIONS)(kind)


class Actor:
    """A handle on one actor's process. If that dies, a new `Actor` takes its name."""

    def __init__(self, name: str, handle: Any, node: str | None = None) -> None:
        self.name = name
        self.handle = handle
        self.dead = False  # Also if it is out of reach, or has been given up.
        self.process_id: int | None = None  # Known once it has started.
        self.share_of_cores = 0.0
        self.node = node  # Before it has started, the node that was asked for.
        # `Transport` lists the unanswered tasks here, and whether each went through the relay.
        self.calls: dict[object, bool] = {}
        self._waiting: dict[object, Callable[[Any], object]] = {}
        self._asked_at: dict[object, float] = {}
        self._noticed_at = -math.inf  # When an answer was first found overdue.
        self._socket_client: SocketClient | None = None
        self._settling = threading.Lock()
        self.started: Future[ActorInfo] = handle.info.remote().future()
        self.started.add_done_callback(self._on_started)

    def record_start(self, info: ActorInfo) -> None:
        """Record where the actor has started."""
        with self._settling:
            if info.socket_path and self.process_id is None:
                self._socket_client = SocketClient.to(info.socket_path, info.process_id)
            self.node, self.share_of_cores = info.node, info.share_of_cores
            self.process_id = info.process_id

    def silent(self) -> bool:
        """Whether the actor seems frozen or cut off.

        Even a busy server answers a cancellation or a ping at once, so the test is whether such an
        answer is overdue. It must still be overdue a moment later, since it may have been the
        master that was held up.
        """
        now = time.monotonic()
        asked_at = min(self._asked_at.copy().values(), default=now)
        if now - asked_at < _SILENCE_S:
            return False
        if self._noticed_at < asked_at + _SILENCE_S:
            self._noticed_at = now
        return now - self._noticed_at > _SECOND_LOOK_S

    def expect_prompt_reply(self) -> Callable[[object], object]:
        """Start timing a call that should be answered at once. Gives its callback."""

        self._asked_at[key := object()] = time.monotonic()
        return lambda _: self._asked_at.pop(key)

    def call(
        self, method: str, *arguments: object, on_done: Callable[[Any], object], small: bool = False
    ) -> None:
        """``on_done`` is given what the method returns, or a `Failure`, exactly once.

        A ``small`` call has a small answer and no Ray objects among its arguments. It may go by the
        direct socket, and so overtake other calls.
        """

        def finish(call: Future[Any]) -> None:
            error = call.exception()
            outcome = Failure.of(error) if error else call.result()
            self.dead |= bool(error and outcome.fatal)
            if self._waiting.pop(key, None):
                on_done(outcome)

        self._waiting[key := object()] = on_done
        call = (
            self._socket_client.call(method, arguments) if small and self._socket_client else None
        )
        call = call or getattr(self.handle, method).remote(*arguments).future()
        call.add_done_callback(finish)

    def give_up(self) -> None:
        """Count it as dead and fail its calls, which Ray would leave waiting while it is frozen."""
        self.dead = True
        for call in self._waiting.copy():
            if on_done := self._waiting.pop(call, None):
                on_done(Failure("ActorUnavailableError", fatal=True))

    def ping(self) -> None:
        """Ask for an answer, unless one is awaited already, to detect a freeze."""
        if not self._asked_at and self.process_id:
            self.call("info", on_done=self.expect_prompt_reply())

    def kill(self) -> None:
        """For an actor that is still starting, this blocks until Ray's head answers."""
        if self._socket_client:
            self._socket_client.close()
        with contextlib.suppress(RayError):
            ray.kill(self.handle)

    def _on_started(self, call: Future[ActorInfo]) -> None:
        if call.exception():
            self.dead = True
        else:
            self.record_start(call.result())
