"""The tasks and rounds of a job with tiles. A subclass knows what their results add up to."""

import heapq
from abc import ABC, abstractmethod

from skydot.coding.internal import Area, Mixture
from skydot.runtime._core import tuning
from skydot.runtime._core.messages import MASTER, CancelTask, Command, Compute, Finish
from skydot.runtime._core.strategy import Round, TaskState

from .links import Links
from .task import TileSetup, TileTask
from .worker_table import WorkerTable
from .workers import Worker


class TaskTracker(ABC):
    """Changes to the tasks add their commands to ``commands``.

    Nothing waits for a round here. One is recorded when work of the last is first late or lost.

    Attributes:
        cells: The results of single cells that the product needs.
        unknown: How many of those are yet to come.
    """

    any_server_can_do_any_cell = True

    def __init__(self, setup: TileSetup) -> None:
        self.setup, self.grid = setup, setup.grid
        self.commands: list[Command] = []
        sizes = setup.input_bytes or (setup.number_bytes, setup.number_bytes)
        band_bytes = sizes[0] * self.grid.band_entries(0), sizes[1] * self.grid.band_entries(1)
        links = Links(
            self.grid, band_bytes, tuning.MOVE_SHARE_OF_TASK * setup.tile_s, self.commands
        )
        self.table = WorkerTable(setup, links)
        self.now_s = 0.0
        self.cells = self.unknown = setup.grid.code().threshold
        self.tasks: list[TileTask] = []
        self.rounds = [Round("start", self.cells, 0.0)]
        self._deadlines: list[tuple[float, int]] = []

    @property
    @abstractmethod
    def unassigned(self) -> int:
        """How many cells no task is expected to deliver."""

    @abstractmethod
    def accept(self, task: TileTask) -> None:
        """Take in a result, of which only the cells that are still unknown count."""

    @abstractmethod
    def expect_again(self, task: TileTask) -> None:
        """A late task is about to start: rely on it, unless others have been given its cells."""

    @abstractmethod
    def drop(self, task: TileTask, state: TaskState) -> None:
        """No result will come, so its cells have to be assigned again."""

    @abstractmethod
    def reject(self, tasks: list[TileTask]) -> None:
        """Their results were wrong, so their cells are unknown again."""

    @abstractmethod
    def finish(self) -> Finish | None:
        """The command to finish, once the results are enough."""

    @abstractmethod
    def spare_cell(self, worker: Worker) -> Area | None:
        """A cell that is unknown, and that the worker could compute."""

    @abstractmethod
    def start_master(self, master: Worker) -> None:
        """Give the master a first tile, before the servers take them all."""

    @abstractmethod
    def servers_can_finish(self) -> bool: ...

    def issue(
        self, worker: Worker, tile: Area, spare: bool = False, mixture: Mixture | None = None
    ) -> TileTask:
        """Start a task. A ``spare`` one is not relied on for its cells."""
        stale = (t for t in reversed(worker.queue) if t.state is TaskState.LATE or t.overtaken)
        # The oldest stay, in case they are only delayed.
        if len(worker.queue) >= tuning.MOST_OUT and (newest := next(stale, None)):
            self.cancel(newest)
        number, round = len(self.tasks), len(self.rounds)
        station = None if worker.name == MASTER else worker.name.rpartition("/")[0]
        task = TileTask(
            number,
            round,
            mixture or tile,
            station,
            spare=spare,
            server=worker.name,
            tile=tile,
            mixture=mixture,
        )
        self.tasks.append(task)
        if not mixture:
            self.table.links.fetch(worker.link, tile, self.now_s)
        self.commands.append(Compute(number, round, task.work, station, worker.name))
        self.table.assign(worker, task, self.now_s)
        self.watch_deadline(task)
        return task

    def give_up(self, task: TileTask) -> None:
        """Stop expecting a task, though its result counts if it comes after all."""
        task.state, task.was_late = TaskState.LATE, True

    def cancel(self, task: TileTask) -> None:
        self.drop(task, TaskState.CANCELLED)
        self.commands.append(CancelTask(task.number))

    @property
    def steady(self) -> bool:
        """Whether no work has been late or lost."""
        return len(self.rounds) == 1

    def note_setback(self, task: TileTask, cause: str) -> None:
        """Only a setback in the latest round begins a new one."""
        if task.round == len(self.rounds):
            self.open_round(cause)

    def open_round(self, cause: str, fallback: bool = False) -> None:
        fallback |= self.rounds[-1].fallback
        self.rounds.append(Round(cause, self.unknown, self.now_s, fallback))

    def watch_deadline(self, task: TileTask) -> None:
        heapq.heappush(self._deadlines, (task.late_s, task.number))

    def next_to_be_late(self) -> TileTask | None:
        """The expected task with the earliest deadline. Outdated entries are skipped."""
        while self._deadlines:
            late_s, number = self._deadlines[0]
            task = self.tasks[number]
            if task.state is TaskState.EXPECTED and task.late_s == late_s:
                return task
            heapq.heappop(self._deadlines)
        return None

    def _used(self) -> list[int]:
        return [task.number for task in self.tasks if task.parts]

    def _close(self, task: TileTask, state: TaskState) -> None:
        worker = self.table.by_name[task.server]
        if task.out:
            worker.queue.remove(task)
            self.table.refresh(worker)
        task.state = state
