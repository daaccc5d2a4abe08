"""The least that one job could come to, for a UAV that is told each copy's fate ahead.

It has some stations to itself, as one with the best link, price, latencies and server of them all.
It needs only as many results as there are plain copies. Trouble that lasts could be dodged, so it
is left out.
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


class Least(NamedTuple):
    value: float = 0.0
    energy_j: float = 0.0  # Of the policy that has that value.
    variance: float = 0.0

    def plus(self, other: "Least", weight: float) -> "Least":
        value, energy_j = self.value + weight * other.value, self.energy_j + weight * other.energy_j
        return Least(value, energy_j, self.variance + weight**2 * other.variance)

    @property
    def sure(self) -> float:
        return max(0.0, self.value - 3 * math.sqrt(self.variance))


class BestStation(NamedTuple):
    times_s: Doubles  # Equally likely.
    servers: int
    price: float
    loss: float
    always_dark: float  # That every round finds every station dark.

    @staticmethod
    def of(
        scenario: Scenario, bases: Sequence[BaseStation], shape: Shape, code: Cut
    ) -> "BestStation | None":
        home, kind = scenario.charging_stations[0], scenario.uav_types[0]
        links = job_costs(scenario, home, kind, shape, code, bases).links
        if not (bases := [base for base in bases if links[base.name].fits]):
            return None
        laws = [latency_at(scenario, base) or Latency() for base in bases]
        kinds = {
            (law, base.server_operations_per_s or math.inf, max(base.server_speeds or [1]))
            for law, base in zip(laws, bases, strict=True)
        }
        times_s = [
            _quantiles_s(law, copy_operations(code, shape) / rate) / speed
            for law, rate, speed in kinds
        ]
        dark = math.prod(0 if law.outage_spell_s else law.outage_probability for law in laws)
        return BestStation(
            np.min(times_s, axis=0),
            sum(base.servers for base in bases),
            min(base.price_per_copy for base in bases),
            min(law.loss_probability for law in laws),
            dark ** (scenario.stages - 1),
        )


def all_local(job: JobModel) -> Least:
    costs, rates, needed = job.costs, job.rates, job.code.plain_copies
    time_s = needed * (costs.encode_s + costs.local_s) + costs.decode_s
    per_local = rates.per_local_copy + rates.per_local_second * costs.local_s
    return Least(
        rates.per_job + needed * per_local + rates.per_second * time_s, costs.hover_power_w * time_s
    )


def with_offloading(
    job: JobModel, link: int, station: BestStation, samples: int, seed: int
) -> Least:
    """Over the job's ``link``. Where there is only one round, even this UAV must order blindly."""
    costs, rates, needed = job.costs, job.rates, job.code.plain_copies
    per_sent = rates.per_sent[link] - dollar_value(job.scenario) * (
        job.links[link].price - station.price
    )
    per_local = rates.per_local_copy + rates.per_local_second * costs.local_s
    again = math.inf if job.rounds == 1 else rates.per_round + rates.penalty * (job.rounds == 2)
    most = math.ceil(min(200, (2 * needed + 8) / max(1e-3, 1 - station.loss)))
    values, times_s = _foreseen(
        station.times_s,
        station.loss,
        min(most, station.servers),
        needed,
        np.array([job.send_s[link], costs.encode_s, costs.local_s]),
        np.array(
            [
                per_sent,
                rates.per_received[link],
                per_local,
                rates.per_round,
                again,
                rates.per_second,
            ]
        ),
        np.random.default_rng(seed).random((2, samples, most)),
    )
    best = values.mean(axis=0).argmin() if job.rounds == 1 else values.argmin(axis=1)
    values, times_s = (each[np.arange(samples), best] for each in (values, times_s))
    least = Least(
        rates.per_job + rates.per_second * costs.decode_s + float(values.mean()),
        costs.hover_power_w * (float(times_s.mean()) + costs.decode_s),
        float(values.var()) / samples,
    )
    return Least().plus(least, 1 - station.always_dark).plus(all_local(job), station.always_dark)


def _quantiles_s(law: Latency, compute_s: float) -> Doubles:
    """From below."""
    delays = delays_s(law)
    if law.mean_s or law.pareto_shape:
        delays = np.concatenate([[law.shift_s], delays[:-1]])
    delays = delays[:1] if law.sample_interval_s else delays
    factors = slow_downs(law)[:1] if law.slow_spell_s else slow_downs(law)
    times_s = np.concatenate([factor * (compute_s + delays) for _, factor in factors])
    order, chances = np.argsort(times_s), np.repeat([chance for chance, _ in factors], len(delays))
    reached = np.cumsum(chances[order]) / chances.sum()
    return np.asarray(
        times_s[order][np.searchsorted(reached + 1e-12, np.arange(_LEVELS) / _LEVELS)]
    )


@subroutine
def _serve(free_s: Doubles, back_s: Doubles, from_s: float, service_s: float, lost: bool) -> None:
    """``back_s`` keeps the earliest results, in order."""
    server = 0
    for other in range(len(free_s)):
        server = other if free_s[other] < free_s[server] else server
    free_s[server] = new_s = max(from_s, free_s[server]) + service_s
    for place in range(0 if lost else len(back_s)):
        back_s[place], new_s = min(back_s[place], new_s), max(back_s[place], new_s)


@kernel
def _foreseen(
    times_s: Doubles,
    loss: float,
    servers: int,
    needed: int,
    steps_s: Doubles,
    rates: Doubles,
    draws: Doubles,
) -> tuple[Doubles, Doubles]:
    """By sample and number sent, the least value and the time then. The last stands for any more.

    Copies start together once all are out; or for the price of a second round, each when sent.
    """
    send_s, encode_s, local_s = steps_s
    per_sent, per_received, per_local, per_round, again, per_second = rates
    samples, most = draws.shape[1:]
    values, ends_s = np.full((samples, most + 2), np.inf), np.zeros((samples, most + 2))
    free_s, back_s = np.empty((2, servers)), np.empty((2, needed))
    ends_s[:, 0] = needed * (encode_s + local_s)
    values[:, 0] = needed * per_local + per_second * ends_s[0, 0]
    for sample in range(samples):
        free_s[:], back_s[:], best = 0, np.inf, values[sample, 0]
        for sent in range(1, most + 2):
            floor = per_round + sent * (per_sent + per_second * send_s)
            if sent > most or floor >= (best if again < np.inf else values[0, 0]):
                # Any more are of use only if they are waited for.
                end_s = max(sent * send_s, free_s[0].min()) + times_s[0]
                values[sample, sent] = min(
                    floor + per_second * (end_s - sent * send_s), max(best, floor)
                )
                ends_s[sample, sent] = end_s
                break
            service_s = times_s[int(draws[0, sample, sent - 1] * len(times_s))]
            for way in range(2 if again < np.inf else 1):
                _serve(
                    free_s[way],
                    back_s[way],
                    way * sent * send_s,
                    service_s,
                    draws[1, sample, sent - 1] < loss,
                )
                for remote in range(min(sent, needed) + 1):
                    local = needed - remote
                    end_s = max(local * (encode_s + local_s), local * encode_s + sent * send_s)
                    if remote:
                        end_s = max(end_s, back_s[way, remote - 1] + (1 - way) * sent * send_s)
                    if end_s == np.inf:
                        break
                    value = per_round + sent * per_sent + remote * per_received + local * per_local
                    value += per_second * end_s + (again if way else 0.0)
                    if value < values[sample, sent]:
                        values[sample, sent], ends_s[sample, sent], best = (
                            value,
                            end_s,
                            min(best, value),
                        )
    return values, ends_s
