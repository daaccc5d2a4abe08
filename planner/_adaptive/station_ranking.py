"""Choosing the few base stations that one UAV considers."""

import math
from functools import cache

from skydot._base.arrays import Shape
from skydot.planner._model.channel import gains
from skydot.planner._model.flight import FlightState
from skydot.planner._model.latency import median_s
from skydot.planner._model.route import Point
from skydot.planner._model.scenario import BaseStation, Scenario, UavType

from .job_model import JobModel, codes_of, dollar_value

_STRONGEST = 10  # Of the stations whose link rate follows from the signal, only these are ranked.


class StationRanking:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._by_radio = [b for b in scenario.base_stations if b.link_rate_bit_s is None]
        self._measured = [b for b in scenario.base_stations if b.link_rate_bit_s is not None]
        self._symmetric = not any(base.downlink_rate_bit_s for base in scenario.base_stations)
        self._strongest = cache(self._strongest_at)

    def best_links(self, at: FlightState) -> list[BaseStation]:
        """Stations among which are the fastest uplink and the fastest downlink."""
        if not self._symmetric:
            return list(self._scenario.base_stations)
        measured = sorted(self._measured, key=lambda base: base.link_rate_bit_s or 0)
        return self._strongest(at.position)[:1] + measured[-1:]

    def promising(
        self, uav: int, uav_type: UavType, shape: Shape, at: FlightState, count: int
    ) -> list[BaseStation]:
        """The best ``count`` stations, by a rough value of getting k copies back from each."""
        scenario = self._scenario
        if len(scenario.base_stations) <= count:
            return list(scenario.base_stations)
        bases = self._strongest(at.position) + self._measured
        code = max(codes_of(scenario), key=lambda each: each.s * each.t)
        job = JobModel(scenario, uav, uav_type, shape, code, bases, at)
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
            return float(value / returning) if returning and link.usable else math.inf

        return [bases[n] for n in sorted(range(len(bases)), key=rough_value)[:count]]

    def _strongest_at(self, position: Point) -> list[BaseStation]:
        own = gains(self._scenario.radio, position, self._by_radio)
        order = sorted(range(len(own)), key=own.__getitem__, reverse=True)
        return [self._by_radio[n] for n in order[:_STRONGEST]]
