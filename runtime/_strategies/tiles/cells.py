"""Tracks a job in which any worker can compute any cell."""

import numpy as np

from skydot.coding.internal import Area, Cell, Mixture, solve_for_missing
from skydot.runtime._core.messages import Accept, Finish
from skydot.runtime._core.strategy import TaskState

from .cutting import cut_tile
from .queue import TileQueue
from .task import TileSetup, TileTask
from .tracker import TaskTracker
from .workers import Worker


class CellTracker(TaskTracker):
    """A strategy can find work in two ways.

    It can take tiles from the ``queue``. Each unknown cell then either waits there, or is in one
    ``primary`` task, and goes back to the queue if that is late or fails. Or it can ignore the
    queue, choose among the `missing` cells itself, and issue all its tasks as spare.

    Attributes:
        primary: The tasks that are relied on: they are expected, and not spare.
        duplicates: The other tiles that are out, whose cells someone else may finish first.
        mixed: The mixtures.
    """

    def __init__(self, setup: TileSetup) -> None:
        self.known = np.zeros((setup.grid.rows, setup.grid.columns), bool)
        super().__init__(setup)
        self.queue = TileQueue(setup.grid)
        self.table.links.will_need = self.queue.will_need
        self.primary: dict[int, TileTask] = {}
        self.duplicates: dict[int, TileTask] = {}
        self.mixed: list[TileTask] = []

    @property
    def unassigned(self) -> int:
        return self.queue.cells

    def issue(
        self, worker: Worker, tile: Area, spare: bool = False, mixture: Mixture | None = None
    ) -> TileTask:
        task = super().issue(worker, tile, spare, mixture)
        if mixture:
            self.mixed.append(task)
        else:
            (self.duplicates if spare else self.primary)[task.number] = task
        return task

    def accept(self, task: TileTask) -> None:
        self._close(task, TaskState.RETURNED)
        self.queue.withdraw(task.number)
        if task.mixture:
            return
        known, tile = self.known[task.tile.slices], task.tile
        new = (Area.of(cell) for cell in tile.cells() if not self.known[cell])
        task.parts = tuple(new) if known.any() else (tile,)
        known[...] = True
        self.unknown -= sum(part.size for part in task.parts)
        self.commands.append(Accept(task.number, task.parts))
        for other in list(self.duplicates.values()):
            if _overlap(other.tile, tile) and self.known[other.tile.slices].all():
                self.cancel(other)
        if task.spare or task.was_late:
            for other in list(self.primary.values()):
                if _overlap(other.tile, tile) and self.known[other.tile.slices].all():
                    self.cancel(other)

    def give_up(self, task: TileTask) -> None:
        super().give_up(task)
        if self.primary.pop(task.number, None):
            self.duplicates[task.number] = task
            self.queue.add([task.tile], task.number)

    def expect_again(self, task: TileTask) -> None:
        if task.spare or self.queue.waiting_for(task.number) == task.tile.size:
            task.state = TaskState.EXPECTED
            if self.queue.withdraw(task.number):
                self.primary[task.number] = self.duplicates.pop(task.number)
        else:
            self.cancel(task)

    def drop(self, task: TileTask, state: TaskState) -> None:
        areas = [task.tile] if task.number in self.primary else self.queue.withdraw(task.number)
        self._close(task, state)
        self.queue.add(area for area in areas if not self.known[area.slices].all())

    def reject(self, tasks: list[TileTask]) -> None:
        for task in tasks:
            for part in task.parts:
                self.known[part.slices] = False
                self.unknown += part.size
            self.queue.add(task.parts)
            task.state, task.parts = TaskState.REJECTED, ()
        for task in self.mixed:  # They do not cover the cells that are now unknown again.
            if task.out:
                self.cancel(task)
        self.mixed.clear()

    def finish(self) -> Finish | None:
        if not self.unknown:
            return Finish(tuple(self._used()))
        mixed = {
            t.number: t.mixture for t in self.mixed if t.mixture and t.state is TaskState.RETURNED
        }
        if len(mixed) >= self.unknown:
            found = solve_for_missing(list(mixed.values()), missing := self.missing())
            if found and found.amplification <= self.setup.most_amplification:
                return Finish(tuple(sorted([*self._used(), *mixed])), missing)
        return None

    def missing(self) -> tuple[Cell, ...]:
        """The cells with no result yet, including those that are being computed."""
        return tuple((row, column) for row, column in np.argwhere(~self.known).tolist())

    def spare_cell(self, worker: Worker) -> Area:
        last = self.known.size - 1 - int(self.known.ravel()[::-1].argmin())
        return Area.of(divmod(last, self.grid.columns))

    def start_master(self, master: Worker) -> None:
        share = float(self.table.cells_per_s[master.index] / self.table.cells_per_s.sum())
        self.queue.take(area := self.grid.whole)
        tile, rest = cut_tile(
            area, max(1.0, min(share * area.size / 3, self.setup.most_tile_cells))
        )
        self.queue.add(rest)
        self.issue(master, tile)

    def servers_can_finish(self) -> bool:
        return bool(self.table.trusted().any())

    def _close(self, task: TileTask, state: TaskState) -> None:
        super()._close(task, state)
        self.primary.pop(task.number, None)
        self.duplicates.pop(task.number, None)


def _overlap(one: Area, other: Area) -> bool:
    rows = one.top < other.bottom and other.top < one.bottom
    return rows and one.left < other.right and other.left < one.right
