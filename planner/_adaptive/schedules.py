"""Turning a fleet's policies into the schedules that a plan stores."""

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from skydot._base.arrays import Doubles
from skydot.planner._plan import Admission, Decision, Schedule

from .fleet_policy import FleetPolicy


def schedules(policy: FleetPolicy, slots: tuple[int, ...], visits: Doubles) -> Iterator[Schedule]:
    """One schedule for each demand. ``visits`` is the forecast's, and gives the probabilities."""
    classes, playout, scenario = policy.classes, policy.playout, policy.workload.scenario
    for demand, subscribed in enumerate(policy.subscriptions()):
        decisions: list[Decision] = []
        quotas: defaultdict[str, dict[str, int]] = defaultdict(dict)
        for number in np.flatnonzero((classes.demands == demand) & (policy.chances > 0)).tolist():
            decisions += _decisions(policy, number, visits[number])
            quota = quotas[decisions[-1].station]
            peaks = playout.tables.sent[number].max(axis=(0, 1)).tolist()
            for base, peak in zip(playout.jobs[number].bases, peaks, strict=False):
                if peak:
                    quota[base.name] = max(peak, quota.get(base.name, 0))
        yield Schedule(
            slots=slots,
            periods=policy.workload.demands[demand].listed,
            probability=1.0,
            subscriptions=tuple(scenario.base_stations[n].name for n in np.flatnonzero(subscribed)),
            decisions=tuple(decisions),
            quotas=quotas,
        )


def _decisions(policy: FleetPolicy, number: int, visits: Doubles) -> Iterator[Decision]:
    """One job class's order in every state, up to the first round that offloads nothing."""
    job, job_class = policy.playout.jobs[number], policy.classes.members[number]
    local, sent, deadlines_s, limits, mixes = (
        part.tolist() for part in policy.playout.tables.take(number)
    )
    k, plain, names = job.code.threshold, job.code.plain_copies, [base.name for base in job.bases]
    saving = (k - plain) * (local[0][k] + sum(sent[0][k]) < k)
    chances, admission = (policy.chances[number] * visits).tolist(), None
    if any(sent[0][k]) and limits != [math.inf, math.inf, 0]:
        most, most_spare = (each if each < math.inf else None for each in limits[:2])
        admission = Admission(most_load=most, most_spare_load=most_spare, wait_per_load_s=limits[2])
    used = policy.playout.tables.sent[number].any(axis=(0, 1))
    mixing = tuple(
        name for n, name in enumerate(names) if mixes[n] and used[n] and job.links[n].can_mix
    )
    station = job.scenario.charging_stations[job_class.uav].name
    for round in range(job.rounds):
        for missing in range(saving + 1 if round else k, k + 1):
            offload = {name: n for name, n in zip(names, sent[round][missing], strict=False) if n}
            yield Decision(
                station=station,
                uav_type=job_class.flown.uav_type.name,
                size=job.shape,
                code=job.code,
                stage=round + 2,
                missing=missing,
                local=local[round][missing] if offload else min(plain, missing - saving),
                offload=offload,
                deadline_s=deadlines_s[round][missing],
                probability=chances[round][missing],
                admission=None if round else admission,
                upload_once=() if round else mixing,
            )
        if not any(map(any, sent[round])):
            return
