"""The user's choices for the connections between hosts, from arguments or from the environment."""

import os
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from skydot._base import checks
from skydot._base.errors import InputError

_LAST_PORT = 65535
_YES, _NO = ("1", "true"), ("", "0", "false")


class NetworkSettings(NamedTuple):
    ports: Sequence[int]  # Each agent takes the first that is free. Port 0 stands for any.
    encrypt: bool


def network_settings(ports: int | str | Iterable[int] | None, encrypt: bool) -> NetworkSettings:
    if not isinstance(encrypt, bool):
        raise InputError(f"encrypt must be True or False, got {encrypt!r}")
    if (asked := os.environ.get("SKYDOT_ENCRYPT", "").lower()) not in _YES + _NO:
        raise InputError(f"SKYDOT_ENCRYPT must be 1 or 0, got {asked!r}")
    encrypt = encrypt or asked in _YES or os.environ.get("RAY_USE_TLS", "").lower() in _YES
    if ports is not None:
        return NetworkSettings(_ports("ports", ports), encrypt)
    text = os.environ.get("SKYDOT_PORTS")
    return NetworkSettings(_ports("SKYDOT_PORTS", text) if text else [0], encrypt)


def _ports(name: str, given: object) -> list[int]:
    numbers = given if isinstance(given, Iterable) else [given]
    if isinstance(given, str):
        span = re.fullmatch(r"\s*(\d+)(?:-(\d+))?\s*", given, re.ASCII)
        numbers = range(int(span[1]), int(span[2] or span[1]) + 1) if span else ()
    if ports := [checks.whole_number(name, each, 1, _LAST_PORT) for each in numbers]:
        return ports
    raise InputError(f"{name} must be a port or a range of them, like '7000-7009', got {given!r}")
