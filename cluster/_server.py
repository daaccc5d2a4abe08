"""The edge server: a Ray actor that multiplies what it is sent."""

import asyncio
import contextlib
import os
import time
from collections import OrderedDict
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from skydot._base.machine import cores

from ._effect import Effect

_REMEMBERED_JOBS = 1024


class Answer(NamedTuple):
    result: NDArray[Any] | None  # None if it was dropped or cancelled.
    compute_s: float


class EdgeServer:
    """Computes one copy at a time, but waits out any number, so a delay holds up nothing else."""

    def __init__(self, neighbours: int) -> None:
        from threadpoolctl import threadpool_limits  # Its import sets an environment variable.

        blas_threads = max(1, cores() // neighbours)
        self._worker = ThreadPoolExecutor(
            1, initializer=threadpool_limits, initargs=(blas_threads,)
        )
        self._cancellations: OrderedDict[int, asyncio.Event] = OrderedDict()
        self._kept: dict[tuple[int, int], NDArray[Any]] = {}

    async def forget(self, owner: int) -> None:
        self._kept = {key: half for key, half in self._kept.items() if key[0] != owner}

    async def process_id(self) -> int:
        return os.getpid()

    async def cancel(self, job: int) -> None:
        self._cancellation(job).set()

    async def multiply(
        self,
        job: int,
        effect: Effect,
        left: NDArray[Any],
        right: NDArray[Any],
        keep_as: tuple[int, int] | None,
    ) -> Answer:
        if keep_as:  # Holding it pins it in this machine's object store.
            self._kept[keep_as] = left
        cancelled = self._cancellation(job)
        if effect.crash and not cancelled.is_set():
            os._exit(1)

        def compute() -> Answer:
            start = time.perf_counter()
            result = None if cancelled.is_set() else np.matmul(left, right)
            if effect.corruption and result is not None and result.size:
                result.flat[result.size // 3] += effect.corruption * (np.abs(result).max() or 1)
            return Answer(None if effect.dropped else result, time.perf_counter() - start)

        answer = await asyncio.get_running_loop().run_in_executor(self._worker, compute)
        hold_s = effect.duration_s(answer.compute_s) - answer.compute_s
        hold_s = max(hold_s, effect.not_before - time.time())
        if hold_s > 0 and answer.result is not None:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(cancelled.wait(), hold_s)
        return Answer(None, answer.compute_s) if cancelled.is_set() else answer

    def _cancellation(self, job: int) -> asyncio.Event:
        """Remembered for a while, because a cancellation can overtake its copy."""
        if job not in self._cancellations:
            self._cancellations[job] = asyncio.Event()
            if len(self._cancellations) > _REMEMBERED_JOBS:
                self._cancellations.popitem(last=False)
        return self._cancellations[job]
