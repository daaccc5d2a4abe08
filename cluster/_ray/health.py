"""Noticing that Ray has died, which it does not tell its clients: their calls just wait."""

import socket
from typing import Any

from skydot._base.errors import ClusterError

_HEAD_TIMEOUT_S = 5


def on_a_node() -> bool:
    """False for a caller who connected through Ray Client, where there is nothing to watch."""
    return _worker().node is not None


def head_answers() -> bool:
    from ray.exceptions import RayError

    if not on_a_node():
        return True
    try:
        _worker().gcs_client.internal_kv_exists(b"skydot", None, timeout=_HEAD_TIMEOUT_S)
    except RayError:
        return False
    return True


class LocalNode:
    """An idle connection to this machine's Ray node, which ends when the node does.

    A node whose head has died follows it within a few minutes.
    """

    def __init__(self) -> None:
        self._socket = socket.socket(socket.AF_UNIX)
        try:
            self._socket.connect(_worker().node.raylet_socket_name)
        except OSError:
            self._socket.close()
            raise ClusterError(
                "the Ray node that this process is connected to has died; call ray.shutdown()"
            ) from None
        self._socket.setblocking(False)

    def alive(self) -> bool:
        try:
            return self._socket.recv(1, socket.MSG_PEEK) != b""
        except OSError as error:
            return isinstance(error, BlockingIOError)

    def close(self) -> None:
        self._socket.close()


def _worker() -> Any:
    from ray._private.worker import global_worker

    return global_worker
