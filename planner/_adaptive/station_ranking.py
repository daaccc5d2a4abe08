"""Which base stations one UAV considers."""

import math

import numpy as np

from skydot._base.arrays import Shape
from skydot.planner._model.costs import job_costs
from skydot.planner._model.latency import median_s
from skydot.planner._model.scenario import BaseStation, ChargingStation, Cut, Scenario, UavType

from .job_model import JobModel, dollar_value

_NEAREST = 10


def codes_of(scenario: Scenario) -> list[Cut]:
    return list(dict.fromkeys([scenario.code, *scenario.objective.other_codes]))


class Nearby:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._by_radio = [b for b in scenario.base_stations if b.link_rate_bit_s is None]
        self._measured = [b for b in scenario.base_stations if b.link_rate_bit_s is not None]
        places = [(base.x_m, base.y_m, base.height_m) for base in self._by_radio]
        self._places_m = np.reshape(places, (-1, 3))

    def best_links(self, home: ChargingStation, uav_type: UavType) -> list[BaseStation]:
        """One of these has the fastest link of all."""
        measured = sorted(self._measured, key=lambda base: base.link_rate_bit_s or 0)
        return self._nearest(home, uav_type, 1) + measured[-1:]

    def promising(
        self, home: ChargingStation, uav_type: UavType, shape: Shape, count: int
    ) -> list[BaseStation]:
        """By a rough value of getting k copies back from each."""
        scenario = self._scenario
        if len(scenario.base_stations) <= count:
            return list(scenario.base_stations)
        bases = self._nearest(home, uav_type, _NEAREST) + self._measured
        code = max(codes_of(scenario), key=lambda each: each.s * each.t)
        job = JobModel(
            scenario, shape, code, bases, job_costs(scenario, home, uav_type, shape, code, bases)
        )
        rates, k = job.rates, code.threshold
        shared_by = max(1, len(scenario.charging_stations) / len(scenario.base_stations))

        def roughly(n: int) -> float:
            latency, link = job.latencies[n], job.links[n]
            returning = (1 - latency.loss_probability) * (1 - latency.outage_probability)
            waves = max(1, k / bases[n].servers)
            value = k * (rates.per_sent[n] + rates.per_second * job.send_s[n])
            value += rates.per_second * waves * median_s(latency, link.server_s)
            value += dollar_value(scenario) * bases[n].subscription_per_period / shared_by
            return float(value / returning) if returning and link.fits else math.inf

        return [bases[n] for n in sorted(range(len(bases)), key=roughly)[:count]]

    def _nearest(self, home: ChargingStation, uav: UavType, count: int) -> list[BaseStation]:
        apart = ((self._places_m - (home.x_m, home.y_m, uav.hover_height_m)) ** 2).sum(axis=1)
        return [self._by_radio[n] for n in np.argsort(apart, kind="stable")[:count].tolist()]
