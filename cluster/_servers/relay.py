"""The actor that uses Ray's object store in the master's place.

Ray's client ends its whole process if its node dies while it writes, reads or holds an object
there, and waits for ever if the node freezes. So large copies and their results pass between the
master and this actor, on the same node, through shared memory.
"""

import asyncio
import os
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
import ray

from skydot.coding._arithmetic.methods import fits
from skydot.coding._arithmetic.pieces import mark_end

from .actor import Failure
from .held_blocks import HeldBlocks
from .messages import ActorInfo, Bands, Half, TaskOutcome, TaskSpec, Window
from .shared_memory import Handle


class Relay:
    def __init__(self) -> None:
        # Halves are stored once for all the copies under way, or kept, that share them.
        self._stored: WeakValueDictionary[object, asyncio.Task[Any]] = WeakValueDictionary()
        self._bands: dict[int, set[asyncio.Task[Any]]] = {}  # Held until their job ends.
        self._kept = HeldBlocks()
        self._servers: dict[str, Any] = {}

    async def info(self) -> ActorInfo:
        return ActorInfo(os.getpid(), ray.get_runtime_context().get_node_id())

    async def open(self, handle: Handle) -> None:
        handle.open()

    async def reach(self, name: str, server: Any) -> None:
        """The first call to a server needs the head. Later ones do not, while it is held here."""
        self._servers[name] = server
        await server.info.remote()

    async def forget(self, owner: int) -> None:
        self._kept.forget(owner)

    async def release(self, job: int) -> None:
        self._bands.pop(job, None)

    async def hold(self, server: Any, owner: int, half: Handle, packed: bool) -> Failure | None:
        try:
            (stored,) = await asyncio.to_thread(_put, half)
            await server.hold.remote(owner, stored, packed)
        except Exception as error:
            return Failure.of(error)
        return None

    async def multiply(
        self, name: str, server: Any, work: TaskSpec, left: Half, right: Half
    ) -> TaskOutcome | Failure:
        """`EdgeServer.multiply`, on a server that cannot reach the master's memory."""
        self._servers[name] = server
        stored = [self._store_all(work.job, half) for half in (left, right)]
        self._kept.keep(work.keep_as, stored[0])
        try:
            if tasks := {*stored[0], *stored[1]}:  # All end before the master reuses any memory.
                await asyncio.wait(tasks)
            halves = map(_in_store, (left, right), stored)
            answer: TaskOutcome = await server.multiply.remote(work._replace(out=None), *halves)
        except Exception as error:
            return Failure.of(error)
        if work.out is None or not answer.delivered:
            return answer
        result, layout = answer.result, work.out.layout
        if result is None or not fits(work.method, result, *layout[:2]):
            return answer._replace(result=np.empty(0))  # As malformed, but sure to be small.
        await asyncio.to_thread(_deliver, work.out, result)
        return answer._replace(result=None)

    def _store_all(self, job: int, half: Half) -> list[asyncio.Task[Any]]:
        if isinstance(half, Bands):
            tasks = [self._store(part, half.node) for part in half.parts]
            self._bands.setdefault(job, set()).update(tasks)
            return tasks
        return [self._store(half)] if isinstance(half, Handle) else []

    def _store(self, shared: Handle | Window, node: str | None = None) -> asyncio.Task[Any]:
        task = self._stored.get((shared, node))
        if task is None or (task.done() and task.exception()):
            task = self._stored[shared, node] = asyncio.create_task(asyncio.to_thread(_put, shared))
        return task


def _deliver(out: Handle, result: Any) -> None:
    room, width = out.open(to_write=True), result.shape[1]
    room[:, :width] = result
    if width < room.shape[1]:
        mark_end(room[0], width)


def _put(shared: Handle | Window) -> list[Any]:
    array = shared.open()
    return [ray.put(array if array.flags.forc else array.copy("K"))]


def _in_store(half: Half, tasks: list[asyncio.Task[Any]]) -> Any:
    objects = tuple(task.result()[0] for task in tasks)
    if isinstance(half, Bands):
        return half._replace(parts=objects)
    return objects[0] if objects else half
