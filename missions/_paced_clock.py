"""Making a period's real products on Ray keep the pace of the model.

Real servers are far faster than the modelled ones, and have none of their queues. So the stations
are simulated beside the real work, with the simulator's clock tied to the wall clock. Each real
result is held back until the simulated one arrives. Real work thus hides inside the modelled time,
and where it does not fit, the job really takes longer.

Each UAV's driver has its own thread and its own `PacedClock`. They share one `PacedStations`, whose
lock guards the simulation.
"""

import contextlib
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from skydot.cluster.internal import Reply
from skydot.cluster.stragglers import Effect
from skydot.runtime import Report
from skydot.runtime.internal import Clock, TaskReturned

from ._job import MissionJob
from ._stations import Stations

# A job overran if real work stretched it by more than this share.
_NOTICEABLE = 0.1
_LONGEST_WAIT_S = 0.25


class PacedStations:
    """``turns`` is the order in which the UAVs start, and ``scale`` is as for `Clock`."""

    def __init__(self, stations: Stations, turns: Sequence[int], scale: float) -> None:
        self.scale, self.began_at = scale, time.perf_counter()
        self.timer_stretch = stations.timer_stretch
        self.clocks: dict[object, PacedClock] = {}  # By job.
        self._stations, self._turns, self._flying = stations, deque(turns), len(turns)
        self._changed = threading.Condition()

    def now_s(self) -> float:
        """In model seconds."""
        return (time.perf_counter() - self.began_at) / self.scale

    def run(self) -> None:
        """Keep the simulation up with the wall clock, until every job has ended."""
        simulator = self._stations.simulator
        with self._changed:
            while self._flying:
                self._catch_up()
                due_s = _LONGEST_WAIT_S if self._turns else simulator.next_s - self.now_s()
                self._changed.wait(min(_LONGEST_WAIT_S, due_s * self.scale))

    @contextlib.contextmanager
    def locked(self) -> Iterator[Stations]:
        with self._changed:
            self._catch_up()
            yield self._stations
            self._changed.notify_all()

    def await_turn(self, uav: int) -> None:
        """First rounds open in the same order as on the virtual clock."""
        with self._changed:
            self._changed.wait_for(lambda: self._turns[0] == uav)

    def end_turn(self, uav: int, leaving: bool = False) -> None:
        with self._changed:
            if uav in self._turns:
                self._turns.remove(uav)
            self._flying -= leaving
            self._changed.notify_all()

    def _catch_up(self) -> None:
        for job in () if self._turns else self._stations.simulator.advance(self.now_s()):
            if isinstance(event := job.events.pop(), TaskReturned):
                self.clocks[job].release(event.task)


class PacedClock(Clock):
    def __init__(self, job: MissionJob, shared: PacedStations) -> None:
        self._job, self._shared, shared.clocks[job] = job, shared, self
        self.scale, self.began_at = shared.scale, shared.began_at
        self._slip_s = 0.0  # How much later than their deadlines real work made rounds begin.
        self._held: dict[int, Reply] = {}
        self._released: set[int] = set()
        self._holding = threading.Lock()
        self._deliver: Callable[[Reply], None] = lambda _: None

    def decided(self) -> None:
        """Send the strategy's new rounds in the simulation too."""
        job, strategy = self._job, self._job.strategy
        if not (new_rounds := strategy.rounds[len(job.sent_s) :]) and not strategy.done:
            return
        with self._shared.locked() as stations:
            # The first round's time began with the job's, and includes checking the operands.
            now_s = self._shared.now_s() if job.sent_s else 0.0
            for round in new_rounds:
                round.started_s = now_s  # The strategy was told real seconds.
                if round.cause == "deadline":
                    self._slip_s += max(0, now_s - max(job.timers.values()))
            stations.carry_out(job, (), now_s)
            if strategy.done:
                job.enough_s = now_s
                stations.end(job, now_s)
        self._shared.end_turn(job.uav)

    def gate(self, deliver: Callable[[Reply], None]) -> Callable[[Reply], None]:
        def hold(reply: Reply) -> None:
            with self._holding:
                if reply.result is not None and reply.task not in self._released:
                    self._held[reply.task] = reply
                    return
            deliver(reply)

        self._deliver = deliver
        return hold

    def release(self, task: int) -> None:
        """The simulated result has arrived, so the real one may go to the master."""
        with self._holding:
            self._released.add(task)
            reply = self._held.pop(task, None)
        if reply:
            self._deliver(replace(reply, finished_at=time.perf_counter()))

    def timer_at_s(self, round: int, sent_s: float, after_s: float) -> float:
        self._job.timers[round] = self._job.sent_s[round] + after_s * self._shared.timer_stretch
        return self._job.timers[round] * self.scale

    def local_due_s(self, task: int) -> float:
        return self._job.copies[task].due_s * self.scale

    def imposed_effect(self, task: int) -> Effect:
        return Effect(dropped=self._job.copies[task].dropped)

    def finish(self, report: Report) -> None:
        """Wait out the model's decoding, and record in the job what really happened."""
        job = self._job
        with self._holding:  # Held replies keep shared memory.
            self._held.clear()
            self._released.update(range(len(job.copies)))
        time.sleep(max(0, job.finished_s * self.scale - self.now_s()))
        job.finished_s = self.now_s() / self.scale
        job.arrived_s = {
            task: copy.finished_s / self.scale
            for task, copy in enumerate(report.copies)
            if copy.finished_s is not None and copy.fate in ("used", "unused")
        }
        job.used = tuple(job.arrived_s)
        last_due_s = max(job.copies[task].due_s for task in job.arrived_s)
        modelled_s = last_due_s + job.decode_s - self._slip_s
        job.overran = job.finished_s > (1 + _NOTICEABLE) * modelled_s
