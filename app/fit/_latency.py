"""A latency distribution, from a trace."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from skydot._base import checks
from skydot._base.collector import collector_paused
from skydot._base.words import counted
from skydot._formats.tables.doubts import FIT_OPTIONS
from skydot._formats.tables.latencies import read_latencies
from skydot._formats.tables.marks import given_marks
from skydot._formats.tables.sources import read_tables
from skydot._formats.tables.units import TIME
from skydot._formats.text import PathLike, about_file

from ._fitted import Fitted, check_some_used

_MOST_SAMPLES, _MOST_IN_ORDER = 1000, 5000
_LEAST_CORRELATION, _LEAST_TO_CORRELATE, _MOST_TREND = 0.3, 30, 0.8


@collector_paused()
def fit_latency(
    path: PathLike,
    column: str | None = None,
    unit: str | None = None,
    scale: float = 1,
    lasting: bool | None = None,
    *,
    missing: str | None = None,
    failed: str | None = None,
) -> Fitted:
    """A latency distribution from a log. The arguments are the options of the command."""
    checks.positive("--scale", scale)
    given_unit, marks = TIME.named(unit), given_marks(missing)
    with about_file(path):
        found = read_latencies(read_tables(path), column, given_unit, marks, failed)
        check_some_used(len(found.times_s), found.left_out, found.lost)
    times_s, lost, stamped_s = (
        [scale * each for each in found.times_s],
        found.lost,
        found.interval_s,
    )

    p50_s, p99_s = np.quantile(times_s, [0.5, 0.99]).tolist()
    facts = {
        "column": found.column,
        "unit": found.unit,
        "lost": lost,
        "p50_s": p50_s,
        "p99_s": p99_s,
    }
    how_read = found.how_read(FIT_OPTIONS["unit"])
    summary = (
        f"{counted(len(times_s), 'latency', 'latencies')} from {how_read}: "
        f"p50 {p50_s:.3g} s, p99 {p99_s:.3g} s"
        f"{f'; {lost:,} never came back' if lost else ''}."
    )
    section, correlation = latency_section(times_s, lost), _correlation(times_s)
    facts["correlation"] = correlation
    if lasting or (
        lasting is None
        and (correlation or 0) > max(_LEAST_CORRELATION, 3 / math.sqrt(len(times_s)))
    ):
        step = math.ceil(len(times_s) / _MOST_IN_ORDER)
        interval_s = max(1e-6, step * (scale * stamped_s if stamped_s else p50_s))
        section["samples_s"] = [float(f"{each:.6g}") for each in times_s[::step]]
        section = {"sample_interval_s": float(f"{interval_s:.6g}")} | section
        summary += f" Successive ones correlate at {correlation:.2f}." if correlation else ""
        summary += (
            f" They are kept in order, {interval_s:.3g} s apart"
            f"{'' if stamped_s else ' (a guess, as there are no times)'}; see --independent."
        )
    used, warnings = len(times_s) + lost, [doubt.worded() for doubt in found.doubts]
    return Fitted({"latency": section}, used, found.left_out, facts, summary, warnings)


def _correlation(times_s: Sequence[float]) -> float | None:
    """Of each with the next. None for too few, or if they mostly rise or fall throughout.

    A list that was sorted does that, and so do calls that began together, listed as they ended.
    """
    if len(times_s) < _LEAST_TO_CORRELATE or min(times_s) == max(times_s):
        return None
    ranks = np.searchsorted(np.sort(times_s), times_s)
    if abs(np.corrcoef(ranks, np.arange(len(ranks)))[0, 1]) > _MOST_TREND:
        return None
    deviations = np.subtract(times_s, np.mean(times_s))
    return float(deviations[1:] @ deviations[:-1] / (deviations @ deviations))


def latency_section(times_s: Sequence[float], lost: int) -> dict[str, Any]:
    """The samples themselves, or evenly spaced quantiles of very many."""
    ordered, count = np.sort(times_s), min(len(times_s), _MOST_SAMPLES)
    samples = ordered[((np.arange(count) + 0.5) * len(ordered) / count).astype(int)]
    return {
        "loss_probability": lost / (lost + len(ordered)),
        "samples_s": [float(f"{each:.6g}") for each in samples],
    }
