"""The best policy for one job, under each of several quotas of servers."""

import itertools
import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from skydot._base.arrays import Doubles, Integers
from skydot.planner._latency import delays_s, finished_by, slow_downs

from ._job_model import JobModel, PolicyTable
from ._search_kernel import arrival_counts, best_policies, round_values


@dataclass(frozen=True)
class Effort:
    """How finely to plan."""

    candidates: int  # Base stations that a UAV considers.
    stations_at_once: int
    deadlines: int
    spreads: int  # Ways to spread a round's copies, for k = 4.
    mixed_quotas: bool  # Whether to try unequal quotas at two stations.


FINE = Effort(candidates=4, stations_at_once=3, deadlines=32, spreads=2500, mixed_quotas=True)
COARSE = Effort(candidates=3, stations_at_once=2, deadlines=8, spreads=400, mixed_quotas=False)
HASTY = Effort(candidates=2, stations_at_once=1, deadlines=3, spreads=40, mixed_quotas=False)


def most_per_station(k: int) -> int:
    return 2 * k + 4


class Search:
    """Tables that do not depend on quotas or rates, and the program that runs on them."""

    def __init__(self, job: JobModel, effort: Effort) -> None:
        self._job, k = job, job.code.threshold
        limits = tuple(
            min(base.servers, most_per_station(k)) * link.fits
            for base, link in zip(job.bases, job.links, strict=True)
        )
        self._spreads = _spreads(limits, k, effort)
        self._spreads_and_none = np.vstack([self._spreads, np.zeros(len(limits), np.int64)])
        self._times_s, self._deadlines = _grid(job, effort.deadlines)
        middles_s = (self._times_s + np.concatenate([[0], self._times_s[:-1]])) / 2
        asked_s = np.concatenate([middles_s, self._times_s[self._deadlines]])
        arrived = np.zeros((len(job.bases), len(asked_s)))
        for row, latency, link in zip(arrived, job.latencies, job.links, strict=True):
            row[:] = (1 - latency.loss_probability) * finished_by(latency, link.server_s, asked_s)
        outage = np.array([latency.outage_probability for latency in job.latencies], np.float64)
        counts = arrival_counts(self._spreads, arrived, outage, k)
        self._between = counts[:, : len(middles_s)].copy()
        self._at_deadline = counts[:, len(middles_s) :].transpose(0, 2, 1).copy()

    def best(
        self, quotas: Integers, haste: float = 0, retry: float = 0, longest_s: float = math.inf
    ) -> tuple[Doubles, list[PolicyTable]]:
        """The least value, and its policy, for each row of ``quotas``.

        The rest steers toward policies that finish early: ``haste`` is added for each second and
        ``retry`` for each round after the first, and no deadline exceeds ``longest_s``.
        """
        job, rates, costs = self._job, self._job.rates, self._job.costs
        k, per_second = job.code.threshold, rates.per_second + haste
        per_sent = rates.per_sent + rates.per_received + per_second * job.send_s
        per_local_copy = rates.per_local_copy + per_second * costs.encode_s
        deadlines_s = self._times_s[self._deadlines]
        values = round_values(
            self._between,
            self._times_s,
            self._deadlines,
            self._spreads.sum(axis=1),
            self._spreads @ per_sent + rates.per_round,
            costs.local_s,
            per_local_copy,
            rates.per_local_second,
            per_second,
        )
        values[:, :, deadlines_s > longest_s] = np.inf
        local_value = per_local_copy + (per_second + rates.per_local_second) * costs.local_s
        entering = np.full(job.rounds, float(retry))
        entering[0] = rates.per_job + per_second * costs.decode_s
        entering[-1] += rates.penalty
        allowed = np.asarray((self._spreads <= quotas[:, np.newaxis]).all(axis=2))
        least, choices = best_policies(
            values,
            values.min(axis=2),
            self._at_deadline,
            allowed,
            local_value * np.arange(k + 1.0),
            entering,
        )

        # From the start, the plain copies alone give the product.
        plain = job.code.plain_copies
        staying = entering[0] + plain * local_value <= least * (1 + 1e-12)
        least[staying], choices[staying] = entering[0] + plain * local_value, -1
        offloading = choices[..., 1] >= 0
        local = np.where(offloading, choices[..., 0], np.arange(k + 1))
        local[staying, 0, k] = plain
        sent = self._spreads_and_none.take(choices[..., 1], axis=0)
        waits_s = np.where(offloading, deadlines_s[choices[..., 2]], 0.0)
        return least, [PolicyTable(*each) for each in zip(local, sent, waits_s, strict=True)]


@lru_cache(maxsize=256)
def _spreads(limits: tuple[int, ...], k: int, effort: Effort) -> Integers:
    """Copies by station. Where there would be too many, those over several go in larger steps."""
    stations = range(len(limits))
    budget, most = effort.spreads * min(1, 4 / k), most_per_station(k) + k * effort.mixed_quotas
    for step in itertools.count(1):
        rows = []
        for size in range(1, effort.stations_at_once + 1):
            for used in itertools.combinations(stations, size):
                stride = step if size > 1 else 1
                for counts in itertools.product(
                    *(range(stride, limits[n] + 1, stride) for n in used)
                ):
                    if sum(counts) <= most:
                        rows.append([counts[used.index(n)] if n in used else 0 for n in stations])
        if len(rows) <= budget + sum(limits):
            break
    return np.array(rows, np.int64).reshape(len(rows), len(limits))


def _grid(job: JobModel, deadlines: int) -> tuple[Doubles, Integers]:
    """The times at which the wait is integrated, and which of them may be deadlines.

    If copies can come back at only a few times, all are included and the result is exact.
    """
    laws = [
        (chance, factor, link.server_s, delays_s(latency))
        for latency, link in zip(job.latencies, job.links, strict=True)
        for chance, factor in slow_downs(latency)
    ]
    if sum(len(delays) for *_, delays in laws) <= deadlines:
        exact = [factor * (server_s + delays) for _, factor, server_s, delays in laws]
        returns_s = np.concatenate([np.empty(0), *exact])
        steps_s = returns_s
    else:
        returns_s, steps_s = _quantiles(laws, deadlines), np.empty(0)
    margin = job.scenario.objective.deadline_margin
    local_s = job.costs.local_s * np.arange(1, job.code.threshold + 1)
    deadlines_s = np.concatenate([np.maximum(returns_s * (1 + margin), 1e-9), local_s])
    times_s = np.unique(np.concatenate([deadlines_s, steps_s]))
    return times_s, np.searchsorted(times_s, np.unique(deadlines_s))


def _quantiles(laws: list[tuple[float, float, float, Doubles]], count: int) -> Doubles:
    """Quantiles of all the stations together, closer toward the tail, where deadlines fall."""
    levels = (np.arange(128) + 0.5) / 128
    levels = 1 - (1 - levels) ** 1.5
    shares = np.diff(levels, prepend=0)
    times_s = np.concatenate(
        [factor * (server_s + d[(levels * len(d)).astype(int)]) for _, factor, server_s, d in laws]
    )
    order = np.argsort(times_s)
    reached = np.cumsum(np.concatenate([chance * shares for chance, *_ in laws])[order])
    wanted = 1 - (1 - np.arange(count) / (count - 0.5)) ** 1.5
    return np.asarray(times_s[order][np.searchsorted(reached, wanted * reached[-1])])
