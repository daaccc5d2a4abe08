"""Authenticating a connection, and encrypting it.

Each cluster has a random key. It is in a file for served hosts, and otherwise the master makes it
and Ray hands it to the agents and servers. Before anything else is read, each end of a connection
proves that it has the key, with an HMAC of random bytes that the other end chose. The key itself
never crosses a connection.

An encrypted cluster also has a certificate, which is derived from its key. Both ends must present
it, and it is the only one that they trust. TLS then begins before the proof.
"""

import datetime
import hmac
import os
import secrets
import socket
import ssl
import struct
import tempfile
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import TypeVar

from .messages import ProtocolError

Bytes = bytes | memoryview
Outcome = TypeVar("Outcome")

_GREETING = struct.Struct("<8sQ16s")  # The protocol's name, the caller's number, random bytes.
_PROTOCOL, _RANDOM_BYTES, _PROOF_BYTES = b"skydot/1", 16, 32
HANDSHAKE_TIMEOUT_S = 10
_TLS_READ_BYTES = 1 << 18


@dataclass(frozen=True)
class Credentials:
    key: bytes = field(repr=False)
    certificate: bytes | None = field(repr=False)  # With its private key, as PEM.

    @staticmethod
    def new(encrypt: bool) -> "Credentials":
        return Credentials.of(secrets.token_bytes(32), encrypt)

    @staticmethod
    def of(key: bytes, encrypt: bool = True) -> "Credentials":
        return Credentials(key, _certificate(key) if encrypt else None)

    def proof(self, role: bytes, challenge: bytes) -> bytes:
        """The role keeps one end's proof from being passed off as the other's."""
        return hmac.digest(self.key, role + challenge, "sha256")


class Stream:
    """A socket's bytes. One thread may read while another sends.

    Attributes:
        round_trip_s: As measured by the handshake.
    """

    def __init__(self, connected: socket.socket) -> None:
        self.socket, self.round_trip_s = connected, 0.0

    def receive_into(self, room: memoryview, fill: bool = False) -> int:
        """Wait for some bytes, or with ``fill`` if possible for all that fit. Gives their count."""
        if not (count := self.socket.recv_into(room, 0, socket.MSG_WAITALL * fill)):
            raise EOFError
        return count

    def to_wire(self, parts: list[Bytes]) -> list[Bytes]:
        """What to write to the socket in order to send these."""
        return parts

    def write(self, data: bytes) -> None:
        """Like `read`, it waits, and so is only for the time before a `Connection` starts."""
        self.socket.sendall(b"".join(self.to_wire([data])))

    def read(self, size_bytes: int) -> bytes:
        room, count = memoryview(bytearray(size_bytes)), 0
        while count < size_bytes:
            count += self.receive_into(room[count:])
        return bytes(room)


class _TlsStream(Stream):
    """It uses TLS in memory, because an ``SSLSocket`` must not be shared between threads."""

    def __init__(self, connected: socket.socket, certificate: bytes, listening: bool) -> None:
        super().__init__(connected)
        self._incoming, self._outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
        context = _tls_context(certificate, listening)
        self._tls = context.wrap_bio(self._incoming, self._outgoing, listening)
        self._lock = threading.Lock()
        self._retry(self._tls.do_handshake, handshake=True)
        connected.sendall(self._outgoing.read())

    def receive_into(self, room: memoryview, fill: bool = False) -> int:
        data = self._retry(lambda: self._tls.read(len(room)))
        if not data:
            raise EOFError
        room[: len(data)] = data
        return len(data)

    def to_wire(self, parts: list[Bytes]) -> list[Bytes]:
        with self._lock:
            for part in filter(len, parts):
                self._tls.write(part)
            return [self._outgoing.read()]

    def _retry(self, step: Callable[[], Outcome], handshake: bool = False) -> Outcome:
        """Feed TLS from the socket until ``step`` has what it needs."""
        while True:
            try:
                with self._lock:
                    return step()
            except ssl.SSLWantReadError:
                if handshake:
                    self.socket.sendall(self._outgoing.read())
                if not (data := self.socket.recv(_TLS_READ_BYTES)):
                    raise EOFError from None
                with self._lock:
                    self._incoming.write(data)


def call(
    connected: socket.socket,
    credentials: Credentials,
    caller: int,
    timeout_s: float = HANDSHAKE_TIMEOUT_S,
) -> Stream:
    """The handshake of the end that has connected. ``caller`` tells the other end who it is."""
    stream = _open(connected, credentials, False, timeout_s)
    greeting = _GREETING.pack(_PROTOCOL, caller, secrets.token_bytes(_RANDOM_BYTES))
    answer = _exchange(stream, greeting, _RANDOM_BYTES + _PROOF_BYTES)
    challenge = greeting + answer[:_RANDOM_BYTES]
    _verify(answer[_RANDOM_BYTES:], credentials.proof(b"listener", challenge))
    stream.write(credentials.proof(b"caller", challenge))
    connected.settimeout(None)
    return stream


def answer(connected: socket.socket, credentials: Credentials) -> tuple[Stream, int]:
    """The handshake of the end that has accepted. Also gives the caller's number."""
    stream = _open(connected, credentials, True, HANDSHAKE_TIMEOUT_S)
    greeting = _exchange(stream, b"", _GREETING.size)
    protocol, caller, _ = _GREETING.unpack(greeting)
    _verify(protocol, _PROTOCOL)
    challenge = greeting + (random := secrets.token_bytes(_RANDOM_BYTES))
    proof = _exchange(stream, random + credentials.proof(b"listener", challenge), _PROOF_BYTES)
    _verify(proof, credentials.proof(b"caller", challenge))
    connected.settimeout(None)
    return stream, caller


def _open(
    connected: socket.socket, credentials: Credentials, listening: bool, timeout_s: float
) -> Stream:
    connected.settimeout(timeout_s)
    if connected.family == socket.AF_UNIX:  # It does not leave the machine.
        return Stream(connected)
    connected.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    certificate = credentials.certificate
    return _TlsStream(connected, certificate, listening) if certificate else Stream(connected)


def _exchange(stream: Stream, data: bytes, answer_bytes: int) -> bytes:
    began_s = time.perf_counter()
    stream.write(data)
    answered = stream.read(answer_bytes)
    stream.round_trip_s = time.perf_counter() - began_s
    return answered


def _verify(given: bytes, expected: bytes) -> None:
    if not hmac.compare_digest(given, expected):
        raise ProtocolError("the other end does not belong to this cluster")


@lru_cache(maxsize=8)
def _tls_context(certificate: bytes, listening: bool) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER if listening else ssl.PROTOCOL_TLS_CLIENT)
    context.minimum_version = ssl.TLSVersion.TLSv1_3
    context.check_hostname, context.verify_mode = False, ssl.CERT_REQUIRED
    with tempfile.TemporaryDirectory() as folder:  # The library reads keys only from files.
        with open(path := os.path.join(folder, "cluster.pem"), "wb") as file:
            file.write(certificate)
        context.load_cert_chain(path)
        context.load_verify_locations(path)
    return context


def _certificate(cluster_key: bytes) -> bytes:
    from cryptography import x509
    from cryptography.hazmat.primitives import serialization as to_bytes
    from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

    key = Ed25519PrivateKey.from_private_bytes(hmac.digest(cluster_key, b"certificate", "sha256"))
    name = x509.Name.from_rfc4514_string("CN=skydot")
    # It is valid at any date, since an edge device's clock may be far off.
    dates = datetime.datetime(1970, 1, 1), datetime.datetime(9999, 1, 1)
    draft = x509.CertificateBuilder(name, name, key.public_key(), 1, *dates)
    pem, key_format = to_bytes.Encoding.PEM, to_bytes.PrivateFormat.PKCS8
    private = key.private_bytes(pem, key_format, to_bytes.NoEncryption())
    return private + draft.sign(key, None).public_bytes(pem)
