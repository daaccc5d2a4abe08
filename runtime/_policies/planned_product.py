"""What a plan's scenario says of a real product: its time on the links, its dollars and joules."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import groupby
from typing import TYPE_CHECKING

from skydot._base.arrays import Shape
from skydot.runtime._core.report import Report
from skydot.runtime._core.strategy import Task

if TYPE_CHECKING:
    from skydot.planner import Scenario
    from skydot.planner.internal import Decision, Route, Upload


class PlannedProduct:
    """``first`` is its first decision. ``time_scale`` and ``period`` are as for `PlanPolicy`."""

    def __init__(
        self,
        scenario: Scenario,
        first: Decision,
        shape: Shape,
        time_scale: float | None,
        route: Route | None,
        period: int,
    ) -> None:
        from skydot.planner.internal import Deployment, flight_state, job_costs, type_named

        self._scenario, self._mixing, self._time_scale = scenario, first.upload_once, time_scale
        home = next(each for each in scenario.charging_stations if each.name == first.station)
        uav, (m, n, p) = type_named(scenario, first.uav_type), (max(1, size) for size in shape)
        at = flight_state(scenario, home, Deployment(uav, route), period)
        self._costs = job_costs(scenario, home, uav, (m, n, p), first.code, at=at)

    def sending_s(self, tasks: Sequence[Task[int]]) -> float:
        """The real seconds allowed for sending the last round of these tasks.

        A plan's deadline runs from the end of that.
        """
        from skydot.planner.internal import sent_times_s

        if not self._time_scale:
            return 0.0
        sent = self._uploads((task.round, task.station, task.work) for task in tasks)
        latest = {station: own for round, station, own in sent if round == tasks[-1].round}
        times_s = sent_times_s(self._costs, latest, 0.0, {}).values()
        scale = self._time_scale * (1 + self._scenario.objective.deadline_margin)
        return scale * max((own[-1] for own in times_s), default=0.0)

    def with_costs(self, report: Report) -> Report:
        """The master's own times are as measured, and those of the radio as the scenario says."""
        from skydot.planner.internal import JobBill

        bill, scale = JobBill(self._scenario, self._costs), self._time_scale or 1.0
        received = (copy.bytes_received > 0 for copy in report.copies if copy.station)
        for _, station, own in self._uploads((c.round, c.station, c.index) for c in report.copies):
            for upload in own:
                bill.add_offloaded(station, upload, next(received))
        bill.local_s = sum(c.compute_s or 0.0 for c in report.copies if not c.station) / scale
        bill.sending_s += report.encode_s / scale
        rounds = [bool(each.offload) for each in report.rounds]
        bill.close(rounds, report.decode_s / scale, report.elapsed_s / scale)
        return replace(
            report, cost=sum(bill.dollars.values()), energy_j=bill.radio_j + bill.hover_j
        )

    def _uploads(
        self, copies: Iterable[tuple[int, str | None, int]]
    ) -> list[tuple[int, str, list[Upload]]]:
        """By round and station, for copies that are given by their round, station and index."""
        from skydot.planner.internal import Uploads

        uploads = Uploads(self._costs, self._mixing)
        return [
            (round, station, uploads.add(station, [index for *_, index in own]))
            for (round, station), own in groupby(copies, lambda each: each[:2])
            if station
        ]
