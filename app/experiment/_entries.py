"""What is recorded of each job."""

import math
import statistics

from skydot.coding import PolyDot
from skydot.runtime import Report

from ._journal import Entry
from ._schemes import Contender

_TIMELINES_KEPT = 50


def entry_of(contender: Contender, number: int, report: Report, error: float | None) -> Entry:
    energy, k = contender.setting.config.energy, report.code.threshold
    started = [copy for copy in report.copies if copy.started_s is not None]
    moved = sum(copy.bytes_sent + copy.bytes_received for copy in report.copies)
    # In the code's blocks, of which a tile has several and any other copy one.
    sent = sum(copy.cells or 1 for copy in started)
    offloaded = sum(copy.cells or 1 for copy in started if copy.station)
    times_s = [
        copy.compute_s / (copy.cells or 1)
        for copy in report.copies
        if copy.station and copy.compute_s is not None
    ]
    share = (
        1 / k if report.streamed else contender.cell.size.multiply_adds / math.prod(report.shape)
    )
    estimate = report.error_estimate
    return {
        "cell": number,
        "job": report.job,
        "k": k,
        "cut": {key: getattr(report.code, key) for key in "st" if isinstance(report.code, PolyDot)},
        "latency_s": report.elapsed_s,
        "limit_s": None if report.streamed else _limit_s(contender, report.job),
        "rounds": len(report.rounds),
        "copies": len(started),
        "local_copies": sum(not copy.station for copy in started),
        "wasted_work": max(0.0, sent * share - 1),
        "bytes": moved,
        "energy_j": energy.master_power_w * report.elapsed_s
        + energy.server_power_w * statistics.median(times_s or [0]) * offloaded
        + energy.link_j_per_byte * moved,
        "error": error,
        "error_estimate": estimate if math.isfinite(estimate) else None,
        "fallback": report.rounds[-1].fallback,
        "refused": any(each.cause == "accuracy" for each in report.rounds),
        "tuned": contender.choices,
        "report": report.to_dict() if report.job <= _TIMELINES_KEPT else None,
    }


def _limit_s(contender: Contender, job: int) -> float | None:
    setting, k = contender.setting, contender.cell.code.threshold
    effects = setting.effects(setting.config.seed, job, contender.cell.size)
    drawn_s = sorted(each.duration_s(0) for each in effects if not (each.dropped or each.crash))
    return drawn_s[k - 1] if len(drawn_s) >= k else None
