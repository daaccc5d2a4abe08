"""What a report shows, and its statistics."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from skydot.runtime import Report

from .quantiles import QUANTILES

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Drawing = Callable[[bool], "Figure"]  # It is told whether the screen is narrow.


@dataclass(frozen=True)
class Series:
    """Each job has ``latency_s``, ``wasted_work``, ``bytes``, ``energy_j`` and ``error``.

    The report's figures come from ``summary``. An experiment passes the row of its own summary, so
    that the report and the CSV file agree. By default it is what `summarise` gives for the jobs.
    """

    name: str
    jobs: Sequence[Mapping[str, Any]]
    timeline: Report | None
    summary: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "summary", self.summary or summarise(self.jobs))


@dataclass(frozen=True)
class Section:
    title: str
    facts: str
    series: Sequence[Series]
    baseline: str | None = None  # The series whose jobs the others' are paired with.


@dataclass(frozen=True)
class Page:
    title: str
    notes: Sequence[str]
    sections: Sequence[Section]
    configuration: Mapping[str, Any]
    table: Sequence[Sequence[str]] = field(default=())  # Its first row is the header.
    figures: Mapping[str, Drawing] = field(default_factory=dict)  # By caption. They come first.
    figure_names: Sequence[str] = ()  # For their files, which are otherwise numbered.


def summarise(jobs: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    latencies_s = np.sort([job["latency_s"] for job in jobs])
    row: dict[str, Any] = {"jobs": len(jobs), "mean_s": float(latencies_s.mean())}
    for name, share in QUANTILES.items():
        low, high = quantile_interval(latencies_s.tolist(), share)
        row |= {
            f"{name}_s": float(np.quantile(latencies_s, share)),
            f"{name}_low_s": low,
            f"{name}_high_s": high,
        }
    for key in ("wasted_work", "bytes", "energy_j"):
        row[key] = math.fsum(job[key] for job in jobs) / len(jobs)
    row["worst_error"] = max(
        (job["error"] for job in jobs if job["error"] is not None), default=None
    )
    return row


def quantile_interval(ordered: Sequence[float], share: float) -> tuple[float | None, float | None]:
    """A 95% interval from order statistics. An end is None if there are too few values."""
    n = len(ordered)
    below = np.arange(n + 1)
    log_ways = np.concatenate([[0], np.cumsum(np.log((n - below[1:] + 1) / below[1:]))])
    at_most = np.cumsum(
        np.exp(log_ways + below * math.log(share) + (n - below) * math.log1p(-share))
    )
    low, high = np.searchsorted(at_most, [0.025, 0.975]).tolist()
    return ordered[low - 1] if low else None, ordered[high] if high < n else None
