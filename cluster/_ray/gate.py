"""Keeping calls to Ray apart from the end of a cluster.

A call to Ray after its shutdown would start a new one with its defaults, which listen on the LAN.
"""

import contextlib
import threading
from collections.abc import Callable, Iterator
from concurrent import futures
from typing import Any

from skydot._base.errors import ClusterError


class RayGate:
    """Every call to Ray is made inside `in_use`."""

    def __init__(self, ray_is_alive: Callable[[], bool]) -> None:
        self._closed, self._ray_is_alive = False, ray_is_alive
        self._users, self._changed = 0, threading.Condition()

    @contextlib.contextmanager
    def in_use(self) -> Iterator[None]:
        """Holds off `close`. Raises `ClusterError` if that has been called, or Ray is gone."""
        with self._changed:
            self._check_open()
            self._users += 1
        try:
            yield
        finally:
            with self._changed:
                self._users -= 1
                self._changed.notify_all()

    def call(self, method: Any, *arguments: object) -> futures.Future[Any]:
        """Start a call to an actor's method."""
        with self.in_use():
            call: futures.Future[Any] = method.remote(*arguments).future()
            return call

    def result(self, call: futures.Future[Any]) -> Any:
        """Wait for a call, but only while the cluster is open: a dead Ray answers none."""
        while not futures.wait([call], 0.25).done:
            self._check_open()
        return call.result()

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.wait_for(lambda: self._users == 0)

    def _check_open(self) -> None:
        if self._closed or not self._ray_is_alive():
            raise ClusterError("the cluster is closed")
