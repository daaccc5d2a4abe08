"""What policies really come to, found by playing them out together."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skydot._base.arrays import Array, Doubles, Integers
from skydot.planner._model.latency import Latency, played_delays_s
from skydot.planner._model.scenario import Scenario, latency_at, speeds_at

from .job_model import JobModel, PolicyTable
from .playout_arrays import JOB, LINK, SITE, Model, State
from .playout_kernel import play


class Sites:
    """A scenario's base stations, as the kernel reads them."""

    def __init__(self, scenario: Scenario) -> None:
        self.numbers = {base.name: n for n, base in enumerate(scenario.base_stations)}
        self.records = np.zeros(len(self.numbers), SITE)
        self.fees = np.array(
            [base.subscription_per_period for base in scenario.base_stations], float
        )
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


class Played(NamedTuple):
    """``results`` are by measure, period and UAV. The rest are sums, as in `State`."""

    results: Doubles
    accounts: Doubles
    visits: Doubles


class Playout:
    """Some policies, each with its job. They may differ in code, and in the stations they use."""

    def __init__(
        self, sites: Sites, entries: Sequence[tuple[JobModel, PolicyTable]], k: int
    ) -> None:
        count, links = len(entries), max(len(job.bases) for job, _ in entries)
        self.sites, self.jobs = sites, [job for job, _ in entries]
        self.tables = PolicyTable.all_local(count, self.jobs[0].rounds, k, max(1, links))
        self.records, self.links = np.zeros(count, JOB), np.zeros((count, max(1, links)), LINK)
        self._model = Model(
            self.records, self.links, *self.tables, sites.records, sites.delays_s, sites.speeds
        )
        for number, (job, table) in enumerate(entries):
            self.set(number, job, table)

    def set(self, number: int, job: JobModel, table: PolicyTable) -> None:
        costs, rates, self.jobs[number] = job.costs, job.rates, job
        self.records[number] = (
            *(job.code.threshold, job.code.plain_copies),
            *(costs.encode_s, costs.local_s, costs.decode_s, costs.hover_power_w, *rates[:6]),
        )
        self.links["site"][number] = -1
        for n, (base, link) in enumerate(zip(job.bases, job.links, strict=True)):
            site = self.sites.numbers[base.name] if link.fits else -1
            prices = rates.per_sent[n], rates.per_received[n], link.send_j, link.receive_j
            self.links[number, n] = site, link.send_s, link.server_s, *prices
        for part, own in zip(self.tables, table, strict=True):
            part[number] = 0
            part[number][tuple(map(slice, own.shape))] = own

    def uses(self, which: Array | slice = slice(None)) -> Array:
        """By policy and link."""
        return np.asarray(self.tables.sent[which].any(axis=(1, 2)))

    def most_copies(self) -> int:
        """That any of these makes in a job, or more."""
        _, rounds, states, links = self.tables.sent.shape
        return int(rounds * (links * int(self.tables.sent.max()) + states) + states)

    def run(
        self,
        policies: Integers,
        turns: Integers,
        numbers: Integers,
        seed: int,
        flight_periods: int = 1,
    ) -> Played:
        state = State.of(self._model, policies.shape[1], self.most_copies())
        results, period_s = (
            np.empty((3, *policies.shape)),
            float(self.jobs[0].scenario.time.period_s),
        )
        play(self._model, state, policies, turns, numbers, seed, flight_periods, period_s, results)
        return Played(results, state.accounts, state.visits)

    def run_alone(self, which: Integers, samples: int, seed: int) -> Played:
        """With no other UAV, and the same luck for each. Results are by measure, policy, sample."""
        policies = np.repeat(which, samples)[:, np.newaxis]
        played = self.run(policies, 0 * policies, np.tile(np.arange(samples), len(which)), seed)
        return played._replace(results=played.results.reshape(3, len(which), samples))
