"""How large a worker's next tile is, so that all finish together.

Each gets a part of what it could still do by the job's projected end. Tiles so begin large, which
BLAS likes, and shrink, so that little rests on any one server near the end.
"""

import math

import numpy as np

from skydot._base.arrays import Array
from skydot.coding.internal import Area

from .ledger import Ledger
from .messages import MASTER
from .workers import Worker

DEPTH = 2  # Tiles that a worker holds.
LEAST_ROOM_CELLS = 0.75
LEAST_GAIN_S = 0.03  # Spare work takes cores from the rest, where servers share them.

_PART, _PART_WHILE_STEADY = 0.45, 0.62
_LEAST_TILE_S, _LEAST_PART_OF_JOB = 0.025, 0.03
_LEAST_TILE_ON_A_FULL_MACHINE_S = 0.06  # There the master's work takes a core from the servers.
_SERVER_CALL_WORK, _BALANCE = 4e7, 0.8
_LEAST_PROBE_GAP_S, _MOST_PROBE_GAP_S, _PROBE_RARITY = 1.0, 5.0, 20
_MOST_LOOKED_AT = 8


def projected_end_s(board: Ledger, working: Array) -> float:
    """When the backlog would be done if it could be poured, by those who are free before then."""
    cells_s, free_s = board.crew.cells_s[working], board.crew.free_s(board.now_s)[working]
    while True:
        end_s = float((board.undealt + cells_s @ free_s) / cells_s.sum())
        early = free_s <= end_s
        if early.all() or not early.any():
            return end_s
        cells_s, free_s = cells_s[early], free_s[early]


def tile_cells(board: Ledger, worker: Worker, room_s: float, share: float) -> float:
    if worker.name == MASTER and share > 0.9:
        return min(board.undealt, board.setup.most_tile_cells)
    if worker.queue and not worker.reliable:  # It may only be slow, and have enough to do.
        return 1
    least_s = min(worthwhile_s(board, worker, board.now_s + room_s), worker.most_tile_s)
    part = _PART_WHILE_STEADY if board.setup.steady and board.steady else _PART
    part *= board.crew.share_in_good_standing()
    tile_s = max(least_s, min(room_s * part, worker.most_tile_s))
    if room_s - tile_s < least_s / 2:
        tile_s = room_s
    return max(
        1.0, min(tile_s * float(board.crew.cells_s[worker.place]), board.setup.most_tile_cells)
    )


def worthwhile_s(board: Ledger, worker: Worker, job_s: float) -> float:
    """Shorter tiles would cost more in calls than they save in waiting for the last."""
    fixed_s = (_SERVER_CALL_WORK + board.grid.usual_work(Area(0, 0, 0, 0))) / worker.estimate.rate
    balanced_s = _BALANCE * math.sqrt(fixed_s * max(0.0, job_s))
    return max(least_tile_s(board, worker), _LEAST_PART_OF_JOB * job_s, balanced_s)


def least_tile_s(board: Ledger, worker: Worker) -> float:
    """Shorter tiles would leave the server waiting for the network, or for the master."""
    all_served_s = len(board.crew.workers) * board.setup.tile_s
    least_s = _LEAST_TILE_ON_A_FULL_MACHINE_S if worker.machine.full else _LEAST_TILE_S
    return max(least_s, worker.estimate.latency_s, all_served_s)


def probe(board: Ledger, relied: Array, end_s: float) -> None:
    """Now and then, one spare cell for a server that gets no work, in case it has recovered."""
    crew, now_s = board.crew, board.now_s
    too_slow = crew.latency_s + crew.one_cell_s > end_s
    idle = np.flatnonzero((crew.depth == 0) & (too_slow | ~relied))
    for place in np.roll(idle, len(board.tickets))[:_MOST_LOOKED_AT]:
        worker = crew.workers[place]
        if worker.standing_by and not too_slow[place]:
            continue
        link, cell_s = worker.link, float(crew.one_cell_s[place])
        link_s = crew.link_bytes(worker, Area(0, 1, 0, 1), mixed=True) / link.bytes_s
        gap_s = min(max(_LEAST_PROBE_GAP_S, _PROBE_RARITY * (cell_s - link_s)), _MOST_PROBE_GAP_S)
        if worker.machine.full:  # A probe takes a core from the job, which has servers enough.
            gap_s = _MOST_PROBE_GAP_S
        elif not worker.reliable:
            gap_s = min(gap_s, 2**worker.strikes * (cell_s + crew.patience_s(worker)))
        if not worker.reliable and worker.used_s < 0 and end_s > _PROBE_RARITY * cell_s:
            gap_s = 0  # It was late for an earlier job, and this one is long.
        # Probes take a small share of a link: one after a long rest, or in turns if it is in use.
        link_gap_s = _PROBE_RARITY * link_s
        if now_s - link.used_s < link_gap_s - 1e-3:
            gap_s = max(gap_s, link_gap_s * len(link.workers)) if link.needed else math.inf
        rested = now_s - worker.used_s > gap_s
        if (
            rested
            and worker.present
            and worker.name != MASTER
            and (cell := board.spare_cell(worker))
        ):
            board.issue(worker, cell, spare=True)
            if gap_s:
                return
