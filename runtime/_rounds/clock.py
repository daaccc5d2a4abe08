"""The time that a job on Ray keeps."""

import time
from collections.abc import Callable

from skydot.cluster.internal import Reply
from skydot.cluster.stragglers import Effect

from .machine import Machine


class Clock:
    """The wall clock, in seconds since the job began. A mission gives its driver a paced one."""

    scale = 1.0  # Real seconds for each of the policy's.

    def __init__(self) -> None:
        self.began_at = time.perf_counter()

    def now_s(self) -> float:
        return time.perf_counter() - self.began_at

    def follow(self, machine: Machine) -> None:
        """Called after each of the machine's decisions."""

    def gate(self, deliver: Callable[[Reply], None]) -> Callable[[Reply], None]:
        """What servers' replies go through on their way to the master."""
        return deliver

    def deadline_at_s(self, round: int, sent_s: float, deadline_s: float) -> float:
        return sent_s + deadline_s

    def local_due_s(self, ticket: int) -> float:
        """The earliest that a copy computed on the master counts."""
        return 0.0

    def imposed_effect(self, ticket: int) -> Effect | None:
        """What happens to an offloaded copy, in place of what the straggler models draw."""
        return None
