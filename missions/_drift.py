"""Noticing that a base station is not as the plan believes.

For each station there is a posterior over a grid: a factor on its latencies, and a probability
of loss. A copy that came back is evidence of its time. One that was cancelled or timed out is
censored: it is evidence only of being lost or slower than the wait.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from skydot._base.arrays import Doubles
from skydot.planner import Scenario
from skydot.planner.internal import Latency, finished_by, latency_at

from ._job import MissionJob

_STEP = 2**0.25
_FACTORS = _STEP ** np.arange(-8, 29)
_AS_PLANNED = 8
_LEVELS_OF_LOSS = np.array([0.1, 0.25, 0.5, 0.75, 0.97])  # On top of the scenario's own.

# The chance in each period that a station changes, which is also how old evidence fades.
_CHANGE = 1e-3
_DISBELIEF = 0.01  # The plan's belief is given up when its probability falls below this.
_OUTLIER = 1e-3  # No single result may rule anything out.


class _Belief:
    def __init__(self, law: Latency) -> None:
        self.law = law
        own = law.loss_probability
        self.losses = np.array([own, own / 4, *(own + (1 - own) * _LEVELS_OF_LOSS)])
        # Small changes are likelier than large ones. So when nothing comes back, the estimate is
        # the mildest slow-down that explains it, and the next plan waits long enough to learn more.
        by_factor = np.exp(-0.5 * np.abs(np.log2(_FACTORS)))
        self._prior = np.outer([1.0, *[0.05] * (len(self.losses) - 1)], by_factor)
        self._prior /= self._prior.sum()
        self.held = (0, _AS_PLANNED)
        self._posterior = _CHANGE * self._prior
        self._posterior[self.held] += 1 - _CHANGE

    def observe(
        self, server_s: float, returned_s: Sequence[float], waited_s: Sequence[float]
    ) -> None:
        """Take in one round's copies: the times of the returned, and the waits for the rest."""
        times_s = np.array([*returned_s, *returned_s, *waited_s])[:, np.newaxis] / _FACTORS
        count = len(returned_s)
        times_s[:count] *= _STEP
        times_s[count : 2 * count] /= _STEP
        finished = finished_by(self.law, server_s, times_s)
        kept = 1 - self.losses[:, np.newaxis, np.newaxis]
        around = kept * (finished[:count] - finished[count : 2 * count] + _OUTLIER)
        not_yet = 1 - kept * finished[2 * count :] + _OUTLIER
        likelihood: Doubles = around.prod(axis=1) * not_yet.prod(axis=1)
        if not count:
            outage = self.law.outage_probability
            likelihood = outage + (1 - outage) * likelihood
        weighed = self._posterior * likelihood
        if weighed.sum() > 0:
            self._posterior = weighed / weighed.sum()

    def end_period(self) -> bool:
        """Whether the belief that the plan rests on has had to be given up."""
        self._posterior = (1 - _CHANGE) * self._posterior + _CHANGE * self._prior
        loss, factor = self.held
        if self._posterior[loss, max(0, factor - 1) : factor + 2].sum() >= _DISBELIEF:
            return False
        loss, factor = map(int, np.unravel_index(self._posterior.argmax(), self._posterior.shape))
        changed, self.held = (loss, factor) != self.held, (loss, factor)
        return changed


class DriftDetector:
    """Pools what all UAVs see of each station."""

    def __init__(self, believed: Scenario) -> None:
        self._scenario = believed
        self._beliefs = {
            base.name: _Belief(law)
            for base in believed.base_stations
            if (law := latency_at(believed, base))
        }

    def drifted(self, jobs: Sequence[MissionJob]) -> bool:
        """Take in a period's jobs, and say whether to plan again."""
        for job in jobs:
            seen: defaultdict[tuple[int, str], tuple[list[float], list[float]]]
            seen = defaultdict(lambda: ([], []))
            for copy in job.copies:
                # Stations tell when a copy began and ended, except during an outage.
                began_s = copy.began_s if copy.draws else job.sent_s[copy.round]
                if copy.station and began_s is not None:
                    awaited = copy.dropped or copy.computed_s > job.enough_s
                    took_s = max(0.0, (job.enough_s if awaited else copy.computed_s) - began_s)
                    seen[copy.round, copy.station][awaited].append(took_s * copy.speed)
            for (_, station), times_s in seen.items():
                self._beliefs[station].observe(job.costs.links[station].server_s, *times_s)
        return sum(belief.end_period() for belief in self._beliefs.values()) > 0

    def learn_radio(self, world: Scenario) -> bool:
        """Take over the real radio map, and say whether it is news.

        UAVs measure their links in every period, so one pass through the slots shows them the map
        at all the places where their jobs begin.
        """
        is_news = self._scenario.radio != world.radio
        self._scenario = self._scenario.model_copy(update={"radio": world.radio})
        return is_news

    def factors(self) -> dict[str, float]:
        return {name: float(_FACTORS[each.held[1]]) for name, each in self._beliefs.items()}

    def losses(self) -> dict[str, float]:
        return {name: float(each.losses[each.held[0]]) for name, each in self._beliefs.items()}

    def scenario(self) -> Scenario:
        """The planner's scenario, with latencies as they are now believed to be."""
        factors, losses, bases = self.factors(), self.losses(), []
        for base in self._scenario.base_stations:
            law = self._beliefs[base.name].law
            update = {
                "scale": law.scale * factors[base.name],
                "loss_probability": losses[base.name],
            }
            bases.append(base.model_copy(update={"latency": law.model_copy(update=update)}))
        return self._scenario.model_copy(update={"base_stations": tuple(bases)})
