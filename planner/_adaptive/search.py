"""The best policies for one job that has the stations to itself."""

import itertools
import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from skydot._base.arrays import Array, Doubles, Integers
from skydot.planner._model.latency import delays_s, slow_downs

from .arrivals import Arrivals
from .job_model import JobModel, PolicyTable
from .search_kernel import arrival_counts, best_policies, round_values

MOST_COPIES = 1024  # To one station in one round.
_GROWTH = 1.12  # Of large numbers of copies, from one that is tried to the next.


@dataclass(frozen=True)
class Effort:
    """How finely to plan."""

    candidates: int  # Base stations that a UAV considers.
    stations_at_once: int
    deadlines: int
    spreads: int  # Ways to spread a round's copies, for k = 4.
    samples: int  # Of a station's queue.
    thrifts: tuple[float, ...]  # Prices on holding a station, as shares of the others' waiting.


FINE = Effort(4, stations_at_once=3, deadlines=24, spreads=1000, samples=512, thrifts=(0, 0.5, 2))
COARSE = Effort(3, stations_at_once=2, deadlines=7, spreads=100, samples=96, thrifts=(0.4,))
HASTY = Effort(2, stations_at_once=1, deadlines=3, spreads=40, samples=32, thrifts=(0.4,))


class Steer(NamedTuple):
    """Prices beyond the objective's, and a limit on deadlines."""

    per_held_second: float = 0
    per_second: float = 0
    per_retry: float = 0
    longest_s: float = math.inf


def usual_most(job: JobModel) -> int:
    loss = max(
        (law.loss_probability for law in job.latencies if law.loss_probability < 1), default=0
    )
    return min(MOST_COPIES, math.ceil((2 * job.code.threshold + 2) / (1 - loss)))


class Search:
    """Tables that depend on no price, and the program that runs on them.

    At most ``most`` copies go to one station in a round.
    """

    def __init__(self, job: JobModel, effort: Effort, most: int) -> None:
        self._job, k = job, job.code.threshold
        self._spreads = _spreads(tuple(most * link.fits for link in job.links), k, effort)
        self._spreads_and_none = np.vstack([self._spreads, np.zeros(len(job.links), np.int64)])
        stations = [
            Arrivals(base, law, link.server_s, most, effort.samples)
            for base, law, link in zip(job.bases, job.latencies, job.links, strict=True)
        ]
        queued_s = np.concatenate([np.empty(0), *(each.quantiles_s for each in stations)])
        step = 1 + len(queued_s) // (effort.deadlines + 1)
        self._times_s, self._deadlines = _grid(job, effort.deadlines, np.sort(queued_s)[::-step])
        middles_s = (self._times_s + np.concatenate([[0], self._times_s[:-1]])) / 2
        asked_s = np.concatenate([middles_s, self._times_s[self._deadlines]])
        tables = np.reshape(
            [each.table(asked_s, k) for each in stations], (-1, most + 1, len(asked_s), k)
        )
        outage = np.array([latency.outage_probability for latency in job.latencies], np.float64)
        counts = arrival_counts(self._spreads, tables, outage)
        self._between = counts[:, : len(middles_s)].copy()
        self._at_deadline = counts[:, len(middles_s) :].transpose(0, 2, 1).copy()

    def best(self, subsets: Array, steer: Steer) -> tuple[Doubles, PolicyTable]:
        """The least value, and its policy, for each row of stations that may be used."""
        code = self._job.code
        allowed = (self._spreads > 0) @ ~subsets.T == 0
        values, tables = self._best(allowed.T.copy(), steer, code.threshold)
        if code.plain_copies < code.threshold:
            plain_values, plain = self._best(allowed.T.copy(), steer, code.plain_copies)
            better = plain_values <= values
            values[better] = plain_values[better]
            tables.put(better, plain.take(better))
        return values, tables

    def _best(self, allowed: Array, steer: Steer, needed: int) -> tuple[Doubles, PolicyTable]:
        """With fewer than k ``needed``, only plain copies are made, of which none is spare."""
        job, rates, costs = self._job, self._job.rates, self._job.costs
        k, per_second = job.code.threshold, rates.per_second + steer.per_second
        per_sent = rates.per_sent + rates.per_received + per_second * job.send_s
        per_sent += steer.per_held_second * job.hold_s
        per_local_copy = rates.per_local_copy + per_second * costs.encode_s
        deadlines_s = self._times_s[self._deadlines]
        values = round_values(
            np.ascontiguousarray(self._between[:, :, :needed]),
            self._times_s,
            self._deadlines,
            self._spreads.sum(axis=1),
            self._spreads @ per_sent + rates.per_round,
            costs.local_s,
            per_local_copy,
            rates.per_local_second,
            per_second,
            needed == k,
        )
        if steer.longest_s < math.inf:
            values[:, :, deadlines_s > steer.longest_s] = np.inf
        local_value = per_local_copy + (per_second + rates.per_local_second) * costs.local_s
        entering = np.full(job.rounds, float(steer.per_retry))
        entering[0] = rates.per_job + per_second * costs.decode_s
        entering[-1] += rates.penalty
        least, choices = best_policies(
            values,
            values.min(axis=2),
            np.ascontiguousarray(self._at_deadline[:, :needed]),
            allowed,
            local_value * np.arange(needed + 1.0),
            entering,
        )
        choices[choices[:, 0, needed, 1] < 0] = -1
        offloading, states = choices[..., 1] >= 0, np.s_[:, :, k - needed :]
        tables = PolicyTable.all_local(len(allowed), job.rounds, k, len(job.bases))
        tables.local[states] = offloading * choices[..., 0]
        tables.sent[states] = self._spreads_and_none.take(choices[..., 1], axis=0)
        tables.deadline_s[states] = offloading * deadlines_s[choices[..., 2]]
        return least, tables


@lru_cache(maxsize=256)
def _spreads(limits: tuple[int, ...], k: int, effort: Effort) -> Integers:
    """Copies by station. Where there would be too many, those over several go in larger steps."""
    stations, most = range(len(limits)), max(limits, default=0)
    sizes = list(range(1, min(most, 2 * k + 4) + 1))
    while sizes and sizes[-1] < most:
        sizes.append(min(most, math.ceil(sizes[-1] * _GROWTH)))
    groups = [
        used
        for count in range(1, effort.stations_at_once + 1)
        for used in itertools.combinations([n for n in stations if limits[n]], count)
    ]
    budget = effort.spreads * min(1, 4 / k) + len(sizes) * len(limits)
    for step in itertools.count(1):
        steps = {1: sizes, 2: sizes[step - 1 :: step], 3: sizes[step - 1 :: step]}
        if sum(len(steps[len(used)]) ** len(used) for used in groups) > 6 * budget:
            continue
        rows = [
            [counts[used.index(n)] if n in used else 0 for n in stations]
            for used in groups
            for counts in itertools.product(steps[len(used)], repeat=len(used))
            if sum(counts) <= most + 2
        ]
        if len(rows) <= budget:
            break
    return np.array(rows, np.int64).reshape(len(rows), len(limits))


def _grid(job: JobModel, deadlines: int, queued_s: Doubles) -> tuple[Doubles, Integers]:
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
    returns_s, steps_s = (np.concatenate([each, queued_s]) for each in (returns_s, steps_s))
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
