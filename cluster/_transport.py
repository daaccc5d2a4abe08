"""How copies reach the servers, and their results the master.

Small ones travel inside the call. Large ones go into shared memory, which the private Ray's
servers use directly and other servers through a `Relay`. Only where memory cannot be shared does
the master use the object store itself.
"""

import os
import threading
from collections.abc import Callable

import numpy as np
import ray
from ray.exceptions import RayError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from skydot._base.arrays import Array

from ._actor import Actor, Failure, actor_class
from ._relay import Relay
from ._server import Answer
from ._shared import Arena, Handle, Layout, Lease

_INLINE_BYTES = 100_000  # Ray moves anything above 100 KiB through its object store.


class Transport:
    def __init__(self, private: bool) -> None:
        self._arena: Arena | None = Arena()
        self._lock = threading.Lock()
        self.relay: Actor | None = None
        if not private:
            here = NodeAffinitySchedulingStrategy(ray.get_runtime_context().get_node_id(), False)
            self._relay_class = actor_class(Relay).options(scheduling_strategy=here)
            self.relay = Actor("relay", self._relay_class.remote())

    def wait_until_started(self, timeout_s: float) -> None:
        """A relay cannot reach our memory if Ray runs as another user, or in another container."""
        if self.relay and not self._shares_memory(self.relay, timeout_s):
            self.relay.kill()
            self._arena = self.relay = None

    def lease(self, layout: Layout, kept: bool = False) -> Lease | None:
        """Shared memory, if there is any and it is worth it. ``kept`` halves are sent only once."""
        worthwhile = layout.size_bytes > (0 if kept else _INLINE_BYTES)
        return self._arena.lease(layout) if self._arena and worthwhile else None

    def store(self, array: Array, kept: bool) -> object:
        """What to send for an array that got no lease."""
        worthwhile = array.nbytes > (0 if kept else _INLINE_BYTES)
        return ray.put(array) if worthwhile else array.copy("K")

    def multiply(
        self, server: Actor, *arguments: object, on_done: Callable[[Answer | Failure], None]
    ) -> None:
        """Call `EdgeServer.multiply`."""
        relayed = self.relay is not None and any(isinstance(each, Handle) for each in arguments)
        relay = self._living_relay() if relayed else None
        server.calls.add(on_done)

        def finish(outcome: Answer | Failure) -> None:
            server.calls.discard(on_done)
            if relay and not relay.dead and isinstance(outcome, Failure):
                server.dead |= outcome.fatal
            on_done(outcome)

        if relay:
            relay.call("multiply", server.name, server.handle, *arguments, on_done=finish)
        else:
            server.call("multiply", *arguments, on_done=finish)

    def close(self) -> None:
        if self._arena:
            self._arena.close()

    def _living_relay(self) -> Actor | None:
        with self._lock:
            if self.relay and self.relay.dead:
                self.relay.kill()
                self.relay = Actor("relay", self._relay_class.remote())
            return self.relay

    def _shares_memory(self, relay: Actor, timeout_s: float) -> bool:
        secret = os.urandom(16)
        if not (lease := self.lease(Layout((1, len(secret)), np.dtype(np.uint8)), kept=True)):
            return False
        lease.array[0] = list(secret)
        try:
            return bool(relay.handle.read.remote(lease.handle).future().result(timeout_s) == secret)
        except (RayError, OSError):
            return False
