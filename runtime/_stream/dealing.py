"""Dealing the backlog out, so that all workers finish together.

Each gets a part of what it could still do by the job's projected end. Tiles so begin large, which
BLAS likes, and shrink, so that little rests on any one server near the end.
"""

import math

import numpy as np

from skydot._base.arrays import Array
from skydot.coding.internal import Area

from .backlog import carve
from .board import Board
from .messages import MASTER
from .workers import Worker

_PART, _PART_WHILE_STEADY = 0.45, 0.62
_LEAST_TILE_S, _LEAST_PART_OF_JOB = 0.025, 0.03
_LEAST_TILE_ON_A_FULL_MACHINE_S = 0.06  # There the master's work takes a core from the servers.
_LEAST_ROOM_CELLS = 0.75
_MOST_EXCESS, _TOO_SLOW = 2, 2
_DEPTH, _DEPTH_UNDER_LATENCY = 2, 4
_LEAST_PROBE_GAP_S, _MOST_PROBE_GAP_S, _PROBE_RARITY = 1.0, 5.0, 20
_MOST_LOOKED_AT = 8


def deal(board: Board) -> float:
    """Send what should go now. Gives the time when a full link will take more, or infinity."""
    crew, now_s, opens_s = board.crew, board.now_s, math.inf
    relied = crew.relied_on()
    if not board.backlog.cells or not relied.any():
        return opens_s
    end_s = _projected_end_s(board, relied)
    # Behind a slow link, a first cell may take longer than the whole job.
    first_s = np.where(relied, crew.latency_s + crew.one_cell_s, np.inf)
    able = first_s <= max(first_s.min(), _TOO_SLOW * (end_s - now_s))
    end_s = end_s if able[relied].all() else _projected_end_s(board, able)
    total_cells_s, willing = float(crew.cells_s[able].sum()), relied.copy()
    while board.backlog.cells:
        free_s = crew.free_s(now_s)
        starving = (free_s < now_s + 2 * crew.latency_s) & (crew.depth < _DEPTH_UNDER_LATENCY)
        hungry = willing & ((crew.depth < _DEPTH) | starving)
        has_room = able & ((end_s - free_s) * crew.cells_s >= _LEAST_ROOM_CELLS)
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
            wait_s = _send_tile(board, worker, _tile_cells(board, worker, room_s, share), share)
            if wait_s > now_s:
                willing[place], opens_s = False, min(opens_s, wait_s)
    _probe(board, relied, end_s)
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
        together_s = board.unknown / crew.cells_s[relied].sum() + _least_tile_s(board, worker)
        if min(queued_s, duties[-1].due_s - board.now_s) < _MOST_EXCESS * together_s:
            return
        board.cancel(duties[-1])


def _projected_end_s(board: Board, working: Array) -> float:
    """When the backlog would be done if it could be poured, by those who are free before then."""
    cells_s, free_s = board.crew.cells_s[working], board.crew.free_s(board.now_s)[working]
    while True:
        end_s = float((board.backlog.cells + cells_s @ free_s) / cells_s.sum())
        early = free_s <= end_s
        if early.all() or not early.any():
            return end_s
        cells_s, free_s = cells_s[early], free_s[early]


def _tile_cells(board: Board, worker: Worker, room_s: float, share: float) -> float:
    if worker.name == MASTER and share > 0.9:
        return board.backlog.cells
    least_s = max(_least_tile_s(board, worker), _LEAST_PART_OF_JOB * (board.now_s + room_s))
    least_s = min(least_s, worker.most_tile_s)
    part = _PART_WHILE_STEADY if board.setup.steady and board.steady else _PART
    tile_s = max(least_s, min(room_s * part, worker.most_tile_s))
    if room_s - tile_s < least_s / 2:
        tile_s = room_s
    return max(1.0, tile_s * float(board.crew.cells_s[worker.place]))


def _least_tile_s(board: Board, worker: Worker) -> float:
    """Shorter tiles would leave the server waiting for the network, or for the master."""
    all_served_s = len(board.crew.workers) * board.setup.tile_s
    least_s = _LEAST_TILE_ON_A_FULL_MACHINE_S if worker.machine.full else _LEAST_TILE_S
    return max(least_s, worker.estimate.latency_s, all_served_s)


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


def _probe(board: Board, relied: Array, end_s: float) -> None:
    """Now and then, one spare cell for a server that gets no work, in case it has recovered."""
    crew, now_s = board.crew, board.now_s
    too_slow = crew.latency_s + crew.one_cell_s > _TOO_SLOW * (end_s - now_s)
    idle = np.flatnonzero((crew.depth == 0) & (too_slow | ~relied))
    for place in np.roll(idle, len(board.tickets))[:_MOST_LOOKED_AT]:
        worker = crew.workers[place]
        if worker.standing_by and not too_slow[place]:
            continue
        link, cell_s = worker.link, float(crew.one_cell_s[place])
        link_s = crew.link_bytes(worker, Area(0, 1, 0, 1), mixed=True) / link.bytes_s
        gap_s = min(max(_LEAST_PROBE_GAP_S, _PROBE_RARITY * (cell_s - link_s)), _MOST_PROBE_GAP_S)
        if not worker.reliable:
            gap_s = min(gap_s, 2**worker.strikes * (cell_s + crew.patience_s(worker)))
        # Probes take a small share of a link: one after a long rest, or in turns if it is in use.
        link_gap_s = _PROBE_RARITY * link_s
        if now_s - link.used_s < link_gap_s - 1e-3:
            gap_s = max(gap_s, link_gap_s * len(link.workers)) if link.needed else math.inf
        rested = now_s - worker.used_s > gap_s
        if rested and worker.present and worker.name != MASTER:
            board.issue(worker, Area.of(board.last_unknown()), spare=True)
            return
