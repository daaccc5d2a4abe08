"""Threads that still take work after the main one has ended, as the standard pool's do not."""

import contextlib
import os
import queue
import threading
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, Future
from functools import cache, partial
from typing import Any


class Background(Executor):
    """Up to ``most`` threads, which exist only while there is work. Python waits for them."""

    def __init__(self, most: int, name: str) -> None:
        self._most, self._name = most, name
        self._waiting: deque[tuple[Future[Any], Callable[[], Any]]] = deque()
        self._threads: set[threading.Thread] = set()
        self._lock = threading.Lock()

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        with self._lock:
            self._waiting.append((future, partial(function, *args, **kwargs)))
            if len(self._threads) < self._most:
                thread = threading.Thread(target=self._work, name=self._name, daemon=False)
                thread.start()
                self._threads.add(thread)
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        with self._lock:
            waiting, threads = list(self._waiting), list(self._threads)
        for future, _ in waiting if cancel_futures else ():
            future.cancel()
        for thread in threads if wait else ():
            thread.join()

    def _work(self) -> None:
        while True:
            with self._lock:
                if not self._waiting:
                    self._threads.discard(threading.current_thread())
                    return
                future, work = self._waiting.popleft()
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(work())
                except BaseException as error:
                    future.set_exception(error)


class _SharedWork:
    """Whoever holds its lock does it, so taking the lock means that it is not running."""

    def __init__(self, work: Callable[[], None]) -> None:
        self.error: BaseException | None = None
        self._work: Callable[[], None] | None = work
        self._lock = threading.RLock()

    def run(self) -> None:
        with self._lock:
            work, self._work = self._work, None
            try:
                if work:
                    work()
            except BaseException as error:
                self.error = error

    def withdraw(self) -> None:
        self._work = None
        with self._lock:
            pass


def run_together(works: Sequence[Callable[[], None]]) -> None:
    """Each on a thread, or here if none is free. However this ends, none is still running."""
    tasks = [_SharedWork(work) for work in works]
    interrupt = None
    try:
        for number, task in enumerate(tasks[1:]):
            if inbox := _helper(os.getpid(), number):
                inbox.put(task)
        for task in tasks:
            task.run()
            if task.error:
                raise task.error
    finally:
        while tasks:
            try:
                tasks[-1].withdraw()
                tasks.pop()
            except BaseException as error:
                interrupt = error
        if interrupt:
            raise interrupt


@cache
def _helper(process_id: int, number: int) -> queue.SimpleQueue[_SharedWork] | None:
    """Keyed by process, because a forked child inherits the queue but not its thread."""
    inbox: queue.SimpleQueue[_SharedWork] = queue.SimpleQueue()

    def serve() -> None:
        while True:
            inbox.get().run()

    with contextlib.suppress(RuntimeError):  # No thread starts while Python exits.
        threading.Thread(target=serve, name="skydot-kernel", daemon=True).start()
        return inbox
    return None
