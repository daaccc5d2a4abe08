"""This process's one connection to Ray, shared by its clusters and ended with the last."""

import atexit
import ctypes
import importlib
import logging
import os
import sys
import threading
from collections.abc import Mapping
from typing import Any

from skydot._base.errors import ClusterError, InputError
from skydot._base.interrupts import interrupts_held

from . import connection
from .address import check_ray_answers, is_loopback
from .health import LocalNode, head_answers, on_a_node
from .private_ray import PrivateRay

Node = Mapping[str, Any]

_lock = threading.RLock()
_current: "Session | None" = None

# In a notebook, importing Ray would advertise widgets that Skydot never shows.
logging.getLogger("ray.widgets.util").setLevel(logging.WARNING)


class Session:
    """A connection to a private Ray, to one at an address, or the caller's own."""

    def __init__(self, address: str | None) -> None:
        self.address = address
        self.users = 0
        self.process_id = os.getpid()
        self._private_ray: PrivateRay | None = None
        self.connected_here = False
        self._worker: object = None
        self._node: LocalNode | None = None

    @property
    def private(self) -> bool:
        return self._private_ray is not None

    def alive(self) -> bool:
        """False once Ray has died or been shut down, or in a forked child."""
        return (
            self.process_id == os.getpid()
            and self._worker is not None
            and self._worker == _ray_identity()
            and (self._node is None or self._node.alive())
        )

    def nodes(self) -> list[Node]:
        """Those that are alive."""
        import ray

        if not head_answers():
            raise ClusterError("the head of the Ray cluster does not answer")
        return [node for node in ray.nodes() if node["Alive"]]  # type: ignore[no-untyped-call]

    def release(self) -> None:
        with _lock:
            self.users -= 1
            if self.users == 0:
                self.close()

    def open(self) -> None:
        if _ray_identity() is None:
            if self.address is None:
                self._private_ray = PrivateRay()
            self._connect()
        elif self.address is not None:
            _check_is_connected_address(self.address)
        self._worker = _ray_identity()
        self._node = LocalNode() if on_a_node() else None

    def _connect(self) -> None:
        with connection.process_restored():
            with interrupts_held():  # Ray cannot be imported twice.
                importlib.import_module("ray")  # While the private Ray starts.

            address = self._private_ray.address() if self._private_ray else self.address
            assert address is not None
            if self.address:
                check_ray_answers(address)
            # Registered after Ray's own exit handler, so that it runs first.
            atexit.register(self.close)
            self.connected_here = True
            connection.connect(address, self._private_ray.token if self._private_ray else None)

    def close(self) -> None:
        global _current
        if self.process_id != os.getpid():
            return
        atexit.unregister(self.close)
        _current = None if _current is self else _current
        still_ours = self.connected_here and (
            self._worker is None or _ray_identity() in (None, self._worker)
        )
        private_ray, self._private_ray = self._private_ray, None
        self.connected_here, self._worker = False, None
        if self._node:
            self._node.close()
        try:
            if still_ours:
                connection.disconnect()
        finally:
            if private_ray:
                private_ray.stop()
                if still_ours:
                    connection.reload_authentication()


def _forget_ray_after_fork() -> None:
    """Ray's exit handler would wait for ever on threads that a forked child does not have."""
    if _current and _current.connected_here:
        atexit.unregister(sys.modules["ray"].shutdown)
        # Never freed, since that would shut down sockets that the parent still uses.
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(sys.modules["ray._private.state"].state))


os.register_at_fork(after_in_child=_forget_ray_after_fork)


def would_be_private(address: str | None) -> bool:
    """Whether a cluster with this address would run on Skydot's own Ray."""
    return address is None and (_ray_identity() is None or bool(_current and _current.private))


def inside_ray_worker() -> bool:
    """Whether this process is a task's or an actor's, which Ray keeps after its work is done."""
    ray = sys.modules.get("ray")
    if ray is None or not ray.is_initialized():
        return False
    return bool(getattr(ray.get_runtime_context().worker, "mode", None) == ray.WORKER_MODE)


def acquire(address: str | None) -> Session:
    """The session in force, or a new one. Call `Session.release` when done with it."""
    global _current
    with _lock:
        if _current and not _current.alive():
            if _current.process_id != os.getpid():
                raise ClusterError("Ray cannot be used after a fork; use the 'spawn' start method")
            _current.close()
        if _current is None:
            session = Session(address)
            try:
                session.open()
            except BaseException:
                session.close()
                raise
            _current = session
        elif address is not None and address != _current.address:
            if _current.private:
                raise InputError(
                    f"cannot attach to {address}: this process already runs a private Ray, "
                    "and Ray allows one connection in a process"
                )
            _check_is_connected_address(address)
        _current.users += 1
        return _current


def _ray_identity() -> object:
    """Something that differs for every connection to Ray; None when there is none."""
    ray = sys.modules.get("ray")
    if ray is None or not ray.is_initialized():
        return None
    return ray.get_runtime_context().get_node_id(), ray.get_runtime_context().get_worker_id()


def _check_is_connected_address(address: str) -> None:
    import ray

    connected = ray.get_runtime_context().gcs_address
    same_here = is_loopback(address) and address.rpartition(":")[2] == connected.rpartition(":")[2]
    if address not in ("auto", connected) and not same_here:
        raise InputError(
            f"cannot attach to {address}: this process is already connected to Ray at {connected}; "
            "leave out the address to use that"
        )
