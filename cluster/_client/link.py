"""Keeping the master connected to one served host, for as long as the cluster is open.

A link that is cut gives no error, and the master may have a new address when it comes back. So once
a host has been silent for a moment, the master dials it again and again, directly and through the
other hosts. The first new stream replaces the old one, and the connection resumes on it.
"""

import queue
import threading
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

from skydot.cluster._connections import requests
from skydot.cluster._connections.messages import Address, HostReport, ProtocolError
from skydot.cluster._connections.requests import Attach, Attached, CallFailed
from skydot.cluster._connections.security import Credentials, Stream
from skydot.cluster._hosts.directory import HostDirectory
from skydot.cluster._network import KEPT_WHILE_SILENT_S

from .served_host import ServedHost

_LOOK_EVERY_S = 0.25
_QUIET_S = 1.0  # After this long with no message, the host is asked for a sign of life,
SILENT_S = 2.0  # and after this long with no answer, it is dialled anew.
_HEAD_START_S = 0.3  # For the direct way, before relays are tried too.
_FIRST_DIRECT_RETRY_S, _LAST_DIRECT_RETRY_S = 2.0, 60.0


class LinkOwner(Protocol):
    credentials: Credentials
    secret: bytes
    closed: threading.Event

    @property
    def hosts(self) -> HostDirectory: ...

    def relays_to(self, target: Address) -> Sequence[Address]: ...

    def hear(self, report: HostReport) -> None: ...

    def hosts_changed(self) -> None: ...


class _Way(NamedTuple):
    stream: Stream
    relay: Address | None


class HostLinkKeeper:
    """Its ``host`` is None while the master has no agent there.

    Attributes:
        address: The one to dial. Behind a forwarded port, the host itself goes by another.
        failure: Why the last attempt to connect failed, if it did.
        tried: Is set once the first attempt has ended.
    """

    def __init__(self, address: Address, owner: LinkOwner) -> None:
        self.address, self._owner = address, owner
        self.host: ServedHost | None = None
        self.failure: CallFailed | None = None
        self.tried = threading.Event()
        self._direct_retry_s, self._direct_retry_at = _FIRST_DIRECT_RETRY_S, 0.0

    @property
    def answers(self) -> bool:
        return bool((host := self.host) and not host.lost and host.unanswered_s() < SILENT_S)

    def keep_connected(self, is_wanted: Callable[[], bool]) -> None:
        """Run it on a thread of its own."""
        while not self._owner.closed.is_set() and is_wanted():
            if (host := self.host) and (host.lost or host.unanswered_s() > KEPT_WHILE_SILENT_S):
                self._drop_host()
            elif not host or not self.answers or host.connection.suspended:
                self.connect(self._owner.relays_to(self.address))
            elif time.perf_counter() > host.connection.heard_at + _QUIET_S:
                host.connection.ping()
            if self.answers and host and host.relay and time.monotonic() > self._direct_retry_at:
                self._direct_retry_s = min(2 * self._direct_retry_s, _LAST_DIRECT_RETRY_S)
                self.connect(())
            self._owner.closed.wait(_LOOK_EVERY_S)
        self._drop_host()

    def connect(self, relays: Sequence[Address]) -> None:
        try:
            self._attach(self._dial(relays))
            self.failure = None
        except CallFailed as failure:
            self.failure = failure
            # Its process has ended, so its tasks can fail now and not at their deadlines.
            if failure.nothing_listens and self.host and self.host.connection.suspended:
                self._drop_host()
        finally:
            self._direct_retry_at = time.monotonic() + self._direct_retry_s
            self.tried.set()

    def _dial(self, relays: Sequence[Address]) -> _Way:
        """The first way that works. If none does, it raises the failure that says most."""
        outcomes, settled = queue.SimpleQueue[_Way | CallFailed](), threading.Lock()

        def attempt(relay: Address | None) -> None:
            try:
                stream = requests.dial(self.address, self._owner.credentials, relay)
            except CallFailed as failure:
                return outcomes.put(failure)
            if settled.acquire(blocking=False):
                return outcomes.put(_Way(stream, relay))
            stream.socket.close()

        waiting, started, failures = [None, *relays], 0, list[CallFailed]()
        while waiting or len(failures) < started:
            if waiting:
                threading.Thread(None, attempt, None, [waiting.pop(0)], daemon=True).start()
                started += 1
            try:
                outcome = outcomes.get(timeout=_HEAD_START_S if waiting else None)
            except queue.Empty:
                continue
            if isinstance(outcome, _Way):
                return outcome
            failures.append(outcome)
        raise max(failures, key=lambda each: (each.incompatible, each.nothing_listens))

    def _attach(self, way: _Way) -> None:
        owner, host = self._owner, self.host
        old = (host.agent, host.connection.suspend()) if host and not host.lost else (None, 0)
        reply = requests.ask(way.stream, Attach(owner.secret, *old), Attached)
        if is_new := not host or reply.agent != old[0]:
            self._drop_host()
            host = ServedHost(reply.agent, reply.report, owner.hosts.meters, owner.hear)
        assert host
        host.relay, host.report, self.host = way.relay, reply.report, host
        try:
            host.connection.resume(way.stream, reply.received)
        except ProtocolError:
            way.stream.socket.close()
            return self._drop_host()
        owner.hear(reply.report)
        if is_new:
            owner.hosts_changed()

    def _drop_host(self) -> None:
        host, self.host = self.host, None
        if host:
            host.close()
            self._owner.hosts_changed()
