"""The master's view of one Ray actor."""

import contextlib
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, NamedTuple

import ray
from ray.exceptions import RayActorError, RayError

# No CPU is reserved, or actors beyond the number of cores would never start. Ray's own retries
# stay off: the master decides what to send again. Task events would pile up in Ray's head.
_OPTIONS: dict[str, Any] = {
    "num_cpus": 0,
    "max_restarts": 0,
    "max_task_retries": 0,
    "max_concurrency": 100_000,  # A cancellation must never queue behind the calls it is for.
    "enable_task_events": False,
}
_SILENCE_S = 2


class Failure(NamedTuple):
    error: str
    fatal: bool = False  # The server has died, or is out of Ray's reach.

    @staticmethod
    def of(error: BaseException) -> "Failure":
        return Failure(type(error).__name__, isinstance(error, RayActorError))


def actor_class(kind: type) -> Any:
    return ray.remote(**_OPTIONS)(kind)


class Actor:
    """One life: another `Actor` takes the name of one that died."""

    def __init__(self, name: str, handle: Any) -> None:
        self.name = name
        self.handle = handle
        self.dead = False
        self.process_id: int | None = None  # Known once it has started.
        self.calls: set[object] = set()  # The copies that it has yet to answer.
        self._cancelled_at: dict[object, float] = {}
        self.started: Future[int] = handle.process_id.remote().future()
        self.started.add_done_callback(self._on_started)

    @property
    def silent(self) -> bool:
        """Even a busy server confirms a cancellation at once. A frozen or cut-off one does not."""
        now = time.monotonic()
        return now - min(self._cancelled_at.copy().values(), default=now) > _SILENCE_S

    def call(self, method: str, *arguments: object, on_done: Callable[[Any], None]) -> None:
        """``on_done`` is given what the method returns, or a `Failure`."""

        def finish(call: Future[Any]) -> None:
            error = call.exception()
            self.dead |= isinstance(error, RayActorError)
            on_done(Failure.of(error) if error else call.result())

        getattr(self.handle, method).remote(*arguments).future().add_done_callback(finish)

    def cancel(self, job: int) -> None:
        def confirm(_: object) -> None:
            del self._cancelled_at[job]

        self._cancelled_at[job] = time.monotonic()
        self.call("cancel", job, on_done=confirm)

    def kill(self) -> None:
        """Unless the actor has started or died, this waits for the head."""
        with contextlib.suppress(RayError):
            ray.kill(self.handle)

    def _on_started(self, call: Future[int]) -> None:
        if call.exception():
            self.dead = True
        else:
            self.process_id = call.result()
