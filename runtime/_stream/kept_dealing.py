"""Dealing a kept operand's cells to their holders, in proportion to their speeds.

No holder can answer twice for a cell. So each takes the cells under most pressure: those that
need the most, against the speed of the holders who could still do them.
"""

import math

import numpy as np

from skydot._base.arrays import Array, Doubles
from skydot.coding.internal import Area

from .kept_board import Coverage, KeptBoard, runs
from .messages import MASTER
from .pacing import (
    DEPTH,
    LEAST_GAIN_S,
    LEAST_ROOM_CELLS,
    probe,
    projected_end_s,
    tile_cells,
    worthwhile_s,
)
from .tickets import State
from .workers import Worker

_LAST_RESORT_S = 1e6
_NEARLY, _OVERTIME = 0.8, 0.4
_CAUTION, _ACCEPTED_RISK = 1.5, 0.15


def deal(board: KeptBoard) -> float:
    """Send what should go now. Nothing waits for a link, so it gives infinity."""
    crew = board.crew
    if not (relied := crew.relied_on()).any():
        return math.inf
    end_s = board.now_s
    while board.undealt:
        useful = relied & [_has_use(board, each) for each in crew.workers]
        end_s = projected_end_s(board, useful) if useful.any() else board.now_s
        hungry = [each for each in crew.workers if each.present and crew.depth[each.place] < DEPTH]
        hungry.sort(key=lambda each: (crew.depth[each.place], -crew.cells_s[each.place]))
        if not sum(_send_tile(board, each, end_s, relied) for each in hungry if board.undealt):
            break
    if not board.undealt:
        _back_up(board, relied)
    probe(board, relied, max(end_s, float(crew.free_s(board.now_s)[relied].max())))
    return math.inf


def _has_use(board: KeptBoard, worker: Worker) -> bool:
    held = board.held_by[worker.name]
    return any(s.undealt and ((s.surplus < 0) & ~s.asked[row]).any() for s, row in held)


def _send_tile(board: KeptBoard, worker: Worker, end_s: float, relied: Array) -> bool:
    crew, place = board.crew, worker.place
    free_s = crew.free_s(board.now_s)
    room_s = end_s - float(free_s[place])
    has_room = relied[place] and room_s * crew.cells_s[place] >= LEAST_ROOM_CELLS
    done_s = free_s + crew.one_cell_s + _LAST_RESORT_S * ~relied
    best: tuple[float, Coverage, Doubles] | None = None
    for segment, row in board.held_by[worker.name]:
        if not segment.undealt:
            continue
        wanted, able = -segment.surplus, ~segment.asked
        open = (wanted > 0) & able[row]
        if not has_room:  # Then only where too few others would be done sooner.
            own_s = _of_holders(board, segment, done_s, math.inf)
            sooner = np.argsort(own_s, kind="stable").argsort()
            open &= (segment.worth * (sooner < sooner[row])) @ able < wanted
        supply = (segment.worth * _of_holders(board, segment, crew.cells_s * relied, 0)) @ able
        pressure = open * wanted / (supply + 1e-9)
        if open.any() and (best is None or pressure.max() > best[0]):
            best = pressure.max(), segment, pressure
    if best is None:
        return False
    _, segment, pressure = best
    share = float(crew.cells_s[place] / crew.cells_s[relied].sum())
    if not has_room:
        room_s = _OVERTIME * worthwhile_s(board, worker, end_s)
    length = round(tile_cells(board, worker, room_s, share))
    board.issue(worker, Area(*_best_run(pressure, length), segment.column, segment.column + 1))
    return True


def _best_run(pressure: Doubles, length: int) -> tuple[int, int]:
    """Of at most that many open cells. Each tile has a cost, so a long one may be less urgent."""
    sums, candidates = np.append(0, pressure.cumsum()), []
    for first, stop in runs(pressure > 0):
        size = min(length, stop - first)
        totals = (sums[first + size : stop + 1] - sums[first : stop - size + 1]) / pressure.max()
        start = first + int((totals >= totals.max() - 1e-9).argmax())
        candidates.append((totals.max() / size**_NEARLY, -start, start + size))
    _, start, stop = max(candidates)
    return -start, stop


def _back_up(board: KeptBoard, relied: Array) -> None:
    """Idle holders cover cells whose answers may well be lost, or that they could better."""
    crew, now_s = board.crew, board.now_s
    if not any(_could_need_help(board, each) for each in crew.workers if each.queue):
        return
    idle = np.flatnonzero(relied & (crew.depth == 0))
    for place in idle[np.argsort(crew.one_cell_s[idle], kind="stable")].tolist():
        worker = crew.workers[place]
        for segment, row in board.held_by[worker.name]:
            risk, by_s = _exposure(board, segment, worker)
            open = (segment.unknown > 0) & ~segment.asked[row]
            lossy = open & (segment.surplus < _CAUTION * risk - _ACCEPTED_RISK)
            spare_s = by_s - crew.finish_s(worker, Area(0, 1, 0, 1), now_s)
            slow = open & (segment.surplus == 0) & (spare_s > 0)
            if lossy.any() or slow.any():
                most = 1 + int(max(0, min(1e6, spare_s.max())) * crew.cells_s[place] / 2)
                urgency = lossy * 1.0 if lossy.any() else slow * np.minimum(spare_s, 1e6)
                run = _best_run(urgency, len(open) if lossy.any() else most)
                board.issue(worker, Area(*run, segment.column, segment.column + 1), spare=True)
                break


def _could_need_help(board: KeptBoard, worker: Worker) -> bool:
    """A quick look, since a solver's products are short."""
    last = worker.queue[-1]
    by_s = last.due_s if worker.machine.full else last.late_s
    return worker.estimate.loss > 0.01 or by_s - LEAST_GAIN_S > board.now_s


def _exposure(board: KeptBoard, segment: Coverage, helper: Worker) -> tuple[Doubles, Doubles]:
    """For each cell, the answers that will likely be lost, and until when help is worth having."""
    risk, by_s = np.zeros((2, len(segment.unknown)))
    for worker in filter(None, map(board.crew.by_name.get, segment.names[:-1])):
        for ticket in worker.queue:
            if ticket.state is State.EXPECTED and ticket.tile.left == segment.column:
                cells, own_s = (
                    ticket.tile.slices[0],
                    ticket.due_s if helper.machine.full else ticket.late_s,
                )
                risk[cells] += worker.estimate.loss
                own_s = _LAST_RESORT_S if helper.name == MASTER else own_s - LEAST_GAIN_S
                by_s[cells] = np.maximum(by_s[cells], own_s)
    return risk, by_s


def _of_holders(board: KeptBoard, segment: Coverage, values: Doubles, absent: float) -> Doubles:
    workers = map(board.crew.by_name.get, segment.names)
    return np.array([values[each.place] if each and each.present else absent for each in workers])
