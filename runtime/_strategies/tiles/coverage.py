"""Tracks a job on a kept operand, where a cell needs answers from several servers.

The operand's rows are cut into segments, each with a few servers that hold it. A holder has a coded
sum of the segment's blocks, so its answer is one equation, and the answers of any ``needed``
different holders solve for the product's rows. Where holders have plain copies, ``needed`` is 1.
The master has the whole operand, so its answer alone is enough.

A cell is a run of the rows that each holder has. In the job's grid, each segment is one column of
cells, so ``tile.left`` is a task's segment.
"""

import numpy as np

from skydot._base.arrays import Array
from skydot.coding.internal import Area, KeptGrid, Mixture
from skydot.runtime._core.messages import MASTER, Accept, Finish
from skydot.runtime._core.strategy import TaskState

from .task import TileSetup, TileTask
from .tracker import TaskTracker
from .workers import Worker


class Coverage:
    """Who has answered for each cell of one segment, and who is expected to.

    The tables have a row for each holder, then one for the master, and a column for each cell.

    Attributes:
        answer_weight: How many of the needed answers each holder's answer counts for.
        asked: Whether a holder has answered for a cell, or is expected to.
        unknown: For each cell, the answers that it still needs.
        surplus: For each cell, the answers in hand or expected, less those needed.
    """

    def __init__(self, column: int, holders: tuple[str, ...], needed: int, cells: int) -> None:
        self.column, self.needed = column, needed
        self.names = *holders, MASTER
        self.answer_weight = np.array([*[1] * len(holders), needed])
        self.answered = np.zeros((len(self.names), cells), bool)
        self.expected = np.zeros((len(self.names), cells), int)  # A count of tasks.
        self.recount()

    def recount(self) -> None:
        self.asked = self.answered | (self.expected > 0)
        self.unknown = np.maximum(0, self.needed - self.answer_weight @ self.answered)
        self.surplus = self.answer_weight @ self.asked - self.needed
        self.unassigned = int(np.maximum(0, -self.surplus).sum())


class CoverageTracker(TaskTracker):
    any_server_can_do_any_cell = False

    def __init__(self, setup: TileSetup) -> None:
        super().__init__(setup)
        grid = setup.grid
        assert isinstance(grid, KeptGrid)
        layouts = enumerate(zip(grid.holders, grid.needed, strict=True))
        self.segments = [Coverage(column, *layout, grid.rows) for column, layout in layouts]
        self.held_by: dict[str, list[tuple[Coverage, int]]] = {}
        for segment in self.segments:
            for holder, name in enumerate(segment.names):
                self.held_by.setdefault(name, []).append((segment, holder))

    @property
    def unassigned(self) -> int:
        return sum(each.unassigned for each in self.segments)

    def issue(
        self, worker: Worker, tile: Area, spare: bool = False, mixture: Mixture | None = None
    ) -> TileTask:
        task = super().issue(worker, tile, spare)
        self._expect(task, 1)
        return task

    def accept(self, task: TileTask) -> None:
        self.drop(task, TaskState.RETURNED)
        segment, holder, cells = self._locate(task)
        new = (segment.unknown[cells] > 0) & ~segment.answered[holder, cells]
        task.parts = tuple(
            Area(cells.start + first, cells.start + stop, segment.column, segment.column + 1)
            for first, stop in runs(new)
        )
        self._answer(task, True)
        self.commands.append(Accept(task.number, task.parts))
        for worker in filter(None, map(self.table.by_name.get, segment.names)):
            for other in list(worker.queue):
                if other.tile.left == segment.column and not self._is_wanted(other):
                    self.cancel(other)

    def give_up(self, task: TileTask) -> None:
        super().give_up(task)
        self._expect(task, -1)

    def expect_again(self, task: TileTask) -> None:
        segment, holder, cells = self._locate(task)
        # It is worth keeping if most of its cells still lack an answer.
        if ((segment.surplus[cells] < 0) & ~segment.asked[holder, cells]).mean() > 0.5:
            task.state = TaskState.EXPECTED
            self._expect(task, 1)
        else:
            self.cancel(task)

    def drop(self, task: TileTask, state: TaskState) -> None:
        if task.state is TaskState.EXPECTED:
            self._expect(task, -1)
        self._close(task, state)

    def reject(self, tasks: list[TileTask]) -> None:
        for task in tasks:
            self._answer(task, False)
            task.state, task.parts = TaskState.REJECTED, ()

    def finish(self) -> Finish | None:
        return None if self.unknown else Finish(tuple(self._used()))

    def spare_cell(self, worker: Worker) -> Area | None:
        for segment, holder in self.held_by[worker.name]:
            for cell in np.flatnonzero((segment.unknown > 0) & ~segment.asked[holder])[
                -1:
            ].tolist():
                if segment.surplus[cell] >= 0:  # Only a cell that other tasks cover already.
                    return Area.of((cell, segment.column))
        return None

    def start_master(self, master: Worker) -> None:
        self.issue(master, Area(0, 1, 0, 1))

    def servers_can_finish(self) -> bool:
        for segment in self.segments:
            workers = map(self.table.by_name.get, segment.names)
            present = np.array([bool(each and each.present) for each in workers])
            if (
                segment.answer_weight @ (segment.answered | present[:, np.newaxis]) < segment.needed
            ).any():
                return False
        return True

    def _is_wanted(self, task: TileTask) -> bool:
        segment, holder, cells = self._locate(task)
        return bool(((segment.unknown[cells] > 0) & ~segment.answered[holder, cells]).any())

    def _expect(self, task: TileTask, change: int) -> None:
        segment, holder, cells = self._locate(task)
        segment.expected[holder, cells] += change
        segment.recount()

    def _answer(self, task: TileTask, answered: bool) -> None:
        segment, holder, _ = self._locate(task)
        self.unknown -= int(segment.unknown.sum())
        for part in task.parts:
            segment.answered[holder, part.top : part.bottom] = answered
        segment.recount()
        self.unknown += int(segment.unknown.sum())

    def _locate(self, task: TileTask) -> tuple[Coverage, int, slice]:
        segment = self.segments[task.tile.left]
        return segment, segment.names.index(task.server), task.tile.slices[0]


def runs(flags: Array) -> list[tuple[int, int]]:
    """Where each run of true values starts and stops."""
    marks = [False, *flags.tolist(), False]
    edges = [n for n in range(len(marks) - 1) if marks[n] != marks[n + 1]]
    return list(zip(edges[::2], edges[1::2], strict=True))
