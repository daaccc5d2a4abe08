"""Measuring a cluster's links, with products that are nearly all transfer in one direction.

A long, thin product has large operands and a small result, so its time beyond that of a tiny
product is the uplink's. An outer product does the same for the downlink. Sending such products to
all stations at once measures the master's own link. They run as ordinary jobs, so their reports
also show how fast the master and the servers get through data that needs little arithmetic.

Of a cluster's straggler models, only those for links act on these jobs. A random delay could
otherwise pass for a rate.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from skydot._base.arrays import Doubles
from skydot._base.errors import ClusterError
from skydot._base.threads import Background
from skydot.cluster import Cluster
from skydot.cluster.internal import dispatcher_of, only_links
from skydot.coding import PolyDot
from skydot.coding.internal import check_operands
from skydot.runtime import Master, Policy, Situation, Split
from skydot.runtime.internal import Job, Learned

UP, DOWN = range(2)

_THIN = 16  # The short side of a probe's matrices.
_TINY_BYTES, _FIRST_BYTES, _MOST_BYTES = 1 << 11, 1 << 19, 1 << 25
_WANTED_S = 0.3  # A probe grows until its transfer takes about this long.
_REPEATS, _MOST_LOSSES = 3, 3


class LinkProbe(NamedTuple):
    """One probe. Its copy was on the links from ``sent_s``, and for ``away_s`` in all."""

    size_bytes: int
    sent_s: float
    away_s: float
    server: str
    compute_s: float
    master_s: float


class _OneCopy(Policy):
    rounds = 1

    def __init__(self, station: str, speeds: Sequence[float], timeout_s: float) -> None:
        self._split, self._speeds = Split(0, {station: 1}, timeout_s), speeds

    def decide(self, situation: Situation) -> Split:
        return self._split

    def server_speeds(self, station: str) -> Sequence[float]:
        return self._speeds


class LinkProber:
    """``speeds`` has those of each station's servers, so that probes go to the fastest.

    Attributes:
        large: By station, the probes of both directions that the rates were taken from.
    """

    def __init__(
        self, cluster: Cluster, speeds: Mapping[str, Sequence[float]], timeout_s: float
    ) -> None:
        self._masters = {
            name: Master(cluster, PolyDot(1, 1), policy=_OneCopy(name, own, timeout_s))
            for name, own in speeds.items()
        }
        draws = (dispatcher := dispatcher_of(cluster)).draws(0)
        self._draws = draws._replace(model=only_links(draws.model))
        self._learned = Learned(dispatcher, self._draws)
        self.large: dict[str, list[LinkProbe]] = {name: [] for name in speeds}
        self._empty_s = {
            name: min(each.away_s for (each,) in self._repeat({name: _TINY_BYTES}, UP))
            for name in speeds
        }

    def link_bytes_per_s(self, station: str, direction: int) -> float:
        """The best of a few tries, since delays and stalls only ever add time."""
        size_bytes = float(_FIRST_BYTES)
        while size_bytes < _MOST_BYTES:
            ((found,),) = self._repeat({station: size_bytes}, direction, 1)
            growth = _WANTED_S / self._transfer_s(station, found)
            size_bytes = min(_MOST_BYTES, size_bytes * min(8, growth))
            if growth < 2:
                break
        # A stall may have ended the growth early, so each try sets the size of the next.
        best = 0.0
        for _ in range(_REPEATS):
            ((found,),) = self._repeat({station: max(size_bytes, _FIRST_BYTES / 8)}, direction, 1)
            self.large[station].append(found)
            best = max(best, found.size_bytes / self._transfer_s(station, found))
            size_bytes = min(_MOST_BYTES, best * _WANTED_S)
        return best

    def together_bytes_per_s(self, rates: Mapping[str, float], direction: int) -> float:
        """What the links carry at once, given what each carries alone."""
        best = max(rates.values())
        seconds = min(_WANTED_S, 2 * _MOST_BYTES / sum(rates.values()))
        sizes = {name: rate * seconds for name, rate in rates.items()}
        for found in self._repeat(sizes, direction) if len(rates) > 1 else ():
            ends_s = (e.sent_s + self._transfer_s(n, e) for n, e in zip(sizes, found, strict=True))
            took_s = max(ends_s) - min(each.sent_s for each in found)
            best = max(best, sum(each.size_bytes for each in found) / took_s)
        return min(best, sum(rates.values()))

    def _transfer_s(self, station: str, found: LinkProbe) -> float:
        return max(1e-4, found.away_s - self._empty_s[station])

    def _repeat(
        self, sizes: Mapping[str, float], direction: int, times: int = _REPEATS
    ) -> list[list[LinkProbe]]:
        """Probe these stations at once, until all have answered that many times."""
        operands, found = [_operands(size, direction) for size in sizes.values()], []
        for _ in range(times + _MOST_LOSSES):
            with Background(len(sizes), "skydot-probe") as threads:
                transfers = list(filter(None, threads.map(self._probe, sizes, operands)))
            if len(transfers) == len(sizes):
                found.append(transfers)
            if len(found) == times:
                break
        if not found and len(sizes) == 1:
            raise ClusterError(f"no server at {min(sizes)} answered in time; raise --timeout")
        return found

    def _probe(self, station: str, operands: tuple[Doubles, Doubles]) -> LinkProbe | None:
        job = Job(self._masters[station], draws=self._draws, learned=self._learned)
        report = job.run(check_operands(*operands)).report
        copy, round, (m, n, p) = report.copies[0], report.rounds[0], report.shape
        if not (copy.fate == "used" and copy.finished_s and copy.compute_s and copy.server):
            return None
        sent_s = (round.deadline_at_s or 0) - (round.deadline_s or 0)
        return LinkProbe(
            8 * (n * (m + p) + m * p),
            sent_s,
            copy.finished_s - sent_s - copy.compute_s,
            copy.server,
            copy.compute_s,
            report.encode_s + report.decode_s,
        )


def _operands(size_bytes: float, direction: int) -> tuple[Doubles, Doubles]:
    if direction == UP:
        length = math.ceil(size_bytes / 16 / _THIN)
        return np.ones((_THIN, length)), np.ones((length, _THIN))
    side = math.isqrt(int(size_bytes / 8))
    return np.ones((side, 1)), np.ones((1, side))
