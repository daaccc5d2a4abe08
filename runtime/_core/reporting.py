"""Building a job's report from its strategy's records and from what was measured."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from skydot._base.arrays import Shape
from skydot.coding import Code
from skydot.coding.internal import Area

from .limits import measured_needs
from .measurements import JobMeasurements
from .messages import Work
from .report import CopyReport, Report, RoundReport
from .strategy import Round, Task, TaskState

_FATES = {TaskState.FAILED: "failed", TaskState.REJECTED: "rejected", TaskState.RETURNED: "unused"}


class ProductInfo(NamedTuple):
    """`Report` explains the fields. The defaults are for a simulated job, which has no matrices."""

    code: Code
    shape: Shape
    dtype: str = "float64"
    tolerance: float = math.nan
    error_estimate: float = math.nan
    smallest_error_detected: float | None = None


def build_report(
    product: ProductInfo,
    rounds: Sequence[Round],
    tasks: Sequence[Task[Work]],
    measured: JobMeasurements,
) -> Report:
    by_round: defaultdict[int, list[Task[Work]]] = defaultdict(list)
    for task in tasks:
        by_round[task.round].append(task)
    return Report(
        job=measured.job,
        seed=measured.seed,
        **product._asdict(),
        elapsed_s=measured.elapsed_s,
        encode_s=measured.encode_s,
        decode_s=measured.decode_s,
        rounds=tuple(
            _round_report(number, round, by_round[number], measured.sent_s.get(number))
            for number, round in enumerate(rounds, 1)
        ),
        copies=tuple(_copy_report(task, measured) for task in tasks),
        schedule=measured.schedule,
        busy_s=measured_needs(tasks, measured).by_name() if measured.schedule else None,
    )


def _round_report(
    number: int, round: Round, tasks: list[Task[Work]], sent_s: float | None
) -> RoundReport:
    offloaded = [task for task in tasks if task.station]
    deadline_s, deadline_at_s = round.deadline_s, None
    if deadline_s is not None:
        deadline_at_s = None if sent_s is None else sent_s + deadline_s
    elif offloaded:  # Each task has its own deadline, and the round reports the longest.
        deadline_s = max(task.late_s - task.sent_s for task in offloaded)
        deadline_at_s = max(task.late_s for task in offloaded)
    return RoundReport(
        number,
        round.cause,
        round.shortfall,
        len(tasks) - len(offloaded),
        dict(Counter(task.station for task in tasks if task.station)),
        deadline_s,
        round.fallback,
        round.started_s,
        deadline_at_s,
    )


def _copy_report(task: Task[Work], measured: JobMeasurements) -> CopyReport:
    seen, work = measured.tasks[task.number], task.work
    cells = work.size if isinstance(work, Area) else 0
    unanswered = "dropped" if seen.dropped else "timed_out" if task.was_late else "cancelled"
    return CopyReport(
        index=work if isinstance(work, int) else task.number,
        round=task.round,
        station=task.station,
        server=seen.server,
        fate="used" if task.number in measured.used else _FATES.get(task.state, unanswered),
        late=task.was_late,
        started_s=seen.started_s,
        finished_s=seen.finished_s,
        compute_s=seen.compute_s,
        bytes_sent=seen.bytes_sent,
        bytes_received=seen.bytes_received,
        error=seen.error,
        cells=None if isinstance(work, int) else cells,
        arrived_s=seen.arrived_s,
        computed_s=seen.computed_s,
    )
