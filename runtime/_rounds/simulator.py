"""Runs the master's state machine on a virtual clock."""

import heapq
import math
from collections.abc import Callable, Collection, Container
from functools import lru_cache
from typing import Protocol

from skydot.coding import Code
from skydot.coding.internal import plain_indices
from skydot.runtime._policy import Split

from .machine import Machine
from .messages import ComputeLocally, DeadlinePassed, Event, Failed, Offload, Returned, StartTimer


class Timing(Protocol):
    """When things happen, in seconds since the job began."""

    due_s: list[float]  # By ticket; infinite for one that never answers.
    ready_s: list[float]  # By round: when its copies are out.

    def open_round(self, now_s: float, split: Split) -> None: ...

    def deadline_at_s(self, round: int, deadline_s: float) -> float: ...


@lru_cache(maxsize=256)
def shortfall_by_count(code: Code) -> Callable[[Collection[int]], int]:
    """With no matrices there is no rounding, so any k copies will do, or all the plain ones."""
    k, plain = code.threshold, frozenset(plain_indices(code))
    outside = plain_indices(code).start < 0

    def shortfall(copies: Collection[int]) -> int:
        if len(plain) <= len(copies) and plain.issubset(copies):
            return 0
        own = sum(index >= 0 for index in copies) if outside else len(copies)
        return 0 if own >= k else max(1, k - len(copies))

    return shortfall


def simulate(
    machine: Machine, timing: Timing, failing: Container[int] = ()
) -> tuple[dict[int, float], float]:
    """When each ticket answered, and when decoding could begin. ``failing`` ones answer so."""
    # When, then whether it is a deadline, so that a result just in time counts; then whose.
    agenda: list[tuple[float, bool, int]] = []
    answered_s: dict[int, float] = {}
    now_s, commands = 0.0, machine.start()
    while not machine.done:
        for round in machine.rounds[len(timing.ready_s) :]:
            timing.open_round(now_s, round.split)
        for command in commands:
            if isinstance(command, Offload | ComputeLocally):
                if (due_s := timing.due_s[command.ticket]) < math.inf:
                    heapq.heappush(agenda, (due_s, False, command.ticket))
            elif isinstance(command, StartTimer):
                due_s = timing.deadline_at_s(command.round, command.deadline_s)
                heapq.heappush(agenda, (max(now_s, due_s), True, command.round))
        now_s, is_deadline, ticket = heapq.heappop(agenda)
        if is_deadline:
            event: Event = DeadlinePassed(ticket)
        else:
            answered_s[ticket] = now_s
            after_s = max(0.0, now_s - timing.ready_s[machine.tickets[ticket].round - 1])
            event = Failed(ticket) if ticket in failing else Returned(ticket, after_s)
        commands = machine.handle(event)
    return answered_s, max(now_s, timing.ready_s[-1])
