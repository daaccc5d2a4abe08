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

from skydot.cluster.stragglers import Effect

from .actor import Failure
from .kept import KeepAs, KeptHalves
from .server import Answer, Half
from .shared import Handle


class Relay:
    def __init__(self) -> None:
        # Halves are stored once for all the copies under way, or kept, that share them.
        self._stored: WeakValueDictionary[Handle, asyncio.Task[Any]] = WeakValueDictionary()
        self._kept = KeptHalves()
        self._servers: dict[str, Any] = {}

    async def process_id(self) -> int:
        return os.getpid()

    async def open(self, handle: Handle) -> None:
        handle.open()

    async def reach(self, name: str, server: Any) -> None:
        """The first call to a server needs the head. Later ones do not, while it is held here."""
        self._servers[name] = server
        await server.process_id.remote()

    async def forget(self, owner: int) -> None:
        self._kept.forget(owner)

    async def multiply(
        self,
        name: str,
        server: Any,
        job: int,
        effect: Effect,
        left: Half,
        right: Half,
        out: Handle | None,
        keep_as: KeepAs | None,
    ) -> Answer | Failure:
        """`EdgeServer.multiply`, on a server that cannot reach the master's memory."""
        self._servers[name] = server
        stored = [self._store(half) if isinstance(half, Handle) else None for half in (left, right)]
        self._kept.keep(keep_as, stored[0])
        try:
            if tasks := set(filter(None, stored)):  # Both end before the master reuses either.
                await asyncio.wait(tasks)
            halves = [
                (await task)[0] if task else half
                for task, half in zip(stored, (left, right), strict=True)
            ]
            answer: Answer = await server.multiply.remote(job, effect, *halves, None, keep_as)
        except Exception as error:
            return Failure.of(error)
        if out is None or not answer.delivered:
            return answer
        result, layout = answer.result, out.layout
        if not isinstance(result, np.ndarray) or (result.shape, result.dtype) != layout[:2]:
            return answer._replace(result=np.empty(0))  # As malformed, but sure to be small.
        await asyncio.to_thread(np.copyto, out.open(), result)
        return answer._replace(result=None)

    def _store(self, handle: Handle) -> asyncio.Task[Any]:
        task = self._stored.get(handle)
        if task is None or (task.done() and task.exception()):
            put = asyncio.to_thread(lambda: [ray.put(handle.open())])
            task = self._stored[handle] = asyncio.create_task(put)
        return task
