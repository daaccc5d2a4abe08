"""Work stealing, the baseline for streams: equal tiles to whoever is free."""

from collections import Counter

from skydot.coding.internal import Area

from .board import Board
from .tickets import State


def steal(board: Board) -> None:
    """Each server holds two tiles. When none is left, idle servers repeat the least tried."""
    workers = [each for each in board.crew.workers if each.present]
    out = [ticket for each in workers for ticket in each.queue if not ticket.overtaken]
    if all(ticket.state is State.LATE for ticket in out):
        out = []  # They may all be lost, and a plain script would wait for ever.
    tries = Counter((each.tile.top, each.tile.left) for each in out)
    held, cells = Counter(each.server for each in out), board.missing()
    for depth in (1, 2):
        for worker in workers:
            if held[worker.name] < depth:
                cell = min(cells, key=lambda each: tries.get(each, 0))
                if tries[cell] and depth > 1:
                    return
                board.issue(worker, Area.of(cell), spare=True)
                tries[cell] += 1
                held[worker.name] += 1
