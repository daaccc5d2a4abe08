"""One UAV's job in a mission. Times are model seconds since its period began."""

import math
from dataclasses import dataclass, field

from skydot.planner.internal import JobCosts, Upload, Uploads
from skydot.runtime import Report
from skydot.runtime.internal import (
    JobMeasurements,
    ProductInfo,
    Rounds,
    SimulatedJob,
    TaskMeasurements,
    build_report,
)

from ._world import CopyDraws


@dataclass(slots=True, eq=False)
class MissionCopy:
    """One task of a job, as the stations see it."""

    uav: int
    task: int
    round: int
    station: str | None = None  # None on the master.
    draws: CopyDraws | None = None  # None if its station was out of reach.
    upload: Upload | None = None
    out: bool = False  # It is bound for a station, and has yet to be computed or cancelled.
    server: int | None = None  # While it has one.
    speed: float = 1.0  # That of its server.
    began_s: float | None = None
    computed_s: float = math.inf  # This is known once it has begun.
    due_s: float = 0.0  # When its result is back. This is known once it is on the last leg.

    @property
    def dropped(self) -> bool:
        return self.station is not None and (self.draws is None or self.draws[0])


@dataclass(slots=True, eq=False, kw_only=True)
class MissionJob(SimulatedJob):
    strategy: Rounds
    uav: int
    costs: JobCosts
    uploads: Uploads
    copies: list[MissionCopy] = field(default_factory=list)  # By task.
    arrived_s: dict[int, float] = field(default_factory=dict)  # Of the results, by task.
    local_free_s: float = 0.0
    link_wait_s: float = 0.0
    server_wait_s: float = 0.0  # Summed over its copies.
    decode_s: float = 0.0
    finished_s: float = 0.0
    error: float | None = None  # Against NumPy, if there were matrices.
    overran: bool = False  # Real work took longer than the model left room for.

    def report(self, job: int, seed: int) -> Report:
        strategy = self.strategy
        measured = JobMeasurements(
            job,
            seed,
            sent_s=self.sent_s,
            used=self.used,
            elapsed_s=self.finished_s,
            decode_s=self.decode_s,
        )
        for copy in self.copies:
            start_s = (
                strategy.rounds[copy.round - 1].started_s if copy.station else copy.began_s or 0.0
            )
            started_s = start_s if start_s < self.enough_s else None
            measured.tasks[copy.task] = TaskMeasurements(
                copy.station, started_s, self.arrived_s.get(copy.task), dropped=copy.dropped
            )
        product = ProductInfo(strategy.setup.code, strategy.setup.shape)
        return build_report(product, strategy.rounds, strategy.tasks, measured)
