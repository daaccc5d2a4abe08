"""What a cluster's masters have learned of its hosts and servers, as two tables."""

import html
from dataclasses import dataclass
from typing import Any, NamedTuple

from skydot._base.cards import grid
from skydot._base.words import aligned, duration


class HostRow(NamedTuple):
    """A rate is None if it has not been measured, or if the host shares the master's memory."""

    name: str
    servers: int
    receives_bytes_per_s: float | None
    sends_bytes_per_s: float | None
    round_trip_s: float | None
    # The rest is known only of a served host.
    masters: int | None = None
    used_bytes: int | None = None
    memory_bytes: int | None = None
    relay: str | None = None  # The host through which the master reaches it.
    cannot_reach: tuple[str, ...] = ()  # Other hosts.


class ServerRow(NamedTuple):
    """The figures are None until it has been measured."""

    name: str
    host: str
    state: str
    tasks: int = 0
    operations_per_s: float | None = None  # Multiply-adds.
    delay_s: float | None = None  # The mean time of a call, apart from computing.
    jitter_s: float | None = None  # The mean deviation of that.
    loss: float | None = None
    measured_ago_s: float | None = None


@dataclass(frozen=True, repr=False)
class ClusterTable:
    """Print it, or read its rows. The first of the ``hosts`` is the master, if it has a link."""

    hosts: tuple[HostRow, ...]
    servers: tuple[ServerRow, ...]

    def to_dict(self) -> dict[str, Any]:
        """As plain values, ready for JSON."""
        hosts = [row._asdict() | {"cannot_reach": list(row.cannot_reach)} for row in self.hosts]
        return {"format": 1, "hosts": hosts, "servers": [row._asdict() for row in self.servers]}

    def __repr__(self) -> str:
        gaps = [[sentence] for sentence in self._gaps()]
        return "\n\n".join(map(aligned, filter(None, [*self._cells(), gaps])))

    def _repr_html_(self) -> str:
        gaps = "".join(f"<p>{html.escape(sentence)}</p>" for sentence in self._gaps())
        return "".join(map(grid, ("Hosts", "Servers"), self._cells())) + gaps

    def _gaps(self) -> list[str]:
        """Who cannot reach whom."""
        sentences = []
        for row in self.hosts:
            who = "The master" if row.name == "master" else row.name
            sentences += [f"{who} cannot reach {each}." for each in row.cannot_reach]
            if row.relay:
                sentences.append(f"The master reaches {who} only through {row.relay}.")
        return sentences

    def _cells(self) -> list[list[list[str]]]:
        hosts = [["host", "servers", "receives", "sends", "round trip"]]
        served = any(host.memory_bytes for host in self.hosts)
        hosts[0] += ["masters", "memory"] * served
        for host in self.hosts:
            rates = map(_bit_rate, (host.receives_bytes_per_s, host.sends_bytes_per_s))
            hosts.append([host.name, str(host.servers or "-"), *rates, _time(host.round_trip_s)])
            hosts[-1] += [str(host.masters or "-"), _memory(host)] * served
        servers = [["server", "host", "state", "tasks", "speed", "delay", "lost", "measured"]]
        for row in self.servers:
            figures = ["-"] * 4
            if row.operations_per_s is not None:
                figures = [
                    f"{2 * row.operations_per_s / 1e9:.3g} GFLOP/s",
                    f"{_time(row.delay_s)} ± {_time(row.jitter_s)}",
                    f"{row.loss:.0%}",
                    f"{_time(row.measured_ago_s)} ago",
                ]
            servers.append([row.name, row.host, row.state, f"{row.tasks:,}", *figures])
        return [hosts, servers]


def _time(seconds: float | None) -> str:
    return "-" if seconds is None else duration(seconds)


def _memory(host: HostRow) -> str:
    if host.memory_bytes is None or host.used_bytes is None:
        return "-"
    return f"{host.used_bytes / 1e6:,.0f} of {host.memory_bytes / 1e6:,.0f} MB"


def _bit_rate(bytes_per_s: float | None) -> str:
    if bytes_per_s is None:
        return "-"
    mbit_s = 8e-6 * bytes_per_s
    return f"{mbit_s:,.0f} Mbit/s" if mbit_s >= 10 else f"{mbit_s:.2g} Mbit/s"
