"""Holding a real product on Ray back, so that it keeps the model's pace."""

import math
import time

from skydot.cluster.stragglers import Effect
from skydot.runtime import Report
from skydot.runtime.internal import Clock, Machine

from ._pace import Flown, Pace

# A job overran if real work stretched it by more than this share.
_NOTICEABLE = 0.1


class PacedClock(Clock):
    """Real work hides inside modelled time; where it does not fit, the job really takes longer."""

    def __init__(self, pace: Pace, scale: float) -> None:
        super().__init__()
        self._pace, self.scale = pace, scale
        self._deadlines_at_s: dict[int, float] = {}
        self._enough_s = 0.0
        self._slip_s = 0.0  # How much later than their deadlines real work made rounds begin.

    def follow(self, machine: Machine) -> None:
        # The first round's time began with the job's, and takes in its look at the operands.
        now_s = self.now_s() / self.scale if self._pace.ready_s else 0.0
        for round in machine.rounds[len(self._pace.ready_s) :]:
            if round.cause == "deadline":
                self._slip_s += max(0, now_s - max(self._deadlines_at_s.values()))
            self._pace.open_round(now_s, round.split)
        if machine.done:
            self._enough_s = max(now_s, self._pace.ready_s[-1])

    def deadline_at_s(self, round: int, sent_s: float, deadline_s: float) -> float:
        self._deadlines_at_s[round] = self._pace.deadline_at_s(round, deadline_s)
        return self._deadlines_at_s[round] * self.scale

    def local_due_s(self, ticket: int) -> float:
        return self._pace.due_s[ticket] * self.scale

    def imposed_effect(self, ticket: int) -> Effect:
        due_s = self._pace.due_s[ticket] * self.scale
        if due_s == math.inf:
            return Effect(dropped=True)
        return Effect(not_before=time.time() + due_s - self.now_s())

    def land(self, machine: Machine, report: Report) -> Flown:
        """Wait out the model's decoding, and give the job in model seconds."""
        pace = self._pace
        time.sleep(max(0, (self._enough_s + pace.costs.decode_s) * self.scale - self.now_s()))
        finished_s = self.now_s() / self.scale
        arrived_s = {
            ticket: copy.finished_s / self.scale
            for ticket, copy in enumerate(report.copies)
            if copy.finished_s is not None and copy.fate in ("used", "unused")
        }
        last_due_s = max(pace.ready_s[-1], *(pace.due_s[ticket] for ticket in arrived_s))
        overran = finished_s > (1 + _NOTICEABLE) * (last_due_s + pace.costs.decode_s - self._slip_s)
        return Flown(machine, pace, arrived_s, self._enough_s, finished_s, overran=overran)
