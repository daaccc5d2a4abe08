"""One report for a product that took several jobs."""

import math
import time
from dataclasses import replace
from typing import Any

from skydot.coding.internal import Grid, Operands
from skydot.runtime._core.measurements import JobMeasurements
from skydot.runtime._core.report import CopyReport, Report, RoundReport
from skydot.runtime._core.reporting import ProductInfo, build_report


class ReportJoiner:
    """Rounds and copies are numbered through all the jobs, and times count from its making."""

    def __init__(self, operands: Operands) -> None:
        self._operands, self._began_at = operands, time.perf_counter()
        self._jobs: list[Report] = []
        self._rounds: list[RoundReport] = []
        self._copies: list[CopyReport] = []

    def add(self, report: Report) -> None:
        """Call as soon as its job has ended."""
        start_s = max(0, time.perf_counter() - self._began_at - report.elapsed_s)
        rounds, copies = len(self._rounds), len(self._copies)

        def later(record: Any, *names: str) -> dict[str, Any]:
            return {
                n: start_s + getattr(record, n) for n in names if getattr(record, n) is not None
            }

        for round in report.rounds:
            times = later(round, "started_s", "deadline_at_s")
            self._rounds.append(replace(round, number=rounds + round.number, **times))
        for copy in report.copies:
            times = later(copy, "started_s", "arrived_s", "computed_s", "finished_s")
            index = copy.index + copies * report.streamed
            self._copies.append(replace(copy, index=index, round=rounds + copy.round, **times))
        self._jobs.append(replace(report, rounds=(), copies=()))

    def report(self, tolerance: float | None = None, added_error: float = 0.0) -> Report:
        jobs, operands = self._jobs, self._operands
        detected = [each.smallest_error_detected for each in jobs]
        blank = ProductInfo(Grid(operands.shape, 1, 1).code(), operands.shape)
        first = jobs[0] if jobs else build_report(blank, (), (), JobMeasurements(0, 0))
        elapsed_s, busy_s = time.perf_counter() - self._began_at, dict[str, float]()
        for each in jobs:
            busy_s = {name: busy_s.get(name, 0) + own for name, own in (each.busy_s or {}).items()}
        if busy_s:  # Between the jobs, the master reads and writes blocks.
            busy_s["master"] += max(0, elapsed_s - math.fsum(each.elapsed_s for each in jobs))
        priced = first.cost is not None
        return replace(
            first,
            busy_s=busy_s or None,
            cost=math.fsum(each.cost or 0 for each in jobs) if priced else None,
            energy_j=math.fsum(each.energy_j or 0 for each in jobs) if priced else None,
            shape=operands.shape,
            dtype=str(operands.product_dtype),
            tolerance=first.tolerance if tolerance is None else tolerance,
            error_estimate=added_error + max((each.error_estimate for each in jobs), default=0),
            smallest_error_detected=max(
                (each for each in detected if each is not None), default=None
            ),
            elapsed_s=elapsed_s,
            encode_s=math.fsum(each.encode_s for each in jobs),
            decode_s=jobs[-1].decode_s if jobs else 0.0,
            rounds=tuple(self._rounds),
            copies=tuple(self._copies),
        )
