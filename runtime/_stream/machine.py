"""The streaming master's decisions: events in, commands out, with no clock, Ray or matrices."""

import math
from collections.abc import Sequence

from skydot.coding.internal import KeptGrid

from . import kept_dealing
from .board import Board
from .dealing import deal, take_back_excess
from .ending import back_up
from .kept_board import KeptBoard
from .messages import (
    MASTER,
    Command,
    Estimate,
    Event,
    Failed,
    Idle,
    Joined,
    Left,
    Rejected,
    Returned,
    Setup,
    Stranded,
    Wake,
)
from .stealing import steal
from .tickets import State, Ticket
from .workers import Worker

_MOST_FAILURES = 3
_MOST_GROWTH = 12  # Of a new server's tiles, from one to the next.
_LEAST_SHARE_FOR_MASTER = 0.05  # Below this, its time is better spent on the servers.
# With no result for this long, and this many times what one should take, no server can finish.
_PATIENCE_S, _PATIENCE = 3.0, 4
_MORE_PATIENCE_WHEN_TOLD = 4


class StreamMachine:
    def __init__(self, setup: Setup) -> None:
        self.board = (
            KeptBoard(setup, setup.grid) if isinstance(setup.grid, KeptGrid) else Board(setup)
        )
        self.done = False
        self._setup, self._crew = setup, self.board.crew
        self._started = self._stranded = False
        self._unexplained = 0
        self._setback = "failure"
        self._progress_s = 0.0
        self._wake_s = math.inf

    def handle(self, now_s: float, events: Sequence[Event]) -> list[Command]:
        """Take what has happened by now. Repeated and stale events change nothing."""
        board = self.board
        board.now_s, board.commands = now_s, []
        for event in events:
            self._record(event)
        if self.done:
            return board.commands
        if decode := board.decode():
            self.done = True
            return [*board.commands, decode]
        while (ticket := board.next_to_be_late()) and ticket.late_s <= now_s:
            self._notice_late(ticket)
        # A kept operand's holders cannot stand in for each other.
        self._crew.staff_machines(all_work=isinstance(board, KeptBoard))
        self._decide_on_master()
        opens_s = self._deal()
        ticket = board.next_to_be_late()
        wake_s = min(opens_s, ticket.late_s if ticket else math.inf, self._give_up_s())
        if wake_s < math.inf and (wake_s != self._wake_s or now_s >= self._wake_s):
            board.commands.append(Wake(wake_s))
        self._wake_s = wake_s
        return board.commands

    def _deal(self) -> float:
        if isinstance(board := self.board, KeptBoard):
            return kept_dealing.deal(board)
        if self._setup.stealing:
            steal(board)
            return math.inf
        take_back_excess(board)
        opens_s = deal(board)
        back_up(board)
        return opens_s

    def _record(self, event: Event) -> None:
        board, crew = self.board, self._crew
        match event:
            case Joined():
                self._set_present(crew.join(event, board.now_s), True)
            case Left(server):
                self._set_present(crew.by_name[server], False)
            case Idle():
                for worker in crew.workers:
                    if worker.beside_master and worker.standing_by:
                        worker.machine.troubled = True
                        crew.refresh(worker)
            case Stranded():
                self._stranded = True
                for worker in crew.workers:
                    self._set_present(worker, worker.name == MASTER)
            case Returned(number, estimate) if board.tickets[number].out:
                self._take_result(board.tickets[number], estimate)
            case Failed(number) if board.tickets[number].out:
                worker = crew.by_name[board.tickets[number].server]
                if board.tickets[number].sent_s >= worker.failed_s:  # Or it is the same mishap.
                    worker.failures, worker.failed_s = worker.failures + 1, board.now_s
                board.drop(board.tickets[number], State.FAILED)
                self._note_setback(board.tickets[number], "failure")
                self._set_present(worker, worker.present)
            case Rejected(numbers):
                self._reject([board.tickets[number] for number in numbers])

    def _set_present(self, worker: Worker, present: bool) -> None:
        displaced = worker.beside_master and MASTER in self._crew.by_name
        displaced &= self._setup.local is None and not self.board.rounds[-1].fallback
        worker.present = present and not displaced and worker.failures < _MOST_FAILURES
        if self._stranded and worker.name != MASTER:
            worker.present = False
        for ticket in () if worker.present else worker.queue:
            if ticket.state is State.EXPECTED:
                self.board.give_up(ticket)
        self._crew.refresh(worker)

    def _take_result(self, ticket: Ticket, estimate: Estimate) -> None:
        board, crew, now_s = self.board, self._crew, self.board.now_s
        worker = crew.by_name[ticket.server]
        worker.strikes = worker.failures = 0
        worker.machine.troubled = False
        worker.busy_s = self._progress_s = after_s = now_s
        worker.most_tile_s = max(worker.most_tile_s, _MOST_GROWTH * (now_s - ticket.sent_s))
        board.accept(ticket)
        crew.learn(worker, estimate, now_s)
        for other in list(worker.queue):
            if other.number < ticket.number and worker.link.costs_nothing:
                other.overtaken = True  # Servers keep their order, so its result is on its way.
                other.late_s = min(other.late_s, now_s + crew.patience_s(worker))
            elif not other.overtaken and not ticket.overtaken:
                if other.state is State.LATE and worker.present:
                    board.expect_again(other)
                if other.state is State.EXPECTED:
                    crew.schedule(worker, other, after_s)
                    after_s = other.due_s
            board.set_alarm(other)
        crew.refresh(worker)

    def _notice_late(self, ticket: Ticket) -> None:
        worker = self._crew.by_name[ticket.server]
        worker.strikes += not ticket.overtaken
        worker.machine.troubled |= not worker.reliable
        self.board.give_up(ticket)
        self._crew.refresh(worker)
        if not ticket.spare:
            self._note_setback(ticket, "deadline")

    def _note_setback(self, ticket: Ticket, cause: str) -> None:
        self._setback = cause
        self.board.note_setback(ticket, cause)

    def _reject(self, blamed: list[Ticket]) -> None:
        board, self.done, self._setback = self.board, False, "wrong_result"
        remote = [t for t in board.tickets if t.state is State.RETURNED and t.server != MASTER]
        board.reject(blamed or remote)
        board.open_round("wrong_result")
        self._unexplained += not blamed
        if self._unexplained > 1:
            self._record(Stranded())
            for ticket in [each for each in board.tickets if each.out and each.server != MASTER]:
                board.cancel(ticket)

    def _decide_on_master(self) -> None:
        board, crew, local = self.board, self._crew, self._setup.local
        if MASTER in crew.by_name:
            return
        first, self._started = not self._started, True
        if first and local:
            board.start_master(self._enlist_master())
        elif self._no_server_can_finish():
            board.open_round(self._setback, fallback=True)
            self._enlist_master()
        elif local is None and self._master_would_help():
            self._enlist_master()

    def _master_would_help(self) -> bool:
        """Servers on its own machine then stand back, since it does their work without sending."""
        crew = self._crew
        relied = crew.relied_on()
        if not any(each.present and not each.beside_master for each in crew.workers):
            return False
        cells_s = self.board.cells / self._alone_s()
        soonest_s = (crew.latency_s + crew.one_cell_s)[relied].min()
        enough = cells_s > _LEAST_SHARE_FOR_MASTER * crew.cells_s[relied].sum()
        return bool(enough or self.board.unknown / cells_s < soonest_s)

    def _alone_s(self) -> float:
        """What the whole job would take the master."""
        return self.board.grid.work(self.board.grid.whole) / self._setup.master_rate

    def _no_server_can_finish(self) -> bool:
        crew = self._crew
        if self._stranded or self.board.now_s >= self._give_up_s():
            return True
        if self.board.servers_can_finish():
            return False
        failed = bool(crew.workers) and all(
            each.failures >= _MOST_FAILURES for each in crew.workers
        )
        return failed or self._setup.local is None  # Told not to, it waits for replacements.

    def _give_up_s(self) -> float:
        crew = self._crew
        if MASTER in crew.by_name:
            return math.inf
        factor = 1 if self._setup.local is None else _MORE_PATIENCE_WHEN_TOLD
        if self.board.now_s < (soonest_s := self._progress_s + factor * _PATIENCE_S):
            return soonest_s
        firsts = (worker.queue[0] for worker in crew.workers if worker.queue)
        longest_s = max((first.due_s - first.sent_s for first in firsts), default=0.0)
        if self._setup.local is None:
            longest_s = min(longest_s, self._alone_s())
        return soonest_s + factor * _PATIENCE * longest_s

    def _enlist_master(self) -> Worker:
        estimate = Estimate(self._setup.master_rate, 0, 0, 1e15)
        master = self._crew.join(Joined(MASTER, MASTER, MASTER, False, estimate), self.board.now_s)
        for worker in self._crew.workers:
            if worker.beside_master and not worker.queue:
                self._set_present(worker, worker.present)
        return master
