"""The strategy for a kept operand: each server computes from the rows that it holds.

A cell needs answers from several different holders (``tiles/coverage.py``), and no holder can
answer twice for one cell. If fast servers all began with the same cells, the last cells would be
left to the slow ones. So each server takes the cells under most pressure: those that need the most
answers, relative to the combined speed of the holders that could still give them. Tiles are sized
as in a stream, so each server does a share in proportion to its speed.
"""

import math
from collections.abc import Sequence

import numpy as np

from skydot._base.arrays import Array, Doubles
from skydot.coding.internal import Area
from skydot.runtime._core import tuning
from skydot.runtime._core.messages import MASTER, CancelTask, Command, Event
from skydot.runtime._core.strategy import Task, TaskState

from .tiles.base import TileStrategy
from .tiles.coverage import Coverage, CoverageTracker, runs
from .tiles.sizing import probe, projected_end_s, tile_cells, worthwhile_s
from .tiles.workers import Worker

_LAST_RESORT_S = 1e6  # Added to an untrusted worker's time, so that it is chosen last.


class KeptRows(TileStrategy[CoverageTracker]):
    tracker_type = CoverageTracker

    def assign(self) -> float:
        _assign_rows(self.tracker)
        return math.inf  # Only B travels, so nothing waits for a link.

    def take_over(
        self, tasks: Sequence[Task[Area]], history: Sequence[tuple[float, Sequence[Event]]]
    ) -> list[Command]:
        """Go on with a job whose ``tasks`` were sent after the first events of its history."""
        tracker = self.tracker
        for number, (tracker.now_s, events) in enumerate(history):
            for event in events:
                self._record(event)
            for task in () if number else tasks:
                worker = self.table.by_name[task.server or MASTER]
                self.table.links.assume_held(worker.link, task.work)
                tracker.issue(worker, task.work, task.spare)
        commands: list[Command] = [c for c in tracker.commands if isinstance(c, CancelTask)]
        tracker.commands.clear()  # The others have been carried out.
        return commands


def _assign_rows(tracker: CoverageTracker) -> None:
    table = tracker.table
    if not (trusted := table.trusted()).any():
        return
    end_s = tracker.now_s
    while tracker.unassigned:
        useful = trusted & [_has_use(tracker, each) for each in table.workers]
        end_s = projected_end_s(tracker, useful) if useful.any() else tracker.now_s
        needs_work = [
            each
            for each in table.workers
            if each.present and table.depth[each.index] < tuning.DEPTH
        ]
        needs_work.sort(key=lambda each: (table.depth[each.index], -table.cells_per_s[each.index]))
        if not sum(
            _send_tile(tracker, each, end_s, trusted) for each in needs_work if tracker.unassigned
        ):
            break
    if not tracker.unassigned:
        _send_spares(tracker, trusted)
    probe(tracker, trusted, max(end_s, float(table.free_s(tracker.now_s)[trusted].max())))


def _has_use(tracker: CoverageTracker, worker: Worker) -> bool:
    held = tracker.held_by[worker.name]
    return any(s.unassigned and ((s.surplus < 0) & ~s.asked[holder]).any() for s, holder in held)


def _send_tile(tracker: CoverageTracker, worker: Worker, end_s: float, trusted: Array) -> bool:
    """Give the worker the run of its cells that is under most pressure, if it should have any."""
    table, index = tracker.table, worker.index
    free_s = table.free_s(tracker.now_s)
    room_s = end_s - float(free_s[index])
    has_room = trusted[index] and room_s * table.cells_per_s[index] >= tuning.LEAST_ROOM_CELLS
    done_s = free_s + table.fetch_s + table.one_cell_s + _LAST_RESORT_S * ~trusted
    best: tuple[float, Coverage, Doubles] | None = None
    for segment, holder in tracker.held_by[worker.name]:
        if not segment.unassigned:
            continue
        wanted, able = -segment.surplus, ~segment.asked
        open = (wanted > 0) & able[holder]
        if not has_room:  # Then it takes only cells that lack enough holders who would be sooner.
            own_s = _of_holders(tracker, segment, done_s, math.inf)
            sooner = np.argsort(own_s, kind="stable").argsort()
            open &= (segment.answer_weight * (sooner < sooner[holder])) @ able < wanted
        supply = (
            segment.answer_weight * _of_holders(tracker, segment, table.cells_per_s * trusted, 0)
        ) @ able
        pressure = open * wanted / (supply + 1e-9)
        if open.any() and (best is None or pressure.max() > best[0]):
            best = pressure.max(), segment, pressure
    if best is None:
        return False
    _, segment, pressure = best
    share = float(table.cells_per_s[index] / table.cells_per_s[trusted].sum())
    if not has_room:
        room_s = tuning.KEPT_OVERTIME * worthwhile_s(tracker, worker, end_s)
    length = round(tile_cells(tracker, worker, room_s, share))
    tracker.issue(worker, Area(*_best_run(pressure, length), segment.column, segment.column + 1))
    return True


def _best_run(pressure: Doubles, length: int) -> tuple[int, int]:
    """Where to start and stop a tile of at most ``length`` cells, all with some pressure."""
    sums, candidates = np.append(0, pressure.cumsum()), []
    for first, stop in runs(pressure > 0):
        size = min(length, stop - first)
        totals = (sums[first + size : stop + 1] - sums[first : stop - size + 1]) / pressure.max()
        start = first + int((totals >= totals.max() - 1e-9).argmax())
        candidates.append((totals.max() / size**tuning.KEPT_RUN_EXPONENT, -start, start + size))
    _, start, stop = max(candidates)
    return -start, stop


def _send_spares(tracker: CoverageTracker, trusted: Array) -> None:
    """Have idle holders answer for cells whose answers may be lost, or would come later."""
    table, now_s = tracker.table, tracker.now_s
    if not any(_could_need_help(tracker, each) for each in table.workers if each.queue):
        return
    idle = np.flatnonzero(trusted & (table.depth == 0))
    for index in idle[np.argsort(table.one_cell_s[idle], kind="stable")].tolist():
        worker = table.workers[index]
        for segment, holder in tracker.held_by[worker.name]:
            risk, by_s = _exposure(tracker, segment, worker)
            open = (segment.unknown > 0) & ~segment.asked[holder]
            lossy = open & (
                segment.surplus < tuning.KEPT_CAUTION * risk - tuning.KEPT_ACCEPTED_RISK
            )
            spare_s = by_s - table.finish_s(worker, Area(0, 1, 0, 1), now_s)
            slow = open & (segment.surplus == 0) & (spare_s > 0)
            if lossy.any() or slow.any():
                most = 1 + int(max(0, min(1e6, spare_s.max())) * table.cells_per_s[index] / 2)
                urgency = lossy * 1.0 if lossy.any() else slow * np.minimum(spare_s, 1e6)
                run = _best_run(urgency, len(open) if lossy.any() else most)
                tracker.issue(worker, Area(*run, segment.column, segment.column + 1), spare=True)
                break


def _could_need_help(tracker: CoverageTracker, worker: Worker) -> bool:
    """A quick test that spares most of a solver's short products the search for spare work."""
    last = worker.queue[-1]
    by_s = last.due_s if worker.cores.full else last.late_s
    return (
        worker.estimate.loss > tuning.NOTICEABLE_LOSS
        or by_s - tuning.KEPT_LEAST_GAIN_S > tracker.now_s
    )


def _exposure(
    tracker: CoverageTracker, segment: Coverage, helper: Worker
) -> tuple[Doubles, Doubles]:
    """For each cell, the answers that will likely be lost, and until when help is worth having."""
    risk, by_s = np.zeros((2, len(segment.unknown)))
    for worker in filter(None, map(tracker.table.by_name.get, segment.names[:-1])):
        for task in worker.queue:
            if task.state is TaskState.EXPECTED and task.tile.left == segment.column:
                cells, own_s = (
                    task.tile.slices[0],
                    task.due_s if helper.cores.full else task.late_s,
                )
                risk[cells] += worker.estimate.loss
                own_s = (
                    _LAST_RESORT_S if helper.name == MASTER else own_s - tuning.KEPT_LEAST_GAIN_S
                )
                by_s[cells] = np.maximum(by_s[cells], own_s)
    return risk, by_s


def _of_holders(
    tracker: CoverageTracker, segment: Coverage, values: Doubles, absent: float
) -> Doubles:
    """The values of the segment's holders, in its order, from an array for all workers."""
    workers = map(tracker.table.by_name.get, segment.names)
    return np.array([values[each.index] if each and each.present else absent for each in workers])
