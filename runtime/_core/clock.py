"""The clock of a job on real servers."""

import time
from collections.abc import Callable

from skydot.cluster.internal import Reply
from skydot.cluster.stragglers import Effect


class Clock:
    """The wall clock, in seconds since the job began.

    A mission overrides the other methods, to make a real product keep the pace of its model.
    """

    scale = 1.0  # Real seconds for each of the strategy's.

    def __init__(self) -> None:
        self.began_at = time.perf_counter()

    def now_s(self) -> float:
        return time.perf_counter() - self.began_at

    def decided(self) -> None:
        """Called after each call of the strategy."""

    def gate(self, deliver: Callable[[Reply], None]) -> Callable[[Reply], None]:
        """What the servers' replies go through on their way to the master."""
        return deliver

    def timer_at_s(self, round: int, sent_s: float, after_s: float) -> float:
        """When a round's timer fires, if its tasks were really out at ``sent_s``."""
        return sent_s + after_s

    def local_due_s(self, task: int) -> float:
        """The earliest time at which the result of a task on the master counts."""
        return 0.0

    def imposed_effect(self, task: int) -> Effect | None:
        """What happens to an offloaded task, in place of what the straggler models draw."""
        return None
