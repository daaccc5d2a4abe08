"""A last playout on fresh draws, and the dollars, joules and latencies that it predicts."""

import math
from dataclasses import dataclass, field

import numpy as np

from skydot._base.arrays import Doubles, Integers
from skydot.planner._model.scenario import Scenario
from skydot.planner._model.tally import Tally
from skydot.planner._plan import MODEL_VERSION, Forecast

from .limits import JobAttributes, LimitChecker
from .playout import Playout
from .playout_arrays import (
    DECODE_S,
    ENTERED,
    FEES,
    LATENCY_S,
    LOCAL_S,
    OFFLOADED,
    RECEIVE_J,
    SECONDS,
    SEND_J,
    SENDING_S,
    VALUE,
)
from .workload import SampledPeriods

_BATCHES = 32  # Periods of one flight are correlated, so the variance is taken over batches.
_LEAST_SAMPLES, _SAMPLES_ALONE = 3, 30  # A policy drawn too rarely is also played alone.
_LATENCIES_KEPT = 20_000  # For the quantiles, from each slot.


class SlotForecast:
    """The expected value, latency and costs of all the jobs in one slot.

    ``policies`` gives the policy of each drawn job, and ``counts`` how often each policy is
    expected to run in a slot. The mean of each policy is weighted by that count, not by how often
    it was drawn, so sampling the weather and the sizes adds no error of its own.
    """

    def __init__(
        self,
        playout: Playout,
        jobs: JobAttributes,
        counts: Doubles,
        draws: SampledPeriods,
        policies: Integers,
        seed: int,
    ) -> None:
        self._playout, self._counts, self._scenario = playout, counts, playout.jobs[0].scenario
        self.limits = LimitChecker(self._scenario.objective, jobs, draws, policies)
        self.results, accounts, visits = playout.run(
            policies, draws, np.arange(len(policies)), seed
        )
        drawn = policies.ravel()
        samples = np.bincount(drawn, minlength=len(counts))
        sums = np.array([np.bincount(drawn, each.ravel(), len(counts)) for each in self.results])
        if len(rare := np.flatnonzero((samples < _LEAST_SAMPLES) & (counts > 0))):
            alone = playout.run_alone(rare, _SAMPLES_ALONE, seed)
            accounts, visits = accounts + alone.accounts, visits + alone.visits
            samples[rare] += _SAMPLES_ALONE
            sums[:, rare] += alone.results.sum(axis=2)
        samples = np.maximum(1, samples)
        self._accounts, self.visits = (each / samples[:, None, None] for each in (accounts, visits))
        self.value, self.latency_s, _ = (sums / samples @ counts).tolist()
        self.weights = (counts / samples)[policies]
        deviations = self.results[VALUE] - (sums[VALUE] / samples)[policies]
        errors = (self.weights * deviations).sum(axis=1)
        self.variance = float(sum(each.sum() ** 2 for each in np.array_split(errors, _BATCHES)))

    def tally(self) -> Tally:
        """The expected costs of the slot's jobs, without reservations and subscriptions."""
        scenario, prices, tally = self._scenario, self._scenario.prices, Tally()
        accounts = self._counts[:, None, None] * self._accounts
        for round, account in enumerate(accounts.swapaxes(0, 1)):
            stage = min(round + 2, scenario.stages)  # The local finish counts as the last stage.
            sums = account.sum(axis=0).tolist()
            hover_j = (account[:, SECONDS] + account[:, DECODE_S]) @ self._playout.records[
                "hover_w"
            ]
            tally.charge(stage, "local", sums[LOCAL_S], prices.work_per_s)
            tally.charge(stage, "decode", sums[DECODE_S], prices.work_per_s)
            tally.charge(stage, "hover", float(hover_j), prices.hover_per_j, 1)
            tally.charge(stage, "offload", sums[OFFLOADED], prices.per_round)
            tally.charge(stage, "offload", sums[SENDING_S], prices.work_per_s)
            tally.charge(stage, "offload", 1, sums[FEES], sums[SEND_J])
            tally.charge(stage, "offload", sums[RECEIVE_J], prices.receive_per_j, 1)
            if round == scenario.stages - 2 > 0:
                tally.charge(stage, "shortfall_penalty", sums[ENTERED], prices.shortfall_penalty)
        return tally


@dataclass
class ForecastTotals:
    """Sums over all slots. ``on_time`` and ``battery`` are the worst slot's probabilities."""

    search_value: float = 0.0
    bound: float = 0.0
    value: float = 0.0
    variance: float = 0.0
    jobs: float = 0.0
    latency_s: float = 0.0
    on_time: float = 1.0
    battery: float = 1.0
    latencies: list[tuple[Doubles, Doubles]] = field(default_factory=list)

    def add(self, slot: SlotForecast, repeats: int, jobs: int) -> None:
        """Add a slot with ``jobs`` jobs, which occurs ``repeats`` times."""
        self.value += repeats * slot.value
        self.variance += repeats**2 * slot.variance
        self.jobs += repeats * jobs
        self.latency_s += repeats * slot.latency_s
        self.on_time = min(self.on_time, slot.limits.on_time_probability(slot.results))
        self.battery = min(self.battery, slot.limits.battery_probability(slot.results))
        order = np.argsort(slot.results[LATENCY_S], axis=None)
        starts = np.arange(0, len(order), 1 + len(order) // _LATENCIES_KEPT)
        weights = repeats * np.add.reduceat(slot.weights.ravel()[order], starts)
        self.latencies.append((slot.results[LATENCY_S].ravel()[order[starts]], weights))

    def forecast(self, scenario: Scenario, tally: Tally) -> Forecast:
        """The plan's forecast. ``tally`` has the costs of the whole plan."""
        times_s, weights = map(np.concatenate, zip(*self.latencies, strict=True))
        p50_s, p99_s = np.quantile(times_s, [0.5, 0.99], weights=weights, method="inverted_cdf")
        return Forecast(
            minimise=scenario.objective.minimise,
            search_value=self.search_value or self.value,
            lower_bound=min(self.bound, self.value),
            predicted_value=self.value,
            standard_error=math.sqrt(self.variance),
            mean_latency_s=self.latency_s / self.jobs,
            p50_latency_s=float(p50_s),
            p99_latency_s=float(p99_s),
            on_time_probability=self.on_time if scenario.objective.finish_by_s else None,
            battery_probability=self.battery,
            cost=tally.cost,
            energy_j=sum(tally.joules.values()),
            model_version=MODEL_VERSION,
        )
