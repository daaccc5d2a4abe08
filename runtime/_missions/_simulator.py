"""Runs the master's state machine on a virtual clock."""

import heapq
import math
from collections.abc import Callable, Collection
from functools import cache

from skydot.coding import PolyDot
from skydot.runtime._machine import Machine
from skydot.runtime._messages import (
    ComputeLocally,
    DeadlinePassed,
    Event,
    Offload,
    Returned,
    StartTimer,
)

from ._pace import Flown, Pace


@cache
def shortfall_by_count(code: PolyDot) -> Callable[[Collection[int]], int]:
    """With no matrices there is no rounding, so any k copies will do, or all the plain ones."""
    k, plain = code.threshold, frozenset(range(code.plain_copies))

    def shortfall(copies: Collection[int]) -> int:
        if len(plain) <= len(copies) and (len(copies) >= k or plain.issubset(copies)):
            return 0
        return k - len(copies)

    return shortfall


def simulate(machine: Machine, pace: Pace) -> Flown:
    agenda: list[tuple[float, int, Event]] = []
    arrived_s: dict[int, float] = {}
    now_s, commands = 0.0, machine.start()
    while not machine.done:
        for round in machine.rounds[len(pace.ready_s) :]:
            pace.open_round(now_s, round.split)
        for command in commands:
            if isinstance(command, Offload | ComputeLocally):
                if (due_s := pace.due_s[command.ticket]) < math.inf:
                    heapq.heappush(agenda, (due_s, command.ticket, Returned(command.ticket)))
            elif isinstance(command, StartTimer):
                due_s = pace.deadline_at_s(command.round, command.deadline_s)
                heapq.heappush(agenda, (due_s, -command.round, DeadlinePassed(command.round)))
        now_s, ticket, event = heapq.heappop(agenda)
        if ticket >= 0:
            arrived_s[ticket] = now_s
        commands = machine.handle(event)
    enough_s = max(now_s, pace.ready_s[-1])
    return Flown(machine, pace, arrived_s, enough_s, enough_s + pace.costs.decode_s)
