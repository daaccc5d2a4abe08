"""The options of ``skydot serve``, checked before anything starts."""

import errno
import ipaddress
import socket
from dataclasses import dataclass

from skydot._base import checks
from skydot._base.errors import ClusterError, InputError
from skydot._base.host import cores, memory_bytes
from skydot._base.sizes import parse_bytes
from skydot.cluster._connections.addresses import parse_address
from skydot.cluster._connections.messages import Address
from skydot.cluster._servers.stations import MOST_SERVERS, check_servers_fit, station_sizes


@dataclass(frozen=True)
class ServeSettings:
    address: Address  # Port 0 stands for any.
    join: Address | None
    servers: int
    station: str | None
    memory_bytes: int

    @staticmethod
    def of(
        host: str,
        port: int,
        join: str | None,
        servers: int | None,
        station: str | None,
        memory: str | None,
    ) -> "ServeSettings":
        own = _numeric("--host", host)
        if own.is_unspecified:
            raise InputError(
                f"--host must be the address that others reach this host at, not {host}"
            )
        joined = None if join is None else parse_address("--join", join)
        if joined and own.is_loopback and not _numeric("--join", joined[0]).is_loopback:
            raise InputError(f"{joined[0]} could not reach this host at {host}; give --host too")
        count = checks.whole_number(
            "--servers", cores() if servers is None else servers, 1, MOST_SERVERS
        )
        check_servers_fit(count)
        if station is not None:
            station_sizes(None, {station: count})
        return ServeSettings(
            (str(own), checks.whole_number("--port", port, 0, 65535)),
            joined,
            count,
            station,
            memory_bytes() // 2 if memory is None else parse_bytes("--memory", memory),
        )

    def bind(self) -> socket.socket:
        host, port = self.address
        try:
            family = socket.AF_INET6 if ":" in host else socket.AF_INET
            return socket.create_server(self.address, family=family)
        except OSError as error:
            if error.errno == errno.EADDRNOTAVAIL:
                raise InputError(f"--host must be an address of this machine, got {host}") from None
            reason = "it is in use" if error.errno == errno.EADDRINUSE else error.strerror
            raise ClusterError(
                f"cannot listen on port {port}: {reason}; give another --port"
            ) from None


def _numeric(name: str, host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address:
    try:
        found = socket.getaddrinfo(host.strip("[]"), None, type=socket.SOCK_STREAM)
        return ipaddress.ip_address(min(found)[4][0])  # IPv4 comes first.
    except (OSError, ValueError):
        raise InputError(f"{name} must be an address or a known host name, got {host!r}") from None
