"""The rounds and copies of a streamed job's report."""

import itertools
from collections import Counter
from collections.abc import Container, Mapping

from skydot.runtime._measurements import Measurements
from skydot.runtime._report import CopyReport, RoundReport

from .ledger import Ledger
from .messages import MASTER
from .tickets import Round, State, Ticket

_FATES = {State.FAILED: "failed", State.REJECTED: "rejected", State.RETURNED: "unused"}


def station_of(server: str) -> str | None:
    return None if server == MASTER else server.rpartition("/")[0]


def copy_reports(
    board: Ledger, seen: Mapping[int, Measurements], mixtures_used: Container[int]
) -> tuple[CopyReport, ...]:
    def fate(ticket: Ticket) -> str:
        if ticket.parts or ticket.number in mixtures_used:
            return "used"
        silent = "timed_out" if ticket.was_late else "cancelled"
        return _FATES.get(ticket.state, "dropped" if seen[ticket.number].dropped else silent)

    return tuple(
        seen[ticket.number].report(
            ticket.number,
            ticket.round,
            station_of(ticket.server),
            fate(ticket),
            ticket.was_late,
            0 if ticket.mixture else ticket.tile.size,
        )
        for ticket in board.tickets
    )


def round_reports(board: Ledger) -> tuple[RoundReport, ...]:
    """Each tile has its own deadline, so a round's is the longest, and passes with the last."""
    issued: list[list[Ticket]] = [[] for _ in board.rounds]
    for ticket in board.tickets:
        issued[ticket.round - 1].append(ticket)
    return tuple(map(_round_report, itertools.count(1), board.rounds, issued))


def _round_report(number: int, round: Round, tickets: list[Ticket]) -> RoundReport:
    sent = [each for each in tickets if each.server != MASTER]
    return RoundReport(
        number,
        round.cause,
        round.shortfall,
        len(tickets) - len(sent),
        dict(Counter(station_of(each.server) or "" for each in sent)),
        max((each.late_s - each.sent_s for each in sent), default=None),
        round.fallback,
        round.started_s,
        max((each.late_s for each in sent), default=None),
    )
