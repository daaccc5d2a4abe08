"""The servers of one job, and the links and machines that they share."""

import math
from dataclasses import dataclass, field

from skydot._base.arrays import Array

from .messages import Estimate
from .tickets import State, Ticket

FREE_LINK_BYTES_S = 1e13
_UNLIKELY = 0.02
_MOST_LOSS = 0.8
_ABOUT_AS_FAST = 0.6


@dataclass(eq=False)
class Link:
    name: str
    bytes_s: float
    held: tuple[Array, Array]  # Which bands of A and of B have been sent over it.
    used_s: float
    free_s: float = 0.0
    needed: bool = False  # It has carried more than spare work in this job.
    workers: list["Worker"] = field(default_factory=list)
    boarded: set[Ticket] = field(default_factory=set)  # Those sent or late since the last look.

    def carrying(self, now_s: float) -> set[Ticket]:
        """The tickets that may be on it now. Late ones may, however long ago they were sent."""
        self.boarded = {
            each
            for each in self.boarded
            if each.state is State.LATE or (each.out and each.arrives_s > now_s)
        }
        return self.boarded

    @property
    def costs_nothing(self) -> bool:
        return self.bytes_s >= FREE_LINK_BYTES_S


@dataclass(eq=False)
class Machine:
    """Servers that share cores. More at work than fill them would only make tiles smaller."""

    workers: list["Worker"] = field(default_factory=list)
    troubled: bool = False  # One is late or cores are idle, so all work until the next result.
    full: bool = False

    def staff(self, all_work: bool) -> list["Worker"]:
        """Choose who works, in turns among those that are about as fast. Gives who changed."""
        fit = [each for each in self.workers if each.present and each.reliable]
        fast = _ABOUT_AS_FAST * max((each.useful_rate for each in fit), default=0)
        fit.sort(key=lambda w: (-min(w.useful_rate, fast), w.standing_by, not w.queue, w.used_s))
        load, changed, self.full = 0.0, [], False
        for worker in fit:
            self.full |= load + worker.estimate.load / 2 > 1
            load += worker.estimate.load
            if worker.standing_by != (self.full and not (self.troubled or all_work)):
                worker.standing_by = not worker.standing_by
                changed.append(worker)
        return changed


@dataclass(eq=False)
class Worker:
    """A server, or the master."""

    name: str
    place: int  # In the crew's arrays.
    link: Link
    machine: Machine
    estimate: Estimate
    beside_master: bool
    busy_s: float
    used_s: float
    present: bool = True
    standing_by: bool = False
    strikes: int = 0  # Late tickets since its last result.
    failures: int = 0
    failed_s: float = -math.inf
    measured: bool = True  # Lately.
    most_tile_s: float = math.inf  # Until it has shown what it can do now.
    queue: list[Ticket] = field(default_factory=list)  # Those that are out, in the order sent.

    @property
    def useful_rate(self) -> float:
        return self.estimate.rate * (1 - min(self.estimate.loss, _MOST_LOSS))

    @property
    def proven(self) -> bool:
        return self.measured and self.reliable

    @property
    def reliable(self) -> bool:
        """Unless it is later, or has been more often, than its usual losses explain."""
        loss = self.estimate.loss
        return loss < _MOST_LOSS and loss**self.strikes > _UNLIKELY
