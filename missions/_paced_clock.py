"""Holding a period's real products on Ray back, so that they keep the model's pace."""

import contextlib
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from skydot.cluster.internal import Reply
from skydot.cluster.stragglers import Effect
from skydot.runtime import Report
from skydot.runtime.internal import Clock, Machine

from ._network import Network
from ._pace import Flown, Pace

# A job overran if real work stretched it by more than this share.
_NOTICEABLE = 0.1
_LONGEST_WAIT_S = 0.25


class PacedNetwork:
    """Runs the network on the wall clock, for masters on threads of their own."""

    def __init__(self, network: Network, turns: Sequence[int], scale: float) -> None:
        self.scale, self.began_at = scale, time.perf_counter()
        self.clocks: dict[int, PacedClock] = {}
        self._network, self._turns, self._flying = network, deque(turns), len(turns)
        self._changed = threading.Condition()

    def now_s(self) -> float:
        return (time.perf_counter() - self.began_at) / self.scale

    def run(self) -> None:
        """Until every master has left."""
        with self._changed:
            while self._flying:
                self._catch_up()
                due_s = _LONGEST_WAIT_S if self._turns else self._network.next_s - self.now_s()
                self._changed.wait(min(_LONGEST_WAIT_S, due_s * self.scale))

    @contextlib.contextmanager
    def network(self) -> Iterator[Network]:
        with self._changed:
            self._catch_up()
            yield self._network
            self._changed.notify_all()

    def await_turn(self, uav: int) -> None:
        """First rounds open in the simulator's order."""
        with self._changed:
            self._changed.wait_for(lambda: self._turns[0] == uav)

    def end_turn(self, uav: int, leaving: bool = False) -> None:
        with self._changed:
            if uav in self._turns:
                self._turns.remove(uav)
            self._flying -= leaving
            self._changed.notify_all()

    def _catch_up(self) -> None:
        for _, pace, ticket, _ in () if self._turns else self._network.happenings(self.now_s()):
            self.clocks[pace.uav].release(ticket)


class PacedClock(Clock):
    """Real work hides inside modelled time; where it does not fit, the job really takes longer."""

    def __init__(self, pace: Pace, shared: PacedNetwork) -> None:
        self._pace, self._shared, shared.clocks[pace.uav] = pace, shared, self
        self.scale, self.began_at = shared.scale, shared.began_at
        self._deadlines_at_s: dict[int, float] = {}
        self._enough_s = 0.0
        self._slip_s = 0.0  # How much later than their deadlines real work made rounds begin.
        self._held: dict[int, Reply] = {}
        self._released: set[int] = set()
        self._holding = threading.Lock()
        self._deliver: Callable[[Reply], None] = lambda _: None

    def follow(self, machine: Machine) -> None:
        pace = self._pace
        if len(machine.rounds) == len(pace.ready_s) and not machine.done:
            return
        with self._shared.network() as network:
            # The first round's time began with the job's, and takes in its look at the operands.
            now_s = self._shared.now_s() if pace.ready_s else 0.0
            for round in machine.rounds[len(pace.ready_s) :]:
                if round.cause == "deadline":
                    self._slip_s += max(0, now_s - max(self._deadlines_at_s.values()))
                network.open_round(pace, now_s, round.split)
            if machine.done:
                self._enough_s = max(now_s, pace.ready_s[-1])
                network.cancel(pace, now_s)
        self._shared.end_turn(pace.uav)

    def gate(self, deliver: Callable[[Reply], None]) -> Callable[[Reply], None]:
        def hold(reply: Reply) -> None:
            with self._holding:
                if reply.result is not None and reply.ticket not in self._released:
                    self._held[reply.ticket] = reply
                    return
            deliver(reply)

        self._deliver = deliver
        return hold

    def release(self, ticket: int) -> None:
        with self._holding:
            self._released.add(ticket)
            reply = self._held.pop(ticket, None)
        if reply:
            self._deliver(replace(reply, finished_at=time.perf_counter()))

    def deadline_at_s(self, round: int, sent_s: float, deadline_s: float) -> float:
        with self._shared.network() as network:
            self._deadlines_at_s[round] = network.deadline_at_s(self._pace, round, deadline_s)
        return self._deadlines_at_s[round] * self.scale

    def local_due_s(self, ticket: int) -> float:
        return self._pace.copies[ticket].due_s * self.scale

    def imposed_effect(self, ticket: int) -> Effect:
        return Effect(dropped=self._pace.copies[ticket].dropped)

    def land(self, machine: Machine, report: Report) -> Flown:
        """Wait out the model's decoding, and give the job in model seconds."""
        pace = self._pace
        with self._holding:  # Held replies keep shared memory.
            self._held.clear()
            self._released.update(range(len(pace.copies)))
        time.sleep(max(0, (self._enough_s + pace.costs.decode_s) * self.scale - self.now_s()))
        finished_s = self.now_s() / self.scale
        arrived_s = {
            ticket: copy.finished_s / self.scale
            for ticket, copy in enumerate(report.copies)
            if copy.finished_s is not None and copy.fate in ("used", "unused")
        }
        last_due_s = max(pace.ready_s[-1], *(pace.copies[ticket].due_s for ticket in arrived_s))
        overran = finished_s > (1 + _NOTICEABLE) * (last_due_s + pace.costs.decode_s - self._slip_s)
        return Flown(machine, pace, arrived_s, self._enough_s, finished_s, overran=overran)
