"""A served host's one port, and the masters that come and go there.

A master's agent outlives its link for a while, with its blocks and its finished results, so that
the master can resume where it was. When that time is up, everything of the master's is freed.
"""

import itertools
import logging
import math
import threading
import time
from functools import partial

from skydot.cluster._connections import requests
from skydot.cluster._connections.addresses import address_text
from skydot.cluster._connections.flow_control import LinkMeters
from skydot.cluster._connections.listener import Listener
from skydot.cluster._connections.memory_limit import MemoryLimit
from skydot.cluster._connections.messages import Address, HostReport, ProtocolError
from skydot.cluster._connections.requests import (
    Attach,
    Attached,
    CallFailed,
    Denied,
    Granted,
    Meet,
    PassBlocks,
    Relay,
)
from skydot.cluster._connections.security import Credentials, Stream
from skydot.cluster._network import KEPT_WHILE_SILENT_S

from .members import Members
from .relay import relay
from .server_actors import ServerActors
from .settings import ServeSettings
from .shared_agent import SharedAgent

# For a master whose stream was closed, as when its process is killed, or whose memory is needed.
_KEPT_BRIEFLY_S = 15.0
_SILENT_S = 5.0  # A master that is alive and in reach asks for a sign of life every second.
_LOOK_EVERY_S = 0.25
_REPORTED_BYTES = 10**6  # Smaller changes in the use of memory are not worth a message.
_log = logging.getLogger("skydot.serve")


class Service:
    """It listens from the start. Masters that come before `run` wait for their servers."""

    def __init__(self, settings: ServeSettings, credentials: Credentials) -> None:
        self._station, self._credentials = settings.station, credentials
        self._actors, self._limit = (
            ServerActors(settings.servers),
            MemoryLimit(settings.memory_bytes),
        )
        self._meters, self._numbers = LinkMeters(), itertools.count(1)
        self._agents: dict[bytes, SharedAgent] = {}  # By their masters' secrets.
        self._silent: set[SharedAgent] = set()
        self._lock, self._refusal_logged_at = threading.Lock(), -math.inf
        bound = settings.bind()
        self.address: Address = bound.getsockname()[:2]
        self.members = Members(self.address, credentials)
        self._listener = Listener(bound, credentials, self._admit)

    def start_servers(self) -> None:
        self._actors.start()

    def run(self) -> None:
        """It ends only by an exception, such as that of Ctrl-C."""
        reported = None
        while True:
            if not self._actors.running:
                _log.info("This host's Ray has died. Starting it again.")
                self._actors.start()
            self._look_after_masters()
            if (report := self._report()) != reported:
                reported = report
                for agent in self._agents.copy().values():
                    if agent not in self._silent:
                        agent.master.send(report)
            time.sleep(_LOOK_EVERY_S)

    def close(self) -> None:
        self._listener.close()
        self.members.close()
        for agent in self._agents.copy().values():
            agent.master.close()
        self._actors.close()

    def _report(self) -> HostReport:
        return HostReport(
            self.address,
            self._station,
            self._actors.count,
            len(self._agents),
            self._limit.most_bytes,
            round(self._limit.used_bytes() / _REPORTED_BYTES) * _REPORTED_BYTES,
            self.members.reached(),
            self.members.reached(False),
        )

    def _look_after_masters(self) -> None:
        short_of_memory = time.monotonic() < self._limit.refused_at + _KEPT_BRIEFLY_S
        if short_of_memory and time.monotonic() > self._refusal_logged_at + _KEPT_BRIEFLY_S:
            self._refusal_logged_at = time.monotonic()
            most_mb = self._limit.most_bytes / 1e6
            _log.info("Refused work that does not fit in the %.0f MB of --memory.", most_mb)
        for secret, agent in self._agents.copy().items():
            briefly = agent.master.suspended or short_of_memory
            if agent.master.closed or agent.silent_s > (
                _KEPT_BRIEFLY_S if briefly else KEPT_WHILE_SILENT_S
            ):
                self._remove(secret, agent)
            elif (agent.silent_s > _SILENT_S) != (agent in self._silent):
                self._silent ^= {agent}
                _log.info("%s %s.", agent.name, "is silent" if agent in self._silent else "is back")

    def _remove(self, secret: bytes, agent: SharedAgent) -> None:
        with self._lock:
            if self._agents.get(secret) is not agent:
                return
            del self._agents[secret]
        self._silent.discard(agent)
        agent.master.close()
        _log.info("%s %s.", agent.name, "has left" if agent.has_left else "is gone, and was freed")

    def _admit(self, stream: Stream, _: int) -> None:
        try:
            request = requests.receive(stream)
        except CallFailed:  # The reply shows the caller this host's version.
            requests.send(stream, Denied("the protocol's version differs"))
            raise
        match request:
            case Attach():
                self._attach(stream, request)
            case Meet():
                self.members.answer(stream, request)
            case PassBlocks(secret) if agent := self._agents.get(secret):
                requests.send(stream, Granted())
                agent.admit_peer(stream)
            case Relay(target):
                self._relay(stream, target)
            case _:
                raise ProtocolError("the request is not for this host")

    def _attach(self, stream: Stream, request: Attach) -> None:
        agent, received = self._agents.get(request.secret), request.received
        if not agent or agent.master.closed or agent.number != request.agent:
            if agent:
                self._remove(request.secret, agent)
            name = f"Master {next(self._numbers)} at {stream.socket.getpeername()[0]}"
            call_peer = partial(self._call_peer, request.secret)
            agent, received = (
                SharedAgent(name, self._actors, call_peer, self._meters, self._limit),
                0,
            )
            with self._lock:
                self._agents[request.secret] = agent
            _log.info("%s has connected.", name)
        with agent.attaching:
            requests.send(stream, Attached(agent.number, agent.master.suspend(), self._report()))
            agent.master.resume(stream, received)

    def _call_peer(self, secret: bytes, target: Address) -> Stream:
        self._check_member(target)
        stream = requests.dial(target, self._credentials)
        requests.ask(stream, PassBlocks(secret), Granted)
        return stream

    def _relay(self, stream: Stream, target: Address) -> None:
        try:
            self._check_member(target)
            far = requests.reach(target)
        except CallFailed as failure:
            requests.send(stream, Denied(str(failure), failure.nothing_listens))
            raise
        with far:
            requests.send(stream, Granted())
            relay(stream.socket, far, KEPT_WHILE_SILENT_S)

    def _check_member(self, target: Address) -> None:
        """So that a master cannot make this host contact anything else."""
        if target not in self.members:
            raise CallFailed(f"{address_text(target)} is not a host of this cluster")
