"""What a policy really comes to, found by playing it out; and improving it by that measure."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from skydot._base.arrays import Doubles, Integers
from skydot.planner._latency import delays_s
from skydot.planner._tally import Tally

from ._job_model import JobModel, PolicyTable
from ._playout_kernel import ENTERED, LOCAL_COPIES, LOCAL_SECONDS, OFFLOADED, SECONDS, SENT, play

_POLISH_SAMPLES = 3000
_POLISH_SWEEPS = 4
_RARE_STATE = 0.02


@dataclass(frozen=True)
class Outcome:
    job: JobModel
    values: Doubles  # Of the objective, by sample.
    latencies_s: Doubles
    accounts: Doubles  # Means, by round.
    visits: Doubles  # The probability of each round and number missing.

    @property
    def value(self) -> float:
        return float(self.values.mean())

    @property
    def on_time(self) -> float:
        return float(
            (self.latencies_s <= (self.job.scenario.objective.finish_by_s or np.inf)).mean()
        )

    @property
    def lateness(self) -> float:
        """How far the promised probability is missed, allowing for two standard errors."""
        promised = self.job.scenario.objective.finish_probability
        doubt = 2 * math.sqrt(promised * (1 - promised) / len(self.values))
        return max(0.0, min(1.0, promised + doubt) - self.on_time)

    @property
    def energy_j(self) -> float:
        return sum(self.tally().joules.values())

    def tally(self) -> Tally:
        job, tally = self.job, Tally()
        prices, costs, stations = job.scenario.prices, job.costs, len(job.links)
        tally.charge(2, "decode", 1, costs.decode_cost)
        for round, account in enumerate(self.accounts.tolist()):
            if not account[ENTERED]:
                break
            stage = min(round + 2, job.scenario.stages)
            work_s = account[LOCAL_SECONDS] + account[LOCAL_COPIES] * costs.encode_s
            tally.charge(stage, "local", work_s, prices.work_per_s)
            hover_j = (account[SECONDS] + (round == 0) * costs.decode_s) * costs.hover_power_w
            tally.charge(stage, "hover", hover_j, prices.hover_per_j, 1)
            tally.charge(stage, "offload", account[OFFLOADED], prices.per_round)
            for n, link in enumerate(job.links):
                sending = link.price + prices.work_per_s * (costs.encode_s + link.send_s)
                tally.charge(stage, "offload", account[SENT + n], sending, link.send_j)
                received_j = account[SENT + stations + n] * link.receive_j
                tally.charge(stage, "offload", received_j, prices.receive_per_j, 1)
            if round == job.rounds - 1 > 0:
                tally.charge(stage, "shortfall_penalty", account[ENTERED], prices.shortfall_penalty)
        return tally


class Playout:
    def __init__(self, job: JobModel) -> None:
        self._job, rates = job, job.rates
        delays = [delays_s(latency) for latency in job.latencies]
        self._delays_s = np.zeros((len(delays), max(map(len, delays), default=1)))
        self._laws = np.zeros((len(delays), 7))
        for n, (law, link) in enumerate(zip(job.latencies, job.links, strict=True)):
            self._delays_s[n, : len(delays[n])] = delays[n]
            self._laws[n] = (
                *(link.server_s, law.scale, law.slow_probability, law.slow_factor),
                *(law.loss_probability, law.outage_probability, len(delays[n])),
            )
        each_round = rates.per_second, rates.per_local_second, rates.per_local_copy, rates.per_round
        self._rates = np.tile(
            [*each_round, 0.0, *rates.per_sent, *rates.per_received], (job.rounds + 1, 1)
        )
        self._rates[0, ENTERED] = rates.per_job + rates.per_second * job.costs.decode_s
        self._rates[job.rounds - 1, ENTERED] += rates.penalty

    def run(self, table: PolicyTable, samples: int, seed: int) -> Outcome:
        job, costs = self._job, self._job.costs
        values, times_s, accounts, visits = play(
            *table,
            job.code.plain_copies,
            self._laws,
            self._delays_s,
            job.send_s,
            costs.encode_s,
            costs.local_s,
            self._rates,
            seed % 2**20,
            samples,
        )
        return Outcome(job, values, times_s + costs.decode_s, accounts / samples, visits / samples)

    def polished(self, table: PolicyTable, quota: Integers, seed: int) -> PolicyTable:
        """Change one order at a time while that helps; keep the result if fresh draws agree."""
        objective = self._job.scenario.objective
        samples = search_samples(self._job)
        start = self.run(table, samples, seed)
        most_energy_j = start.energy_j if objective.within_battery else math.inf

        def score(outcome: Outcome) -> tuple[float, float]:
            too_hungry = objective.within_battery and outcome.energy_j > most_energy_j
            return math.inf if too_hungry else outcome.lateness, outcome.value

        best = self._descend(table, start, quota, lambda each: self.run(each, samples, seed), score)
        if best is table:
            return table
        before, after = (self.run(each, 8 * samples, seed + 1) for each in (table, best))
        gain = before.values - after.values
        sure = gain.mean() > 2 * gain.std() / math.sqrt(len(gain))
        return best if sure and after.lateness <= before.lateness else table

    def _descend(
        self,
        table: PolicyTable,
        outcome: Outcome,
        quota: Integers,
        run: Callable[[PolicyTable], Outcome],
        score: Callable[[Outcome], tuple[float, float]],
    ) -> PolicyTable:
        for _ in range(_POLISH_SWEEPS):
            before = table
            for round, missing in np.argwhere(outcome.visits[:-1] >= _RARE_STATE).tolist():
                for trial in self._neighbours(table, round, missing, quota):
                    if score(tried := run(trial)) < score(outcome):
                        table, outcome = trial, tried
            if table is before:
                break
        return table

    def _neighbours(
        self, table: PolicyTable, round: int, missing: int, quota: Integers
    ) -> Iterator[PolicyTable]:
        state, local_s = (round, missing), self._job.costs.local_s
        local, sent, deadline_s = table.local[state], table.sent[state], table.deadline_s[state]
        if not sent.any():
            return
        steps = np.eye(len(sent), dtype=np.int64)[[link.fits for link in self._job.links]]
        moves = [(local, sent, deadline_s * factor) for factor in (0.6, 0.8, 1.25, 1.6)]
        moves += [(local + change, sent, deadline_s) for change in (-1, 1)]
        moves += [(local, sent + sign * step, deadline_s) for step in steps for sign in (-1, 1)]
        moves += [(local, sent - step, 0.7 * deadline_s) for step in steps]
        for local, sent, deadline_s in moves:
            within = (sent >= 0).all() and (sent <= quota).all() and sent.any()
            if within and max(0, missing - sent.sum()) <= local <= missing:
                trial = table.copy()
                trial.local[state], trial.sent[state] = local, sent
                trial.deadline_s[state] = max(deadline_s, local * local_s)
                yield trial


def search_samples(job: JobModel) -> int:
    """Enough to see some thirty late jobs, where the plan promises to be on time."""
    objective = job.scenario.objective
    late = max(1e-3, 1 - objective.finish_probability) if objective.finish_by_s else 1
    return max(_POLISH_SAMPLES, round(30 / late))
