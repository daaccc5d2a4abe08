"""Making ``ray.init`` stay on loopback and leave the calling process as it was."""

import contextlib
import os
import signal
import socket
import sys
import threading
from collections.abc import Iterator

from skydot._base.errors import ClusterError

_CONNECT_TIMEOUT_S = 5


def is_loopback(address: str) -> bool:
    return address.startswith(("127.", "localhost:", "[::1]:"))


def check_reachable(address: str) -> None:
    """Fail now, where Ray would keep trying for minutes."""
    if address == "auto":
        return
    host, _, port = address.rpartition(":")
    try:
        socket.create_connection((host.strip("[]"), int(port)), _CONNECT_TIMEOUT_S).close()
    except OSError as error:
        raise ClusterError(
            f"no Ray cluster answers at {address}: {error.strerror or error}"
        ) from None


@contextlib.contextmanager
def interrupts_deferred() -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    interrupts: list[object] = []
    previous = signal.signal(signal.SIGINT, lambda *_: interrupts.append(None))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
        if interrupts:
            signal.raise_signal(signal.SIGINT)


@contextlib.contextmanager
def process_restored() -> Iterator[None]:
    """Undo what Ray does to the environment, the exception hook and SIGTERM."""
    environment, on_exception = dict(os.environ), sys.excepthook
    on_terminate = signal.getsignal(signal.SIGTERM)
    try:
        yield
    finally:
        for name in os.environ.keys() - environment.keys():
            del os.environ[name]
        os.environ.update(environment)
        sys.excepthook = on_exception
        if on_terminate is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, on_terminate)


@contextlib.contextmanager
def settings(address: str, embedded_token: str | None) -> Iterator[None]:
    """Constants are patched, since Ray reads their variables at import, which may be past."""
    from ray._private import ray_constants, worker

    with contextlib.ExitStack() as undo:

        def patch(owner: object, name: str, value: object) -> None:
            undo.callback(setattr, owner, name, getattr(owner, name))
            setattr(owner, name, value)

        # It would print each server's death on standard output; reports tell of those instead.
        patch(worker, "listen_error_messages", lambda *_: None)
        if is_loopback(address):  # Else Ray swaps in the LAN address, found by probing a route.
            patch(ray_constants, "ENABLE_RAY_CLUSTER", False)
        # Or Ray's client ends this process a minute after losing the head.
        os.environ.setdefault("RAY_gcs_rpc_server_reconnect_timeout_s", str(10**9))
        if embedded_token:
            patch(ray_constants, "RAY_ENABLE_UV_RUN_RUNTIME_ENV", False)
            os.environ.update(RAY_AUTH_MODE="token", RAY_AUTH_TOKEN=embedded_token)
            reload_authentication()
        yield


def reload_authentication() -> None:
    """Ray keeps the first mode and token that it reads for the life of the process."""
    from ray import _raylet

    _raylet.Config.initialize("")  # type: ignore[attr-defined]
    _raylet.AuthenticationTokenLoader.instance().reset_cache()  # type: ignore[attr-defined]
