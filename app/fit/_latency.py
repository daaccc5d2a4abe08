"""A latency distribution, from a trace."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from skydot._base import checks
from skydot._base.columns import SECONDS_BY_UNIT, parse_columns, row_interval_s, time_unit
from skydot._base.errors import InputError
from skydot._base.tables import LOST_WORDS
from skydot._base.text import about_file, read_text
from skydot._base.words import counted

from ._fitted import Fitted, LeftOut, check_some_used, why_unreadable

_MOST_SAMPLES, _MOST_IN_ORDER = 1000, 5000
_LEAST_CORRELATION, _LEAST_TO_CORRELATE, _MOST_TREND = 0.3, 30, 0.8
_NAMES = [r"round.?trip|rtt", r"latency", r"duration|elapsed", r"delay"]


def fit_latency(
    path: str, column: str | None, unit: str | None, scale: float, lasting: bool | None = None
) -> Fitted:
    checks.positive("--scale", scale)
    if unit is not None and unit not in SECONDS_BY_UNIT:
        raise InputError(f"no unit is called {unit!r}; choose from s, ms, us, ns")
    with about_file(path):
        columns = parse_columns(read_text(path))
        place = columns.measured(column, _NAMES, "the latency")
        known_unit = unit or time_unit(columns.name(place))
        unit = known_unit or "s"
        times_s, lost, left_out = [], 0, []
        for line, text, value in columns.readings(place):
            if (text or "").lower() in LOST_WORDS:
                lost += 1
            elif 0 <= value < math.inf:
                times_s.append(scale * SECONDS_BY_UNIT[unit] * value)
            else:
                reason = "negative" if value < 0 else why_unreadable(text)
                left_out.append(LeftOut(f"line {line}", text or "", reason))
        check_some_used(len(times_s), left_out)
        stamped_s = row_interval_s(columns, place)

    p50_s, p99_s = np.quantile(times_s, [0.5, 0.99]).tolist()
    facts = {
        "column": columns.name(place),
        "unit": unit,
        "lost": lost,
        "p50_s": p50_s,
        "p99_s": p99_s,
    }
    summary = (
        f"{counted(len(times_s), 'latency', 'latencies')} from {columns.name(place)!r}, "
        f"read as {unit}"
        f"{'' if known_unit else ' (a guess; see --unit)'}: p50 {p50_s:.3g} s, p99 {p99_s:.3g} s"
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
    return Fitted({"latency": section}, len(times_s) + lost, left_out, facts, summary)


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
