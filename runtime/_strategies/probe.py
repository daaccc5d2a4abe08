"""A job that only measures: every server computes the same small cell, and then the master does."""

from collections.abc import Sequence

from skydot.coding.internal import Area
from skydot.runtime._core import tuning
from skydot.runtime._core.messages import (
    Accept,
    Command,
    Compute,
    Event,
    Finish,
    ServerJoined,
    SetTimer,
    TaskFailed,
    TaskReturned,
    TimerFired,
)
from skydot.runtime._core.strategy import Round, Strategy, Task, TaskState

PROBED_CELL = Area(0, 1, 0, 1)


class Probing(Strategy):
    """Without ``asks_servers``, only the master is measured."""

    def __init__(self, asks_servers: bool) -> None:
        self._asks_servers, self._local, self._answered = asks_servers, False, False
        self._tasks: list[Task[Area]] = []
        self.tasks, self.rounds = self._tasks, [Round("start", 1, 0.0)]

    def handle(self, now_s: float, events: Sequence[Event]) -> list[Command]:
        commands: list[Command] = []
        if not self._tasks and self._asks_servers:
            commands += [self._start(e.server) for e in events if isinstance(e, ServerJoined)]
            commands.append(SetTimer(0, now_s + tuning.GIVE_UP_S))
        for event in events:
            if isinstance(event, TaskFailed):
                self._tasks[event.task].state = TaskState.FAILED
            elif isinstance(event, TaskReturned):
                self._tasks[event.task].state = TaskState.RETURNED
                if not self._tasks[event.task].station:
                    self.done = True
                    return [Accept(event.task, (PROBED_CELL,)), Finish((event.task,))]
                if not self._answered:  # The others may take longer, but some may never answer.
                    self._answered, wait_s = True, tuning.AWAITED_LATENCIES * now_s
                    commands.append(SetTimer(0, now_s + max(tuning.PROBE_S, wait_s)))
        waits = any(task.out for task in self._tasks) and TimerFired not in map(type, events)
        if not waits and not self._local:
            self._local = True
            commands.append(self._start(None))
        return commands

    def progress(self) -> float:
        return 0.0

    def _start(self, server: str | None) -> Compute:
        station = server and server.rpartition("/")[0]
        self._tasks.append(
            task := Task(len(self._tasks), 1, PROBED_CELL, station, server, spare=True)
        )
        return Compute(task.number, 1, PROBED_CELL, station, server)
