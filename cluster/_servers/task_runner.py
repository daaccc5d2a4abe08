"""Computing a server's tasks, one at a time and in the order of their arrival.

A call to BLAS cannot be interrupted, yet a cancelled task must not hold up the next job. So a task
is computed on a thread, in short slices, and stops at the next slice when it is cancelled. The next
task begins at once, on another thread. Only a short task on an idle server is computed right where
it is received.

A cancelled task is answered too, since its timing tells the master how fast the server is. One that
a straggler model drops is answered only when it is cancelled. An injected delay holds up only its
own task, but a lower speed holds up all.
"""

import math
import os
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from skydot._base.arrays import Array
from skydot._base.host import core_wait_s
from skydot.cluster._connections.connection import Connection, Receiver
from skydot.cluster._connections.messages import (
    BlockRef,
    CancelWork,
    Message,
    Timing,
    Work,
    WorkDone,
    WorkFailed,
)
from skydot.cluster._connections.shared_memory import Handle, Layout
from skydot.coding._arithmetic import methods, pieces
from skydot.coding._arithmetic.gemm import limit_threads

_THREADS = 3
_ANY_SIZE_BYTES = 1 << 32  # Where memory cannot be shared, a message holds the inputs.


class _ReceivedTask:
    """Times are on the clock of ``time.perf_counter``."""

    def __init__(self, work: Work) -> None:
        self.work, self.spec = work, work.spec
        self.arrived_at = self.own_turn_at = time.perf_counter()
        self.cancelled = threading.Event()
        self.computing = False
        self.timer: threading.Timer | None = None
        self.timing = Timing()


class TaskRunner(Receiver):
    """It holds ``turn``, if there is one, while it computes a slice of a long task."""

    _blas_threads = 0  # The limit that is in force in this process.

    def __init__(self, blas_threads: int, turn: threading.Semaphore | None = None) -> None:
        self._turn = turn
        self.connection = Connection(self, most_message_bytes=_ANY_SIZE_BYTES)
        self._most_blas_threads = blas_threads
        self._threads = ThreadPoolExecutor(  # Some builds of BLAS keep a limit for each thread.
            _THREADS, initializer=limit_threads, initargs=(blas_threads,)
        )
        self._lock = threading.RLock()
        self._tasks: dict[int, _ReceivedTask] = {}  # Those that have not been answered.
        self._queue: deque[_ReceivedTask] = deque()
        self._current: _ReceivedTask | None = None

    def receive(self, message: Message, body: Array | None) -> None:
        if isinstance(message, Work) and message.spec.short and not self._tasks:
            self._tasks[message.spec.task] = task = _ReceivedTask(message)
            self._limit_blas(1)
            return self._run(task)
        with self._lock:
            if isinstance(message, Work):
                if message.spec.effect.crash:
                    os._exit(1)
                self._limit_blas(self._most_blas_threads)
                self._tasks[message.spec.task] = task = _ReceivedTask(message)
                self._after(message.spec.effect.uplink_s, task, lambda: self._enqueue(task))
            elif isinstance(message, CancelWork):
                for task in filter(None, map(self._tasks.get, message.tasks)):
                    self._cancel(task)
                self._start_next()
            else:
                super().receive(message, body)

    def connection_closed(self) -> None:
        """The master replaces a server that has lost its connection."""
        self.receive(CancelWork(list(self._tasks.copy())), None)
        self._threads.shutdown(wait=False)

    def _after(self, delay_s: float, task: _ReceivedTask, action: Callable[[], None]) -> None:
        if delay_s <= 0:
            action()
        elif delay_s < math.inf:
            task.timer = threading.Timer(min(delay_s, threading.TIMEOUT_MAX), action)
            task.timer.start()

    def _enqueue(self, task: _ReceivedTask) -> None:
        with self._lock:
            task.own_turn_at = time.perf_counter()
            self._queue.append(task)
            self._start_next()

    def _cancel(self, task: _ReceivedTask) -> None:
        task.cancelled.set()
        if task.timer:
            task.timer.cancel()
        if task is self._current:
            self._current = None
        if not task.computing:
            self._answer(task, WorkDone(task.spec.task, task.timing, False))

    def _start_next(self) -> None:
        while self._queue and not self._current:
            if not (task := self._queue.popleft()).cancelled.is_set():
                self._current, task.computing = task, True
                self._threads.submit(self._run, task)

    def _run(self, task: _ReceivedTask) -> None:
        spec, began_at = task.spec, time.perf_counter()
        waited_s = float if spec.short else core_wait_s  # Asking would take as long as the task.
        cpu_s, awake_s = time.thread_time(), began_at - waited_s()
        try:
            result, done = self._compute(task)
            now = time.perf_counter()
            task.timing = Timing(
                done=done,
                compute_s=now - began_at,
                busy_s=now - task.own_turn_at,
                stay_s=now - task.arrived_at,
                cpu_s=time.thread_time() - cpu_s,
                awake_s=(not spec.short) * (now - waited_s() - awake_s),
            )
        except Exception as error:
            self._answer(task, WorkFailed(spec.task, type(error).__name__))
        with self._lock:
            task.computing = False
            if task.cancelled.is_set():
                self._cancel(task)
            elif spec.task in self._tasks:
                self._deliver_when_due(task, None if task.work.out else result)
            for waiting in self._queue:
                if (
                    waiting.spec.job == spec.job
                ):  # Its wait behind this task is no sign of slowness.
                    waiting.own_turn_at = time.perf_counter()
            self._current = None if task is self._current else self._current
            self._start_next()

    def _compute(self, task: _ReceivedTask) -> tuple[Array, float]:
        """The result, and the share of it that was done before any cancellation."""
        began_at, began_cpu_s = time.perf_counter(), time.thread_time()
        spec, out, cancelled = task.spec, task.work.out, task.cancelled
        method, effect, waited_s = spec.method(), spec.effect, began_at - task.arrived_at
        left: Any
        left, right = (_opened(*each) for each in task.work.inputs)
        left = next(pieces.unpack(left)) if spec.packed else left
        result = out.open(spec.result, to_write=True) if out else spec.result.zeros()
        before = 0.0
        slices = method.slices(left, right, result, self._blas_threads)
        for done in _in_turns(slices, self._turn) if self._turn and not spec.short else slices:
            if effect.paces:
                due_s = effect.occupied_s(time.thread_time() - began_cpu_s, waited_s)
                if (wait_s := began_at + due_s - time.perf_counter()) > 0 and cancelled.wait(
                    wait_s
                ):
                    # A really slow server would have done only part of this slice by now.
                    return result, max(before, done * (time.perf_counter() - began_at) / due_s)
            if cancelled.is_set():
                return result, done
            before = done
        if effect.corruption:
            methods.corrupt(method, result, effect.corruption)
        return methods.used_part(method, result), 1.0

    def _limit_blas(self, threads: int) -> None:
        """Only on the connection's thread: threadpoolctl obeys just the first thread that asks."""
        if threads != self._blas_threads:
            limit_threads(threads)
            TaskRunner._blas_threads = threads

    def _deliver_when_due(self, task: _ReceivedTask, body: Array | None) -> None:
        effect, compute_s = task.spec.effect, task.timing.compute_s
        delay_s = max(effect.duration_s(compute_s) - compute_s, effect.not_before - time.time())
        layout = None if body is None else Layout(body.shape, body.dtype)
        done = WorkDone(task.spec.task, task.timing, True, layout)
        self._after(
            math.inf if effect.dropped else delay_s, task, lambda: self._answer(task, done, body)
        )

    def _answer(
        self, task: _ReceivedTask, answer: WorkDone | WorkFailed, body: Array | None = None
    ) -> None:
        with self._lock:
            if self._tasks.pop(task.spec.task, None):
                self.connection.send(answer, body)


def _in_turns(slices: Iterator[float], turn: threading.Semaphore) -> Iterator[float]:
    while True:
        with turn:
            done = next(slices, None)
        if done is None:
            return
        yield done


def _opened(block: BlockRef, memory: Handle | bytes) -> Array:
    if isinstance(memory, Handle):
        return block.of(memory.open(block.layout))
    return block.own_layout.over(memory)
