"""One UAV's job of one size under one code, as the numbers that the kernels need."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from skydot._base.arrays import Doubles, Integers, Shape
from skydot.planner._model.costs import JobCosts, LinkCosts
from skydot.planner._model.latency import Latency, median_s
from skydot.planner._model.scenario import BaseStation, Cut, Scenario, latency_at

# Cost breaks ties when it is not the objective, so that free-seeming copies are not wasted.
TIE_BREAK = 1e-6


class Rates(NamedTuple):
    """How much of the objective each thing adds. The arrays are by base station."""

    per_second: float
    per_local_second: float
    per_local_copy: float
    per_round: float
    penalty: float
    per_job: float
    per_sent: Doubles
    per_received: Doubles


class PolicyTable(NamedTuple):
    """A policy's orders by round, from 0, and by the number of copies missing.

    With one more axis in front, it holds several policies.
    """

    local: Integers
    sent: Integers  # And by base station.
    deadline_s: Doubles
    admission: Doubles  # The fields of `Admission`, with infinity for None.

    @staticmethod
    def all_local(policies: int, rounds: int, k: int, stations: int) -> "PolicyTable":
        states = policies, rounds, k + 1
        return PolicyTable(
            np.zeros(states, np.int32),
            np.zeros((*states, stations), np.int32),
            np.zeros(states),
            np.tile([np.inf, np.inf, 0], (policies, 1)),
        )

    def take(self, which: Any) -> "PolicyTable":
        return PolicyTable(*(part[which] for part in self))

    def put(self, which: Any, rows: "PolicyTable") -> None:
        for part, own in zip(self, rows, strict=True):
            part[which] = own


def dollar_value(scenario: Scenario) -> float:
    return 1 if scenario.objective.minimise == "cost" else TIE_BREAK


@dataclass(frozen=True)
class JobModel:
    scenario: Scenario
    shape: Shape
    code: Cut
    bases: Sequence[BaseStation]
    costs: JobCosts

    @property
    def rounds(self) -> int:
        return self.scenario.stages - 1

    @cached_property
    def links(self) -> list[LinkCosts]:
        return [self.costs.links[base.name] for base in self.bases]

    @cached_property
    def latencies(self) -> list[Latency]:
        return [latency_at(self.scenario, base) or Latency() for base in self.bases]

    @cached_property
    def send_s(self) -> Doubles:
        """The time for which a copy holds up its round: encoding, then sending."""
        return np.array([self.costs.encode_s + link.send_s for link in self.links])

    @cached_property
    def hold_s(self) -> Doubles:
        """Roughly how long a copy holds up the UAVs behind it: on the link, or at the servers."""
        fleet = len(self.scenario.charging_stations)
        sharing = min(fleet, 2 * max(1, fleet / max(1, len(self.scenario.base_stations))))
        times_s = []
        for base, link, law in zip(self.bases, self.links, self.latencies, strict=True):
            crowding = max(0, 1 - base.servers / sharing / (self.code.threshold + 2))
            speed = sum(base.server_speeds or [base.servers])
            times_s.append(max(link.send_s, 1.3 * crowding * median_s(law, link.server_s) / speed))
        return np.array(times_s, np.float64)

    @cached_property
    def rates(self) -> Rates:
        """Times that hold up a round are counted through ``per_second``, not here."""
        prices, costs, aim = self.scenario.prices, self.costs, self.scenario.objective.minimise
        dollar, joule = dollar_value(self.scenario), float(aim == "energy")
        work = dollar * prices.work_per_s
        sent = [dollar * link.price + joule * link.send_j for link in self.links]
        received = [(dollar * prices.receive_per_j + joule) * link.receive_j for link in self.links]
        return Rates(
            per_second=(dollar * prices.hover_per_j + joule) * costs.hover_power_w
            + (aim == "latency"),
            per_local_second=work,
            per_local_copy=work * costs.encode_s,
            per_round=dollar * prices.per_round,
            penalty=dollar * prices.shortfall_penalty * (self.rounds > 1),
            per_job=work * costs.decode_s,
            per_sent=np.array(sent) + work * self.send_s,
            per_received=np.array(received, np.float64),
        )
