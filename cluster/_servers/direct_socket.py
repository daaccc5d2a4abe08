"""A socket between the master and one server of its private Ray, for small and frequent calls.

A call through Ray passes half a dozen threads on each side, which costs more than a solver's whole
product. Whatever the socket cannot take at once still goes through Ray.

Both ends unpickle what they get. So the socket lies in a private folder, and each end asks the
kernel which process the other is before it reads anything.
"""

import asyncio
import contextlib
import itertools
import os
import pickle
import socket
import struct
import threading
from concurrent.futures import Future
from pathlib import Path
from typing import Any

_MOST_BYTES = 208_000  # Two inline halves. Linux's default buffer holds that.


class SocketCallError(Exception):
    """What the server raised, by name. With ``fatal``, it has gone."""

    def __init__(self, name: str, fatal: bool = False) -> None:
        self.name, self.fatal = name, fatal


class SocketClient:
    """The master's end."""

    def __init__(self, connected: socket.socket) -> None:
        self._socket: socket.socket | None = connected
        self._numbers, self._lock = itertools.count(), threading.Lock()
        self._waiting: dict[int, Future[Any]] = {}
        threading.Thread(None, self._listen, "skydot-socket", [connected], daemon=True).start()

    @staticmethod
    def to(path: str, server_process: int) -> "SocketClient | None":
        with contextlib.suppress(OSError), contextlib.ExitStack() as unless_connected:
            own = unless_connected.enter_context(_new_socket())
            own.connect(path)
            if _peer_process(own) == server_process:
                own.setblocking(True)
                unless_connected.pop_all()
                return SocketClient(own)
        return None

    def call(self, method: str, arguments: tuple[object, ...]) -> Future[Any] | None:
        """None if it was not sent. It never waits, since the server may be frozen."""
        number, answer = next(self._numbers), Future[Any]()
        message = pickle.dumps((number, method, arguments), pickle.HIGHEST_PROTOCOL)
        with self._lock, contextlib.suppress(OSError):
            if self._socket and len(message) <= _MOST_BYTES:
                self._socket.send(message, socket.MSG_DONTWAIT | socket.MSG_NOSIGNAL)
                self._waiting[number] = answer
                return answer
        return None

    def close(self) -> None:
        with self._lock, contextlib.suppress(OSError):
            if self._socket:
                self._socket.shutdown(socket.SHUT_RDWR)

    def _listen(self, connected: socket.socket) -> None:
        room = memoryview(bytearray(_MOST_BYTES))
        try:
            with contextlib.suppress(OSError):
                while size := connected.recv_into(room):
                    self._settle(*pickle.loads(room[:size]))
        finally:
            with self._lock:
                self._socket = None
                connected.close()
            for number in list(self._waiting):
                self._settle(number, None, SocketCallError("ActorDiedError", fatal=True))

    def _settle(self, number: int, result: object, error: SocketCallError | None) -> None:
        with self._lock:
            answer = self._waiting.pop(number)
        if error:
            answer.set_exception(error)
        else:
            answer.set_result(result)


class SocketServer:
    """The server's end, which takes one connection: that of the master's process."""

    def __init__(self, server: object, folder: Path, master_process: int) -> None:
        self.path = str(folder / f"server-{os.getpid()}")
        self._server, self._listener = server, _new_socket()
        self._listener.bind(self.path)
        self._listener.listen(1)
        self._sending = asyncio.Lock()
        self._tasks: set[asyncio.Task[None]] = set()  # The loop does not keep them alive.
        self._start(self._serve(master_process))

    async def _serve(self, master_process: int) -> None:
        loop, room = asyncio.get_running_loop(), memoryview(bytearray(_MOST_BYTES))
        with self._listener:
            connected, _ = await loop.sock_accept(self._listener)
            while _peer_process(connected) != master_process:
                connected.close()
                connected, _ = await loop.sock_accept(self._listener)
        os.unlink(self.path)
        with contextlib.suppress(OSError):
            while size := await loop.sock_recv_into(connected, room):
                self._start(self._answer(connected, *pickle.loads(room[:size])))

    async def _answer(
        self, connected: socket.socket, number: int, method: str, arguments: tuple[object, ...]
    ) -> None:
        result = failure = None
        try:
            result = await getattr(self._server, method)(*arguments)
        except Exception as error:
            failure = SocketCallError(type(error).__name__)
        try:
            message = pickle.dumps((number, result, failure), pickle.HIGHEST_PROTOCOL)
            async with self._sending:
                await asyncio.get_running_loop().sock_sendall(connected, message)
        except Exception:  # The master must not wait for this answer, so it replaces the server.
            with contextlib.suppress(OSError):
                connected.shutdown(socket.SHUT_RDWR)

    def _start(self, work: Any) -> None:
        self._tasks.add(task := asyncio.ensure_future(work))
        task.add_done_callback(self._tasks.discard)


def _peer_process(connected: socket.socket) -> int:
    credentials = struct.Struct("3i")  # Process, user and group.
    raw = connected.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, credentials.size)
    return int(credentials.unpack(raw)[0])


def _new_socket() -> socket.socket:
    """Raises OSError on a system that cannot send such messages whole, or name their sender."""
    if not hasattr(socket, "SO_PEERCRED"):
        raise OSError("the system does not say who is at the other end of a socket")
    made = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
    made.setblocking(False)  # Whatever the program has set with socket.setdefaulttimeout.
    if made.getsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF) < _MOST_BYTES + 1024:
        made.close()
        raise OSError("the socket's buffer is too small")
    return made
