"""Base stations of edge servers."""

from __future__ import annotations

import itertools
import secrets
from collections.abc import Callable, Mapping
from typing import Self

from skydot._base import checks
from skydot._base.errors import ClusterError, InputError
from skydot._base.host import memory_bytes

from . import _stations
from ._address import check_address
from ._channel import Channel, Reply, Trial
from ._placement import Placement, check_nodes
from .stragglers import Model

_START_TIMEOUT_S = 120
_LEAST_SERVER_BYTES = 64 << 20


class Cluster:
    """Edge servers, each a Ray actor, grouped into base stations. They start at once.

    Args:
        servers: How many in all; 6 unless ``stations`` says.
        stations: How many stations share the servers, named ``bs1``, ``bs2``, …; or the number
            of servers for each name. Servers are named ``bs1/1``, ``bs1/2``, ….
        nodes: For some stations, the Ray node to live on: ``"label=value"``, or a resource's name.
        stragglers: Trouble to inject: text such as ``"drop:0.3"``, or a model.
        seed: Makes that trouble repeatable. A random one is drawn if there is none.
        address: A running Ray cluster's ``HOST:PORT``, or ``"auto"``. Without it, the Ray that
            this process is connected to is used, or else a private one starts on loopback.

    Closing a cluster ends its servers, and Ray only if Skydot started it.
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
    ) -> None:
        self._sizes = _stations.station_sizes(servers, stations)
        self._model = _stations.straggler_model(stragglers, self._sizes)
        self.seed = secrets.randbits(32) if seed is None else checks.whole_number("seed", seed)
        if address is not None:
            check_address(address)
        selectors = {} if nodes is None else check_nodes(nodes, self._sizes)
        self._jobs = itertools.count(1)
        self._closed = False

        from . import _session

        if (
            _session.would_be_private(address)
            and self.servers * _LEAST_SERVER_BYTES > memory_bytes()
        ):
            raise InputError(
                f"{self.servers} servers do not fit in this machine's memory, which holds at most "
                f"{memory_bytes() // _LEAST_SERVER_BYTES}"
            )
        self._session = _session.acquire(address)
        try:
            from ._pool import ServerPool

            self._placement = Placement(self._sizes, selectors, self._session.nodes())
            self._pool = ServerPool(self._sizes, self._placement, self._session.private)
        except BaseException:
            self._session.release()
            raise
        try:
            self._pool.wait_until_started(_START_TIMEOUT_S, self._session.alive)
        except BaseException:
            self.close()
            raise

    @property
    def servers(self) -> int:
        return sum(self._sizes.values())

    @property
    def stations(self) -> dict[str, int]:
        """The number of servers at each station."""
        return dict(self._sizes)

    @property
    def closed(self) -> bool:
        """True after `close`, or once this machine's Ray node has died or been shut down."""
        return self._closed or not self._session.alive()

    @property
    def distrusted(self) -> list[str]:
        """The servers that are no longer used, because they kept giving wrong results."""
        return self._pool.trust.distrusted()

    def process_ids(self) -> dict[str, int]:
        """The process of each server that has started and is not known to have died."""
        running = (server for server in self._pool.servers() if not server.dead)
        return {server.name: server.process_id for server in running if server.process_id}

    def close(self) -> None:
        if self._closed:
            return
        self._closed = True
        try:
            self._pool.close(self._session.alive())
        finally:
            self._session.release()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Cluster {self._sizes}{', closed' if self.closed else ''}>"

    def _open_channel(
        self, deliver: Callable[[Reply], None], trial: Trial | None = None
    ) -> Channel:
        if self.closed:
            cause = "" if self._closed else ", because Ray has died or been shut down"
            raise ClusterError(f"the cluster is closed{cause}")
        return Channel(
            self._pool, trial or Trial(self._model, self.seed, next(self._jobs)), deliver
        )

    def _forget(self, owner: int) -> None:
        if not self.closed:
            self._pool.forget(owner)

    def _spans_machines(self) -> bool:
        return self._placement.spans_machines

    def _expects_stragglers(self) -> bool:
        """False on one untroubled machine, where a spare copy only takes a core from the rest."""
        return self._spans_machines() or any(self._model._terms())
