"""What happened in a job. Times are seconds since the job began."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

from skydot._base.arrays import Shape
from skydot.coding import Code

from ._machine import Machine, State, Ticket
from ._trace import chrome_trace

REPORT_FORMAT = 1


@dataclass(frozen=True)
class CopyReport:
    """One attempt at a copy. ``station`` and ``server`` are None for work on the master.

    ``fate`` is "used", "unused" (it came back but was not needed), "failed" (with ``error``),
    "rejected" (it was wrong), "dropped" (by a straggler model), "timed_out" or "cancelled".
    ``late`` means that its
    deadline passed first; a late result may still be used.
    """

    index: int
    round: int
    station: str | None
    server: str | None
    fate: str
    late: bool
    started_s: float | None
    finished_s: float | None
    compute_s: float | None
    bytes_sent: int
    bytes_received: int
    error: str | None


@dataclass(frozen=True)
class RoundReport:
    """One round: the shortfall that it began with, its cause, and what was ordered.

    ``cause`` is "start", "deadline", "failure", "wrong_result",
    "accuracy" (enough copies, but too alike) or
    "too_few" (the last orders could not reach the threshold). A ``fallback`` round is the
    master finishing locally after the policy's rounds.
    """

    number: int
    cause: str
    shortfall: int
    local: int
    offload: dict[str, int]
    deadline_s: float | None
    fallback: bool
    started_s: float
    deadline_at_s: float | None  # The deadline runs from when the last copy was sent.


@dataclass(frozen=True)
class Report:
    """A job's account. ``error_estimate`` and ``tolerance`` are relative to ‖row‖·‖column‖.

    A simulated job has neither; they are NaN.
    """

    job: int
    seed: int
    code: Code
    shape: Shape
    dtype: str
    tolerance: float
    error_estimate: float
    smallest_error_detected: float | None  # None if the product was not checked.
    elapsed_s: float
    encode_s: float
    decode_s: float
    rounds: tuple[RoundReport, ...]
    copies: tuple[CopyReport, ...]

    def to_dict(self) -> dict[str, Any]:
        """The report as plain values, ready for JSON."""
        code = self.code
        settings = vars(code) if code.__module__.startswith("skydot.") else {}
        fields = asdict(replace(self, code=None))  # type: ignore[arg-type]
        fields["code"] = {"name": type(code).__name__, **settings, "threshold": code.threshold}
        lists = {name: list(fields[name]) for name in ("shape", "rounds", "copies")}
        unknown = [
            name for name in ("tolerance", "error_estimate") if not math.isfinite(fields[name])
        ]
        return {"format": REPORT_FORMAT} | fields | lists | dict.fromkeys(unknown)

    def to_trace(self) -> dict[str, Any]:
        """The timeline as a Chrome trace: save it as JSON and open it in Perfetto."""
        return chrome_trace(self)


@dataclass(slots=True)
class Measurements:
    """What a driver observes of one ticket."""

    server: str | None = None
    started_s: float | None = None
    finished_s: float | None = None
    compute_s: float | None = None
    bytes_sent: int = 0
    bytes_received: int = 0
    error: str | None = None
    dropped: bool = False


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
    return CopyReport(
        ticket.index,
        ticket.round,
        ticket.station,
        seen.server,
        fate,
        ticket.late,
        seen.started_s,
        seen.finished_s,
        seen.compute_s,
        seen.bytes_sent,
        seen.bytes_received,
        seen.error,
    )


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
