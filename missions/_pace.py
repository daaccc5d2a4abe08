"""When things are due in one job, in model seconds since it began."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from skydot.planner.internal import JobCosts
from skydot.runtime import Report, Split
from skydot.runtime.internal import Machine, Measurements, simulate, unmeasured_report


@dataclass(slots=True)
class Pace:
    """A round first encodes and sends all its copies; then latencies and local work begin."""

    costs: JobCosts
    latencies_s: Callable[[int, Split], list[float]]
    deadline_stretch: float
    due_s: list[float] = field(default_factory=list)  # By ticket.
    ready_s: list[float] = field(default_factory=list)  # By round: when its copies are out.
    starts_s: list[float] = field(default_factory=list)
    _local_free_s: float = 0.0

    def open_round(self, now_s: float, split: Split) -> None:
        costs = self.costs
        ready_s = max([now_s, *self.ready_s[-1:]]) + split.local * costs.encode_s
        for station, count in split.offload.items():
            ready_s += count * (costs.encode_s + costs.links[station].send_s)
        self.starts_s.append(now_s)
        self.ready_s.append(ready_s)
        for _ in range(split.local):
            self._local_free_s = max(self._local_free_s, ready_s) + costs.local_s
            self.due_s.append(self._local_free_s)
        if split.offload:
            self.due_s += [ready_s + each for each in self.latencies_s(len(self.ready_s), split)]

    def deadline_at_s(self, round: int, deadline_s: float) -> float:
        return self.ready_s[round - 1] + deadline_s * self.deadline_stretch


@dataclass(slots=True)
class Flown:
    """A finished job, as its master saw it, in model seconds."""

    machine: Machine
    pace: Pace
    arrived_s: dict[int, float]  # By ticket.
    enough_s: float  # When decoding began.
    finished_s: float
    error: float | None = None  # Against NumPy, if there were matrices.
    overran: bool = False

    def report(self, job: int, seed: int) -> Report:
        pace, costs, seen = self.pace, self.pace.costs, []
        for number, ticket in enumerate(self.machine.tickets):
            due_s, arrived_s = pace.due_s[number], self.arrived_s.get(number)
            start_s = pace.starts_s[ticket.round - 1] if ticket.station else due_s - costs.local_s
            started_s = start_s if start_s < self.enough_s else None
            seen.append(
                Measurements(ticket.station, started_s, arrived_s, dropped=due_s == math.inf)
            )
        return unmeasured_report(
            self.machine,
            job,
            seed,
            seen,
            pace.starts_s,
            pace.ready_s,
            self.finished_s,
            costs.decode_s,
        )


def fly_virtually(machine: Machine, pace: Pace) -> Flown:
    arrived_s, enough_s = simulate(machine, pace)
    return Flown(machine, pace, arrived_s, enough_s, enough_s + pace.costs.decode_s)
