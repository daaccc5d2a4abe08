"""The least value of one job, for a UAV that knows each copy's delay and loss in advance.

Such a UAV sends just as many copies as pay off, and computes the rest locally from the start. No
real policy does better, so the mean over sampled delays is a lower bound. Every simplification here
must favour the UAV, or it would not be one:

- The UAV has its stations to itself, merged into one with the best link, price and latencies of any
  of them, and with all their servers.
- It needs only as many results as there are plain copies, and sends the fewest blocks that so many
  copies can be made of. It never encodes, and if s > 1 it never decodes.
- It could avoid trouble that lasts, so spells are left out and a trace always has its shortest
  delay.

With only one round, no policy can react to what happens. The UAV then has to send the same number
of copies in every sample, which gives a tighter bound.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from skydot._base.arrays import Doubles, Shape
from skydot._base.jit import kernel, subroutine
from skydot.planner._model.costs import job_costs
from skydot.planner._model.latency import Latency, delays_s, slow_downs
from skydot.planner._model.scenario import BaseStation, Cut, Scenario, largest_type, latency_at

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


class _IdealCosts(NamedTuple):
    """Times and rates of the objective. The first two times are for all links together."""

    send_s: float
    receive_s: float
    one_result_s: float
    round_trip_s: float
    local_s: float
    per_copy: float
    per_upload: float
    per_received: float
    per_local: float
    per_round: float
    per_decoding: float
    per_second: float


class IdealStation(NamedTuple):
    """A station that is at least as good as each of several real ones, in every respect."""

    times_s: Doubles  # Equally likely service times.
    servers: int
    price: float
    round_trip_s: float
    loss: float
    total_outage: float  # The chance that every round finds every station in an outage.

    @staticmethod
    def of(
        scenario: Scenario, bases: Sequence[BaseStation], shape: Shape, code: Cut
    ) -> "IdealStation | None":
        """Merge the stations whose servers can hold a copy. None if there are no such stations."""
        home, uav_type = scenario.charging_stations[0], largest_type(scenario)
        links = job_costs(scenario, home, uav_type, shape, code, bases).links
        if not (bases := [base for base in bases if links[base.name].fits]):
            return None
        laws = [latency_at(scenario, base) or Latency() for base in bases]
        servers = {
            (law, links[base.name].server_s, max(base.server_speeds or [1]))
            for law, base in zip(laws, bases, strict=True)
        }
        times_s = [_quantiles_s(law, server_s) / speed for law, server_s, speed in servers]
        outage = math.prod(0 if law.outage_spell_s else law.outage_probability for law in laws)
        return IdealStation(
            np.min(times_s, axis=0),
            sum(base.servers for base in bases),
            min(base.price_per_copy for base in bases),
            min(links[base.name].round_trip_s for base in bases),
            min(law.loss_probability for law in laws),
            outage ** (scenario.stages - 1),
        )


def all_local(job: JobModel) -> BoundEstimate:
    costs, rates = job.costs, job.rates
    time_s = job.code.plain_copies * costs.own_copy_s(0) + costs.assemble_s
    value = (rates.per_second + rates.per_work_second) * time_s
    return BoundEstimate(value, costs.propulsion_power_w * time_s)


def with_offloading(
    job: JobModel, links: list[int], all_links: bool, station: IdealStation, samples: int, seed: int
) -> BoundEstimate:
    """The bound for a job that reaches the ideal station over these of its links together.

    Without ``all_links``, they are only the fastest of a larger number.
    """
    costs, rates, needed = job.costs, job.rates, job.code.plain_copies
    own, per_own_second = [job.links[n] for n in links], rates.per_second + rates.per_work_second

    def together_s(alone: list[tuple[float, float]]) -> float:
        radio_s = min(time_s * share for time_s, share in alone)
        return radio_s and max(radio_s, all_links / sum(1 / time_s for time_s, _ in alone))

    most = math.ceil(min(200, (2 * needed + 8) / max(1e-3, 1 - station.loss)))
    repeats = needed < job.code.threshold
    values, times_s = _best_with_known_delays(
        station.times_s,
        station.loss,
        min(most, station.servers),
        needed,
        repeats,
        job.rounds == 1,
        _least_uploads(costs.code.t, costs.uncoded, costs.a_share, max(needed, most + 1)),
        _IdealCosts(
            send_s=together_s([(link.send_s, link.send_share) for link in own]),
            receive_s=together_s([(link.receive_s, link.receive_share) for link in own]),
            one_result_s=min(link.receive_s for link in own),
            round_trip_s=float(station.round_trip_s),
            local_s=costs.own_copy_s(0),
            per_copy=float(dollar_value(job.scenario) * station.price),
            per_upload=float(rates.per_upload[links].min() + rates.per_work_second * costs.pack_s),
            per_received=float(rates.per_received[links].min()),
            per_local=rates.per_work_second * costs.own_copy_s(0),
            per_round=float(rates.per_round),
            per_decoding=(not repeats) * per_own_second * (costs.decode_s - costs.assemble_s),
            per_second=float(rates.per_second),
        ),
        np.random.default_rng(seed).random((2, samples, most)),
    )
    best = values.mean(axis=0).argmin() if job.rounds == 1 else values.argmin(axis=1)
    values, times_s = (each[np.arange(samples), best] for each in (values, times_s))
    least = BoundEstimate(
        per_own_second * costs.assemble_s + float(values.mean()),
        costs.propulsion_power_w * (float(times_s.mean()) + costs.assemble_s),
        float(values.var()) / samples,
    )
    return (
        BoundEstimate()
        .plus(least, 1 - station.total_outage)
        .plus(all_local(job), station.total_outage)
    )


@lru_cache
def _least_uploads(t: int, uncoded: int, a_share: float, most: int) -> Doubles:
    """The least that must be sent for so many different copies, from none to ``most``.

    Among the t² plain copies with one inner index, a rows and b columns of blocks give a·b copies.
    """
    counts, b_share = np.arange(most + 1.0), 1 - a_share
    if not uncoded:
        return counts
    whole, rest = np.divmod(np.minimum(counts, uncoded), t**2)
    rows = np.clip(np.sqrt(rest * b_share / a_share), np.maximum(1, rest / t), np.clip(rest, 1, t))
    return np.asarray(whole * t + (rest > 0) * (rows * a_share + rest / rows * b_share))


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
def _serve(free_s: Doubles, back_s: Doubles, from_s: float, service_s: float, lost: bool) -> float:
    """Serve a copy on the first free server, and give its result's time.

    ``back_s`` keeps the earliest results, sorted.
    """
    server = 0
    for other in range(len(free_s)):
        server = other if free_s[other] < free_s[server] else server
    free_s[server] = new_s = max(from_s, free_s[server]) + service_s
    for place in range(0 if lost else len(back_s)):
        back_s[place], new_s = min(back_s[place], new_s), max(back_s[place], new_s)
    return np.inf if lost else float(free_s[server])


@kernel
def _best_with_known_delays(
    times_s: Doubles,
    loss: float,
    servers: int,
    needed: int,
    repeats: bool,
    one_round: bool,
    uploads: Doubles,
    costs: _IdealCosts,
    draws: Doubles,
) -> tuple[Doubles, Doubles]:
    """The least value and its finishing time, by sample and by the number of copies sent.

    The last finite entry of a row stands for all larger numbers. Each copy starts as soon as its
    blocks can be there. If the code ``repeats`` plain copies, a copy may need no new blocks at all.
    Nothing is decoded if the results that are used are those of the first copies.
    """
    samples, most = draws.shape[1:]
    values, ends_s = np.full((samples, most + 2), np.inf), np.zeros((samples, most + 2))
    free_s, back_s, in_order_s = np.empty(servers), np.empty(needed), np.zeros(most + 1)
    ends_s[:, 0] = needed * costs.local_s
    values[:, 0] = needed * costs.per_local + costs.per_second * ends_s[0, 0]
    least_ends_s = np.arange(needed, -1, -1) * costs.local_s  # By the number of remote results.
    for remote in range(1, needed + 1):
        last_s = uploads[remote] * costs.send_s + costs.one_result_s
        links_s = max(last_s, uploads[1] * costs.send_s + remote * costs.receive_s)
        least_ends_s[remote] = max(least_ends_s[remote], links_s + costs.round_trip_s + times_s[0])
    for sample in range(samples):
        free_s[:], back_s[:], best = 0, np.inf, values[sample, 0]
        for sent in range(1, most + 2):
            size = uploads[1 if repeats else sent]
            start_s = size * costs.send_s + costs.round_trip_s
            floor = costs.per_round + sent * costs.per_copy + size * costs.per_upload
            if sent > most or floor >= (values[0, 0] if one_round else best):
                # Bound all larger orders at once: more copies help only if they are waited for.
                helped_s = max(start_s, free_s.min()) + times_s[0]
                values[sample, sent], ends_s[sample, sent] = max(best, floor), helped_s
                for remote in range(1, needed + 1):
                    end_s = max(helped_s, least_ends_s[remote])
                    value = floor + (needed - remote) * costs.per_local + costs.per_second * end_s
                    if value < values[sample, sent]:
                        values[sample, sent], ends_s[sample, sent] = value, end_s
                break
            service_s = times_s[int(draws[0, sample, sent - 1] * len(times_s))]
            done_s = _serve(free_s, back_s, start_s, service_s, draws[1, sample, sent - 1] < loss)
            in_order_s[sent] = max(in_order_s[sent - 1], done_s)
            for remote in range(min(sent, needed) + 1):
                if remote and back_s[remote - 1] == np.inf:
                    break
                local = needed - remote
                fixed = floor + max(0.0, uploads[remote] - size) * costs.per_upload
                fixed += remote * costs.per_received + local * costs.per_local
                for decodes in range(2):
                    end_s = least_ends_s[remote]
                    if remote:
                        last_s = back_s[remote - 1] if decodes else in_order_s[remote]
                        streamed_s = back_s[0] + remote * costs.receive_s
                        end_s = max(end_s, last_s + costs.one_result_s, streamed_s)
                    value = fixed + costs.per_second * end_s + decodes * costs.per_decoding
                    if value < values[sample, sent]:
                        values[sample, sent], ends_s[sample, sent] = value, end_s
                        best = min(best, value)
    return values, ends_s
