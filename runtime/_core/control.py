"""Reporting a running product's progress to its caller, and letting the caller cancel it."""

import contextlib
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor, Future
from typing import Any, TypeVar

from skydot._base.errors import InputError

Outcome = TypeVar("Outcome")
Progress = Callable[[int, int], object]


class JobControl:
    """A product may take several jobs, one after another. Each is a `part` of its progress."""

    def __init__(self, progress: Progress | None = None) -> None:
        if progress is not None and not callable(progress):
            raise InputError(f"progress must be a function of done and total, got {progress!r}")
        self._progress, self._cancelled = progress, False
        self._notify: Callable[[BaseException], object] | None = None
        self._total = self._before = self._part = 0
        self._told = -1

    @contextlib.contextmanager
    def part(self, work: int) -> Iterator[None]:
        """A part with that much work. Parts nest, and the outermost is the whole product."""
        if self._cancelled:
            raise CancelledError
        before, self._part, self._total = self._before, work, self._total or work
        self.advance(0)
        yield
        self._before, self._part = before + work, 0
        self.advance(0)

    def advance(self, share_of_part: float) -> None:
        done = self._before + int(share_of_part * self._part)
        if self._progress and done > self._told:
            self._told = done
            self._progress(done, self._total)

    @contextlib.contextmanager
    def listening(self, notify: Callable[[BaseException], object]) -> Iterator[None]:
        """Within this block, cancelling passes a ``CancelledError`` to ``notify``."""
        self._notify = notify
        if self._cancelled:
            notify(CancelledError())
        try:
            yield
        finally:
            self._notify = None

    def cancel(self) -> None:
        self._cancelled = True
        if notify := self._notify:
            notify(CancelledError())


class StoppableFuture(Future[Outcome]):
    """A future that can be cancelled while it runs.

    `Future` cancels only what has yet to start, so this one counts as pending until it has ended.
    """

    def __init__(self, threads: Executor, control: JobControl, run: Callable[[], Outcome]) -> None:
        super().__init__()
        self._watch, self._turn, self._begun = control, threading.RLock(), False
        threads.submit(self._run, run)

    def running(self) -> bool:
        return self._begun and not self.done()

    def cancel(self) -> bool:
        """On return the job has stopped, or else has finished and this gives False."""
        self._watch.cancel()
        with self._turn:
            return super().cancel()

    def _run(self, run: Callable[[], Outcome]) -> None:
        outcome: Any = None
        error: BaseException | None = None
        with self._turn:
            self._begun = True
            try:
                outcome = None if self.cancelled() else run()
            except CancelledError:
                super().cancel()
            except BaseException as raised:
                error = raised
            if not self.set_running_or_notify_cancel():
                return
        self.set_exception(error) if error else self.set_result(outcome)
