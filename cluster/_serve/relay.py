"""Copying bytes between a master and a host that it cannot reach. They stay encrypted."""

import contextlib
import socket
import threading

_CHUNK_BYTES = 1 << 18


def relay(near: socket.socket, far: socket.socket, silence_s: float) -> None:
    """Returns when either end has closed, or has been silent for that long."""

    def copy(source: socket.socket, target: socket.socket) -> None:
        with contextlib.suppress(OSError):
            while data := source.recv(_CHUNK_BYTES):
                target.sendall(data)
        for each in source, target:
            with contextlib.suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)

    with near, far:
        far.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for each in near, far:
            each.settimeout(silence_s)
        (back := threading.Thread(None, copy, "skydot-relay", [far, near], daemon=True)).start()
        copy(near, far)
        back.join()
