"""A latency distribution, from a trace."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from skydot._base import checks
from skydot._base.columns import SECONDS_BY_UNIT, parse_columns, time_unit
from skydot._base.errors import InputError
from skydot._base.tables import LOST_WORDS
from skydot._base.text import about_file, read_text
from skydot._base.words import counted

from ._fitted import Fitted, LeftOut, check_some_used, why_unreadable

_MOST_SAMPLES = 1000
_NAMES = [r"round.?trip|rtt", r"latency", r"duration|elapsed"]


def fit_latency(path: str, column: str | None, unit: str | None, scale: float) -> Fitted:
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
    return Fitted(
        {"latency": latency_section(times_s, lost)}, len(times_s) + lost, left_out, facts, summary
    )


def latency_section(times_s: Sequence[float], lost: int) -> dict[str, Any]:
    """The samples themselves, or evenly spaced quantiles of very many."""
    ordered, count = np.sort(times_s), min(len(times_s), _MOST_SAMPLES)
    samples = ordered[((np.arange(count) + 0.5) * len(ordered) / count).astype(int)]
    return {
        "loss_probability": lost / (lost + len(ordered)),
        "samples_s": [float(f"{each:.6g}") for each in samples],
    }
