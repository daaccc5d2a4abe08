"""Choosing the few base stations that one UAV considers."""

import math

import numpy as np

from skydot._base.arrays import Shape
from skydot.planner._model.latency import median_s
from skydot.planner._model.scenario import BaseStation, Scenario, UavType

from .job_model import JobModel, codes_of, dollar_value

_NEAREST = 10  # Of the stations whose link rate follows from distance, only these are ranked.


class StationRanking:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._by_radio = [b for b in scenario.base_stations if b.link_rate_bit_s is None]
        self._measured = [b for b in scenario.base_stations if b.link_rate_bit_s is not None]
        self._symmetric = not any(base.downlink_rate_bit_s for base in scenario.base_stations)
        places = [(base.x_m, base.y_m, base.height_m) for base in self._by_radio]
        self._places_m = np.reshape(places, (-1, 3))

    def best_links(self, uav: int, uav_type: UavType) -> list[BaseStation]:
        """Stations among which are the fastest uplink and the fastest downlink."""
        if not self._symmetric:
            return list(self._scenario.base_stations)
        measured = sorted(self._measured, key=lambda base: base.link_rate_bit_s or 0)
        return self._nearest(uav, uav_type, 1) + measured[-1:]

    def promising(self, uav: int, uav_type: UavType, shape: Shape, count: int) -> list[BaseStation]:
        """The best ``count`` stations, by a rough value of getting k copies back from each."""
        scenario = self._scenario
        if len(scenario.base_stations) <= count:
            return list(scenario.base_stations)
        bases = self._nearest(uav, uav_type, _NEAREST) + self._measured
        code = max(codes_of(scenario), key=lambda each: each.s * each.t)
        job = JobModel(scenario, uav, uav_type, shape, code, bases)
        rates, k = job.rates, code.threshold
        shared_by = max(1, len(scenario.charging_stations) / len(scenario.base_stations))

        def rough_value(n: int) -> float:
            latency, link = job.latencies[n], job.links[n]
            returning = (1 - latency.loss_probability) * (1 - latency.outage_probability)
            waves = max(1, k / bases[n].servers)
            value = k * (rates.per_copy[n] + rates.per_upload[n] / code.t)
            time_s = (
                k * job.link_s[n] + link.round_trip_s + waves * median_s(latency, link.server_s)
            )
            value += rates.per_second * time_s
            value += dollar_value(scenario) * bases[n].subscription_per_period / shared_by
            return float(value / returning) if returning and link.fits else math.inf

        return [bases[n] for n in sorted(range(len(bases)), key=rough_value)[:count]]

    def _nearest(self, uav: int, uav_type: UavType, count: int) -> list[BaseStation]:
        home = self._scenario.charging_stations[uav]
        apart = ((self._places_m - (home.x_m, home.y_m, uav_type.hover_height_m)) ** 2).sum(axis=1)
        return [self._by_radio[n] for n in np.argsort(apart, kind="stable")[:count].tolist()]
