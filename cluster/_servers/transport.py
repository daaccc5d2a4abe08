"""How copies reach the servers, and their results the master.

Small ones travel inside the call. Large ones go into shared memory, which the private Ray's
servers use directly and other servers through a `Relay`. Only where memory cannot be shared does
the master use the object store itself. On the private Ray, most calls go by a `SocketClient`.
"""

import contextlib
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from typing import Any

import numpy as np
import ray
from ray.exceptions import RayError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from skydot._base.arrays import Array

from .actor import Actor, Failure, actor_class
from .messages import Bands, Held, TaskOutcome, TaskSpec, Window
from .relay import Relay
from .shared_memory import Arena, Handle, Layout, Lease, SharingDenied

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

    @property
    def sharing(self) -> bool:
        return self._arena is not None

    def prepare(self, servers: Sequence[Actor], wait: Callable[[Future[Any]], object]) -> None:
        """Find out whether actors can reach our memory. They cannot if Ray is another user's."""
        lease = self.lease(Layout((1, 1), np.dtype(np.uint8)), kept=True)
        if lease is None:
            return self.stop_sharing()
        relay = self.relay
        calls = [relay.handle.reach.remote(s.name, s.handle) for s in servers] if relay else []
        try:
            wait((relay or servers[0]).handle.open.remote(lease.handle).future())
        except (RayError, OSError):
            return self.stop_sharing()
        with contextlib.suppress(RayError, OSError):  # A server that has died is replaced later.
            for call in calls:
                wait(call.future())

    def stop_sharing(self) -> None:
        arena, self._arena = self._arena, None
        if arena:
            arena.close()

    def watch_relay(self) -> None:
        """Call while waiting for results. A relay that has frozen is given up, and so replaced."""
        if (relay := self.relay) and self.sharing and not relay.dead:
            if relay.silent():
                relay.give_up()
            else:
                relay.ping()

    def introduce(self, server: Actor) -> None:
        """Tell the relay of a replacement, while the head is there to say where it is."""
        if self.relay and self.sharing:
            self.relay.call("reach", server.name, server.handle, on_done=lambda _: None)

    def cancel(self, server: Actor, job: int) -> None:
        server.call("cancel", job, on_done=server.expect_prompt_reply(), small=True)
        if self.relay and any(server.calls.copy().values()):  # The relay must reach it too.
            self.relay.call(
                "reach", server.name, server.handle, on_done=server.expect_prompt_reply()
            )

    def release(self, job: int) -> None:
        """Free the job's bands in the object store."""
        if self.relay and not self.relay.dead:
            self.relay.call("release", job, on_done=lambda _: None)

    def goes_inline(self, size_bytes: int, kept: bool = False) -> bool:
        """A kept operand's block is sent only once, however small."""
        return size_bytes <= (0 if kept else _INLINE_BYTES)

    def lease(self, layout: Layout, kept: bool = False, roomy: bool = False) -> Lease | None:
        """Shared memory, if there is any and the array is not to go inline."""
        if (arena := self._arena) is None or self.goes_inline(layout.size_bytes, kept):
            return None
        return arena.lease(layout, roomy)

    def store(self, array: Array, kept: bool) -> object:
        """What to send for an array that got no lease."""
        return array.copy("K") if self.goes_inline(array.nbytes, kept) else ray.put(array)

    def fetch(self, stored: Any) -> Array:
        """The array that `store` was given."""
        return stored if isinstance(stored, np.ndarray) else np.asarray(ray.get(stored, timeout=30))

    def multiply(
        self,
        server: Actor,
        work: TaskSpec,
        halves: Sequence[object],
        result_bytes: int,
        on_done: Callable[[TaskOutcome | Failure], None],
    ) -> None:
        """Call `EdgeServer.multiply`."""
        relayed = self.relay is not None and any(map(_is_shared, (work.out, *halves)))
        relay = self._living_relay() if relayed else None
        server.calls[on_done] = relayed

        def finish(outcome: TaskOutcome | Failure) -> None:
            del server.calls[on_done]
            if isinstance(outcome, Failure):
                server.dead |= outcome.fatal and not (relay and relay.dead)
                if outcome.error == SharingDenied.__name__:
                    self.stop_sharing()
            on_done(outcome)

        if relay:
            relay.call("multiply", server.name, server.handle, work, *halves, on_done=finish)
        else:
            plain = all(isinstance(each, np.ndarray | Handle | Window | Held) for each in halves)
            # A half that the server is to keep must arrive before the calls that use it.
            small = plain and not work.keep_as and bool(work.out or self.goes_inline(result_bytes))
            server.call("multiply", work, *halves, on_done=finish, small=small)

    def hold(
        self, server: Actor, owner: int, half: object, packed: bool, on_done: Callable[[Any], None]
    ) -> None:
        """Call `EdgeServer.hold`."""

        def finish(failure: Failure | None) -> None:
            if failure and failure.error == SharingDenied.__name__:
                self.stop_sharing()
            on_done(failure)

        if relay := self._living_relay() if _is_shared(half) else None:
            relay.call("hold", server.handle, owner, half, packed, on_done=finish)
        else:
            server.call("hold", owner, half, packed, on_done=finish)

    def sharing_at_most(self, size_bytes: int) -> contextlib.AbstractContextManager[None]:
        return self._arena.at_most(size_bytes) if self._arena else contextlib.nullcontext()

    def _living_relay(self) -> Actor | None:
        with self._lock:
            if self.relay and self.relay.dead:
                self.relay.kill()
                self.relay = Actor("relay", self._relay_class.remote())
            return self.relay


def _is_shared(half: object) -> bool:
    return isinstance(half.parts[0] if isinstance(half, Bands) else half, Handle | Window)
