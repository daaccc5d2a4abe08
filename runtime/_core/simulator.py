"""Runs strategies on a virtual clock, with no Ray and no matrices.

This is a discrete-event simulation. A queue holds actions in the order of their times, and the
clock jumps from one to the next. The simulator itself calls the strategies and keeps their timers.
It passes their other commands to an `Environment`, which knows how long things take: it schedules
actions, and some of those give a job an event.

There are two environments. `VirtualCluster` has servers like a real cluster's, and missions have
base stations that a fleet shares. Actions at the same time run in the order of their ranks, and
then in the order in which they were scheduled, so a run is always the same.
"""

import heapq
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeVar

from .messages import Command, Event, Finish, SetTimer, Step, TimerFired
from .strategy import WAITS_FOR_NOTHING, Strategy, Undecided

# An environment's ranks are below these, so that a result which is just in time is not late.
_TIMER_RANK, _MASTER_RANK = 10, 11


@dataclass(slots=True, eq=False)
class SimulatedJob:
    """``began_s`` and ``busy_until_s`` are on the simulator's clock; other times are the job's."""

    strategy: Strategy
    began_s: float = 0.0
    busy_until_s: float = 0.0  # Until then its master is sending.
    sent_s: dict[int, float] = field(default_factory=dict)  # When each round's tasks were all out.
    events: list[Event] = field(default_factory=list)  # Those that it has yet to be told.
    timers: dict[int, float] = field(default_factory=dict)
    steps: list[Step] | None = None  # They are recorded if this is a list.
    finish: Finish | None = None
    used: tuple[int, ...] = ()
    enough_s: float = 0.0  # When it had the results that it needed, and could begin to decode.


Job = TypeVar("Job", bound=SimulatedJob, contravariant=True)
Subject = TypeVar("Subject")


class Environment(Protocol[Job]):
    timer_stretch: float  # Timers take this many times as long as strategies ask for.

    def carry_out(self, job: Job, commands: Sequence[Command], now_s: float) -> None:
        """Schedule what follows from the commands, and set ``busy_until_s`` and ``sent_s``."""

    def end(self, job: Job, now_s: float) -> None:
        """The job has finished, so its tasks that are still out are cancelled."""


class Simulator:
    def __init__(self) -> None:
        self.now_s = 0.0
        self._queue: list[tuple[float, int, int, Callable[[Any], Any], Any]] = []
        self._order = itertools.count()

    @property
    def next_s(self) -> float:
        return self._queue[0][0] if self._queue else math.inf

    def restart(self) -> None:
        self.now_s = 0.0
        self._queue.clear()

    def at(
        self,
        at_s: float,
        action: Callable[[Subject], SimulatedJob | None],
        subject: Subject,
        rank: int = 0,
    ) -> None:
        """Call ``action(subject)`` at that time. It returns what `notify` gave it, if anything."""
        heapq.heappush(self._queue, (at_s, rank, next(self._order), action, subject))

    def notify(self, job: SimulatedJob, event: Event) -> SimulatedJob | None:
        """Give a job an event. Returns the job if its strategy is to be called at once."""
        if job.strategy.done:
            return None
        job.events.append(event)
        if job.strategy.listens_while_sending:
            return job
        if len(job.events) == 1:
            self.at(max(self.now_s, job.busy_until_s), lambda job: job, job, _MASTER_RANK)
        return None

    def advance(self, until_s: float = math.inf) -> Iterator[SimulatedJob]:
        """Run the actions up to that time, and pause at each job whose strategy is to be called."""
        queue = self._queue
        while queue and queue[0][0] <= until_s:
            self.now_s, _, _, action, subject = heapq.heappop(queue)
            if job := action(subject):
                yield job

    def run(self, environment: Environment[Job], jobs: Sequence[Job]) -> Iterator[Undecided]:
        """Start the jobs in this order, and finish them. It pauses whenever one is `Undecided`."""
        running = len(jobs)
        job: Any
        for job in itertools.chain(jobs, self.advance()):
            now_s, events, job.events = self.now_s, job.events, []
            # Rounding must not make it seem to the strategy that its timer's time has yet to come.
            job_s = now_s - job.began_s
            if 0 in job.timers and job.began_s + job.timers[0] <= now_s:
                job_s = max(job_s, job.timers.pop(0))
            try:
                commands = job.strategy.handle(job_s, events)
            except Undecided as question:
                yield question
                commands = job.strategy.handle(job_s, ())
            if job.steps is not None:
                job.steps.append(Step(job_s, events, commands))
            if not commands:
                continue
            if isinstance(finish := commands[-1], Finish):
                job.finish = finish
                job.used, job.enough_s = finish.tasks, max(now_s, job.busy_until_s) - job.began_s
                environment.end(job, now_s)
                if not (running := running - 1):
                    return
                continue
            environment.carry_out(job, commands, now_s)
            for command in commands:
                if type(command) is SetTimer:
                    self._set_timer(job, command, environment.timer_stretch)
        raise AssertionError(WAITS_FOR_NOTHING)

    def _set_timer(self, job: SimulatedJob, timer: SetTimer, stretch: float) -> None:
        at_s = job.timers[timer.round] = job.sent_s.get(timer.round, 0) + stretch * timer.after_s
        fire_s = max(self.now_s, job.began_s + at_s)
        self.at(fire_s, self._fire, (job, timer.round, at_s), _TIMER_RANK)

    def _fire(self, timer: tuple[SimulatedJob, int, float]) -> SimulatedJob | None:
        job, round, at_s = timer
        replaced = job.timers.get(round) != at_s
        return None if replaced else self.notify(job, TimerFired(round))
