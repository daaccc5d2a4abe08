"""Copies computed on the master, beside the thread that talks to the servers."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from skydot._base.arrays import Array
from skydot._base.blas import multiply_in_slices
from skydot._base.host import cores
from skydot._base.threads import Background
from skydot.coding.internal import Encoder


@dataclass(frozen=True)
class LocalResult:
    ticket: int
    finished_at: float
    compute_s: float
    result: Array


class LocalWorker:
    """Computes copies one after another, and delivers each result or what was raised."""

    def __init__(
        self, encoder: Encoder, deliver: Callable[[LocalResult | Exception], None]
    ) -> None:
        self.started_at: dict[int, float] = {}
        self._encoder, self._deliver = encoder, deliver
        self._cancelled = threading.Event()
        self._thread = Background(1, "skydot-local")

    def submit(self, ticket: int, index: int, not_before: float) -> None:
        self._thread.submit(self._compute, ticket, index, not_before)

    def cancel(self) -> None:
        """On return, nothing reads the operands any more."""
        self._cancelled.set()
        self._thread.shutdown(cancel_futures=True)

    def _compute(self, ticket: int, index: int, not_before: float) -> None:
        try:
            self.started_at[ticket] = time.perf_counter()
            ((left, right),) = self._encoder.copies([index])
            start = time.perf_counter()
            result = np.empty((len(left), right.shape[1]), np.result_type(left, right))
            for _ in multiply_in_slices(left, right, result, cores()):
                if self._cancelled.is_set():
                    return
            now = time.perf_counter()
            self._cancelled.wait(max(0, not_before - now))
            self._deliver(LocalResult(ticket, time.perf_counter(), now - start, result))
        except Exception as error:
            self._deliver(error)
