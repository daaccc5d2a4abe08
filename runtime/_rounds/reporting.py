"""Making a job's report from its state machine and what a driver observed."""

import math
from collections.abc import Sequence

from skydot.runtime._measurements import Measurements
from skydot.runtime._report import CopyReport, Report, RoundReport

from .machine import Machine, State, Ticket


def copy_report(ticket: Ticket, seen: Measurements, used: bool) -> CopyReport:
    if ticket.state is State.RETURNED:
        fate = "used" if used else "unused"
    elif ticket.state is State.FAILED:
        fate = "failed"
    elif ticket.state is State.REJECTED:
        fate = "rejected"
    elif seen.dropped:
        fate = "dropped"
    else:
        fate = "timed_out" if ticket.late else "cancelled"
    return seen.report(ticket.index, ticket.round, ticket.station, fate, ticket.late)


def round_reports(
    machine: Machine, starts_s: list[float], deadlines_at_s: dict[int, float]
) -> tuple[RoundReport, ...]:
    return tuple(
        RoundReport(
            number,
            each.cause,
            each.shortfall,
            each.split.local,
            dict(each.split.offload),
            each.split.deadline_s,
            each.fallback,
            started_s,
            deadlines_at_s.get(number),
        )
        for number, (each, started_s) in enumerate(zip(machine.rounds, starts_s, strict=True), 1)
    )


def unmeasured_report(
    machine: Machine,
    job: int,
    seed: int,
    seen: Sequence[Measurements],
    starts_s: list[float],
    ready_s: list[float],
    elapsed_s: float,
    decode_s: float,
) -> Report:
    """The report of a job on a modelled clock, where every result in hand counts as used."""
    timed = enumerate(zip(machine.rounds, ready_s, strict=True), 1)
    deadlines_at_s = {n: at_s + r.split.deadline_s for n, (r, at_s) in timed if r.split.deadline_s}
    return Report(
        job=job,
        seed=seed,
        code=machine.job.code,
        shape=machine.job.shape,
        dtype="float64",
        tolerance=math.nan,
        error_estimate=math.nan,
        smallest_error_detected=None,
        elapsed_s=elapsed_s,
        encode_s=0.0,
        decode_s=decode_s,
        rounds=round_reports(machine, starts_s, deadlines_at_s),
        copies=tuple(
            copy_report(ticket, each, number in machine.used)
            for number, (ticket, each) in enumerate(zip(machine.tickets, seen, strict=True))
        ),
    )
