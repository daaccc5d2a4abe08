"""The edge server: a Ray actor that multiplies what it is sent."""

import asyncio
import contextlib
import os
import time
from collections import OrderedDict
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from skydot._base.arrays import Array
from skydot._base.host import cores
from skydot.cluster.stragglers import Effect

from .kept import KeepAs, KeptHalves
from .shared import Handle

_REMEMBERED_JOBS = 1024


Half = Array | Handle


class Answer(NamedTuple):
    delivered: bool  # False if the result was dropped or cancelled.
    result: Array | None  # None if it was written to shared memory.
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
        self._kept = KeptHalves()

    async def forget(self, owner: int) -> None:
        self._kept.forget(owner)

    async def process_id(self) -> int:
        return os.getpid()

    async def open(self, handle: Handle) -> None:
        handle.open()

    async def cancel(self, job: int) -> None:
        self._cancellation(job).set()

    async def multiply(
        self,
        job: int,
        effect: Effect,
        left: Half,
        right: Half,
        out: Handle | None,
        keep_as: KeepAs | None,
    ) -> Answer:
        self._kept.keep(keep_as, left)
        cancelled = self._cancellation(job)
        if effect.crash and not cancelled.is_set():
            os._exit(1)

        def compute() -> Answer:
            if cancelled.is_set():
                return Answer(False, None, 0.0)
            start = time.perf_counter()
            a, b = (half.open() if isinstance(half, Handle) else half for half in (left, right))
            result = np.matmul(a, b, out=out.open() if out else None)
            if effect.corruption and result.size:
                result.flat[result.size // 3] += effect.corruption * (np.abs(result).max() or 1)
            sent = None if out or effect.dropped else result
            return Answer(not effect.dropped, sent, time.perf_counter() - start)

        answer = await asyncio.get_running_loop().run_in_executor(self._worker, compute)
        hold_s = effect.duration_s(answer.compute_s) - answer.compute_s
        hold_s = max(hold_s, effect.not_before - time.time())
        if hold_s > 0 and answer.delivered:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(cancelled.wait(), hold_s)
        return Answer(False, None, answer.compute_s) if cancelled.is_set() else answer

    def _cancellation(self, job: int) -> asyncio.Event:
        """Remembered for a while, because a cancellation can overtake its copy."""
        if job not in self._cancellations:
            self._cancellations[job] = asyncio.Event()
            if len(self._cancellations) > _REMEMBERED_JOBS:
                self._cancellations.popitem(last=False)
        return self._cancellations[job]
