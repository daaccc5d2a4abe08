"""One UAV's job of one size under one code, and the table that holds a policy for it."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from skydot._base.arrays import Array, Doubles, Integers, Shape
from skydot.planner._model.costs import job_costs
from skydot.planner._model.flight import FlightState
from skydot.planner._model.latency import Latency, median_s
from skydot.planner._model.scenario import BaseStation, Cut, Scenario, UavType, latency_at

# Cost breaks ties when it is not the objective, so that no copy is sent for nothing.
_TIE_BREAK = 1e-6


class ObjectiveRates(NamedTuple):
    """How much each thing adds to the objective. The arrays are by link.

    ``per_second`` is for every second until the job ends, and ``per_work_second`` is added while
    the UAV computes or codes. ``penalty`` is for entering the last round. ``per_upload`` is for
    sending as much as one whole copy, without coding it.
    """

    per_second: float
    per_work_second: float
    per_round: float
    penalty: float
    per_copy: Doubles
    per_upload: Doubles
    per_received: Doubles


class PolicyTable(NamedTuple):
    """A policy's orders, by round and by the number of copies missing.

    An order that sends nothing means that the job finishes locally. With one more axis in front,
    the table holds several policies.
    """

    local: Integers
    sent: Integers  # With a last axis for the link.
    deadline_s: Doubles
    admission: Doubles  # The fields of `Admission`, with infinity for None.
    mixes: Array  # By link only: whether the station mixes its own copies.

    @staticmethod
    def all_local(policies: int, rounds: int, k: int, stations: int) -> "PolicyTable":
        states = policies, rounds, k + 1
        return PolicyTable(
            np.zeros(states, np.int32),
            np.zeros((*states, stations), np.int32),
            np.zeros(states),
            np.tile([np.inf, np.inf, 0], (policies, 1)),
            np.zeros((policies, stations), bool),
        )

    def take(self, which: Any) -> "PolicyTable":
        return PolicyTable(*(part[which] for part in self))

    def put(self, which: Any, rows: "PolicyTable") -> None:
        for part, own in zip(self, rows, strict=True):
            part[which] = own

    def plain_savings(self, k: Integers, plain: Integers) -> Integers:
        """For each of several policies, how many copies fewer than its k it needs.

        A policy whose first round makes fewer than k copies makes only the plain ones.
        """
        first = np.arange(len(k)), 0, k
        made = self.local[first] + self.sent[first].sum(axis=1)
        return np.where(made < k, k - plain, 0)


def dollar_value(scenario: Scenario) -> float:
    """What one dollar adds to the objective."""
    return 1 if scenario.objective.minimise == "cost" else _TIE_BREAK


def codes_of(scenario: Scenario) -> list[Cut]:
    """The codes among which the planner may choose."""
    return list(dict.fromkeys([scenario.code, *scenario.objective.other_codes]))


class JobModel:
    """A job with the base stations that it considers. Lists and arrays are by link."""

    def __init__(
        self,
        scenario: Scenario,
        uav: int,
        uav_type: UavType,
        shape: Shape,
        code: Cut,
        bases: Sequence[BaseStation],
        at: FlightState | None = None,
    ) -> None:
        self.scenario, self.shape, self.code, self.bases = scenario, shape, code, bases
        self.rounds = scenario.stages - 1
        home = scenario.charging_stations[uav]
        self.costs = job_costs(scenario, home, uav_type, shape, code, bases, at)
        self.links = [self.costs.links[base.name] for base in bases]
        self.latencies = [latency_at(scenario, base) or Latency() for base in bases]

    @cached_property
    def link_s(self) -> Doubles:
        """A rough guess of one copy's time on each link, if that gets all the plain copies."""
        return np.array([each.send_s / self.code.t + each.receive_s for each in self.links])

    @cached_property
    def hold_s(self) -> Doubles:
        """A rough guess of how long a copy delays other UAVs, on the link or at the servers."""
        fleet_size = len(self.scenario.charging_stations)
        sharing = min(fleet_size, 2 * max(1, fleet_size / max(1, len(self.scenario.base_stations))))
        times_s = []
        for base, link, law in zip(self.bases, self.links, self.latencies, strict=True):
            link_s = max(link.send_s / self.code.t, link.receive_s)
            queueing = max(0, 1 - base.servers / sharing / (self.code.threshold + 2))
            speed = sum(base.server_speeds or [base.servers])
            times_s.append(max(link_s, 1.3 * queueing * median_s(law, link.server_s) / speed))
        return np.array(times_s, np.float64)

    @cached_property
    def rates(self) -> ObjectiveRates:
        """The objective's rates. The cost of passing time is in ``per_second`` alone."""
        prices, costs, aim = self.scenario.prices, self.costs, self.scenario.objective.minimise
        dollar, joule = dollar_value(self.scenario), float(aim == "energy")
        work = dollar * prices.work_per_s
        receiving = dollar * prices.receive_per_j + joule
        return ObjectiveRates(
            per_second=(dollar * prices.hover_per_j + joule) * costs.propulsion_power_w
            + (aim == "latency"),
            per_work_second=work,
            per_round=dollar * prices.per_round,
            penalty=dollar * prices.shortfall_penalty * (self.rounds > 1),
            per_copy=np.array([dollar * link.price for link in self.links], np.float64),
            per_upload=np.array(
                [work * e.send_s + joule * e.send_j for e in self.links], np.float64
            ),
            per_received=np.array([receiving * link.receive_j for link in self.links], np.float64),
        )
