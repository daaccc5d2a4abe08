"""One job's course, in model seconds since its period began."""

from dataclasses import dataclass, field

from skydot.planner.internal import JobCosts
from skydot.runtime import Report
from skydot.runtime.internal import Machine, Measurements, unmeasured_report

from ._world import Lot


@dataclass(slots=True, eq=False)
class Copy:
    uav: int
    ticket: int
    station: str | None = None  # None on the master.
    lot: Lot | None = None
    out: bool = False  # At a station, and yet to end or to be cancelled.
    server: int | None = None  # While it has one.
    speed: float = 1.0
    began_s: float | None = None
    due_s: float = 0.0  # Known once it has begun.

    @property
    def dropped(self) -> bool:
        return self.station is not None and (self.lot is None or self.lot[0])


@dataclass(slots=True, eq=False)
class Pace:
    uav: int
    costs: JobCosts
    copies: list[Copy] = field(default_factory=list)  # By ticket.
    ready_s: list[float] = field(default_factory=list)  # By round: when its copies are out.
    starts_s: list[float] = field(default_factory=list)
    local_free_s: float = 0.0
    link_wait_s: float = 0.0
    server_wait_s: float = 0.0  # Summed over its copies.


@dataclass(slots=True)
class Flown:
    """A finished job, as its master saw it, in model seconds."""

    machine: Machine
    pace: Pace
    arrived_s: dict[int, float]  # By ticket.
    enough_s: float  # When decoding began.
    finished_s: float
    error: float | None = None  # Against NumPy, if there were matrices.
    overran: bool = False

    def report(self, job: int, seed: int) -> Report:
        pace, costs, seen = self.pace, self.pace.costs, []
        for copy, ticket in zip(pace.copies, self.machine.tickets, strict=True):
            start_s = pace.starts_s[ticket.round - 1] if ticket.station else copy.began_s or 0.0
            started_s = start_s if start_s < self.enough_s else None
            arrived_s = self.arrived_s.get(copy.ticket)
            seen.append(Measurements(ticket.station, started_s, arrived_s, dropped=copy.dropped))
        return unmeasured_report(
            self.machine,
            job,
            seed,
            seen,
            pace.starts_s,
            pace.ready_s,
            self.finished_s,
            costs.decode_s,
        )
