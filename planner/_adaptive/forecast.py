"""A last playout on fresh draws, and the dollars, joules and latencies that it foretells."""

import math
from concurrent.futures import Executor
from dataclasses import dataclass, field

import numpy as np

from skydot._base.arrays import Doubles, Integers
from skydot.planner._model.scenario import Scenario
from skydot.planner._model.tally import Tally
from skydot.planner._plan import Forecast

from .limits import Jobs, Promises
from .playout import Playout
from .playout_arrays import (
    ENERGY_J,
    ENTERED,
    LATENCY_S,
    LOCAL_COPIES,
    LOCAL_SECONDS,
    OFFLOADED,
    SECONDS,
    SENT,
    VALUE,
)
from .workload import Draws

_PARTS, _BATCHES = 2, 32
_LEAST_SAMPLES, _SAMPLES_ALONE = 3, 30
_LATENCIES_KEPT = 20_000


class Outcome:
    """Means are by policy, and are weighed by ``counts``: how often each flies in a flight.

    So the luck of the weather and the sizes adds no error.
    """

    def __init__(
        self,
        playout: Playout,
        jobs: Jobs,
        counts: Doubles,
        draws: Draws,
        policies: Integers,
        seed: int,
        pool: Executor,
    ) -> None:
        self._playout, self._counts, self._scenario = playout, counts, playout.jobs[0].scenario
        self.promises = Promises(self._scenario.objective, jobs, draws, policies)

        def play(periods: Integers) -> tuple[Doubles, ...]:
            return playout.run(
                policies[periods], draws.turns[periods], periods, seed, draws.flight_periods
            )

        parts = list(pool.map(play, np.array_split(np.arange(len(policies)), _PARTS)))
        self.results = np.concatenate([each[0] for each in parts], axis=1)
        accounts, visits = (np.sum([each[n] for each in parts], axis=0) for n in (1, 2))
        samples = np.bincount(policies.ravel(), minlength=len(counts))
        sums = np.array(
            [np.bincount(policies.ravel(), each.ravel(), len(counts)) for each in self.results]
        )
        if len(rare := np.flatnonzero((samples < _LEAST_SAMPLES) & (counts > 0))):
            alone = playout.run_alone(rare, _SAMPLES_ALONE, seed)
            accounts, visits = accounts + alone.accounts, visits + alone.visits
            samples[rare] += _SAMPLES_ALONE
            sums[:, rare] += alone.results.sum(axis=2)
        samples = np.maximum(1, samples)
        self._accounts, self.visits = (each / samples[:, None, None] for each in (accounts, visits))
        self.value, self.latency_s, _ = (sums / samples @ counts).tolist()
        self.weights = (counts / samples)[policies]
        errors = (self.weights * (self.results[VALUE] - (sums[VALUE] / samples)[policies])).sum(
            axis=1
        )
        self.variance = float(sum(each.sum() ** 2 for each in np.array_split(errors, _BATCHES)))

    def tally(self) -> Tally:
        """Of a flight's jobs."""
        scenario, playout, tally = self._scenario, self._playout, Tally()
        prices, jobs, links = scenario.prices, playout.records, playout.links
        fees = np.array([*(base.price_per_copy for base in scenario.base_stations), 0])[
            links["site"]
        ]
        sending = fees + prices.work_per_s * (jobs["encode_s"][:, None] + links["send_s"])
        tally.charge(2, "decode", float(self._counts @ jobs["decode_s"]), prices.work_per_s)
        for round, account in enumerate(
            (self._counts[:, None, None] * self._accounts).swapaxes(0, 1)
        ):
            stage, (sent, received) = (
                min(round + 2, scenario.stages),
                np.split(account[:, SENT:], 2, axis=1),
            )
            work_s = account[:, LOCAL_SECONDS].sum() + account[:, LOCAL_COPIES] @ jobs["encode_s"]
            tally.charge(stage, "local", float(work_s), prices.work_per_s)
            hover_s = account[:, SECONDS] + (round == 0) * self._counts * jobs["decode_s"]
            tally.charge(stage, "hover", float(hover_s @ jobs["hover_w"]), prices.hover_per_j, 1)
            tally.charge(stage, "offload", float(account[:, OFFLOADED].sum()), prices.per_round)
            tally.charge(
                stage,
                "offload",
                1,
                float((sent * sending).sum()),
                float((sent * links["send_j"]).sum()),
            )
            tally.charge(
                stage,
                "offload",
                float((received * links["receive_j"]).sum()),
                prices.receive_per_j,
                1,
            )
            if round == scenario.stages - 2 > 0:
                tally.charge(
                    stage,
                    "shortfall_penalty",
                    float(account[:, ENTERED].sum()),
                    prices.shortfall_penalty,
                )
        return tally


@dataclass
class Totals:
    """Sums over all flights."""

    search_value: float = 0.0
    bound: float = 0.0
    value: float = 0.0
    variance: float = 0.0
    jobs: float = 0.0
    latency_s: float = 0.0
    on_time: float = 1.0
    lasting: float = 1.0
    latencies: list[tuple[Doubles, Doubles]] = field(default_factory=list)

    def add(self, outcome: Outcome, flights: int, jobs: int) -> None:
        self.value += flights * outcome.value
        self.variance += flights**2 * outcome.variance
        self.jobs += flights * jobs
        self.latency_s += flights * outcome.latency_s
        on_time = outcome.promises.on_time(outcome.results[LATENCY_S])
        self.on_time = min(self.on_time, 1.0 if on_time is None else on_time)
        self.lasting = min(self.lasting, outcome.promises.lasting(outcome.results[ENERGY_J]))
        order = np.argsort(outcome.results[LATENCY_S], axis=None)
        starts = np.arange(0, len(order), 1 + len(order) // _LATENCIES_KEPT)
        weights = flights * np.add.reduceat(outcome.weights.ravel()[order], starts)
        self.latencies.append((outcome.results[LATENCY_S].ravel()[order[starts]], weights))

    def forecast(self, scenario: Scenario, whole: Tally) -> Forecast:
        times_s, weights = map(np.concatenate, zip(*self.latencies, strict=True))
        p50_s, p99_s = np.quantile(
            times_s, [0.5, 0.99], weights=weights, method="inverted_cdf"
        ).tolist()
        return Forecast(
            minimise=scenario.objective.minimise,
            search_value=self.search_value or self.value,
            lower_bound=min(self.bound, self.value),
            predicted_value=self.value,
            standard_error=math.sqrt(self.variance),
            mean_latency_s=self.latency_s / self.jobs,
            p50_latency_s=p50_s,
            p99_latency_s=p99_s,
            on_time_probability=self.on_time if scenario.objective.finish_by_s else None,
            battery_probability=self.lasting,
            cost=whole.cost,
            energy_j=sum(whole.joules.values()),
        )
