"""Gathering the rows of a cluster's table."""

from __future__ import annotations

from collections import Counter
from typing import TYPE_CHECKING

from ._client.launcher import ServedLauncher
from ._connections.addresses import address_text
from ._dispatcher import Dispatcher
from ._network import HostLink, is_measured
from ._table import ClusterTable, HostRow, ServerRow

if TYPE_CHECKING:
    from ._servers.handle import ServerHandle


def survey(dispatcher: Dispatcher) -> ClusterTable:
    """With injected link models, the stations are the hosts."""
    pool, links = dispatcher.pool, dispatcher.emulated_links(dispatcher.draws(0))
    served = pool.launcher if isinstance(pool.launcher, ServedLauncher) else None
    remote, servers = pool.hosts.remote(), pool.servers()
    hosts = [each.name.rpartition("/")[0] if links else each.node or "none" for each in servers]

    def name_of(host: str) -> str:
        if links or served:
            return host
        address = remote[host].address if host in remote else None
        node = f"{address[0]} ({host[:6]})" if address else f"node {host[:6]}"
        return "this machine" if host == pool.own_node else node

    def state_of(server: ServerHandle) -> str:
        if not pool.trust.holds_for(server.name):
            return "distrusted"
        if server.dead or dispatcher.closed:
            return "ended"
        return "starting" if not server.process_id else "silent" if server.silent() else "ready"

    rows = [ServerRow(s.name, name_of(h), state_of(s)) for s, h in zip(servers, hosts, strict=True)]
    if dispatcher.learned:
        rows = list(map(dispatcher.learned.server_row, rows))
    network = (links or dispatcher).measured(set(hosts))
    host_rows = [_host_row("master", 0, network.master)] * bool(network.hosts)
    host_rows += [_host_row(name_of(h), n, network.hosts.get(h)) for h, n in Counter(hosts).items()]
    if served and not links:
        host_rows = _with_reports(host_rows, served)
    return ClusterTable(tuple(host_rows), tuple(rows))


def _with_reports(rows: list[HostRow], launcher: ServedLauncher) -> list[HostRow]:
    """Add what the served hosts say of themselves, and those on which the master has no server."""
    by_name = {"master": _host_row("master", 0, None)} | {row.name: row for row in rows}
    out_of_reach = []
    for address, link in launcher.links().items():
        name, host = address_text(address), link.host
        row = by_name.setdefault(name, _host_row(name, 0, None))
        out_of_reach += [name] * (not link.answers)
        if host:
            by_name[name] = row._replace(
                masters=host.report.masters,
                used_bytes=host.report.used_bytes,
                memory_bytes=host.report.memory_bytes,
                relay=address_text(host.relay) if host.relay else None,
                cannot_reach=tuple(map(address_text, host.report.cannot_reach)),
            )
    by_name["master"] = by_name["master"]._replace(cannot_reach=tuple(out_of_reach))
    return list(by_name.values())


def _host_row(name: str, servers: int, link: HostLink | None) -> HostRow:
    if link is None:
        return HostRow(name, servers, None, None, None)
    sends, receives = (rate if is_measured(rate) else None for rate in link[:2])
    return HostRow(name, servers, receives, sends, link.round_trip_s if servers else None)
