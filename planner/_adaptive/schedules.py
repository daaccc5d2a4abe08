"""A fleet's policies, as a plan stores them."""

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from skydot._base.arrays import Doubles
from skydot.planner._plan import Admission, Decision, Schedule

from .fleet_policy import Trial


def schedules(trial: Trial, slots: tuple[int, ...], visits: Doubles) -> Iterator[Schedule]:
    """One for each of the slots' demands."""
    catalogue, scenario = trial.catalogue, trial.catalogue.flights.scenario
    for demand, subscribed in enumerate(trial.subscriptions()):
        decisions: list[Decision] = []
        quotas: defaultdict[str, dict[str, int]] = defaultdict(dict)
        for kind in np.flatnonzero((catalogue.demands == demand) & (trial.chances > 0)).tolist():
            decisions += _decisions(trial, kind, visits[kind])
            quota, peaks = (
                quotas[decisions[-1].station],
                trial.playout.tables.sent[kind].max(axis=(0, 1)),
            )
            for base, peak in zip(trial.playout.jobs[kind].bases, peaks.tolist(), strict=False):
                quota |= {base.name: max(peak, quota.get(base.name, 0))} if peak else {}
        yield Schedule(
            slots=slots,
            periods=catalogue.flights.demands[demand].listed,
            probability=1.0,
            subscriptions=tuple(scenario.base_stations[n].name for n in np.flatnonzero(subscribed)),
            decisions=tuple(decisions),
            quotas=quotas,
        )


def _decisions(trial: Trial, number: int, visits: Doubles) -> Iterator[Decision]:
    """Every state's orders, up to the first round that offloads nothing."""
    job, kind = trial.playout.jobs[number], trial.catalogue.kinds[number]
    local, sent, deadlines_s, limits = (part.tolist() for part in trial.playout.tables.take(number))
    k, plain, names = job.code.threshold, job.code.plain_copies, [base.name for base in job.bases]
    saving = (k - plain) * (local[0][k] + sum(sent[0][k]) < k)
    chances, admission = (trial.chances[number] * visits).tolist(), None
    if any(sent[0][k]) and limits != [math.inf, math.inf, 0]:
        most, most_spare = (each if each < math.inf else None for each in limits[:2])
        admission = Admission(most_load=most, most_spare_load=most_spare, wait_per_load_s=limits[2])
    station = job.scenario.charging_stations[kind.uav].name
    for round in range(job.rounds):
        for missing in range(saving + 1 if round else k, k + 1):
            offload = {name: n for name, n in zip(names, sent[round][missing], strict=False) if n}
            yield Decision(
                station=station,
                uav_type=kind.uav_type.name,
                size=job.shape,
                code=job.code,
                stage=round + 2,
                missing=missing,
                local=local[round][missing] if offload else min(plain, missing - saving),
                offload=offload,
                deadline_s=deadlines_s[round][missing],
                probability=chances[round][missing],
                admission=None if round else admission,
            )
        if not any(map(any, sent[round])):
            return
