"""Dealing the backlog out, to workers of whom any can do any cell."""

import math

import numpy as np

from skydot.coding.internal import Area

from .backlog import carve
from .board import Board
from .pacing import (
    DEPTH,
    LEAST_ROOM_CELLS,
    least_tile_s,
    probe,
    projected_end_s,
    tile_cells,
)
from .workers import Worker

_MOST_EXCESS = 2
_TOO_SLOW = 2  # Times what is left of the job, for one cell.
_DEPTH_UNDER_LATENCY = 4


def deal(board: Board) -> float:
    """Send what should go now. Gives the time when a full link will take more, or infinity."""
    crew, now_s, opens_s = board.crew, board.now_s, math.inf
    relied = crew.relied_on()
    if not board.backlog.cells or not relied.any():
        return opens_s
    end_s = projected_end_s(board, relied)
    # Behind a slow link, a first cell may take longer than the whole job.
    first_s = np.where(relied, crew.latency_s + crew.one_cell_s, np.inf)
    able = first_s <= max(first_s.min(), _TOO_SLOW * (end_s - now_s))
    end_s = end_s if able[relied].all() else projected_end_s(board, able)
    total_cells_s, willing = float(crew.cells_s[able].sum()), relied.copy()
    while board.backlog.cells:
        free_s = crew.free_s(now_s)
        starving = (free_s < now_s + 2 * crew.latency_s) & (crew.depth < _DEPTH_UNDER_LATENCY)
        starving &= crew.due_s > now_s  # Not if it is only slower than expected.
        hungry = willing & ((crew.depth < DEPTH) | starving)
        has_room = able & ((end_s - free_s) * crew.cells_s >= LEAST_ROOM_CELLS)
        places = np.flatnonzero(hungry & has_room)
        if len(places):
            places = places[crew.depth[places] == crew.depth[places].min()]
            places = places[np.argsort(-crew.cells_s[places], kind="stable")]
        else:  # What is left is less than a cell each, so it goes to whoever is done first.
            done_s = np.where(relied, free_s + crew.one_cell_s, np.inf)
            places = np.flatnonzero(hungry & (done_s <= done_s.min()))[:1]
            if not len(places):
                break
        for place in places.tolist():
            worker, room_s = crew.workers[place], end_s - float(free_s[place])
            share = float(crew.cells_s[place]) / total_cells_s
            wait_s = _send_tile(board, worker, tile_cells(board, worker, room_s, share), share)
            if wait_s > now_s:
                willing[place], opens_s = False, min(opens_s, wait_s)
    probe(board, relied, end_s)
    return opens_s


def take_back_excess(board: Board) -> None:
    """Split a tile that would take its server far longer than all the rest would take everyone."""
    crew, relied = board.crew, board.crew.relied_on()
    while relied.any():
        worker = crew.workers[int(np.where(relied, crew.free_s(board.now_s), 0).argmax())]
        duties = [each for each in worker.queue if each.number in board.duties]
        if not duties or duties[-1].tile.size == 1:
            return
        queued_s = sum(board.grid.work(each.tile) for each in duties) / worker.estimate.rate
        together_s = board.unknown / crew.cells_s[relied].sum() + least_tile_s(board, worker)
        if min(queued_s, duties[-1].due_s - board.now_s) < _MOST_EXCESS * together_s:
            return
        board.cancel(duties[-1])


def _send_tile(board: Board, worker: Worker, cells: float, share: float) -> float:
    """Gives the time when its link will take the tile; it is sent unless that is yet to come."""
    crew, link, backlog = board.crew, worker.link, board.backlog

    def cost(area: Area) -> float:
        return crew.link_bytes(worker, area) / area.size

    claim = max(cells, backlog.cells * min(0.5, share * len(link.workers)))
    found = backlog.next_area(None if link.costs_nothing else link.name, claim, cost)
    if found is None:
        return 0.0
    area, shelf = found
    tile, rest = carve(area, cells)
    while tile.size > 1 and not crew.fits_window(link, crew.link_bytes(worker, tile)):
        tile, rest = carve(area, tile.size / 2)
    opens_s = crew.link_opens_s(link, crew.link_bytes(worker, tile), board.now_s)
    if opens_s > board.now_s:
        backlog.add([area], shelf)
    else:
        backlog.add(rest, shelf)
        board.issue(worker, tile)
    return opens_s
