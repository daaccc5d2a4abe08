"""A scenario for a live cluster, by measuring it.

First all servers of a station compute the same copy at once, which gives their speeds, delays and
losses. They time that themselves, so the links do not enter. Then `_link_probes` measures those.
"""

import itertools
import queue
import statistics
import time
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from skydot._base.errors import ClusterError
from skydot._base.interrupts import interrupts_held
from skydot.cluster import Cluster
from skydot.cluster.internal import Layout, Payload, Reply, Request, dispatcher_of, server_names
from skydot.cluster.stragglers import Effect
from skydot.coding import PolyDot

from ._latency import latency_section
from ._link_probes import DOWN, UP, LinkProbe, LinkProber

_WARM_UP = 2
_BITS = 64
_SILENT_SPEED = 1e-6
_UNEVEN, _NOISE_S = 1.3, 0.005  # Servers that differ less are taken to be alike.
_TINY = np.ones((1, 1)), np.ones((1, 1))


class _TimedCall(NamedTuple):
    """One copy that came back. ``held_s`` is the time at its server beyond computing."""

    compute_s: float
    held_s: float
    away_s: float  # The rest of the time until its result came.
    injected_link_s: float


class _ServerSpeeds(NamedTuple):
    """A copy's usual time at speed 1, and the speeds of a station's servers."""

    compute_s: float
    speeds: dict[str, float]


# By server, each round's copy, or None if it was lost.
_TimedCalls = dict[str, list[_TimedCall | None]]


def calibrate(
    cluster: Cluster, size: int, rounds: int, timeout_s: float, progress: Callable[[int], None]
) -> dict[str, Any]:
    """Send every server a copy of a size×size product, ``rounds`` times, and describe the result.

    The "UAV" is this process, which hovers for free, and the aim is the least latency.
    """
    a, b = np.random.default_rng(0).normal(size=(2, size, size))
    product = PolyDot().encode(a, b)
    copy, operations = product.copy(PolyDot().plain_copies), float(np.prod(product.copy_shape))
    calls: _TimedCalls = {}
    pings: _TimedCalls = {}
    own_s: list[float] = []  # In every round, since a machine's speed wanders.
    for round in range(-_WARM_UP, rounds):
        for station, count in cluster.stations.items():
            names = server_names(station, count)
            for server, call in _call_all(cluster, station, names, copy, None, timeout_s):
                calls.setdefault(server, []).append(call)
            heard = [name for name in names if any(calls[name])]
            for server, call in _call_all(cluster, station, heard, _TINY, Effect(), timeout_s):
                pings.setdefault(server, []).append(call)
        if round == -1:
            calls, pings = {}, {}
        own_s += [_time_s(lambda: np.matmul(*copy)) for _ in range(2)]
        progress(max(0, round + 1))

    servers = {name: _speeds(name, count, calls) for name, count in cluster.stations.items()}
    probes = LinkProber(
        cluster, {n: list(e.speeds.values()) for n, e in servers.items()}, timeout_s
    )
    up, down = (
        {name: probes.link_bytes_per_s(name, way) for name in servers} for way in (UP, DOWN)
    )
    large = [each for own in probes.large.values() for each in own]
    sizes = copy[0].size + copy[1].size, len(copy[0]) * copy[1].shape[1]
    bases = []
    for name, own in servers.items():
        link_s = 8 * (sizes[0] / up[name] + sizes[1] / down[name])
        bases.append(
            {
                "name": name,
                "servers": len(own.speeds),
                "price_per_copy": 0,
                "link_rate_bit_s": _rounded(8 * up[name]),
                "downlink_rate_bit_s": _rounded(8 * down[name]),
                **_server_rates(own, probes.large[name], operations, sum(sizes)),
                **_delays(own, calls, pings, link_s, _emulated_round_trip_s(cluster, name)),
            }
        )
    _add_hosts(cluster, bases)
    return {
        "format": 1,
        "name": "calibrated",
        "stages": 4,
        "time_scale": 1.0,
        "dtype": "float64",
        "objective": {"minimise": "latency", "deadline_margin": 0.25},
        "prices": {"reservation_per_mah": 0, "work_per_s": 1, "receive_per_j": 0, "hover_per_j": 0},
        "demand": {"sizes": [size]},
        "radio": {"bits_per_symbol": _BITS},
        "uav_types": [
            {
                "name": "master",
                "battery_mah": 0,
                "hover_power_w": 0,
                "cycles_per_bit": 1 / _BITS,  # So that a cycle is one multiply-add.
                "clock_hz": _rounded(operations / statistics.median(own_s[_WARM_UP:])),
                "coding_symbols_per_s": _rounded(
                    sum(each.size_bytes for each in large)
                    / 8
                    / sum(each.master_s for each in large)
                ),
                "radio_rate_bit_s": _rounded(8 * probes.together_bytes_per_s(up, UP)),
                "radio_downlink_rate_bit_s": _rounded(8 * probes.together_bytes_per_s(down, DOWN)),
            }
        ],
        "charging_stations": [{"name": "here"}],
        "base_stations": bases,
    }


def _call_all(
    cluster: Cluster,
    station: str,
    servers: list[str],
    copy: tuple[Any, Any],
    imposed: Effect | None,
    timeout_s: float,
) -> list[tuple[str, _TimedCall | None]]:
    """Send a copy to all these servers at once. ``imposed`` replaces their injected trouble."""
    inbox: queue.SimpleQueue[Reply] = queue.SimpleQueue()
    channel = dispatcher_of(cluster).open_channel(inbox.put)
    sent, replies = list[tuple[float, Effect]](), dict[int, Reply]()
    result = Layout((len(copy[0]), copy[1].shape[1]), copy[0].dtype)

    def pack(half: Any) -> Payload:
        return Payload.whole(channel.buffer(Layout(half.shape, half.dtype)).fill(lambda _: half))

    try:
        with interrupts_held():
            inputs = pack(copy[0]), pack(copy[1])
            for task, server in enumerate(servers):
                request = Request(task, 1, station, inputs, result, server, imposed=imposed)
                sent.append((time.perf_counter(), channel.send(request)[2]))
        give_up_at = time.perf_counter() + timeout_s
        while len(replies) < len(servers) and (left_s := give_up_at - time.perf_counter()) > 0:
            try:
                reply = inbox.get(timeout=min(left_s, 0.25))
                replies[reply.task] = reply
            except queue.Empty:
                pass
    finally:
        channel.close()

    def call(task: int) -> _TimedCall | None:
        if (answer := replies.get(task)) is None or answer.result is None or not answer.timing:
            return None
        (sent_at, effect), timing = sent[task], answer.timing
        held_s = max(0.0, timing.stay_s - timing.inputs_s - timing.compute_s)
        # A server waits out what a straggler model injects after it has stopped its clock.
        injected_s = effect.duration_s(timing.compute_s) - timing.compute_s
        away_s = max(0.0, answer.finished_at - sent_at - timing.stay_s - injected_s)
        return _TimedCall(
            timing.compute_s, held_s + injected_s, away_s, effect.link_s + effect.uplink_s
        )

    return [(server, call(task)) for task, server in enumerate(servers)]


def _speeds(station: str, servers: int, calls: _TimedCalls) -> _ServerSpeeds:
    names = server_names(station, servers)
    times_s = {name: [each.compute_s for each in calls[name] if each] for name in names}
    usual_s = {name: statistics.median(own) for name, own in times_s.items() if own}
    if not usual_s:
        raise ClusterError(f"no server at {station} answered in time; raise --timeout")
    fastest_s = min(usual_s.values())
    if len(usual_s) == servers and max(usual_s.values()) <= _UNEVEN * fastest_s + _NOISE_S:
        return _ServerSpeeds(statistics.median(usual_s.values()), dict.fromkeys(names, 1.0))
    speeds = {n: fastest_s / usual_s[n] if n in usual_s else _SILENT_SPEED for n in names}
    return _ServerSpeeds(fastest_s, speeds)


def _server_rates(
    own: _ServerSpeeds, probes: list[LinkProbe], operations: float, symbols: int
) -> dict[str, Any]:
    """A copy's time is split into reading and writing, as the link probes show it, and the rest."""
    symbol_s = statistics.median(
        8 * each.compute_s * own.speeds[each.server] / each.size_bytes for each in probes
    )
    symbol_s = min(symbol_s, own.compute_s / symbols / 2)
    uneven = set(own.speeds.values()) != {1}
    return {
        "server_operations_per_s": _rounded(operations / (own.compute_s - symbols * symbol_s)),
        "server_symbols_per_s": _rounded(1 / symbol_s),
        **({"server_speeds": list(map(_rounded, own.speeds.values()))} if uneven else {}),
    }


def _delays(
    own: _ServerSpeeds, calls: _TimedCalls, pings: _TimedCalls, link_s: float, emulated_s: float
) -> dict[str, Any]:
    """The round trip, and the delays beyond it. ``link_s`` is a copy's time by the links' rates."""
    heard = [name for name in own.speeds if any(calls[name])]
    trips_s = [each.away_s for name in heard for each in pings.get(name, ()) if each]
    round_trip_s = statistics.median(trips_s or [0.0])
    # What a small call took longer than usual, as in a stall, counts as a delay of one copy.
    excess_s = itertools.cycle([max(0.0, each - round_trip_s) for each in trips_s] or [0.0])
    delays_s = []
    for name in heard:
        for call in filter(None, calls[name]):
            took_s = (
                call.compute_s + call.held_s - min(link_s, call.injected_link_s) + next(excess_s)
            )
            delays_s.append(max(0.0, took_s * own.speeds[name] - own.compute_s))
    return {
        "round_trip_s": _rounded(round_trip_s + emulated_s),
        "latency": latency_section(delays_s, sum(len(calls[n]) for n in heard) - len(delays_s)),
    }


def _emulated_round_trip_s(cluster: Cluster, station: str) -> float:
    """That of a link which a straggler model emulates, since single calls do not cross it."""
    dispatcher = dispatcher_of(cluster)
    links = dispatcher.emulated_links(dispatcher.draws(0))
    return links.measured([station]).link(station).round_trip_s if links else 0.0


def _add_hosts(cluster: Cluster, bases: list[dict[str, Any]]) -> None:
    """Add the memory of each station's host, where the host states it."""
    table = cluster.measurements()
    memory_bytes = {row.name: row.memory_bytes for row in table.hosts}
    for base in bases:
        names = server_names(base["name"], base["servers"])
        hosts = {row.host for row in table.servers if row.name in names}
        if len(hosts) > 1:
            warnings.warn(
                f"{base['name']} has servers on {len(hosts)} hosts, but a plan takes a station to "
                "have one link; for true predictions, give each host a station of its own",
                stacklevel=3,
            )
        if known := [each for each in map(memory_bytes.get, hosts) if each]:
            base["memory_bytes"] = min(known)


def _time_s(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")
