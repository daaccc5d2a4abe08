"""The tickets and rounds of a job. What their results are worth is for a subclass to say."""

import heapq
from abc import ABC, abstractmethod

from skydot.coding.internal import Area, Mixture

from .crew import Crew
from .messages import Cancel, Command, Decode, Send, SendMixed, Setup
from .tickets import Round, State, Ticket
from .workers import Worker

_MOST_OUT = 8  # For each server, counting late tickets.


class Ledger(ABC):
    def __init__(self, setup: Setup, cells: int) -> None:
        self.setup, self.grid, self.crew = setup, setup.grid, Crew(setup)
        self.now_s = 0.0
        self.cells = self.unknown = cells
        self.tickets: list[Ticket] = []
        self.rounds = [Round("start", cells, 0.0)]
        self.commands: list[Command] = []
        self._alarms: list[tuple[float, int]] = []

    @property
    @abstractmethod
    def undealt(self) -> int:
        """The cells that no one is expected to deliver."""

    @abstractmethod
    def accept(self, ticket: Ticket) -> None:
        """Take in a result, of which only the cells that are still unknown count."""

    @abstractmethod
    def expect_again(self, ticket: Ticket) -> None:
        """A late ticket is about to start: rely on it, unless others have been given its cells."""

    @abstractmethod
    def drop(self, ticket: Ticket, state: State) -> None:
        """No result will come, so its cells go back."""

    @abstractmethod
    def reject(self, tickets: list[Ticket]) -> None:
        """Their results were wrong."""

    @abstractmethod
    def decode(self) -> Decode | None:
        """The order to finish, once the results are enough."""

    @abstractmethod
    def spare_cell(self, worker: Worker) -> Area | None:
        """One that is unknown, and that the worker could do."""

    @abstractmethod
    def start_master(self, master: Worker) -> None:
        """Give it a first tile, before the servers take them all."""

    @abstractmethod
    def servers_can_finish(self) -> bool: ...

    def issue(
        self, worker: Worker, tile: Area, spare: bool = False, mixture: Mixture | None = None
    ) -> Ticket:
        stale = (t for t in reversed(worker.queue) if t.state is State.LATE or t.overtaken)
        # The oldest stay, in case they are only delayed.
        if len(worker.queue) >= _MOST_OUT and (newest := next(stale, None)):
            self.cancel(newest)
        number, round = len(self.tickets), len(self.rounds)
        self.tickets.append(ticket := Ticket(number, round, worker.name, tile, mixture, spare))
        if mixture:
            self.commands.append(SendMixed(number, round, worker.name, mixture))
        else:
            new_bands = self.crew.new_bands(worker, tile)
            self.commands.append(Send(number, round, worker.name, tile, new_bands))
        self.crew.assign(worker, ticket, self.now_s)
        self.set_alarm(ticket)
        return ticket

    def give_up(self, ticket: Ticket) -> None:
        """Stop expecting a ticket, though its result counts if it comes after all."""
        ticket.state, ticket.was_late = State.LATE, True
        self.crew.by_name[ticket.server].link.boarded.add(ticket)

    def cancel(self, ticket: Ticket) -> None:
        self.drop(ticket, State.CANCELLED)
        self.commands.append(Cancel(ticket.number))

    @property
    def steady(self) -> bool:
        """Whether no work has been late or lost."""
        return len(self.rounds) == 1

    def note_setback(self, ticket: Ticket, cause: str) -> None:
        if ticket.round == len(self.rounds):
            self.open_round(cause)

    def open_round(self, cause: str, fallback: bool = False) -> None:
        fallback |= self.rounds[-1].fallback
        self.rounds.append(Round(cause, self.unknown, self.now_s, fallback))

    def set_alarm(self, ticket: Ticket) -> None:
        heapq.heappush(self._alarms, (ticket.late_s, ticket.number))

    def next_to_be_late(self) -> Ticket | None:
        while self._alarms:
            late_s, number = self._alarms[0]
            ticket = self.tickets[number]
            if ticket.state is State.EXPECTED and ticket.late_s == late_s:
                return ticket
            heapq.heappop(self._alarms)
        return None

    def _close(self, ticket: Ticket, state: State) -> None:
        worker = self.crew.by_name[ticket.server]
        if ticket.out:
            worker.queue.remove(ticket)
            self.crew.refresh(worker)
        ticket.state = state
