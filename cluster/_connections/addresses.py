"""The addresses of served hosts, as users write them."""

import re

from skydot._base.errors import InputError

from .messages import Address

SCHEME, DEFAULT_PORT = "skydot://", 7591
_ADDRESS = re.compile(rf"(?:{SCHEME})?(?:([\w.-]+)|\[([\w:.%]+)\])(?::(\d{{1,5}}))?/?", re.ASCII)


def is_served(address: object) -> bool:
    return isinstance(address, str) and address.startswith(SCHEME)


def parse_address(name: str, text: str) -> Address:
    if (found := _ADDRESS.fullmatch(text)) and 0 < (port := int(found[3] or DEFAULT_PORT)) < 65536:
        return found[1] or found[2], port
    scheme = SCHEME * is_served(text)
    raise InputError(f"{name} must be {scheme}HOST or {scheme}HOST:PORT, got {text!r}")


def address_text(address: Address) -> str:
    """The default port is left out."""
    host, port = address
    return (f"[{host}]" if ":" in host else host) + f":{port}" * (port != DEFAULT_PORT)
