"""How much slower one scheme was than another, on the same jobs."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import stdtrit

from skydot._base.arrays import Doubles

_MOST_RUNS = 20
_LEAST_FOR_P95 = 100
_RESAMPLES = 400


def paired_differences(
    jobs: Sequence[Mapping[str, Any]], baseline: Sequence[Mapping[str, Any]]
) -> dict[str, float | None]:
    """In mean and p95 latency, with 95% intervals; an end is None where there are too few jobs.

    Trouble lasts, so neighbouring jobs are not independent. The samples are runs of them.
    """
    ours, theirs = (np.array([job["latency_s"] for job in own]) for own in (jobs, baseline))
    runs = np.array_split(np.arange(len(ours)), min(len(ours), _MOST_RUNS))
    mean = float(np.mean(ours - theirs))
    mean_ends: Sequence[float | None] = None, None
    p95_ends = mean_ends
    if len(runs) > 1:
        spread = np.std([np.mean(ours[run] - theirs[run]) for run in runs], ddof=1)
        half = float(stdtrit(len(runs) - 1, 0.975) * spread) / math.sqrt(len(runs))
        mean_ends = mean - half, mean + half
    if len(ours) >= _LEAST_FOR_P95:
        picks = np.random.default_rng(0).integers(len(runs), size=(_RESAMPLES, len(runs)))
        samples = (np.concatenate([runs[n] for n in pick]) for pick in picks)
        gaps = [_p95_gap(ours[each], theirs[each]) for each in samples]
        p95_ends = tuple(np.quantile(gaps, [0.025, 0.975]).tolist())
    found = {"mean": (mean, *mean_ends), "p95": (_p95_gap(ours, theirs), *p95_ends)}
    return {
        f"{name}_difference{end}_s": value
        for name, values in found.items()
        for end, value in zip(("", "_low", "_high"), values, strict=True)
    }


def difference_text(row: Mapping[str, Any], name: str) -> tuple[str, str]:
    """The difference, and its interval."""
    value, low, high = (row[f"{name}_difference{end}_s"] for end in ("", "_low", "_high"))
    if low is None:
        return f"{value:+.3g}", "(too few jobs)"
    # As many decimals as the interval's width gives meaning to.
    places = max(0, min(6, 1 - math.floor(math.log10(max(high - low, abs(value) / 100, 1e-9)))))
    return f"{value:+.{places}f}", f"({low:+.{places}f} to {high:+.{places}f})"


def _p95_gap(ours: Doubles, theirs: Doubles) -> float:
    first, second = np.quantile([ours, theirs], 0.95, axis=1)
    return float(first - second)
