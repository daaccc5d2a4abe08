"""Copies computed on the master, beside the thread that talks to the servers."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from skydot._base.arrays import Array
from skydot.coding import CodedProduct

# A BLAS call cannot be interrupted, so a large copy is computed in slabs of rows.
_SLAB_ROWS = 1024


@dataclass(frozen=True)
class LocalResult:
    ticket: int
    finished_at: float
    compute_s: float
    result: Array


class LocalWorker:
    """Computes copies one after another, and delivers each result or what was raised."""

    def __init__(
        self, product: CodedProduct, deliver: Callable[[LocalResult | Exception], None]
    ) -> None:
        self.started_at: dict[int, float] = {}
        self._product, self._deliver = product, deliver
        self._cancelled = threading.Event()
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="skydot-local")

    def submit(self, ticket: int, index: int, not_before: float) -> None:
        self._thread.submit(self._compute, ticket, index, not_before)

    def cancel(self) -> None:
        self._cancelled.set()
        self._thread.shutdown(wait=False, cancel_futures=True)

    def _compute(self, ticket: int, index: int, not_before: float) -> None:
        try:
            self.started_at[ticket] = time.perf_counter()
            left, right = self._product.copy(index)
            start = time.perf_counter()
            result = np.empty((len(left), right.shape[1]), np.result_type(left, right))
            slabs = max(1, len(left) // _SLAB_ROWS)
            for rows, out in zip(
                np.array_split(left, slabs), np.array_split(result, slabs), strict=True
            ):
                if self._cancelled.is_set():
                    return
                np.matmul(rows, right, out=out)
            now = time.perf_counter()
            self._cancelled.wait(max(0, not_before - now))
            self._deliver(LocalResult(ticket, time.perf_counter(), now - start, result))
        except Exception as error:
            self._deliver(error)
