"""A report's figures."""

import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from skydot.runtime import Report

from ._content import QUANTILES, Series, summarise

_FATES = {
    "used": "#2a9d4a",
    "unused": "#4c78c8",
    "cancelled": "#b0b0b0",
    "timed_out": "#e8a020",
    "dropped": "#d43d3d",
    "rejected": "#9b45c0",
    "failed": "#7a1f1f",
}
_MOST_POINTS = 1000


def distribution(series: Sequence[Series]) -> Figure:
    """The share of jobs still running, on a log scale, where tails can be seen."""
    figure = Figure(figsize=(9, 4), layout="constrained")
    axes = figure.subplots()
    lines = []
    for number, each in enumerate(series):
        latencies_s = np.sort([job["latency_s"] for job in each.jobs])[::-1]
        ranks = np.unique(np.geomspace(1, len(latencies_s), _MOST_POINTS).round().astype(int))
        colour, dashes = colormaps["tab10"](number % 10), ["-", "--", ":"][number % 3]
        shares = ranks / len(latencies_s)
        lines += axes.step(latencies_s[ranks - 1], shares, where="post", color=colour, ls=dashes)
    axes.set(yscale="log", ylabel="share of jobs that took longer")
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    _latency_axis(axes)
    figure.legend(
        lines, [label(each.name) for each in series], loc="outside right upper", frameon=False
    )
    return figure


def quantiles(series: Sequence[Series]) -> Figure:
    figure = Figure(figsize=(9, 1.2 + 0.5 * len(series)), layout="constrained")
    axes = figure.subplots()
    rows = [summarise(each.jobs) for each in series]
    for number, (name, colour) in enumerate(
        zip(QUANTILES, ("#4c78c8", "#e8a020", "#d43d3d"), strict=True)
    ):
        heights = np.arange(len(rows)) + 0.22 * (number - 1)
        axes.plot(
            [row[f"{name}_s"] for row in rows],
            heights,
            "osD"[number],
            color=colour,
            ms=5,
            label=name,
        )
        for row, height, each in zip(rows, heights, series, strict=True):
            low, high = row[f"{name}_low_s"], row[f"{name}_high_s"]
            end = high or max(job["latency_s"] for job in each.jobs)
            axes.plot(
                [low or row[f"{name}_s"], end], [height] * 2, color=colour, ls="-" if high else ":"
            )
    axes.set_yticks(range(len(series)), [label(each.name) for each in series])
    axes.invert_yaxis()
    _latency_axis(axes)
    figure.legend(loc="outside upper right", ncols=3, frameon=False)
    return figure


def timelines(series: Sequence[Series]) -> Figure:
    shown = [(each.name, each.timeline) for each in series if each.timeline]
    heights = [0.45 + 0.07 * min(40, 1 + max(_rows(report), default=0)) for _, report in shown]
    figure = Figure(figsize=(9, 1 + sum(heights)), layout="constrained")
    panels = figure.subplots(len(shown), squeeze=False, sharex=True, height_ratios=heights)[:, 0]
    for axes, (name, report) in zip(panels, shown, strict=True):
        _timeline(axes, report)
        axes.set_ylabel(label(name), rotation=0, ha="right", va="center")
    panels[-1].set(xlabel="seconds", xlim=(0, None))
    seen = {copy.fate for _, report in shown for copy in report.copies}
    keys = {
        fate.replace("_", " "): Line2D([], [], color=c, lw=5)
        for fate, c in _FATES.items()
        if fate in seen
    }
    keys |= {
        "deadline": Line2D([], [], color="black", ls=":"),
        "product ready": Line2D([], [], color="black"),
    }
    figure.legend(keys.values(), keys, loc="outside upper right", ncols=8, frameon=False)
    return figure


def _rows(report: Report) -> list[int]:
    """One for each copy; or in a stream, which has hundreds, for each server."""
    if not report.streamed:
        return list(range(len(report.copies)))
    servers = sorted({copy.server or "" for copy in report.copies})
    return [servers.index(copy.server or "") for copy in report.copies]


def _timeline(axes: Axes, report: Report) -> None:
    for row, copy in zip(_rows(report), report.copies, strict=True):
        if copy.started_s is not None:
            end_s = (
                report.elapsed_s - report.decode_s if copy.finished_s is None else copy.finished_s
            )
            axes.barh(
                row,
                end_s - copy.started_s,
                0.75,
                copy.started_s,
                color=_FATES[copy.fate],
                ec="white",
                lw=0.4 * report.streamed,
            )
    for round in report.rounds:
        if round.deadline_at_s is not None and round.deadline_at_s < report.elapsed_s:
            axes.axvline(round.deadline_at_s, color="black", ls=":", lw=1)
    axes.axvline(report.elapsed_s, color="black", lw=1.2)
    axes.invert_yaxis()
    axes.set_yticks([])
    axes.spines[["top", "right", "left"]].set_visible(False)


def _latency_axis(axes: Axes) -> None:
    axes.set(xscale="log", xlabel="latency (s)")
    low, high = axes.get_xlim()
    fine, coarse = (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8), (1, 2, 5)
    steps = fine if high < 5 * low else coarse if high < 1000 * low else (1,)
    axes.xaxis.set_major_locator(LogLocator(subs=steps))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.grid(alpha=0.3)
    axes.spines[["top", "right"]].set_visible(False)


def label(name: str, width: int = 30) -> str:
    """Short, and never taken for mathematics."""
    plain = "".join(each if each.isprintable() else " " for each in name[:90])
    return textwrap.fill(plain, width).replace("$", r"\$")
