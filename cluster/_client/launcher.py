"""Opening servers on served hosts, and following the hosts as they come and go."""

import atexit
import os
import random
import secrets
import threading
import time
import warnings
from collections.abc import Sequence
from functools import partial
from weakref import WeakKeyDictionary

from skydot._base.errors import ClusterError
from skydot.cluster._connections.addresses import address_text
from skydot.cluster._connections.messages import Address, HostReport
from skydot.cluster._connections.security import Credentials
from skydot.cluster._hosts.directory import HostDirectory
from skydot.cluster._ray.session import Node
from skydot.cluster._servers.handle import ServerHandle
from skydot.cluster._servers.launcher import Launcher
from skydot.cluster._servers.placement import STATION_LABEL, Placement

from .link import HostLinkKeeper
from .served_host import ServedHost

_OTHER_HOSTS_S = 1.5  # A host that takes longer to answer at the start joins later.
_RELAYS_TRIED = 2


class ServedLauncher(Launcher):
    """Making it connects to the ``first`` host, and to those that it knows of.

    A node is named by its host's address. Those that name no station get the ``default_station``.
    """

    why_dead = "this process is a fork of the one that opened it"

    def __init__(self, first: Address, credentials: Credentials, default_station: str | None):
        super().__init__()
        self.hosts, self.credentials = HostDirectory(), credentials
        self.secret, self.closed = secrets.token_bytes(32), threading.Event()
        self._default_station, self._process_id = default_station, os.getpid()
        self._lock, self._changing = threading.Lock(), threading.RLock()
        self._servers: WeakKeyDictionary[ServerHandle, ServedHost | None] = WeakKeyDictionary()
        self._links: dict[Address, HostLinkKeeper] = {}  # By the address that a host goes by.
        self._first = HostLinkKeeper(first, self)
        self._first.connect(())
        if not self._first.host:
            raise ClusterError(
                f"cannot use the host at {address_text(first)}: {self._first.failure}"
            )
        atexit.register(self.close, ())
        threading.Thread(
            None, self._first.keep_connected, None, [lambda: True], daemon=True
        ).start()
        until = time.monotonic() + _OTHER_HOSTS_S
        for address in self._first.host.report.reaches:
            link = self._links.get(address)
            if link and link.tried.wait(until - time.monotonic()) and link.failure:
                text = f"cannot use the host at {address_text(address)} yet: {link.failure}"
                warnings.warn(text, stacklevel=3)

    def links(self) -> dict[Address, HostLinkKeeper]:
        return dict(sorted(self._links.copy().items()))

    def alive(self) -> bool:
        return os.getpid() == self._process_id

    def nodes(self) -> Sequence[Node]:
        nodes = []
        for host in self._served():
            report, station = host.report, host.report.station or self._default_station
            named = {STATION_LABEL: station, "station": station} if station else {}
            nodes.append(
                {
                    "NodeID": address_text(report.address),
                    "Resources": dict.fromkeys(named.values(), 1) | {"CPU": report.servers},
                    "Labels": named | {"host": report.address[0]},
                }
            )
        return nodes

    def look_for_nodes(self) -> None:
        """There is no need, since the hosts report them."""

    def start(
        self, name: str, node: str | None, placement: Placement, neighbours: int
    ) -> ServerHandle:
        server, host = ServerHandle(name, node), self.hosts.find(node or "")
        self._servers[server] = None
        if isinstance(host, ServedHost):
            self._servers[server] = host
            host.open_server(server)
        return server

    def stop(self, server: ServerHandle) -> None:
        if host := self._servers.pop(server, None):
            host.close_server(server)

    def close(self, servers: Sequence[ServerHandle]) -> None:
        if self.alive():
            atexit.unregister(self.close)
            self.closed.set()
            self.hosts.close()

    # The rest is for the links.

    def relays_to(self, target: Address) -> Sequence[Address]:
        able = [
            link.address
            for link in self._links.copy().values()
            if (host := link.host) and link.answers and not host.relay
            if target in host.report.reaches
        ]
        return random.sample(able, min(len(able), _RELAYS_TRIED))

    def hear(self, report: HostReport) -> None:
        with self._lock:
            if not self._links:
                self._links[report.address] = self._first
            for address in (each for each in report.reaches if each not in self._links):
                self._links[address] = link = HostLinkKeeper(address, self)
                is_wanted = partial(self._is_wanted, address)
                threading.Thread(None, link.keep_connected, None, [is_wanted], daemon=True).start()

    def hosts_changed(self) -> None:
        with self._changing:
            for host in self._served():
                self.hosts.add(address_text(host.report.address), host)
            for server in (ref() for ref in self._servers.keyrefs()):
                if server and not server.node:  # Its replacement may find a node now.
                    server.give_up()
            self.on_nodes(self.nodes())

    def _served(self) -> list[ServedHost]:
        return [host for link in self.links().values() if (host := link.host) and not host.lost]

    def _is_wanted(self, address: Address) -> bool:
        """A host is forgotten once it is gone, and the hosts that answer no longer know of it."""
        with self._lock:
            reports = [k.host.report for k in self._links.values() if k.host and k.answers]
            known = any(address in each.reaches + each.cannot_reach for each in reports)
            if not (wanted := bool(known or not reports or self._links[address].host)):
                del self._links[address]
            return wanted
