"""The distribution of a call's delay, fitted to the calls that were measured.

A call's *delay* is its time apart from computing and from what its link explains. A call that is
lost, or far later than the others, has an infinite delay. No family of distributions is assumed:
trials are drawn from the samples themselves, after these steps.

1. A call that was cancelled shows only that its delay is at least so long. It is given the delay of
   a longer call, as in the Kaplan-Meier estimate. Likewise, a delay that ended while its call was
   still computing is given that of a shorter call.
2. A delay may grow with the bytes that the call moves, and computing may count towards it. The law
   that leaves the least spread is taken out of the samples, and put back when they are drawn.
3. If the delays have clearly changed, the samples before the change are left out.
4. Trouble may stay with a server, or strike all calls to a host together. The share of the variance
   that each explains says how often a draw follows the server's own samples, or its host's draw.
"""

import math
from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from skydot._base.arrays import Array, Doubles
from skydot.runtime._core import tuning
from skydot.runtime._core.call_history import CallSample
from skydot.runtime._core.trials import uniforms
from skydot.runtime._strategies.tiles.task import Variation

_QUANTILES = (np.arange(512) + 0.5) / 512
_ASSUMED_CALLS = 20  # As if one of this many more had been lost, since any call may be the first.


class DelayLaw(NamedTuple):
    """A delay is a random *base*, plus ``s_per_byte`` for each byte, less any overlap."""

    s_per_byte: float = 0.0
    overlaps: bool = False  # Whether the time spent computing counts towards the delay.

    def explained_s(self, compute_s: Doubles, moved_bytes: Doubles) -> Doubles:
        return self.s_per_byte * moved_bytes - self.overlaps * compute_s


class CallModel:
    """Draws delays and slowdowns like those of the samples.

    Attributes:
        calls: How many the model rests on.
        since_job: The first job since the delays last changed.
        sharing: How often all calls to a host in one round fare alike.
    """

    def __init__(self, samples: Sequence[CallSample]) -> None:
        self.law, self.calls, self.since_job, self.sharing = DelayLaw(), 0, 0, 0.0
        self._bases_s, self._own_bases_s = np.zeros(len(_QUANTILES)), dict[str, Doubles]()
        self._slowdowns = np.repeat(Variation().slowdowns, len(_QUANTILES) // Variation.SIZE)
        self._typical_s, self._loss = 0.0, 1 / _ASSUMED_CALLS
        if rated := sorted((e.slowdown, e.compute_s) for e in samples if e.slowdown > 0):
            slowdowns, compute_s = np.array(rated).T
            weights = (compute_s / np.maximum(1, slowdowns)).cumsum()  # Large tasks count more.
            self._slowdowns = slowdowns[np.searchsorted(weights, _QUANTILES * weights[-1])]
        if timed := [each for each in samples if not math.isnan(each.delay_s)]:
            self._fit(timed)

    def delays_s(
        self,
        servers: Sequence[str],
        sites: Sequence[int],
        trials: int,
    ) -> Doubles:
        """Base delays, by trial and call. Calls to the same one of the ``sites`` may fare alike."""
        draws = uniforms(trials, len(servers))
        if self.sharing:
            count = max(sites) + 1
            shared = uniforms(trials, count, 1)[:, sites] < self.sharing
            draws = np.where(shared, uniforms(trials, count, 2)[:, sites], draws)
        places = (draws * len(_QUANTILES)).astype(int)
        bases_s: Doubles = self._bases_s[places]
        for column, server in enumerate(servers):
            if server in self._own_bases_s:
                bases_s[:, column] = self._own_bases_s[server][places[:, column]]
        return bases_s

    def slowdowns(self, servers: int, trials: int) -> Doubles:
        """By trial and server."""
        places = (uniforms(trials, servers, 3) * len(_QUANTILES)).astype(int)
        return np.asarray(self._slowdowns[places])

    def base_s(self, quantile: float, server: str | None = None) -> float:
        """Among the calls that are not lost."""
        bases_s = self._own_bases_s.get(server or "", self._bases_s)
        return min(1e9, float(bases_s[int(quantile * bases_s.searchsorted(np.inf))]))

    def loss(self, server: str | None = None) -> float:
        bases_s = self._own_bases_s.get(server or "", self._bases_s)
        return 1 - int(bases_s.searchsorted(np.inf)) / len(bases_s)

    @property
    def has_delays(self) -> bool:
        """Whether more than a few calls are held up or lost, so that a wave might pay."""
        place = int((1 - tuning.UNLIKELY - self._loss) * len(_QUANTILES))
        return bool(self._bases_s[place] + self._typical_s > tuning.LEAST_SLACK_S)

    def variation(self) -> Variation:
        finite_s = self._bases_s[np.isfinite(self._bases_s)]
        finite_s = finite_s if len(finite_s) else np.zeros(1)
        shares = (np.arange(Variation.SIZE) + 0.5) / Variation.SIZE
        extra_s = finite_s[(shares * len(finite_s)).astype(int)] - finite_s.mean()
        slowdowns = self._slowdowns[(shares * len(_QUANTILES)).astype(int)]
        return Variation(tuple(extra_s.tolist()), tuple(slowdowns.tolist()), self.loss())

    def _fit(self, samples: Sequence[CallSample]) -> None:
        jobs, groups, names, *columns, _ = zip(*samples, strict=True)
        table = np.array([jobs, numbered(groups), numbered(names), *columns], float)
        servers = list(dict.fromkeys(names))
        while True:
            job, group, server, compute_s, moved_bytes, delay_s, returned = table
            self.law = _best_law(
                *(each[returned > 0] for each in (compute_s, moved_bytes, delay_s))
            )
            explained_s = self.law.explained_s(compute_s, moved_bytes)
            bases_s = np.maximum(0, delay_s - explained_s)
            if self.law.overlaps:
                bases_s = _uncovered(bases_s, (returned > 0) & (delay_s < tuning.NOTICEABLE_S))
            bases_s = _completed(bases_s, returned > 0)
            if not (start := _latest_change(job, bases_s)):
                break
            table, self.since_job = table[:, start:], int(job[start])
        self.calls, self._typical_s = len(job), float(explained_s.mean())
        # Beyond the measured losses: one more, and their standard error.
        self._loss = (1 + math.sqrt(np.isinf(bases_s).sum())) / (self.calls + _ASSUMED_CALLS)

        recent = 0.5 ** ((job[-1] - job) / tuning.RECENT_JOBS)
        weights = (recent / recent.sum() + 1 / len(job)) / 2
        self._bases_s = self._quantiles(bases_s, weights)
        worst_s = tuning.AWAITED_LATENCIES * bases_s[np.isfinite(bases_s)].max(initial=0)
        trouble = np.log(tuning.NOTICEABLE_S + np.minimum(bases_s, worst_s + tuning.LEAST_TILE_S))
        server = server.astype(int)
        if lasting := _share_explained(trouble, server):
            counts = np.bincount(server)
            own_shares = counts * lasting / (1 + (counts - 1) * lasting + 1e-9)
            for number in np.flatnonzero(counts).tolist():
                own = weights * (server == number)
                mixed = own_shares[number] * own / own.sum() + (1 - own_shares[number]) * weights
                self._own_bases_s[servers[number]] = self._quantiles(bases_s, mixed)
            trouble -= (np.bincount(server, trouble) / np.maximum(counts, 1))[server]
        self.sharing = _share_explained(trouble, group.astype(int))

    def _quantiles(self, bases_s: Doubles, weights: Doubles) -> Doubles:
        order = np.argsort(bases_s)
        places = np.searchsorted((1 - self._loss) * weights[order].cumsum(), _QUANTILES)
        return np.append(bases_s[order], np.inf)[places]


def numbered(keys: Iterable[Hashable]) -> list[int]:
    """Equal keys get equal numbers, counting from 0."""
    numbers: dict[Hashable, int] = {}
    return [numbers.setdefault(key, len(numbers)) for key in keys]


def _best_law(compute_s: Doubles, moved_bytes: Doubles, delay_s: Doubles) -> DelayLaw:
    """Where the samples cannot tell, computing counts towards a delay, as for a service time."""
    if not len(delay_s):
        return DelayLaw()

    def spread_s(law: DelayLaw) -> float:
        """The mean deviation from the median, without the fifth that deviate most."""
        bases_s = np.sort(delay_s - law.explained_s(compute_s, moved_bytes))
        deviations_s = np.sort(np.abs(bases_s - bases_s[len(bases_s) // 2]))
        return float(deviations_s[: 1 + 4 * len(bases_s) // 5].mean())

    plain_s, overlapping_s = spread_s(DelayLaw()), spread_s(DelayLaw(overlaps=True))
    is_long = np.sort(delay_s)[len(delay_s) // 2] > tuning.LEAST_SLACK_S
    law = DelayLaw(overlaps=bool(is_long and overlapping_s < tuning.NOTICEABLE_FACTOR * plain_s))
    # The median slope between the smallest calls and the largest is not misled by outliers.
    order = np.argsort(moved_bytes, kind="stable")
    small, large = order[: len(order) // 2], order[::-1][: len(order) // 2]
    apart = moved_bytes[large] > tuning.NOTICEABLE_FACTOR * moved_bytes[small]
    if apart.sum() >= tuning.INDEPENDENT_CALLS:
        more_s, more_bytes = ((v[large] - v[small])[apart] for v in (delay_s, moved_bytes))
        sloped = DelayLaw(float(np.sort(more_s / more_bytes)[len(more_s) // 2]))
        needed = tuning.NOTICEABLE_FACTOR + _ASSUMED_CALLS / len(order)  # Few fit by chance.
        clearer = needed * spread_s(sloped) < min(plain_s, overlapping_s)
        if clearer and sloped.s_per_byte * more_bytes[0] > tuning.NOTICEABLE_S:
            return sloped
    return law


def _uncovered(bases_s: Doubles, hidden: Array) -> Doubles:
    """Give each delay that was hidden behind its call's computing the value of a shorter one."""
    seen_s = np.sort(bases_s[~hidden])
    draws = np.random.default_rng(0).random(len(bases_s))
    shorter = np.searchsorted(seen_s, bases_s)
    drawn_s = np.append(seen_s, 0)[(draws * shorter).astype(int)]
    return np.where(hidden, np.where(shorter > 0, drawn_s, draws * bases_s), bases_s)


def _completed(bases_s: Doubles, returned: Array) -> Doubles:
    """Give each cancelled call the delay of a longer one.

    One that has outlasted all that returned is lost, if it was clearly overdue.
    """
    if returned.all():
        return bases_s
    order = np.argsort(bases_s, kind="stable")
    values_s, known = bases_s[order].tolist(), returned[order]
    usual_s = np.median(bases_s[returned]) if returned.any() else 0.0
    overdue_s = tuning.NOTICEABLE_FACTOR * usual_s + tuning.LEAST_SLACK_S
    draws = np.random.default_rng(0).random(len(order)).tolist()
    for place in reversed(np.flatnonzero(~known).tolist()):
        if longer := len(order) - place - 1:
            values_s[place] = values_s[place + 1 + int(draws[place] * longer)]
        elif values_s[place] > overdue_s:
            values_s[place] = math.inf
    return np.array(values_s)[np.argsort(order)]


def _latest_change(job: Doubles, bases_s: Doubles) -> int:
    """The first sample after the clearest change, or 0.

    For each job and each of a ladder of delays, it tests whether the share of calls above that
    delay differs before and after the job. The side with more must exceed the next delay too.
    """
    firsts = np.flatnonzero(np.diff(job, prepend=-np.inf))
    if len(firsts) < 2:
        return 0
    steps = np.log(np.maximum(1, bases_s / tuning.NOTICEABLE_S)) / np.log(tuning.NOTICEABLE_FACTOR)
    steps = np.minimum(steps, steps[np.isfinite(steps)].max(initial=0) + 3)
    above = steps[:, np.newaxis] > np.arange(int(steps.min()), int(steps.max()) + 2)
    calls = np.diff(firsts, append=len(job))[:, np.newaxis]
    counted = np.minimum(calls, tuning.INDEPENDENT_CALLS)
    hits, totals = (
        (np.add.reduceat(above, firsts, dtype=float) * counted / calls).cumsum(0),
        counted.cumsum(0),
    )
    before, after = (hits[:-1], totals[:-1]), (hits[-1] - hits[:-1], totals[-1] - totals[:-1])
    evidence = np.maximum(_rise(*before, *after), _rise(*after, *before)).max(axis=1)
    return int(firsts[evidence.argmax() + 1]) if evidence.max() > tuning.CHANGE_EVIDENCE else 0


def _rise(
    low_hits: Doubles, low_calls: Doubles, high_hits: Doubles, high_calls: Doubles
) -> Doubles:
    """The G statistic for the second share being the larger."""

    def likelihood(hits: Doubles, calls: Doubles) -> Doubles:
        share = np.clip(hits / calls, 1e-9, 1 - 1e-9)
        return np.asarray(hits * np.log(share) + (calls - hits) * np.log(1 - share))

    low_hits, high_hits = low_hits[:, :-1], high_hits[:, 1:]
    apart = likelihood(low_hits, low_calls) + likelihood(high_hits, high_calls)
    together = likelihood(low_hits + high_hits, low_calls + high_calls)
    return np.asarray(2 * (apart - together) * (high_hits / high_calls > low_hits / low_calls))


def _share_explained(values: Doubles, groups: Array) -> float:
    """The intraclass correlation, or 0 if chance could explain it."""
    counts = np.bincount(groups)
    means = np.bincount(groups, values) / np.maximum(counts, 1)
    used = np.count_nonzero(counts)
    if not 1 < used < len(values) or not values.var():
        return 0.0
    between = counts @ (means - values.mean()) ** 2 / (used - 1)
    within = ((values - means[groups]) ** 2).sum() / (len(values) - used)
    if between < within * (1 + 3 * math.sqrt(2 / (used - 1) + 2 / (len(values) - used))):
        return 0.0
    return float((between - within) / (between + (len(values) / used - 1) * within))
