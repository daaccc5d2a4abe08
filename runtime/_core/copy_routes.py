"""How the two halves of a coded copy reach its host.

Each half is a weighted sum of an operand's plain blocks. The master can mix it and send it, which
moves one block's bytes. Or the host can mix it, which moves nothing if the plain blocks are there.
So a host mixes whenever the plain blocks that it lacks are no more than the halves that they would
save, counting the copies that are about to follow.

A block that a host has already been sent is passed on from there, unless the master is much faster.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from typing import NamedTuple

from skydot.cluster.internal import UNLIMITED_BYTES_PER_S

from . import tuning
from .messages import Command, Compute, Network, Work
from .sizes import CopySizes

_MOST_LOOKED_AHEAD = 64


class SendBlock(NamedTuple):
    """Bring a block from the host ``source``, or else from the master, within ``patience_s``."""

    side: int
    block: int
    source: str | None
    patience_s: float


class MixOnHost(NamedTuple):
    """Make a block on the host, from plain blocks that are there or on their way."""

    side: int
    block: int
    weights: dict[int, complex]  # By plain block.


Route = list[SendBlock | MixOnHost]


class CopyRouter:
    """Plans the routes of one job. ``mixing_stations`` are as its `Policy` gives them."""

    def __init__(self, sizes: CopySizes, mixing_stations: Collection[str] | None) -> None:
        self._sizes, self._mixing_stations = sizes, mixing_stations
        self._held: defaultdict[tuple[str, int], set[int]] = defaultdict(set)  # By host and side.
        self._receivers: defaultdict[tuple[int, int], list[str]] = defaultdict(list)  # By block.
        self._outgoing_bytes: Counter[str | None] = Counter()

    def holders(self) -> set[str]:
        return {host for host, _ in self._held}

    def route(
        self,
        copy: Work,
        station: str | None,
        host: str,
        share: float,
        coming: Sequence[Command],
        network: Network,
    ) -> Route:
        """The host is likely to get that ``share`` of its station's ``coming`` copies."""
        later = [
            each.work
            for each, _ in zip(coming, range(_MOST_LOOKED_AHEAD), strict=False)
            if isinstance(each, Compute) and each.station == station
        ]
        route: Route = []
        for side in (0, 1):
            held, half = self._held[host, side], self._sizes.half(copy, side)
            if half in held:
                continue
            weights = self._sizes.plain_weights(half, side)
            if self._mixing_stations is None:
                halves = {self._sizes.half(work, side) for work in later} - held - {half}
                mixes = self._mixing_pays(weights.keys() - held, held, halves, side, share)
            else:
                mixes = station in self._mixing_stations
            if mixes and weights and half not in weights:
                route += [self._send(side, n, host, network) for n in weights if n not in held]
                route.append(MixOnHost(side, half, weights))
                held.add(half)
            else:
                route.append(self._send(side, half, host, network))
        return route

    def _mixing_pays(
        self, missing: set[int], held: set[int], later: set[int], side: int, share: float
    ) -> bool:
        """A tie goes to the host, since plain blocks may serve again."""
        plain = held | missing
        saved = sum(self._sizes.plain_weights(half, side).keys() <= plain for half in later)
        return len(missing) <= 1 + share * saved

    def _send(self, side: int, block: int, host: str, network: Network) -> SendBlock:
        size_bytes = self._sizes.block_bytes[side]

        def time_s(source: str | None) -> float:
            rate = network.link(source).uplink_bytes_per_s
            if rate >= UNLIMITED_BYTES_PER_S:  # It has not been measured yet.
                rate = network.link(host).downlink_bytes_per_s
            return (self._outgoing_bytes[source] + size_bytes) / rate

        holders = self._receivers[side, block] if self._mixing_stations is None else []
        source = min(holders, key=time_s, default=None)
        if time_s(source) > (1 + tuning.MUCH_FASTER) * time_s(None):
            source = None
        patience_s = (1 + tuning.TRANSFER_SLACK) * time_s(source) + tuning.LEAST_TRANSFER_SLACK_S
        send = SendBlock(side, block, source, patience_s)
        self._outgoing_bytes[source] += size_bytes
        self._receivers[side, block].append(host)
        self._held[host, side].add(block)
        return send
