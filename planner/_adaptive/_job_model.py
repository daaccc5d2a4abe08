"""One UAV's job of one size under one code, as the numbers that the kernels need."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from skydot._base.arrays import Doubles, Integers, Shape
from skydot.planner._costs import JobCosts, LinkCosts
from skydot.planner._latency import Latency
from skydot.planner._scenario import BaseStation, Cut, Scenario, latency_at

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
    """A policy: its orders by round, from 0, and by the number of copies missing."""

    local: Integers
    sent: Integers  # And by base station.
    deadline_s: Doubles

    def copy(self) -> "PolicyTable":
        return PolicyTable(self.local.copy(), self.sent.copy(), self.deadline_s.copy())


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
    def rates(self) -> Rates:
        """Times that hold up a round are counted through ``per_second``, not here."""
        prices, costs, aim = self.scenario.prices, self.costs, self.scenario.objective.minimise
        dollar, joule = 1 if aim == "cost" else TIE_BREAK, float(aim == "energy")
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
