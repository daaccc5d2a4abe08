"""A cluster's stations and the names of their servers, checked before anything starts."""

from collections.abc import Mapping

from skydot._base import checks
from skydot._base.errors import InputError
from skydot._base.host import memory_bytes
from skydot.cluster import stragglers
from skydot.cluster.stragglers._models import terms

DEFAULT_SERVERS = 6
MOST_SERVERS = 10_000
_LEAST_SERVER_BYTES = 64 << 20


def station_sizes(servers: int | None, stations: int | Mapping[str, int]) -> dict[str, int]:
    """The number of servers at each station."""
    if servers is not None:
        servers = checks.whole_number("servers", servers, 1, MOST_SERVERS)
    if not isinstance(stations, Mapping):
        count = checks.whole_number("stations", stations, 1, servers or MOST_SERVERS)
        each, extra = divmod(servers or max(DEFAULT_SERVERS, count), count)
        return {f"bs{n + 1}": each + (n < extra) for n in range(count)}

    sizes = {}
    for name, size in stations.items():
        if not isinstance(name, str) or not name or "/" in name:
            raise InputError(f"a station's name must be text without '/', got {name!r}")
        sizes[name] = checks.whole_number(f"the servers at {name!r}", size, 1)
    total = checks.whole_number("the stations' servers", sum(sizes.values()), 1, MOST_SERVERS)
    if servers not in (None, total):
        raise InputError(f"servers is {servers}, but the stations have {total}")
    return sizes


def check_servers_fit(count: int) -> None:
    """For servers that are all on this machine."""
    if count > (most := memory_bytes() // _LEAST_SERVER_BYTES):
        raise InputError(
            f"{count} servers do not fit in this machine's memory, which holds at most {most}"
        )


def server_name(station: str, place: int) -> str:
    return f"{station}/{place + 1}"


def server_names(station: str, size: int) -> list[str]:
    return [server_name(station, place) for place in range(size)]


def names_a_server(model: stragglers.Model) -> bool:
    return any("/" in place for _, places in terms(model) for place in places)


def straggler_model(given: object, sizes: Mapping[str, int] | None) -> stragglers.Model:
    """Without ``sizes``, the places that it names are left to be checked later."""
    model = stragglers.parse(given or "") if given is None or isinstance(given, str) else given
    if not isinstance(model, stragglers.Model):
        raise InputError(f"stragglers must be text like 'drop:0.3', or a model, got {given!r}")
    if sizes is None:
        return model
    known = {*sizes, *(name for each in sizes.items() for name in server_names(*each))}
    for term, places in terms(model):
        if places and isinstance(term, stragglers.MasterLink):
            raise InputError("masterlink is shared by all stations, so it takes no @")
        of_a_station = isinstance(term, stragglers.StationLink | stragglers.Stalls)
        if of_a_station and (server := next((each for each in places if "/" in each), None)):
            raise InputError(f"a link belongs to a station, and {server!r} is a server")
        for place in set(places) - known:
            layout = ", ".join(f"{name} ({name}/1 to {name}/{n})" for name, n in sizes.items())
            raise InputError(f"stragglers name {place!r}, but the cluster has {layout}")
    return model
