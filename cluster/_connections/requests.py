"""How a stream to a served host begins: after the handshake, the caller says what it wants.

A request and its reply each travel as the protocol's version, a length, and MessagePack. The first
two keep their form in every version, so that two versions can always tell that they differ.
"""

import contextlib
import socket
import ssl
import struct
from collections.abc import Iterator
from typing import Annotated, TypeVar

import msgspec

from . import security
from .messages import Address, HostReport, ProtocolError
from .security import Credentials, Stream

PROTOCOL_VERSION = 1
_HEADER = struct.Struct("<II")
_MOST_BYTES = 1 << 20
_CONNECT_TIMEOUT_S, _ANSWER_TIMEOUT_S = 2.5, 4.0  # The first allows for two lost SYN packets.

_Count = Annotated[int, msgspec.Meta(ge=0)]


class _Opening(msgspec.Struct, tag=True):
    pass


class Attach(_Opening):
    """From a master: resume my connection to the ``agent``, or else give me a new agent.

    The master's ``secret`` is the same on all hosts, and no other master knows it.
    """

    secret: bytes
    agent: int | None
    received: _Count  # Frames, from that agent.


class Attached(_Opening):
    agent: int
    received: _Count
    report: HostReport


class PassBlocks(_Opening):
    """From another host: I have blocks for the master with this secret."""

    secret: bytes


class Relay(_Opening):
    """From a master: from now on, copy bytes between me and that host."""

    target: Address


class Meet(_Opening):
    """Between two hosts, in both directions and again and again: who I am, and whom I reach."""

    address: Address
    reaches: list[Address]


class Granted(_Opening):
    pass


class Denied(_Opening):
    reason: str
    nothing_listens: bool = False


Request = Attach | PassBlocks | Relay | Meet
_Any = Request | Attached | Granted | Denied
_Reply = TypeVar("_Reply", bound=_Any)
_decode = msgspec.msgpack.Decoder[_Any](_Any).decode


class CallFailed(ConnectionError):
    """Its text names the cause, for the user.

    Attributes:
        nothing_listens: The machine answered that the port is closed.
        incompatible: The host has another key or protocol, so trying again will not help.
    """

    def __init__(self, cause: str, nothing_listens: bool = False, incompatible: bool = False):
        super().__init__(cause)
        self.nothing_listens, self.incompatible = nothing_listens, incompatible


def send(stream: Stream, message: _Any) -> None:
    data = msgspec.msgpack.encode(message)
    stream.write(_HEADER.pack(PROTOCOL_VERSION, len(data)) + data)


def receive(stream: Stream, timeout_s: float = _ANSWER_TIMEOUT_S) -> _Any:
    stream.socket.settimeout(timeout_s)
    version, size_bytes = _HEADER.unpack(stream.read(_HEADER.size))
    if size_bytes > _MOST_BYTES:
        raise ProtocolError("a request is too large")
    data = stream.read(size_bytes)
    stream.socket.settimeout(None)
    if version != PROTOCOL_VERSION:
        raise CallFailed(
            f"it speaks version {version} of the protocol, and this Skydot speaks version "
            f"{PROTOCOL_VERSION}; install the same Skydot on both",
            incompatible=True,
        )
    try:
        return _decode(data)
    except (msgspec.DecodeError, UnicodeError) as error:
        raise ProtocolError("a request is malformed") from error


def ask(stream: Stream, request: Request, expected: type[_Reply]) -> _Reply:
    """Raises `CallFailed`, and then closes the stream."""
    with _explained(stream.socket):
        send(stream, request)
        if isinstance(reply := receive(stream), Denied):
            raise CallFailed(reply.reason, reply.nothing_listens)
        if not isinstance(reply, expected):
            raise ProtocolError("the reply does not fit the request")
        return reply


def reach(address: Address) -> socket.socket:
    """Raises `CallFailed`."""
    try:
        return socket.create_connection(address, _CONNECT_TIMEOUT_S)
    except ConnectionRefusedError:
        raise CallFailed("the port is closed; is skydot serve running there?", True) from None
    except TimeoutError:
        raise CallFailed("it does not answer; it is down, or a firewall blocks the port") from None
    except (OSError, UnicodeError) as error:
        raise CallFailed(getattr(error, "strerror", None) or str(error)) from None


def dial(address: Address, credentials: Credentials, relay: Address | None = None) -> Stream:
    """An authenticated stream, which is encrypted from end to end even through a relay.

    Raises `CallFailed`.
    """
    if relay:
        ask(stream := dial(relay, credentials), Relay(address), Granted)
    with _explained(connected := stream.socket if relay else reach(address)):
        return security.call(connected, credentials, 0, _ANSWER_TIMEOUT_S)


@contextlib.contextmanager
def _explained(connected: socket.socket) -> Iterator[None]:
    try:
        yield
    except (OSError, EOFError, ProtocolError) as error:
        connected.close()
        if isinstance(error, CallFailed):
            raise
        if isinstance(error, ssl.SSLCertVerificationError):
            cause = "it has another key; copy the key file of the cluster's first host"
            raise CallFailed(cause, incompatible=True) from None
        cause = "what listens there does not answer as a Skydot host does"
        raise CallFailed(cause) from error
