"""Accepting connections, and making them."""

import contextlib
import socket
import sys
import threading
from collections.abc import Callable, Iterable

from . import security
from .messages import Address, ProtocolError
from .security import Credentials, Stream

LocalAddress = bytes | Address  # Where the servers of one machine connect to.

_CONNECT_TIMEOUT_S = 4
_MOST_HANDSHAKES = 64  # Further callers wait, so that strangers cannot use up the threads.


class Listener:
    """Passes each authenticated stream to ``on_stream``, with its caller's number."""

    def __init__(
        self,
        bound: socket.socket,
        credentials: Credentials,
        on_stream: Callable[[Stream, int], None],
    ) -> None:
        self.address = bound.getsockname()
        self._socket, self._credentials, self._on_stream = bound, credentials, on_stream
        self._handshakes = threading.Semaphore(_MOST_HANDSHAKES)
        self._closed = threading.Event()
        bound.settimeout(None)  # Whatever the program has set with socket.setdefaulttimeout.
        bound.listen(socket.SOMAXCONN)
        threading.Thread(target=self._accept_all, name="skydot-listener", daemon=True).start()

    def admit(self, connected: socket.socket) -> None:
        """Treat a socket that was connected in another way as if it had been accepted."""
        threading.Thread(None, self._authenticate, "skydot-admit", [connected], daemon=True).start()

    def close(self) -> None:
        self._closed.set()
        with contextlib.suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)

    def _accept_all(self) -> None:
        with self._socket:
            while not self._closed.is_set():
                try:
                    with self._handshakes:  # Only waits until there is room for one more.
                        pass
                    self.admit(self._socket.accept()[0])
                except OSError:  # Such as too many open files.
                    self._closed.wait(0.05)

    def _authenticate(self, connected: socket.socket) -> None:
        try:
            with self._handshakes:
                stream, caller = security.answer(connected, self._credentials)
            self._on_stream(stream, caller)
        except (OSError, EOFError, ProtocolError):
            connected.close()


def local_socket() -> socket.socket:
    """A socket that only this machine can reach."""
    if sys.platform != "linux":
        return socket.create_server(("127.0.0.1", 0))
    bound = socket.socket(socket.AF_UNIX)
    bound.bind("")  # Linux picks a name, which is not a file and goes with the process.
    return bound


def network_socket(host: str, ports: Iterable[int]) -> socket.socket | None:
    """A socket on the first free port at that address, where port 0 is any; None if none is."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    for port in ports:
        with contextlib.suppress(OSError):
            return socket.create_server((host, port), family=family)
    return None


def connect(address: LocalAddress, credentials: Credentials, caller: int) -> Stream:
    with contextlib.ExitStack() as on_error:
        if isinstance(address, bytes):
            (connected := on_error.enter_context(socket.socket(socket.AF_UNIX))).connect(address)
        else:
            connected = socket.create_connection(address[:2], _CONNECT_TIMEOUT_S)
            on_error.enter_context(connected)
        stream = security.call(connected, credentials, caller)
        on_error.pop_all()
    return stream
