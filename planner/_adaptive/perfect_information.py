"""The least value of one job, for a UAV that knows each copy's delay and loss in advance.

Such a UAV sends just as many copies as pay off, and computes the rest locally from the start. No
real policy does better, so the mean over sampled delays is a lower bound. Every simplification here
must favour the UAV, or it would not be one:

- The UAV has its stations to itself, merged into one with the best link, price and latencies of any
  of them, and with all their servers.
- It needs only as many results as there are plain copies.
- It could avoid trouble that lasts, so spells are left out and a trace always has its shortest
  delay.

With only one round, no policy can react to what happens. The UAV then has to send the same number
of copies in every sample, which gives a tighter bound.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skydot._base.arrays import Doubles, Shape
from skydot._base.jit import kernel, subroutine
from skydot.planner._model.costs import job_costs
from skydot.planner._model.latency import Latency, delays_s, slow_downs
from skydot.planner._model.physics import copy_operations
from skydot.planner._model.scenario import BaseStation, Cut, Scenario, latency_at

from .job_model import JobModel, dollar_value

_LEVELS = 2048


class BoundEstimate(NamedTuple):
    """A sampled lower bound, with the variance of its estimate."""

    value: float = 0.0
    energy_j: float = 0.0  # The energy of the policy that has this value.
    variance: float = 0.0

    def plus(self, other: "BoundEstimate", weight: float) -> "BoundEstimate":
        value, energy_j = self.value + weight * other.value, self.energy_j + weight * other.energy_j
        return BoundEstimate(value, energy_j, self.variance + weight**2 * other.variance)

    @property
    def lower_limit(self) -> float:
        """The estimate less three standard errors."""
        return max(0.0, self.value - 3 * math.sqrt(self.variance))


class IdealStation(NamedTuple):
    """A station that is at least as good as each of several real ones, in every respect."""

    times_s: Doubles  # Equally likely service times.
    servers: int
    price: float
    loss: float
    total_outage: float  # The chance that every round finds every station in an outage.

    @staticmethod
    def of(
        scenario: Scenario, bases: Sequence[BaseStation], shape: Shape, code: Cut
    ) -> "IdealStation | None":
        """Merge the stations whose servers can hold a copy. None if there are no such stations."""
        home, uav_type = scenario.charging_stations[0], scenario.uav_types[0]
        links = job_costs(scenario, home, uav_type, shape, code, bases).links
        if not (bases := [base for base in bases if links[base.name].fits]):
            return None
        laws = [latency_at(scenario, base) or Latency() for base in bases]
        servers = {
            (law, base.server_operations_per_s or math.inf, max(base.server_speeds or [1]))
            for law, base in zip(laws, bases, strict=True)
        }
        times_s = [
            _quantiles_s(law, copy_operations(code, shape) / rate) / speed
            for law, rate, speed in servers
        ]
        outage = math.prod(0 if law.outage_spell_s else law.outage_probability for law in laws)
        return IdealStation(
            np.min(times_s, axis=0),
            sum(base.servers for base in bases),
            min(base.price_per_copy for base in bases),
            min(law.loss_probability for law in laws),
            outage ** (scenario.stages - 1),
        )


def all_local(job: JobModel) -> BoundEstimate:
    costs, rates, needed = job.costs, job.rates, job.code.plain_copies
    time_s = needed * (costs.encode_s + costs.local_s) + costs.decode_s
    per_local = rates.per_local_copy + rates.per_local_second * costs.local_s
    value = rates.per_job + needed * per_local + rates.per_second * time_s
    return BoundEstimate(value, costs.hover_power_w * time_s)


def with_offloading(
    job: JobModel, link: int, station: IdealStation, samples: int, seed: int
) -> BoundEstimate:
    """The bound for a job that reaches the ideal station over one of its links."""
    costs, rates, needed = job.costs, job.rates, job.code.plain_copies
    discount = job.links[link].price - station.price
    per_sent = rates.per_sent[link] - dollar_value(job.scenario) * discount
    per_local = rates.per_local_copy + rates.per_local_second * costs.local_s
    per_received = rates.per_received[link]
    per_retry = math.inf if job.rounds == 1 else rates.per_round + rates.penalty * (job.rounds == 2)
    most = math.ceil(min(200, (2 * needed + 8) / max(1e-3, 1 - station.loss)))
    values, times_s = _best_with_known_delays(
        station.times_s,
        station.loss,
        min(most, station.servers),
        needed,
        np.array([job.send_s[link], costs.encode_s, costs.local_s]),
        np.array([per_sent, per_received, per_local, rates.per_round, per_retry, rates.per_second]),
        np.random.default_rng(seed).random((2, samples, most)),
    )
    best = values.mean(axis=0).argmin() if job.rounds == 1 else values.argmin(axis=1)
    values, times_s = (each[np.arange(samples), best] for each in (values, times_s))
    least = BoundEstimate(
        rates.per_job + rates.per_second * costs.decode_s + float(values.mean()),
        costs.hover_power_w * (float(times_s.mean()) + costs.decode_s),
        float(values.var()) / samples,
    )
    return (
        BoundEstimate()
        .plus(least, 1 - station.total_outage)
        .plus(all_local(job), station.total_outage)
    )


def _quantiles_s(law: Latency, compute_s: float) -> Doubles:
    """Equally likely service times, rounded down so that they favour the UAV."""
    delays = delays_s(law)
    if law.mean_s or law.pareto_shape:
        delays = np.concatenate([[law.shift_s], delays[:-1]])
    delays = delays[:1] if law.sample_interval_s else delays
    factors = slow_downs(law)[:1] if law.slow_spell_s else slow_downs(law)
    times_s = np.concatenate([factor * (compute_s + delays) for _, factor in factors])
    order, chances = np.argsort(times_s), np.repeat([chance for chance, _ in factors], len(delays))
    reached = np.cumsum(chances[order]) / chances.sum()
    places = np.searchsorted(reached + 1e-12, np.arange(_LEVELS) / _LEVELS)
    return np.asarray(times_s[order][places])


@subroutine
def _serve(free_s: Doubles, back_s: Doubles, from_s: float, service_s: float, lost: bool) -> None:
    """Serve a copy on the first free server. ``back_s`` keeps the earliest results, sorted."""
    server = 0
    for other in range(len(free_s)):
        server = other if free_s[other] < free_s[server] else server
    free_s[server] = new_s = max(from_s, free_s[server]) + service_s
    for place in range(0 if lost else len(back_s)):
        back_s[place], new_s = min(back_s[place], new_s), max(back_s[place], new_s)


@kernel
def _best_with_known_delays(
    times_s: Doubles,
    loss: float,
    servers: int,
    needed: int,
    steps_s: Doubles,
    rates: Doubles,
    draws: Doubles,
) -> tuple[Doubles, Doubles]:
    """The least value and its finishing time, by sample and by the number of copies sent.

    The last finite entry of a row stands for all larger numbers. There are two ways to send. In one
    round, the copies start together once all are sent. For the price of a retry they are staggered,
    and each starts as soon as it is sent.
    """
    send_s, encode_s, local_s = steps_s
    per_sent, per_received, per_local, per_round, per_retry, per_second = rates
    samples, most = draws.shape[1:]
    values, ends_s = np.full((samples, most + 2), np.inf), np.zeros((samples, most + 2))
    free_s, back_s = np.empty((2, servers)), np.empty((2, needed))
    ends_s[:, 0] = needed * (encode_s + local_s)
    values[:, 0] = needed * per_local + per_second * ends_s[0, 0]
    for sample in range(samples):
        free_s[:], back_s[:], best = 0, np.inf, values[sample, 0]
        for sent in range(1, most + 2):
            floor = per_round + sent * (per_sent + per_second * send_s)
            if sent > most or floor >= (best if per_retry < np.inf else values[0, 0]):
                # Bound all larger orders at once: more copies help only if they are waited for.
                end_s = max(sent * send_s, free_s[0].min()) + times_s[0]
                values[sample, sent] = min(
                    floor + per_second * (end_s - sent * send_s), max(best, floor)
                )
                ends_s[sample, sent] = end_s
                break
            service_s = times_s[int(draws[0, sample, sent - 1] * len(times_s))]
            lost = draws[1, sample, sent - 1] < loss
            for staggered in range(2 if per_retry < np.inf else 1):
                from_s = staggered * sent * send_s
                _serve(free_s[staggered], back_s[staggered], from_s, service_s, lost)
                for remote in range(min(sent, needed) + 1):
                    local = needed - remote
                    end_s = max(local * (encode_s + local_s), local * encode_s + sent * send_s)
                    if remote:
                        start_s = (1 - staggered) * sent * send_s
                        end_s = max(end_s, back_s[staggered, remote - 1] + start_s)
                    if end_s == np.inf:
                        break
                    value = per_round + sent * per_sent + remote * per_received + local * per_local
                    value += per_second * end_s + (per_retry if staggered else 0.0)
                    if value < values[sample, sent]:
                        values[sample, sent], ends_s[sample, sent] = value, end_s
                        best = min(best, value)
    return values, ends_s
