"""A cluster as the runtime uses it: which servers can take work, and a channel for each job."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Callable, Iterable
from typing import NamedTuple, Protocol

from skydot._base.errors import ClusterError
from skydot._base.host import cores

from ._emulated_links import EmulatedLinks, has_links
from ._network import Network, measured_link, measured_master
from ._servers.pool import ServerPool
from ._table import ServerRow
from ._transport.channel import Channel, Reply
from .stragglers import Model
from .stragglers._injection import Draws
from .stragglers._models import terms


class ServerInfo(NamedTuple):
    """A server that can take work now."""

    name: str
    host: str  # Servers of one host share its link, and the blocks that have crossed it.
    beside_master: bool  # On the master's machine, and so on its cores.
    machine: str  # Its servers share cores. Hosts with emulated links may share one.
    share_of_cores: float  # Of its machine's, when it works at full speed.
    calls: int  # Its unanswered tasks, of any job.


class ServerFigures(Protocol):
    def server_row(self, blank: ServerRow) -> ServerRow:
        """Fill in what has been measured of a server."""


class Dispatcher:
    """``learned`` is where the runtime keeps what its jobs have measured."""

    learned: ServerFigures | None = None

    def __init__(self, pool: ServerPool, model: Model, seed: int) -> None:
        self.pool, self.cores = pool, cores()  # Those that servers on this machine have.
        self.model, self._seed = model, seed
        self._jobs = itertools.count(1)
        self._emulated: tuple[Draws, EmulatedLinks] | None = None
        self._closed = False

    @property
    def closed(self) -> bool:
        return self._closed or not self.pool.launcher.alive()

    @property
    def spans_machines(self) -> bool:
        return self.pool.placement.spans_machines or not self.pool.own_node

    @property
    def shares_memory(self) -> bool:
        """Whether servers on this machine work on the master's memory itself, with no copies."""
        return bool((own := self.pool.hosts.own) and not own.lost)

    @property
    def expects_stragglers(self) -> bool:
        """False on one untroubled machine, where a spare copy only takes a core from the rest."""
        return self.spans_machines or bool(terms(self.model))

    @property
    def has_remote_hosts(self) -> bool:
        return bool(self.pool.hosts.remote())

    def age_s(self) -> float:
        return self.pool.age_s()

    def measured(self, hosts: Iterable[str]) -> Network:
        """What is known of the master's link and of these hosts'. Its own machine is left out."""
        remote, links = self.pool.hosts.remote(), {}
        for name in filter(remote.__contains__, hosts):
            rates, window = remote[name].rates, remote[name].connection.window
            downlink = max(rates.downlink_bytes_per_s, window.path.bytes_per_s)
            links[name] = measured_link(rates.uplink_bytes_per_s, downlink, window.round_trip_s)
        return Network(measured_master(*self.pool.hosts.meters.rates()), links)

    def stalled_hosts(self) -> set[str]:
        """Call it now and then during a job. It asks quiet hosts for a sign of life."""
        return {name for name, host in self.pool.hosts.remote().items() if host.has_stalled()}

    def emulated_links(self, draws: Draws) -> EmulatedLinks | None:
        """The links that a job's model injects, if any. Jobs with the same model share them."""
        if not has_links(draws.model):
            return None
        if not (known := self._emulated) or known[0][:2] != draws[:2]:
            links = EmulatedLinks(draws.model, draws.seed, self.pool.sizes(), Network())
            known = self._emulated = draws, links
        return known[1]

    def check_open(self) -> None:
        if self.closed:
            cause = "" if self._closed else f", because {self.pool.launcher.why_dead}"
            raise ClusterError(f"the cluster is closed{cause}")

    def draws(self, job: int) -> Draws:
        """Those of the job with that number. The cluster's own count from 1."""
        return Draws(self.model, self._seed, job)

    def open_channel(self, deliver: Callable[[Reply], None], draws: Draws | None = None) -> Channel:
        self.check_open()
        self.pool.launcher.look_for_nodes()
        with contextlib.suppress(IndexError):
            while True:
                self.pool.abandoned.pop().free()
        return Channel(self.pool, draws or self.draws(next(self._jobs)), deliver)

    def available(self, stations_as_hosts: bool = False) -> list[ServerInfo]:
        pool = self.pool
        self.pool.launcher.look_for_nodes()
        for station in pool.sizes():
            pool.replace_dead(station)
        return [
            ServerInfo(
                server.name,
                server.name.rpartition("/")[0] if stations_as_hosts else str(server.node),
                server.node == pool.own_node,
                str(server.node),
                server.share_of_cores,
                len(server.tasks),
            )
            for server in pool.servers()
            if server.process_id and pool.usable(server)
        ]

    def hopeless(self) -> bool:
        """Whether no server will be of use again, however long the master waits."""
        pool = self.pool
        return self.closed or not any(pool.trust.holds_for(each.name) for each in pool.servers())

    def close(self) -> None:
        if not self._closed:
            self._closed = True
            self.pool.close()
