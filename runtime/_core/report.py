"""What happened in a job. Times are seconds since the job began."""

import math
from dataclasses import asdict, dataclass, replace
from typing import Any

from skydot._base.arrays import Shape
from skydot._base.cards import card
from skydot._base.words import counted, tallied
from skydot.coding import Code

from .chrome_trace import chrome_trace
from .phases import PHASES, Phases, phases_of

REPORT_FORMAT = 1


@dataclass(frozen=True)
class CopyReport:
    """One attempt at a copy. ``station`` and ``server`` are None for work on the master.

    ``fate`` is "used", "unused" (it came back but was not needed), "failed" (with ``error``),
    "rejected" (it was wrong), "dropped" (by a straggler model), "timed_out" or "cancelled".
    ``late`` means that its deadline passed first; a late result may still be used.

    ``started_s`` is when the master began to send or compute it, and ``finished_s`` when its result
    or error came. ``compute_s`` is the time that the computing itself took. ``arrived_s`` is when
    its inputs were at its server, and ``computed_s`` when the computing ended. Those three are
    known only for a copy that came back.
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
    cells: int | None = None  # In a streamed job: the code's blocks in its tile; 0 for a mixture.
    arrived_s: float | None = None
    computed_s: float | None = None

    def phases(self) -> Phases:
        """When its "sending", "queueing", "computing" and "returning" began and ended, if known.

        Returning includes any delay that a straggler model injects.
        """
        return phases_of(vars(self))


@dataclass(frozen=True)
class RoundReport:
    """One round: the shortfall that it began with, its cause, and what was ordered.

    ``cause`` is "start", "deadline", "failure", "wrong_result", "accuracy" (enough copies, but too
    alike) or "too_few" (the last orders could not reach the threshold). A ``fallback`` round is
    the master finishing locally after the policy's rounds.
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

    ``schedule`` is "stream", "wave" or "rounds". ``busy_s`` says how long the job kept its
    "servers", "links" and "master" busy, and how long it only waited, under "delays". A mission's
    jobs have neither.

    A product that follows a plan has a ``cost`` in dollars and an ``energy_j``, at its scenario's
    prices and powers. Reservations and subscriptions are not included.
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
    schedule: str | None = None
    busy_s: dict[str, float] | None = None
    cost: float | None = None
    energy_j: float | None = None

    @property
    def limited_by(self) -> str | None:
        """The largest of ``busy_s``: "servers", "links", "delays" or "master"."""
        return max(self.busy_s, key=self.busy_s.__getitem__) if self.busy_s else None

    @property
    def spent_s(self) -> dict[str, float]:
        """The time in each of the copies' `CopyReport.phases`, summed over all that came back."""
        spent_s = dict.fromkeys(PHASES, 0.0)
        for copy in self.copies:
            for phase, (start_s, end_s) in copy.phases().items():
                spent_s[phase] += end_s - start_s
        return spent_s

    @property
    def streamed(self) -> bool:
        """Whether its copies were tiles of a stream, and not the copies of rounds."""
        return any(copy.cells is not None for copy in self.copies)

    def __repr__(self) -> str:
        return f"<Report of {self._work()} in {self.elapsed_s:.3g} s: {self._fates()}>"

    def _work(self) -> str:
        m, n, p = self.shape
        return f"{m}×{n} by {n}×{p}"

    def _fates(self) -> str:
        count = len(self.copies)
        copies = counted(count, "tile") if self.streamed else counted(count, "copy", "copies")
        return copies + f" ({tallied(each.fate for each in self.copies)})" * bool(self.copies)

    def _repr_html_(self) -> str:
        checked = self.smallest_error_detected is not None
        return card(
            f"Job {self.job}: {self._work()}, {self.dtype}",
            {
                "time": f"{self.elapsed_s:.3g} s",
                "limited by": self.limited_by,
                "work": self._fates(),
                "cost": None if self.cost is None else f"${self.cost:.3g}, {self.energy_j:.3g} J",
                "rounds": None if self.streamed else f"{len(self.rounds)} of {self.code}",
                "estimated error": None
                if math.isnan(self.error_estimate)
                else f"{self.error_estimate:.1e}",
                "checked for wrong results": "yes" if checked else "no",
            },
        )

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
        fields |= {"limited_by": self.limited_by, "spent_s": self.spent_s}
        return {"format": REPORT_FORMAT} | fields | lists | dict.fromkeys(unknown)

    def to_trace(self) -> dict[str, Any]:
        """The timeline as a Chrome trace: save it as JSON and open it in Perfetto."""
        return chrome_trace(self.to_dict())
