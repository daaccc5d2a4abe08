"""The edge server: a Ray actor that multiplies what it is sent.

A call to BLAS cannot be interrupted, yet a cancelled task must not hold up the next job. So a task
is computed on a thread, in short slices, and stops at the next slice when it is cancelled. The
actor's event loop stays free to take cancellations, and to wait out injected delays.

Tasks compute one at a time, in the order in which their inputs were ready. A cancelled task is
answered too, since its timing tells the master how fast the server is. One that a straggler model
drops is answered only when it is cancelled.
"""

import asyncio
import contextlib
import math
import os
import threading
import time
from collections import OrderedDict, defaultdict
from collections.abc import Awaitable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import ray

from skydot._base.arrays import Array
from skydot._base.host import core_wait_s, cores
from skydot._base.sparse import Piece
from skydot.coding._arithmetic import methods, pieces
from skydot.coding._arithmetic.blas import core_flops
from skydot.coding._arithmetic.gemm import limit_threads

from .direct_socket import SocketServer
from .held_blocks import HeldBlocks
from .messages import ActorInfo, Bands, Half, Held, TaskOutcome, TaskSpec, Timing, Window
from .shared_memory import Handle

_OWN_PART = 0  # The number of that block in its cache.
_REMEMBERED_JOBS = 1024
_THREADS = 3  # More than one, so that a cancelled task's last slice does not block the next.
_FETCHED_AT_ONCE_BYTES = 2 << 20  # The most that is still in transit after a cancellation.


class _Cancellation:
    """A flag that the event loop can wait for, and that a computing thread can poll."""

    def __init__(self) -> None:
        self.flag = threading.Event()
        self.future: asyncio.Future[None] = asyncio.get_running_loop().create_future()

    def set(self) -> None:
        if not self.flag.is_set():
            self.flag.set()
            self.future.set_result(None)

    async def sleep(self, seconds: float) -> None:
        if seconds > 0:
            await asyncio.wait([self.future], timeout=None if seconds == math.inf else seconds)


class _JobState:
    def __init__(self) -> None:
        self.cancelled = False
        self.tasks: defaultdict[int, _Cancellation] = defaultdict(_Cancellation)
        self.computed_until = -math.inf


class EdgeServer:
    """The actor. An injected delay holds up only its own task, but a lower speed holds up all."""

    def __init__(self, servers_on_machine: int, master_process: int | None) -> None:
        """On the private Ray, the master's process may also call over a `SocketClient`."""
        self._blas_threads = max(1, cores() // servers_on_machine)
        self._workers = ThreadPoolExecutor(
            _THREADS, initializer=limit_threads, initargs=(self._blas_threads,)
        )
        self._workers.submit(core_flops)
        self._compute_lock = asyncio.Lock()
        self._jobs: OrderedDict[int, _JobState] = OrderedDict()
        self._kept = HeldBlocks()
        self._master_process = master_process
        self._socket: SocketServer | None = None

    async def info(self) -> ActorInfo:
        node = ray.get_runtime_context().get_node_id()
        if master_process := self._master_process:
            self._master_process = None
            with contextlib.suppress(OSError):  # HOME is the private Ray's own folder.
                self._socket = SocketServer(self, Path.home(), master_process)
        path = self._socket.path if self._socket else None
        return ActorInfo(os.getpid(), node, self._blas_threads / cores(), path)

    async def open(self, handle: Handle) -> None:
        """Raises an error if this process cannot read the master's shared memory."""
        handle.open()

    async def hold(self, owner: int, half: Half, packed: bool) -> None:
        """Keep this server's part for the cache ``owner``. A ``packed`` one is a sparse matrix."""
        self._kept.keep((owner, _OWN_PART), await asyncio.to_thread(_to_hold, half, packed))

    async def forget(self, owner: int) -> None:
        """Free all that is held for that cache."""
        self._kept.forget(owner)

    async def cancel(self, job: int, task: int | None = None) -> None:
        known = self._job(job)
        known.cancelled |= task is None
        for each in known.tasks if task is None else [task]:
            known.tasks[each].set()

    async def multiply(self, work: TaskSpec, left: Half, right: Half) -> TaskOutcome:
        self._kept.keep(work.keep_as, left)
        job, effect = self._job(work.job), work.effect
        cancellation = job.tasks[work.task]
        try:
            if job.cancelled or cancellation.flag.is_set():
                return TaskOutcome(False, None, Timing())
            if effect.crash:
                os._exit(1)
            result, timing = await self._fetch_and_compute(job, work, [left, right], cancellation)
            delay_s = effect.duration_s(timing.compute_s) - timing.compute_s
            delay_s = max(delay_s, effect.not_before - time.time())
            await cancellation.sleep(math.inf if effect.dropped else delay_s)
            delivered = not cancellation.flag.is_set()
            return TaskOutcome(delivered, result if delivered and not work.out else None, timing)
        finally:
            job.tasks.pop(work.task, None)

    async def _fetch_and_compute(
        self, job: _JobState, work: TaskSpec, halves: list[Half], cancellation: _Cancellation
    ) -> tuple[Array | None, Timing]:
        arrived_at = time.perf_counter()
        halves, timing = await _fetch(halves, work.effect.uplink_s, cancellation)
        ready_at, result = time.perf_counter(), None
        async with self._compute_lock:
            if cancellation.flag.is_set():
                return None, timing
            began_at = time.perf_counter()
            own_turn_at = max(ready_at, job.computed_until)
            computing = asyncio.get_running_loop().run_in_executor(
                self._workers, self._timed, work, halves, cancellation.flag, arrived_at
            )
            # A BLAS call cannot be stopped, but the next job need not wait for it.
            ends: list[Awaitable[object]] = [computing, cancellation.future]
            await asyncio.wait(ends, return_when=asyncio.FIRST_COMPLETED)  # type: ignore[type-var]
            job.computed_until = time.perf_counter()
        result, own = await computing
        now = time.perf_counter()
        return result, timing._replace(
            done=own.done,
            cpu_s=own.cpu_s,
            awake_s=own.awake_s,
            compute_s=now - began_at,
            busy_s=now - own_turn_at,
            stay_s=now - arrived_at,
        )

    def _timed(self, *arguments: Any) -> tuple[Array, Timing]:
        cpu_s, awake_s = time.thread_time(), time.perf_counter() - core_wait_s()
        result, done = self._compute(*arguments)
        awake_s = time.perf_counter() - core_wait_s() - awake_s
        return result, Timing(done, cpu_s=time.thread_time() - cpu_s, awake_s=awake_s)

    def _compute(
        self, work: TaskSpec, halves: list[Half], cancelled: threading.Event, arrived_at: float
    ) -> tuple[Array, float]:
        """The result, and the share of it that was done before any cancellation."""
        began_at, began_cpu_s, effect = time.perf_counter(), time.thread_time(), work.effect
        left, right = (
            self._kept[h.owner, _OWN_PART] if isinstance(h, Held) else _opened(h) for h in halves
        )
        result = work.out.open(to_write=True) if work.out else work.method.empty(left, right)
        before = 0.0
        for done in work.method.slices(left, right, result, self._blas_threads):
            if effect.paces:
                sliced_at = time.perf_counter()
                due_s = effect.occupied_s(time.thread_time() - began_cpu_s, began_at - arrived_at)
                if (wait_s := began_at + due_s - sliced_at) > 0 and cancelled.wait(wait_s):
                    # A really slow server would have done only part of this slice by now.
                    return result, max(before, done * (time.perf_counter() - began_at) / due_s)
            if cancelled.is_set():
                return result, done
            before = done
        if effect.corruption:
            methods.corrupt(work.method, result, effect.corruption)
        return methods.used_part(work.method, result), 1.0

    def _job(self, name: int) -> _JobState:
        """Jobs are remembered for a while, because a cancellation can overtake its task."""
        if name not in self._jobs:
            self._jobs[name] = _JobState()
            if len(self._jobs) > _REMEMBERED_JOBS:
                oldest, job = self._jobs.popitem(last=False)
                if not all(each.flag.is_set() for each in job.tasks.values()):
                    self._jobs[oldest] = job
        return self._jobs[name]


async def _fetch(
    halves: list[Half], uplink_s: float, cancellation: _Cancellation
) -> tuple[list[Half], Timing]:
    """Bring bands to this node, a few at a time, so that a cancellation frees the link."""
    wanted = sum(len(half.parts) for half in halves if isinstance(half, Bands))
    if not wanted and not uplink_s:
        return halves, Timing()
    began_at, count = time.time(), 0
    await cancellation.sleep(uplink_s)
    for side, half in enumerate(halves):
        if isinstance(half, Bands):
            parts: list[Array] = []
            step = max(1, _FETCHED_AT_ONCE_BYTES // half.band_bytes)
            while len(parts) < len(half.parts) and not cancellation.flag.is_set():
                parts += await asyncio.gather(*half.parts[len(parts) : len(parts) + step])
            halves[side], count = half._replace(parts=tuple(parts)), count + len(parts)
    now = time.time()
    share = count / wanted if wanted else min(1.0, (now - began_at) / uplink_s)
    return halves, Timing(fetched=share, fetch_from=began_at, fetch_until=now)


def _to_hold(half: Half, packed: bool) -> Piece:
    """Shared memory is mapped now, to spare the first product. An object in the store is copied."""
    array = half.open(to_write=True) if isinstance(half, Handle) else _opened(half).copy("K")
    return next(pieces.unpack(array)) if packed else array


def _opened(half: Any) -> Any:
    if isinstance(half, Bands):
        return np.concatenate(half.parts, half.axis) if len(half.parts) > 1 else half.parts[0]
    return half.open() if isinstance(half, Handle | Window) else half
