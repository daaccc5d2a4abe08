"""When things are due in one job, in model seconds since it began."""

from collections.abc import Callable
from dataclasses import dataclass, field

from skydot.planner._costs import JobCosts
from skydot.runtime._machine import Machine
from skydot.runtime._policy import Split


@dataclass(slots=True)
class Pace:
    """A round first encodes and sends all its copies; then latencies and local work begin."""

    costs: JobCosts
    latencies_s: Callable[[int, Split], list[float]]
    deadline_stretch: float
    due_s: list[float] = field(default_factory=list)  # By ticket.
    ready_s: list[float] = field(default_factory=list)  # By round: when its copies are out.
    _local_free_s: float = 0.0

    def open_round(self, now_s: float, split: Split) -> None:
        costs = self.costs
        ready_s = max([now_s, *self.ready_s[-1:]]) + split.local * costs.encode_s
        for station, count in split.offload.items():
            ready_s += count * (costs.encode_s + costs.links[station].send_s)
        self.ready_s.append(ready_s)
        for _ in range(split.local):
            self._local_free_s = max(self._local_free_s, ready_s) + costs.local_s
            self.due_s.append(self._local_free_s)
        if split.offload:
            self.due_s += [ready_s + each for each in self.latencies_s(len(self.ready_s), split)]

    def deadline_at_s(self, round: int, deadline_s: float) -> float:
        # A result that is due at the very deadline is on time, whatever the rounding.
        return (self.ready_s[round - 1] + deadline_s * self.deadline_stretch) * (1 + 1e-12)


@dataclass(slots=True)
class Flown:
    """A finished job, as its master saw it, in model seconds."""

    machine: Machine
    pace: Pace
    arrived_s: dict[int, float]  # By ticket.
    enough_s: float  # When decoding began.
    finished_s: float
    wrong: bool = False
    overran: bool = False
