"""Whether an address is a Ray cluster's, found out before Ray tries it for minutes."""

import os
import re
import socket

from skydot._base.errors import ClusterError, InputError

_HOST_AND_PORT = re.compile(r"([\w.:\[\]-]+):(\d+)")
_TIMEOUT_S = 5

# Ray speaks gRPC, whose servers answer HTTP/2's greeting with a frame of settings.
_SETTINGS = b"\x04\0\0\0\0\0"
_GREETING = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n" + b"\0\0\0" + _SETTINGS


def check_address(address: object) -> None:
    if isinstance(address, str) and address.startswith("ray://"):
        raise InputError(
            f"Ray Client addresses like {address!r} are not supported; "
            "run on a node of the cluster and pass HOST:PORT or 'auto'"
        )
    found = _HOST_AND_PORT.fullmatch(address) if isinstance(address, str) else None
    if address != "auto" and not (found and 0 < int(found[2]) < 65536):
        raise InputError(
            f"address must be HOST:PORT or 'auto' for Ray, or skydot://HOST, got {address!r}"
        )


def is_loopback(address: str) -> bool:
    return address.startswith(("127.", "localhost:", "[::1]:"))


def check_ray_answers(address: str) -> None:
    target = _last_started() if address == "auto" else address
    if not (found := _HOST_AND_PORT.fullmatch(target)):
        return  # From RAY_ADDRESS, in a form that only Ray knows.
    try:
        with socket.create_connection((found[1].strip("[]"), int(found[2])), _TIMEOUT_S) as peer:
            if os.environ.get("RAY_USE_TLS", "0").lower() in ("1", "true") or _greets(peer):
                return
        reason = "something else listens there; give the head's port, which is usually 6379"
    except (OSError, UnicodeError, OverflowError) as error:
        reason = getattr(error, "strerror", None) or str(error)
    raise ClusterError(f"no Ray cluster answers at {target}: {reason}")


def _greets(peer: socket.socket) -> bool:
    peer.sendall(_GREETING)
    with peer.makefile("rb") as reply:
        return reply.read(9)[3:] == _SETTINGS


def _last_started() -> str:
    """What "auto" stands for. Ray remembers a cluster that has since died."""
    from ray._private.services import get_ray_address_from_environment

    try:
        return str(get_ray_address_from_environment("auto", None))
    except ConnectionError:
        raise ClusterError(
            "no Ray node runs on this machine; start or join a cluster with ray start, "
            "or leave out the address"
        ) from None
