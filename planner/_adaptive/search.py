"""The best policies for one job that has the base stations to itself.

In each round the UAV chooses three things: a number of local copies, a deadline, and a *placement*,
which is the number of copies for each station. If late copies count as lost, the round and the
number of copies missing are the whole state, and backward induction over the rounds gives the best
policy. `search_kernel` does that; this module prepares its tables.

- Placements and deadlines come from finite lists, whose lengths `SearchEffort` sets. A policy is
  the best among those.
- The arrival probabilities depend on no price. They are computed once, and serve every subset of
  stations and every set of `SearchPenalties`.
- The search runs twice: once for policies that send whole copies in later rounds, and once for
  those that first upload A and B to every station that they use.
- The real master does use late results, its copies do not all start at once, and other UAVs do
  cause waits. So the values here only rank policies, and a playout gives the forecast.
"""

import itertools
import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from skydot._base.arrays import Array, Doubles, Integers
from skydot.planner._model.latency import delays_s, slow_downs

from .arrivals import ArrivalDistribution
from .job_model import JobModel, PolicyTable
from .placement_costs import mixing_stations, placement_costs
from .search_kernel import arrival_counts, best_policies, round_values

MOST_COPIES = 1024  # To one station in one round.
_GROWTH = 1.12  # Large numbers of copies are tried in steps of this ratio.
# Where copies cost nothing by the objective, they still burden real hosts. So doubling the copies
# must save this share of the time on the links.
_LEAST_GAIN = 0.02


@dataclass(frozen=True)
class SearchEffort:
    """How finely to search."""

    stations: int  # The base stations that a UAV considers.
    stations_at_once: int  # The most that one round uses.
    deadlines: int  # About how many deadlines are tried.
    placements: int  # About how many placements are tried, if k is at most 4.
    samples: int  # How often a station's queue is sampled.
    congestion_prices: tuple[float, ...]  # Shares of the others' waiting that a UAV is charged.
    rate_step: float = 0  # Link rates are rounded to powers of this, so that jobs share searches.


FINE = SearchEffort(4, 3, deadlines=24, placements=1000, samples=512, congestion_prices=(0, 0.5, 2))
COARSE = SearchEffort(3, 2, deadlines=7, placements=100, samples=96, congestion_prices=(0.4,))
SHARED = replace(COARSE, stations=2, rate_step=1.2)
MINIMAL = SearchEffort(2, 1, deadlines=3, placements=40, samples=32, congestion_prices=(0.4,))


class SearchPenalties(NamedTuple):
    """Prices added to the objective's, and a cap on deadlines, to get other kinds of policy."""

    per_held_second: float = 0  # For each second by which a copy delays other UAVs.
    per_second: float = 0
    per_retry: float = 0  # For each round after the first.
    longest_deadline_s: float = math.inf


def initial_copy_limit(job: JobModel) -> int:
    """The copies for one station at which about 2k + 2 would survive the worst loss rate."""
    losses = [law.loss_probability for law in job.latencies if law.loss_probability < 1]
    loss = max(losses, default=0)
    return min(MOST_COPIES, math.ceil((2 * job.code.threshold + 2) / (1 - loss)))


class PolicySearch:
    """The dynamic program for one job. At most ``most`` copies go to a station in a round."""

    def __init__(self, job: JobModel, effort: SearchEffort, most: int) -> None:
        self._job, k = job, job.code.threshold
        self._placements = _placements(tuple(most * link.usable for link in job.links), k, effort)
        self._placements_and_none = np.vstack(
            [self._placements, np.zeros(len(job.links), np.int64)]
        )
        stations = [
            ArrivalDistribution(base, law, link.server_s, most, effort.samples)
            for base, law, link in zip(job.bases, job.latencies, job.links, strict=True)
        ]
        queued_s = np.concatenate([np.empty(0), *(each.quantiles_s for each in stations)])
        step = 1 + len(queued_s) // (effort.deadlines + 1)
        self._times_s, self._deadlines = _time_grid(
            job, effort.deadlines, np.sort(queued_s)[::-step]
        )
        middles_s = (self._times_s + np.concatenate([[0], self._times_s[:-1]])) / 2
        asked_s = np.concatenate([middles_s, self._times_s[self._deadlines]])
        tables = np.reshape(
            [each.table(asked_s, k) for each in stations], (-1, most + 1, len(asked_s), k)
        )
        outage = np.array([latency.outage_probability for latency in job.latencies], np.float64)
        counts = arrival_counts(self._placements, tables, outage)
        self._between = counts[:, : len(middles_s)].copy()
        self._at_deadline = counts[:, len(middles_s) :].transpose(0, 2, 1).copy()

    def best(self, subsets: Array, penalties: SearchPenalties) -> tuple[Doubles, PolicyTable]:
        """The least value and its policy, for each row of ``subsets``, a mask of allowed links."""
        job, k = self._job, self._job.code.threshold
        used = self._placements > 0
        allowed = ~subsets @ used.T == 0
        values, tables = self._solve(allowed, allowed, penalties, k, upload_once=False)
        others = []
        if any(can_mix := [link.can_mix for link in job.links]):
            exactly = allowed & (subsets @ ~used.T == 0) & (used <= can_mix).all(axis=1)
            others.append(self._solve(allowed, exactly, penalties, k, upload_once=True))
        if job.code.plain_copies < k:
            others.append(self._solve(allowed, allowed, penalties, job.code.plain_copies, False))
        for own_values, own in others:
            better = own_values <= values
            values[better] = own_values[better]
            tables.put(better, own.take(better))
        return values, tables

    def _solve(
        self,
        allowed: Array,
        allowed_first: Array,
        penalties: SearchPenalties,
        needed: int,
        upload_once: bool,
    ) -> tuple[Doubles, PolicyTable]:
        """Solve for ``needed`` copies. Fewer than k means plain copies only, with no spares."""
        job, rates, costs = self._job, self._job.rates, self._job.costs
        k, per_second = job.code.threshold, rates.per_second + penalties.per_second
        per_own_second, spares = per_second + rates.per_work_second, needed == k
        placed = placement_costs(job, self._placements, needed, upload_once)
        local_s = costs.local_s + np.array([0, spares * costs.encode_s])
        deadlines_s = self._times_s[self._deadlines]
        at_deadline = np.ascontiguousarray(self._at_deadline[:, :needed])
        per_copy = penalties.per_held_second * job.hold_s
        if job.scenario.objective.minimise != "cost" and len(self._placements):
            per_copy += _LEAST_GAIN * per_second * placed.leads_s[0, :, needed].min() / needed
        values = round_values(
            np.ascontiguousarray(self._between[:, :, :needed]),
            at_deadline,
            self._times_s,
            self._deadlines,
            self._placements.sum(axis=1),
            placed.values + self._placements @ per_copy,
            placed.leads_s,
            local_s,
            rates.per_work_second,
            per_second,
            spares * per_own_second * (costs.decode_s - costs.assemble_s),
            job.code.plain_copies,
            spares,
        )
        if penalties.longest_deadline_s < math.inf:
            values[:, :, deadlines_s > penalties.longest_deadline_s] = np.inf
        entering = np.full(job.rounds, float(penalties.per_retry))
        entering[0] = per_own_second * costs.assemble_s
        entering[-1] += rates.penalty
        least, choices = best_policies(
            values, at_deadline, allowed, allowed_first, per_own_second * local_s, entering
        )
        # A policy that starts locally never comes to a later round.
        choices[choices[:, 0, needed, 1] < 0] = -1
        offloading, states = choices[..., 1] >= 0, np.s_[:, :, k - needed :]
        later = (np.arange(job.rounds) > 0).astype(int)[:, np.newaxis]
        returning_s = placed.returning_s[later, choices[..., 1]]
        returning_s *= 1 + job.scenario.objective.deadline_margin
        tables = PolicyTable.all_local(len(allowed), job.rounds, k, len(job.bases))
        tables.local[states] = offloading * choices[..., 0]
        tables.sent[states] = self._placements_and_none.take(choices[..., 1], axis=0)
        # The last factor keeps rounding from making a result late.
        tables.deadline_s[states] = (
            offloading * (deadlines_s[choices[..., 2]] + returning_s) * (1 + 1e-12)
        )
        firsts = tables.local[:, 0, k], tables.sent[:, 0, k]
        tables.mixes[:] = mixing_stations(job, *firsts, upload_once)
        return least, tables


@lru_cache(maxsize=256)
def _placements(limits: tuple[int, ...], k: int, effort: SearchEffort) -> Integers:
    """The placements to try, as rows of copies by link, each within that link's limit.

    If there would be too many, those that use several stations go in larger steps.
    """
    stations, most = range(len(limits)), max(limits, default=0)
    sizes = list(range(1, min(most, 2 * k + 4) + 1))
    while sizes and sizes[-1] < most:
        sizes.append(min(most, math.ceil(sizes[-1] * _GROWTH)))
    groups = [
        used
        for count in range(1, effort.stations_at_once + 1)
        for used in itertools.combinations([n for n in stations if limits[n]], count)
    ]
    budget = effort.placements * min(1, 4 / k) + len(sizes) * len(limits)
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


def _time_grid(job: JobModel, deadlines: int, queued_s: Doubles) -> tuple[Doubles, Integers]:
    """The times at which the wait is integrated, and the indices of those that may be deadlines.

    If copies can come back at only a few times, all are included and the integral is exact.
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
    """Quantiles of all stations' return times, denser toward the tail, where deadlines fall."""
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
