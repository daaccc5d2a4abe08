"""Carrying a connection's bytes in Ray calls, for an agent whose port cannot be reached.

Each end gives the connection one half of a socket pair, so the same handshake and messages apply.
Many calls are out at once, and Ray may start them in any order, so each has its *turn*.
"""

import asyncio
import contextlib
import itertools
import socket
import threading
from collections import defaultdict, deque
from collections.abc import AsyncIterator, Callable
from typing import Any

from ray.exceptions import RayError

from skydot._base.errors import ClusterError
from skydot.cluster._ray.gate import RayGate

# Above 100 KiB Ray would use its object store, and its client ends the whole process if the node
# dies while it holds an object there.
_PIECE_BYTES = 90_000
_READS_AT_ONCE = 32
_ENDS = OSError, RayError, ClusterError


def open_tunnel(agent: Any, gate: RayGate) -> socket.socket:
    """The master's end. ``agent`` is the handle of an actor with a `TunnelExit`."""
    own, pumped = socket.socketpair()
    pumped.settimeout(None)

    def write() -> None:
        with contextlib.suppress(*_ENDS):
            for turn, data in enumerate(iter(lambda: pumped.recv(_PIECE_BYTES), b"")):
                with gate.in_use():
                    agent.write.remote(turn, data)

    def read() -> None:
        calls = (gate.call(agent.read, turn) for turn in itertools.count())
        with pumped, contextlib.suppress(*_ENDS):
            try:
                out = deque(itertools.islice(calls, _READS_AT_ONCE))
                while data := gate.result(out.popleft()):
                    pumped.sendall(data)
                    out.append(next(calls))
            finally:
                pumped.shutdown(socket.SHUT_RDWR)

    for pump in write, read:
        threading.Thread(target=pump, name="skydot-tunnel", daemon=True).start()
    return own


class TunnelExit:
    """The agent's end. ``admit`` is given the socket when the first bytes come."""

    def __init__(self, admit: Callable[[socket.socket], None]) -> None:
        self._admit, (self._own, self._pumped) = admit, socket.socketpair()
        self._pumped.setblocking(False)
        self._writes, self._reads = _Turns(), _Turns()

    async def write(self, turn: int, data: bytes) -> None:
        async with self._writes.take(turn):
            if turn == 0:
                self._admit(self._own)
            await asyncio.get_running_loop().sock_sendall(self._pumped, data)

    async def read(self, turn: int) -> bytes:
        async with self._reads.take(turn):
            return await asyncio.get_running_loop().sock_recv(self._pumped, _PIECE_BYTES)


class _Turns:
    def __init__(self) -> None:
        self._due: defaultdict[int, asyncio.Event] = defaultdict(asyncio.Event)
        self._due[0].set()

    @contextlib.asynccontextmanager
    async def take(self, turn: int) -> AsyncIterator[None]:
        await self._due[turn].wait()
        try:
            yield
        finally:
            del self._due[turn]
            self._due[turn + 1].set()
