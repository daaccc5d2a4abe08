"""A solver's step: a product with a kept operand that is too small to cut into tiles.

Such a product takes a few milliseconds, and planning a stream would take as long. So the fastest
holders of each segment are each asked once, and the first answers that suffice end the job. Where
a round trip takes much longer than computing, a spare holder is asked too, since that hides a
stalled link at no cost in time.

Any trouble, and any product that this does not suit, is handed over to `KeptRows`. That is told all
that has happened, and goes on with the same tasks.
"""

import math
from collections.abc import Sequence
from operator import lt

from skydot.coding.internal import Area, KeptGrid
from skydot.runtime._core import tuning
from skydot.runtime._core.messages import (
    Accept,
    Command,
    Compute,
    Event,
    Finish,
    Network,
    NetworkMeasured,
    ServerJoined,
    SetTimer,
    TaskReturned,
    TimerFired,
)
from skydot.runtime._core.strategy import Round, Strategy, Task, TaskState

from .kept import KeptRows
from .tiles.task import TileSetup
from .tiles.worker_table import patience_s


class OneWave(Strategy):
    schedule = "wave"

    def __init__(self, setup: TileSetup) -> None:
        assert isinstance(setup.grid, KeptGrid)
        self.setup, self._grid = setup, setup.grid
        self._wave: list[Task[Area]] = []
        self.tasks = self._wave
        self.rounds = [Round("start", sum(setup.grid.needed) * setup.grid.rows, 0.0)]
        self._missing = list(setup.grid.needed)  # The answers that each segment lacks.
        self._used: list[int] = []
        self._late_s = 0.0
        self._history: list[tuple[float, Sequence[Event]]] = []
        self._stream: KeptRows | None = None

    def handle(self, now_s: float, events: Sequence[Event]) -> list[Command]:
        if self._stream is None:
            if not self._history and (commands := self._send_wave(now_s, events)):
                self._history.append((now_s, events))
                return commands
            untroubled = all(isinstance(each, TaskReturned | TimerFired) for each in events)
            if self._history and untroubled and now_s < self._late_s:
                self._history.append((now_s, events))
                return self._take_answers(events)
        commands = self._hand_over() if self._stream is None else []
        assert self._stream
        commands += self._stream.handle(now_s, events)
        self.done = self._stream.done
        return commands

    def progress(self) -> float:
        return self._stream.progress() if self._stream else 0.0

    def _send_wave(self, now_s: float, events: Sequence[Event]) -> list[Command]:
        """No commands if one wave does not suit the product or the servers."""
        servers = {each.server: each for each in events if isinstance(each, ServerJoined)}
        links = [each.network for each in events if isinstance(each, NetworkMeasured)]
        remote = not all(each.beside_master for each in servers.values())
        master_may_help = self.setup.local or (self.setup.local is None and remote)
        if self._grid.rows > 1 or master_may_help or not links:
            return []
        queued_s = {name: each.busy_s for name, each in servers.items()}
        segments = [
            [servers[name] for name in each if name in servers] for each in self._grid.holders
        ]
        if any(map(lt, map(len, segments), self._grid.needed)):
            return []
        for column, holders in enumerate(segments):
            self._ask(Area(0, 1, column, column + 1), holders, links[0], queued_s, now_s)
        self._late_s = max(task.late_s for task in self._wave if not task.spare)
        timer = SetTimer(0, self._late_s)
        return [*(Compute(t.number, 1, t.work, t.station, t.server) for t in self._wave), timer]

    def _ask(
        self,
        tile: Area,
        holders: list[ServerJoined],
        network: Network,
        queued_s: dict[str, float],
        now_s: float,
    ) -> None:
        """Add one segment's tasks to the wave. ``queued_s`` is the work that each server has."""
        work, needed = self._grid.work(tile), self._grid.needed[tile.left]
        result_bytes = self._grid.cell_entries * self.setup.number_bytes
        least_compute_s = work / max(each.estimate.rate for each in holders)

        def due_s(holder: ServerJoined) -> float:
            result_s = result_bytes / network.link(holder.host).uplink_bytes_per_s
            return (
                queued_s[holder.server]
                + holder.estimate.latency_s
                + work / holder.estimate.rate
                + result_s
            )

        holders.sort(key=lambda each: (each.doubted, due_s(each)))
        risky = any(e.doubted or e.estimate.loss > tuning.NOTICEABLE_LOSS for e in holders[:needed])
        for place, holder in enumerate(holders):
            name, spare = holder.server, place >= needed
            late_s = tuning.TOO_SLOW * due_s(holder) + patience_s(holder.estimate)
            far = network.link(holder.host).round_trip_s > tuning.FAR_ROUND_TRIP * least_compute_s
            # More tasks would only pile up behind those that a stalled server owes.
            stuck = holder.busy_s > 0 and holder.measured_ago_s > late_s
            hedges = far and place < needed + math.ceil(needed / tuning.ANSWERS_FOR_A_SPARE)
            if not spare or (
                not stuck and (risky or hedges or holder.unused_s > tuning.LEAST_PROBE_GAP_S)
            ):
                queued_s[name] += work / holder.estimate.rate
                task = Task(len(self._wave), 1, tile, name.rpartition("/")[0], name, spare)
                task.sent_s, task.late_s = now_s, now_s + late_s
                self._wave.append(task)

    def _take_answers(self, events: Sequence[Event]) -> list[Command]:
        commands: list[Command] = []
        for task in (self._wave[each.task] for each in events if isinstance(each, TaskReturned)):
            if task.out and self._missing[task.work.left]:
                self._missing[task.work.left] -= 1
                self._used.append(task.number)
                commands.append(Accept(task.number, (task.work,)))
            task.state = TaskState.RETURNED
        if self.done or any(self._missing):
            return commands
        self.done = True
        return [*commands, Finish(tuple(sorted(self._used)))]

    def _hand_over(self) -> list[Command]:
        self._stream = stream = KeptRows(self.setup)
        self.tasks, self.rounds = stream.tasks, stream.rounds
        self.schedule = self.schedule if self._wave else stream.schedule
        return stream.take_over(self._wave, self._history)
