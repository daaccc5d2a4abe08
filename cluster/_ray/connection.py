"""Connecting to Ray and leaving it, on loopback if asked, with the calling process unharmed."""

import atexit
import contextlib
import logging
import os
import signal
import sys
import textwrap
import threading
from collections.abc import Iterator
from functools import partial

from skydot._base.errors import ClusterError

from .address import is_loopback

_NODE_TIMEOUT_S, _DISCONNECT_TIMEOUT_S = 10, 15
_DISCONNECTING = "skydot-disconnect"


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


def connect(address: str, private_token: str | None) -> None:
    import ray

    for thread in threading.enumerate():
        if thread.name == _DISCONNECTING:  # It holds a lock that ray.init would wait for.
            thread.join(1)
            if thread.is_alive():
                raise ClusterError("the last Ray's node is frozen; end it, or restart Python")
    try:
        with _settings(address, private_token):
            ray.init(address=address, log_to_driver=False, logging_level=logging.ERROR)
    except Exception as error:
        reason = textwrap.shorten(str(error), 400, placeholder=" …")
        if str(error.__cause__).startswith("No node info found"):
            reason = f"this machine is not a node of it; join with ray start --address={address}"
        if "AuthenticationError" in str(error.__cause__ or error.__context__):
            reason = "it wants its token; set RAY_AUTH_MODE=token and RAY_AUTH_TOKEN"
        raise ClusterError(f"cannot use the Ray cluster at {address}: {reason}") from error


@contextlib.contextmanager
def _settings(address: str, private_token: str | None) -> Iterator[None]:
    """Constants are patched, since Ray reads their variables at import, which may be past."""
    from ray._private import ray_constants, services, worker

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
        # Or, under an init process, it does so on disconnecting from a node that has died.
        os.environ.setdefault("RAY_RAYLET_PID", str(os.getpid()))
        # Something answers there already; if it is not the head, asking again will not help.
        patch(ray_constants, "NUM_REDIS_GET_RETRIES", 2)
        find_node = partial(
            services.get_node_to_connect_for_driver, timeout_seconds=_NODE_TIMEOUT_S
        )
        patch(services, "get_node_to_connect_for_driver", find_node)
        if private_token:
            patch(ray_constants, "RAY_ENABLE_UV_RUN_RUNTIME_ENV", False)
            os.environ.update(RAY_AUTH_MODE="token", RAY_AUTH_TOKEN=private_token)
        reload_authentication()
        yield
    # Nothing listens to these, and closing them later would wait for a head that is out of reach.
    for name in ("gcs_error_subscriber", "gcs_log_subscriber"):
        if subscriber := vars(worker.global_worker).pop(name, None):
            subscriber.close()


def disconnect() -> None:
    """``ray.shutdown``, which would wait for ever on a frozen node."""
    import ray

    leaving = threading.Thread(target=ray.shutdown, name=_DISCONNECTING, daemon=True)
    try:
        leaving.start()
    except RuntimeError:  # Some versions of Python start no thread in an exit handler.
        ray.shutdown()
        return
    leaving.join(_DISCONNECT_TIMEOUT_S)
    if leaving.is_alive():
        atexit.unregister(ray.shutdown)


def reload_authentication() -> None:
    """Ray keeps the first mode and token that it reads for the life of the process."""
    from ray import _raylet

    _raylet.Config.initialize("")  # type: ignore[attr-defined]
    _raylet.AuthenticationTokenLoader.instance().reset_cache()  # type: ignore[attr-defined]
