"""Work on the master, beside the thread that talks to the servers."""

import threading
import time
from collections.abc import Callable, Sequence

from skydot._base.arrays import Array
from skydot._base.host import cores
from skydot._base.threads import Background
from skydot.cluster.internal import Reply
from skydot.coding.internal import Method

Inputs = Callable[[], Sequence[Array]]


class LocalWorker:
    """Computes tasks one after another, and delivers each result or what was raised."""

    def __init__(self, deliver: Callable[[Reply | Exception], None]) -> None:
        self.started_at: dict[int, float] = {}
        self._deliver = deliver
        self._cancellations: dict[int, threading.Event] = {}
        self._thread = Background(1, "skydot-local")

    def submit(self, task: int, inputs: Inputs, method: Method, not_before: float) -> None:
        """The result is held back until ``not_before``, on the clock of ``time.perf_counter``."""
        self._cancellations[task] = threading.Event()
        self._thread.submit(self._compute, task, inputs, method, not_before)

    def cancel(self, task: int) -> None:
        self._cancellations[task].set()

    def close(self) -> None:
        """On return, nothing reads the operands any more."""
        for cancelled in self._cancellations.values():
            cancelled.set()
        self._thread.shutdown(cancel_futures=True)

    def _compute(self, task: int, inputs: Inputs, method: Method, not_before: float) -> None:
        if (cancelled := self._cancellations[task]).is_set():
            return
        try:
            self.started_at[task] = time.perf_counter()
            left, right = inputs()
            start = time.perf_counter()
            result = method.empty(left, right)
            for _ in method.slices(left, right, result, cores()):
                if cancelled.is_set():
                    return
            now = time.perf_counter()
            cancelled.wait(max(0, not_before - now))
            self._deliver(Reply(task, time.perf_counter(), result, now - start))
        except Exception as error:
            self._deliver(error)
