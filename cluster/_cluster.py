"""Base stations of edge servers."""

from __future__ import annotations

import os
import secrets
from collections.abc import Iterable, Mapping
from typing import NoReturn, Self

from skydot._base import checks
from skydot._base.cards import card
from skydot._base.errors import InputError
from skydot._base.words import counted

from ._client.launcher import ServedLauncher
from ._connections.addresses import SCHEME, is_served, parse_address
from ._connections.key_file import key_path, read_key
from ._dispatcher import Dispatcher
from ._hosts.settings import NetworkSettings, network_settings
from ._ray import session as ray_session
from ._ray.address import check_address
from ._servers.launcher import Launcher
from ._servers.placement import Placement
from ._servers.pool import ServerPool
from ._servers.selectors import parse_selectors
from ._servers.stations import check_servers_fit, names_a_server, station_sizes, straggler_model
from ._survey import survey
from ._table import ClusterTable
from .stragglers import Model

_START_TIMEOUT_S = 120


class Cluster:
    """Edge servers, each a Ray actor, grouped into base stations. Making it starts them.

    Args:
        servers: How many in all. By default a private Ray has 6. Any other Ray has one for each
            core of its nodes, and served hosts give all theirs, also as they join and leave.
        stations: How many stations share the servers, named ``bs1``, ``bs2``, …; or the number
            of servers for each name. Servers are named ``bs1/1``, ``bs1/2``, ….
        nodes: For some stations, the Ray node to live on: ``"label=value"``, or a resource's name.
            As in Ray, a value may also be ``!a``, ``in(a,b)`` or ``!in(a,b)``.
        stragglers: Delays and faults to inject: text such as ``"drop:0.3"``, or a model.
        seed: Makes those repeatable. A random one is drawn if there is none.
        address: ``skydot://HOST`` or ``skydot://HOST:PORT`` for any host of ``skydot serve``. Or a
            running Ray cluster's ``HOST:PORT``, or ``"auto"``. Without it, the Ray that this
            process is connected to is used, or else a private one starts on loopback.
        ports: Where other hosts may listen for blocks: a port, several, or text like
            ``"7000-7009"``. By default it is ``SKYDOT_PORTS``, or else any free port.
        encrypt: Use TLS between hosts. It is also used with ``SKYDOT_ENCRYPT=1``, and whenever
            Ray's own TLS is on. Served hosts always use it.
        key_file: The key of the served hosts. By default it is the file that ``SKYDOT_KEY_FILE``
            names, or else ``~/.skydot/key``.

    Closing a cluster ends its servers, and Ray only if Skydot started it. Served hosts go on.
    """

    def __init__(
        self,
        servers: int | None = None,
        *,
        stations: int | Mapping[str, int] = 1,
        nodes: Mapping[str, str] | None = None,
        stragglers: str | Model | None = None,
        seed: int | None = None,
        address: str | None = None,
        ports: int | str | Iterable[int] | None = None,
        encrypt: bool = False,
        key_file: str | os.PathLike[str] | None = None,
    ) -> None:
        sizes = station_sizes(servers, stations)
        fixed = servers is not None or isinstance(stations, Mapping)
        self.seed = secrets.randbits(32) if seed is None else checks.whole_number("seed", seed)
        network = network_settings(ports, encrypt)
        # Unless told otherwise, a cluster of served hosts has the stations that they name.
        open_layout = is_served(address) and not fixed and stations == 1 and not nodes
        model = straggler_model(stragglers, None if open_layout else sizes)
        selectors = {} if nodes is None else parse_selectors(nodes, sizes)
        if address is not None and is_served(address):
            if ports is not None:
                raise InputError("ports is for a Ray cluster; served hosts have chosen their own")
            first, credentials = parse_address("address", address), read_key(key_path(key_file))
            launcher: Launcher = ServedLauncher(first, credentials, "bs1" if open_layout else None)
        elif key_file is not None:
            raise InputError(f"key_file goes with an address that begins with {SCHEME}")
        else:
            fixed = fixed or names_a_server(model) or ray_session.would_be_private(address)
            launcher = _ray_launcher(address, sum(sizes.values()), network)
        try:
            placement = Placement(None if open_layout else list(sizes), selectors, launcher.nodes())
            sizes = dict.fromkeys(placement.named_stations, 1) if open_layout else sizes
            self._pool = ServerPool(sizes, placement, launcher, by_cores=not fixed)
            self._dispatcher = Dispatcher(self._pool, model, self.seed)
            if is_served(address):
                self._pool.follow(launcher.nodes())  # A host may have answered meanwhile.
                straggler_model(model, self._pool.sizes())
        except BaseException:
            launcher.close(())
            raise
        try:
            self._pool.wait_until_started(_START_TIMEOUT_S)
        except BaseException:
            self.close()
            raise

    @property
    def servers(self) -> int:
        return sum(self.stations.values())

    @property
    def stations(self) -> dict[str, int]:
        """The number of servers at each station."""
        return self._pool.sizes()

    @property
    def closed(self) -> bool:
        """True after `close`, or once this machine's Ray node has died or been shut down."""
        return self._dispatcher.closed

    @property
    def distrusted(self) -> list[str]:
        """The servers that are no longer used, because they kept giving wrong results."""
        return self._pool.trust.distrusted()

    def process_ids(self) -> dict[str, int]:
        """The process of each server that has started and is not known to have died."""
        running = (server for server in self._pool.servers() if not server.dead)
        return {server.name: server.process_id for server in running if server.process_id}

    def measurements(self) -> ClusterTable:
        """What its masters have learned of each host and server. Printing the cluster shows it."""
        return survey(self._dispatcher)

    def close(self) -> None:
        self._dispatcher.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __reduce__(self) -> NoReturn:
        raise TypeError(
            "a Cluster or Master cannot be pickled or copied, because its servers answer only to "
            "this process; make a Cluster in the other process, with the same address if it has one"
        )

    def _repr_html_(self) -> str:
        facts = {name: counted(count, "server") for name, count in self.stations.items()}
        return (
            card(
                "Cluster" + ", closed" * self.closed,
                facts | {"distrusted servers": ", ".join(self.distrusted) or None},
            )
            + self.measurements()._repr_html_()
        )

    def __str__(self) -> str:
        return f"{self!r}\n{self.measurements()}"

    def __repr__(self) -> str:
        return f"<Cluster {self.stations}{', closed' if self.closed else ''}>"


def _ray_launcher(address: str | None, servers: int, network: NetworkSettings) -> Launcher:
    if address is not None:
        check_address(address)
    if ray_session.would_be_private(address):
        check_servers_fit(servers)
    session = ray_session.acquire(address)
    try:
        from ._servers.ray_launcher import RayLauncher  # It imports Ray.

        return RayLauncher(session, network)
    except BaseException:
        session.release()
        raise


def dispatcher_of(cluster: Cluster) -> Dispatcher:
    return cluster._dispatcher  # noqa: SLF001
