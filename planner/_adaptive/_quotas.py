"""Which base stations one UAV considers, and which quotas of their servers."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from skydot._base.arrays import Integers, Shape
from skydot.planner._costs import job_costs
from skydot.planner._latency import median_s
from skydot.planner._scenario import BaseStation, ChargingStation, Cut, Scenario, UavType

from ._job_model import JobModel
from ._search import Effort, most_per_station


@dataclass(frozen=True)
class Uav:
    """A charging station's UAV: the types that may fly, and the sizes, with their chances."""

    home: ChargingStation
    types: Mapping[UavType, float]
    sizes: Mapping[Shape, float]
    jobs_per_flight: int


def codes_of(scenario: Scenario) -> list[Cut]:
    return list(dict.fromkeys([scenario.code, *scenario.objective.other_codes]))


def candidate_bases(
    scenario: Scenario, uav: Uav, effort: Effort, among: Sequence[BaseStation] = ()
) -> list[BaseStation]:
    """The most promising base stations, by a rough value of getting k copies back from each."""
    bases = among or scenario.base_stations
    if len(bases) <= effort.candidates:
        return list(bases)
    shape = max(uav.sizes, key=lambda size: uav.sizes[size] * math.prod(size))
    code = max(codes_of(scenario), key=lambda each: each.s * each.t)
    costs = job_costs(scenario, uav.home, next(iter(uav.types)), shape, code, bases)
    job = JobModel(scenario, shape, code, bases, costs)
    rates, k = job.rates, code.threshold
    shared_by = max(1, len(scenario.charging_stations) / len(scenario.base_stations))

    def roughly(n: int) -> float:
        latency, link = job.latencies[n], job.links[n]
        returning = (1 - latency.loss_probability) * (1 - latency.outage_probability)
        value = k * (rates.per_sent[n] + rates.per_second * job.send_s[n])
        value += rates.per_second * median_s(latency, link.server_s)
        value += (
            bases[n].subscription_per_period / shared_by * (scenario.objective.minimise == "cost")
        )
        return float(value / returning) if returning and link.fits else math.inf

    return [bases[n] for n in sorted(sorted(range(len(bases)), key=roughly)[: effort.candidates])]


def quotas_to_try(
    scenario: Scenario, bases: Sequence[BaseStation], rivals: Mapping[str, int], effort: Effort
) -> Integers:
    """Rows of quotas by candidate station. ``rivals`` counts the UAVs that consider each."""
    k = max(code.threshold for code in codes_of(scenario))
    full = [min(base.servers, most_per_station(k)) for base in bases]
    rows = {(0,) * len(bases)}
    for size in range(1, effort.stations_at_once + 1):
        for used in itertools.combinations(range(len(bases)), size):
            shares = (0.5, 1, 1.25, 1.5, 2, 2.5) if size == 1 else (0.5, 0.75, 1, 1.5)
            levels = []
            for n in used:
                crowded = rivals[bases[n].name] * full[n] > bases[n].servers
                fair = max(1, bases[n].servers // rivals[bases[n].name])
                wanted = [*(math.ceil(share * k) for share in shares), fair, full[n]]
                levels.append([min(level, full[n]) if crowded else full[n] for level in wanted])
            mixed = effort.mixed_quotas and size == 2
            for counts in itertools.product(*levels) if mixed else zip(*levels, strict=True):
                rows.add(
                    tuple(counts[used.index(n)] if n in used else 0 for n in range(len(bases)))
                )
    return np.array(sorted(rows), np.int64).reshape(len(rows), len(bases))
