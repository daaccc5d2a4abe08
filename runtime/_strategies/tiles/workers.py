"""The workers of one job, and the cores that they share."""

import math
from dataclasses import dataclass, field

from skydot.runtime._core import tuning
from skydot.runtime._core.messages import Estimate

from .links import LinkState
from .task import TileTask


@dataclass(eq=False)
class SharedCores:
    """The servers of one machine.

    Using more of them than fill its cores would only make tiles smaller, so the others stand by.
    """

    workers: list["Worker"] = field(default_factory=list)
    troubled: bool = False  # One is late or cores are idle, so all work until the next result.
    full: bool = False

    def choose_active(self, all_work: bool) -> list["Worker"]:
        """Choose who works and who stands by, and give the workers for whom that has changed.

        The fastest work. Those that are about as fast take turns, so that all stay measured.
        """
        fit = [each for each in self.workers if each.present and each.reliable]
        fast = tuning.SIMILAR_SPEED * max((each.useful_rate for each in fit), default=0)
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
    index: int  # In the table's arrays.
    link: LinkState
    cores: SharedCores
    estimate: Estimate
    beside_master: bool
    busy_s: float  # When it is free of all but its expected tasks.
    used_s: float  # When it was last given a task.
    present: bool = True  # It has joined, has not left, and has not failed too often.
    standing_by: bool = False  # Its machine's cores are filled by other servers.
    late_streak: int = 0  # Late tasks since its last result.
    failures: int = 0
    failed_s: float = -math.inf
    trust: float = 1.0  # In its estimated rate. It falls with the age of the last measurement.
    most_tile_s: float = math.inf  # A limit on its tiles, which grows with each result.
    queue: list[TileTask] = field(default_factory=list)  # Its tasks that are out, in order.

    @property
    def useful_rate(self) -> float:
        return self.estimate.rate * (1 - min(self.estimate.loss, tuning.MOST_LOSS))

    @property
    def recently_measured(self) -> bool:
        return self.trust > 0.5

    @property
    def proven(self) -> bool:
        return self.recently_measured and self.reliable

    @property
    def reliable(self) -> bool:
        """False if it loses most results, or is late more often than its usual losses explain."""
        loss = self.estimate.loss
        return loss < tuning.MOST_LOSS and loss**self.late_streak > tuning.UNLIKELY
