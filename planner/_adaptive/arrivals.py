"""How many of one round's copies are back from a station by each time, with no other UAV there.

While each copy has a server to itself and the servers are alike, the copies are independent and the
count is binomial. Otherwise the station's queue is sampled. That is the case with more copies than
servers, with servers of given speeds, and with delays that follow a trace.
"""

from functools import lru_cache

import numpy as np

from skydot._base.arrays import Doubles
from skydot._base.jit import kernel
from skydot.planner._model.latency import Latency, finished_by, played_delays_s
from skydot.planner._model.scenario import BaseStation, speeds_at


class ArrivalDistribution:
    """For up to ``most`` copies. ``quantiles_s`` has typical return times, if they were sampled."""

    def __init__(
        self, base: BaseStation, law: Latency, compute_s: float, most: int, samples: int
    ) -> None:
        self._law, self._compute_s, self._most = law, compute_s, most
        alike = not base.server_speeds and not law.sample_interval_s
        self._independent = min(most, base.servers) if alike else 0
        self._sampled_s, self.quantiles_s = None, np.empty(0)
        if self._independent < most:
            speeds = tuple(speeds_at(base)[:most])
            self._sampled_s, self.quantiles_s = _sample(law, speeds, compute_s, most, samples)

    def table(self, times_s: Doubles, k: int) -> Doubles:
        """P(exactly j are back) by copies sent, time and j below k, if there is no outage."""
        law, table = self._law, np.zeros((self._most + 1, len(times_s), k))
        back = (1 - law.loss_probability) * finished_by(law, self._compute_s, times_s)
        _add_binomials(table[: self._independent + 1], back)
        if self._sampled_s is not None:
            _add_sampled(table, self._sampled_s, times_s * (1 + 1e-12), self._independent)
        return table


@lru_cache(maxsize=2048)
def _sample(
    law: Latency, speeds: tuple[float, ...], compute_s: float, most: int, samples: int
) -> tuple[Doubles, Doubles]:
    """Return times by sample and copy, with infinity for lost ones; and some of their quantiles."""
    rng = np.random.default_rng(0)
    steps = np.tile((np.arange(samples) + 0.5) / samples, (3, most, 1))
    delay, slow, lost = rng.permuted(steps, axis=2).transpose(0, 2, 1).copy()
    delays = played_delays_s(law)
    factors = law.scale * np.where(slow < law.slow_probability, law.slow_factor, 1.0)
    interval_s = law.sample_interval_s or 0.0
    back_s = _serve(np.array(speeds, np.float64), compute_s, delays, interval_s, delay, factors)
    levels = [0.35, 0.6, 0.8, 0.93, 0.99]
    quantiles_s = np.quantile(back_s, levels, method="higher")
    return np.where(lost < law.loss_probability, np.inf, back_s), quantiles_s


@kernel
def _serve(
    speeds: Doubles,
    compute_s: float,
    delays: Doubles,
    interval_s: float,
    draws: Doubles,
    factors: Doubles,
) -> Doubles:
    """When each copy is done, if each in turn goes to the server that is free first."""
    back_s, free_s = np.empty(draws.shape), np.empty(len(speeds))
    for sample in range(len(draws)):
        free_s[:] = 0
        for copy in range(draws.shape[1]):
            server = 0
            for other in range(len(speeds)):
                server = other if free_s[other] < free_s[server] else server
            place = draws[sample, copy] * len(delays)
            if interval_s:
                place = (draws[sample, 0] * len(delays) + free_s[server] / interval_s) % len(delays)
            service_s = factors[sample, copy] * (compute_s + delays[int(place)])
            free_s[server] += service_s / speeds[server]
            back_s[sample, copy] = free_s[server]
    return back_s


@kernel
def _add_binomials(table: Doubles, back: Doubles) -> None:
    for time in range(len(back)):
        table[0, time, 0] = 1.0
        for n in range(1, len(table)):
            for j in range(table.shape[2]):
                fewer = table[n - 1, time, j - 1] if j else 0.0
                table[n, time, j] = back[time] * fewer + (1 - back[time]) * table[n - 1, time, j]


@kernel
def _add_sampled(table: Doubles, back_s: Doubles, times_s: Doubles, exact: int) -> None:
    """Fill the table's rows for more than ``exact`` copies from the sampled return times."""
    for sample in range(len(back_s)):
        for time in range(len(times_s)):
            count = 0
            for n in range(1, len(table)):
                count += back_s[sample, n - 1] <= times_s[time]
                if count >= table.shape[2]:
                    break
                if n > exact:
                    table[n, time, count] += 1 / len(back_s)
