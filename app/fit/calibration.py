"""A scenario for a live cluster, by measuring it."""

import queue
import statistics
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from skydot._base.errors import ClusterError
from skydot._base.interrupts import interrupts_held
from skydot.cluster import Cluster
from skydot.cluster.internal import Layout, Payload, Reply, Request, dispatcher_of, server_names
from skydot.coding import PolyDot

from ._latency import latency_section

_WARM_UP = 2
_BITS = 64
_SILENT_SPEED = 1e-6
_UNEVEN, _NOISE_S = 1.3, 0.005  # Servers that differ less are taken to be alike.


class _Probe(NamedTuple):
    server: str | None
    send_s: float
    latency_s: float | None  # From when the batch was out, which is where deadlines start.
    compute_s: float | None


def calibrate(
    cluster: Cluster, size: int, rounds: int, timeout_s: float, progress: Callable[[int], None]
) -> dict[str, Any]:
    """Send every server a copy of a size×size product, ``rounds`` times, and describe the result.

    The "UAV" is this process, which hovers for free, and the aim is the least latency.
    """
    a, b = np.random.default_rng(0).normal(size=(2, size, size))
    product, mixed = PolyDot().encode(a, b), PolyDot().plain_copies
    buffers = [product.empty_copy()]
    copy = product.copy(mixed)
    operations, symbols = float(np.prod(product.copy_shape)), copy[0].size + copy[1].size
    works = (lambda: np.matmul(*copy)), (lambda: product.copies([mixed], buffers))
    own_s: list[list[float]] = []  # In every round, since a machine's speed wanders.

    probes: dict[str, list[_Probe]] = {station: [] for station in cluster.stations}
    for round in range(-_WARM_UP, rounds):
        for station, found in _probe(cluster, copy, timeout_s).items():
            probes[station] += found if round >= 0 else []
        own_s += [list(map(_time_s, works)) for _ in range(2)]
        progress(max(0, round + 1))
    local_s, encode_s = np.median(own_s[_WARM_UP:], axis=0).tolist()

    return {
        "format": 1,
        "name": "calibrated",
        "stages": 4,
        "time_scale": 1.0,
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
                "clock_hz": _rounded(operations / local_s),
                "coding_symbols_per_s": _rounded(symbols / encode_s),
            }
        ],
        "charging_stations": [{"name": "here"}],
        "base_stations": [
            _describe(station, cluster.stations[station], found, operations, symbols)
            for station, found in probes.items()
        ],
    }


def _probe(cluster: Cluster, copy: tuple[Any, Any], timeout_s: float) -> dict[str, list[_Probe]]:
    inbox: queue.SimpleQueue[Reply] = queue.SimpleQueue()
    channel = dispatcher_of(cluster).open_channel(inbox.put)
    places = [station for station, servers in cluster.stations.items() for _ in range(servers)]
    servers, sends_s, replies = [], [], dict[int, Reply]()
    result = Layout((len(copy[0]), copy[1].shape[1]), copy[0].dtype)

    def pack(half: Any) -> Payload:
        return Payload.whole(channel.buffer(Layout(half.shape, half.dtype)).fill(lambda _: half))

    try:
        for task, station in enumerate(places):
            start = time.perf_counter()
            with interrupts_held():
                inputs = pack(copy[0]), pack(copy[1])
                servers.append(channel.send(Request(task, 1, station, inputs, result))[0])
            sends_s.append(time.perf_counter() - start)
        sent_at = time.perf_counter()
        while (
            len(replies) < len(places) and (left_s := sent_at + timeout_s - time.perf_counter()) > 0
        ):
            try:
                reply = inbox.get(timeout=min(left_s, 0.25))
                replies[reply.task] = reply
            except queue.Empty:
                pass
    finally:
        channel.close()

    probes: dict[str, list[_Probe]] = {station: [] for station in cluster.stations}
    for task, (station, server, send_s) in enumerate(zip(places, servers, sends_s, strict=True)):
        answer = replies.get(task)
        if answer is None or answer.result is None:
            probes[station].append(_Probe(server, send_s, None, None))
        else:
            probes[station].append(
                _Probe(server, send_s, max(0, answer.finished_at - sent_at), answer.compute_s)
            )
    return probes


def _describe(
    station: str, servers: int, probes: list[_Probe], operations: float, symbols: int
) -> dict[str, Any]:
    by_server = {
        name: [each.compute_s for each in probes if each.server == name and each.compute_s]
        for name in server_names(station, servers)
    }
    usual_s = {name: statistics.median(own) for name, own in by_server.items() if own}
    if not usual_s:
        raise ClusterError(f"no server at {station} answered in time; raise --timeout")
    fastest_s, uneven = min(usual_s.values()), {}
    compute_s, speeds = statistics.median(usual_s.values()), dict.fromkeys(by_server, 1.0)
    if len(usual_s) < servers or max(usual_s.values()) > _UNEVEN * fastest_s + _NOISE_S:
        compute_s = fastest_s
        speeds = {
            name: fastest_s / usual_s[name] if name in usual_s else _SILENT_SPEED
            for name in by_server
        }
        uneven = {"server_speeds": list(map(_rounded, speeds.values()))}
    heard = [each for each in probes if each.server in usual_s]
    delays_s = [
        max(0, each.latency_s * speeds[each.server or ""] - compute_s)
        for each in heard
        if each.latency_s is not None
    ]
    return {
        "name": station,
        "servers": servers,
        "price_per_copy": 0,
        "link_rate_bit_s": _rounded(
            _BITS * symbols / statistics.median(each.send_s for each in probes)
        ),
        "server_operations_per_s": _rounded(operations / compute_s),
        **uneven,
        "latency": latency_section(delays_s, len(heard) - len(delays_s)),
    }


def _time_s(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")
