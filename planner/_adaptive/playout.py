"""Simulating policies together, with the stations' queues, to find what they really cost.

This module packs jobs, policies and stations into the arrays that `playout_kernel` runs on.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skydot._base.arrays import Array, Doubles, Integers
from skydot._base.host import cores
from skydot._base.threads import Background
from skydot.planner._model.latency import Latency, played_delays_s
from skydot.planner._model.scenario import Scenario, has_latencies, latency_at, speeds_at

from .job_model import JobModel, PolicyTable
from .playout_arrays import JOB, LINK, STATION, PlayoutInputs, PlayoutState
from .playout_kernel import play
from .workload import SampledPeriods

# Many jobs are played in parts, on threads. Their number is fixed, so that sums are reproducible.
_PARTS, _JOBS_WORTH_THREADS = 2, 2000


class StationArrays:
    """A scenario's base stations, as the kernel reads them."""

    def __init__(self, scenario: Scenario) -> None:
        self.numbers = {base.name: n for n, base in enumerate(scenario.base_stations)}
        self.records, self.timed = np.zeros(len(self.numbers), STATION), has_latencies(scenario)
        self.fees = np.array([b.subscription_per_period for b in scenario.base_stations], float)
        delays, speeds, first_delay = [np.empty(0)], list[float](), 0
        for number, base in enumerate(scenario.base_stations):
            law = latency_at(scenario, base) or Latency()
            delays.append(played_delays_s(law))
            self.records[number] = (
                *(base.servers, len(speeds), len(delays[-1]), first_delay, law.scale),
                *(law.slow_probability, law.slow_factor, law.slow_spell_s or 0),
                *(law.loss_probability, law.outage_probability, law.outage_spell_s or 0),
                law.sample_interval_s or 0,
            )
            speeds += speeds_at(base)
            first_delay += len(delays[-1])
        self.delays_s, self.speeds = np.concatenate(delays), np.array(speeds, np.float64)


class PlayoutResult(NamedTuple):
    """``results`` is by measure, period and UAV. The other two are sums, as in `PlayoutState`."""

    results: Doubles
    accounts: Doubles
    visits: Doubles


class Playout:
    """Numbered policies, each with its job, ready to be played.

    They may differ in code and in stations, so ``tables`` is padded to the threshold ``k`` and to
    the most links. The kernel reads ``tables`` directly, so an edit there applies to the next run.
    """

    def __init__(
        self, stations: StationArrays, entries: Sequence[tuple[JobModel, PolicyTable]], k: int
    ) -> None:
        count, links = len(entries), max(len(job.bases) for job, _ in entries)
        self.stations, self.jobs = stations, [job for job, _ in entries]
        self.tables = PolicyTable.all_local(count, self.jobs[0].rounds, k, max(1, links))
        self.records, self.links = np.zeros(count, JOB), np.zeros((count, max(1, links)), LINK)
        self._inputs = PlayoutInputs(
            self.records,
            self.links,
            *self.tables,
            stations.records,
            stations.delays_s,
            stations.speeds,
        )
        for number, (job, table) in enumerate(entries):
            self.set(number, job, table)

    def set(self, number: int, job: JobModel, table: PolicyTable) -> None:
        """Replace one policy and its job."""
        costs, rates, self.jobs[number] = job.costs, job.rates, job
        code, hold_s = job.code, 0 if self.stations.timed else costs.deadline_s
        self.records[number] = (
            *(code.threshold, code.plain_copies, costs.uncoded, code.s, code.t),
            *(costs.local_s, costs.encode_s, costs.pack_s, costs.decode_s, costs.assemble_s),
            *(costs.a_share, costs.propulsion_power_w, costs.airborne_s, hold_s, *rates[:4]),
        )
        self.links["station"][number] = -1
        for n, (base, link) in enumerate(zip(job.bases, job.links, strict=True)):
            self.links[number, n] = (
                *(self.stations.numbers[base.name] if link.usable else -1, link.can_mix),
                *(link.send_s, link.receive_s, link.send_share, link.receive_share),
                *(link.round_trip_s, link.send_j, link.receive_j, link.price),
                *(link.server_s, link.mix_s),
                *(rates.per_copy[n], rates.per_upload[n], rates.per_received[n]),
            )
        for part, own in zip(self.tables, table, strict=True):
            part[number] = 0
            part[number][tuple(map(slice, own.shape))] = own

    def uses(self, which: Array | slice = slice(None)) -> Array:
        """Whether any order sends copies, by policy and link."""
        return np.asarray(self.tables.sent[which].any(axis=(1, 2)))

    def run(
        self, policies: Integers, draws: SampledPeriods, periods: Integers, seed: int
    ) -> PlayoutResult:
        """Play some ``periods`` of the draws. ``policies`` is by period of the draws, and UAV."""

        def run_part(own: Integers) -> PlayoutResult:
            order, losses = draws.start_order[own], draws.losses[own]
            return self._run(policies[own], order, losses, own, seed, draws.flight_periods)

        if len(periods) * policies.shape[1] < _JOBS_WORTH_THREADS or len(periods) < _PARTS:
            return run_part(periods)
        with Background(cores(), "skydot-search") as pool:
            results, accounts, visits = zip(
                *pool.map(run_part, np.array_split(periods, _PARTS)), strict=True
            )
        return PlayoutResult(
            np.concatenate(results, axis=1), np.sum(accounts, axis=0), np.sum(visits, axis=0)
        )

    def run_alone(self, which: Integers, samples: int, seed: int) -> PlayoutResult:
        """Play each policy with no other UAV, all on the same random numbers.

        The results are by measure, policy and sample.
        """
        policies = np.repeat(which, samples)[:, np.newaxis]
        periods, losses = (
            np.tile(np.arange(samples), len(which)),
            np.zeros((*policies.shape, 0), int),
        )
        played = self._run(policies, 0 * policies, losses, periods, seed, 1)
        return played._replace(results=played.results.reshape(3, len(which), samples))

    def _run(
        self,
        policies: Integers,
        order: Integers,
        losses: Integers,
        periods: Integers,
        seed: int,
        per_flight: int,
    ) -> PlayoutResult:
        _, rounds, states, links = self.tables.sent.shape
        most_local = max(states, int(self.tables.local.max()))
        most_copies = rounds * (links * int(self.tables.sent.max()) + most_local) + states
        state = PlayoutState.of(self._inputs, policies.shape[1], most_copies)
        results = np.empty((3, *policies.shape))
        period_s = float(self.jobs[0].scenario.time.period_s)
        draws = order, losses, periods, seed, per_flight
        play(self._inputs, state, policies, *draws, period_s, results)
        return PlayoutResult(results, state.accounts, state.visits)
