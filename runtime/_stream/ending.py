"""Spare work once the backlog is empty, against results that will be lost or slow.

A mixture stands in for any one cell that is out, so it needs no guess at who will be late. Where
too many are out for that, or mixing would take longer than multiplying, tiles are repeated.
"""

import math
from collections.abc import Iterator

import numpy as np

from skydot.coding.internal import Area, Mixture

from .backlog import carve, unknown_part
from .board import Board
from .messages import MASTER
from .pacing import LEAST_GAIN_S
from .tickets import State, Ticket
from .workers import Worker

_MOST_MIXED_CELLS = 48
_NOTICEABLE_LOSS, _CAUTION = 0.04, 1.5  # The latter in standard deviations.
_MOST_REPEATS, _DEPTH = 3, 3
_CELL = Area(0, 1, 0, 1)


def back_up(board: Board) -> None:
    if board.backlog.cells or not board.duties:
        return
    ending = _Ending(board)
    ending.against_losses()
    ending.against_slowness()


class _Ending:
    def __init__(self, board: Board) -> None:
        self._board, self._crew = board, board.crew
        self._duties = [each for each in board.duties.values() if each.server != MASTER]
        self._mixed = sum(each.state in (State.EXPECTED, State.RETURNED) for each in board.mixed)
        self._bands: tuple[tuple[int, ...], tuple[int, ...]] | None = None
        few = len(self._duties) > 1 and board.unknown <= _MOST_MIXED_CELLS
        if few and board.setup.most_amplification > 4 * board.unknown:
            rows, columns = (
                tuple(sorted(set(each))) for each in zip(*board.missing(), strict=True)
            )
            self._bands = rows, columns

    def against_losses(self) -> None:
        by_name = self._crew.by_name
        risks = [(each, by_name[each.server].estimate.loss) for each in self._duties]
        risks = [(ticket, loss) for ticket, loss in risks if loss > _NOTICEABLE_LOSS]
        if not risks:
            return
        if self._bands:
            mean = sum(ticket.tile.size * loss for ticket, loss in risks)
            variance = sum(ticket.tile.size**2 * loss * (1 - loss) for ticket, loss in risks)
            arriving = 1 - min(0.5, max(loss for _, loss in risks))
            wanted = (mean + _CAUTION * math.sqrt(variance)) / arriving
            by_s = max(ticket.late_s for ticket, _ in risks)
            while self._mixed + 0.5 < wanted and (worker := next(self._soonest(_DEPTH), None)):
                if not self._mix(worker, by_s):
                    return
            return
        for ticket, loss in risks:
            while (repeats := ticket.backed_up // ticket.tile.size) < _MOST_REPEATS:
                worker = next(self._soonest(_DEPTH), None)
                if loss ** (1 + repeats) < _NOTICEABLE_LOSS or worker is None:
                    break
                if not self._repeat(worker, ticket, ticket.late_s):
                    break

    def against_slowness(self) -> None:
        board = self._board
        for worker in self._soonest(1):
            exposed = [each for each in self._duties if each.backed_up < each.tile.size]
            if not exposed:
                return
            last = max(exposed, key=lambda each: each.late_s)
            if worker.name == MASTER:  # It costs nothing, and takes no one's link.
                self._repeat(worker, last, math.inf)
                continue
            by_s = (last.due_s if worker.machine.full else last.late_s) - LEAST_GAIN_S
            if self._bands and self._mixing_pays(worker):
                if self._mixed >= board.unknown or not self._mix(worker, by_s):
                    return
            elif not self._repeat(worker, last, by_s, self._fair_part(worker, last)):
                return

    def _fair_part(self, worker: Worker, ticket: Ticket) -> float:
        """The cells that it should take, so that all who are free finish the tile together."""
        crew = self._crew
        share = crew.cells_s[worker.place] / crew.cells_s[crew.relied_on()].sum()
        return max(1.0, 2 * float(share) * ticket.tile.size)

    def _soonest(self, depth: int) -> Iterator[Worker]:
        """Workers with fewer tickets than that, in the order that they would finish one cell."""
        crew = self._crew
        places = np.flatnonzero(crew.relied_on() & (crew.depth < depth))
        done_s = (crew.free_s(self._board.now_s) + crew.one_cell_s)[places]
        return (crew.workers[place] for place in places[np.argsort(done_s, kind="stable")])

    def _mixing_pays(self, worker: Worker) -> bool:
        assert self._bands
        mixing_s = self._crew.mixing_s(*map(len, self._bands))
        return bool(mixing_s < self._crew.one_cell_s[worker.place] / 2)

    def _mix(self, worker: Worker, by_s: float) -> bool:
        assert self._bands
        if worker.name == MASTER or not self._in_time(worker, _CELL, by_s, mixed=True):
            return False
        mixture = Mixture(len(self._board.tickets), *self._bands)
        self._board.issue(worker, _CELL, spare=True, mixture=mixture)
        self._mixed += 1
        return True

    def _repeat(self, worker: Worker, ticket: Ticket, by_s: float, most: float = math.inf) -> bool:
        """Give the worker as much of a ticket's tile as it can finish by then."""
        area, *others = ticket.not_backed_up or [ticket.tile]
        unknown = unknown_part(area, self._board.known)
        tile, rest = carve(unknown, most) if unknown else (area, [])
        while unknown and not self._in_time(worker, tile, by_s):
            if tile.size == 1:
                return False
            tile, rest = carve(unknown, tile.size / 2)
        ticket.not_backed_up = rest + others
        ticket.backed_up += area.size - sum(each.size for each in rest)
        if unknown:
            self._board.issue(worker, tile, spare=True)
        return True

    def _in_time(self, worker: Worker, tile: Area, by_s: float, mixed: bool = False) -> bool:
        crew, now_s = self._crew, self._board.now_s
        opens_s = crew.link_opens_s(worker.link, crew.link_bytes(worker, tile, mixed), now_s)
        return opens_s <= now_s and crew.finish_s(worker, tile, now_s, mixed) < by_s
