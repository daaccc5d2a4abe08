"""A report's figures."""

import io
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from skydot.runtime import Report

from ._content import Series
from .quantiles import meaningful_quantiles

_PALE = 0.35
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
_MARKS, _SHAPES = 3, "osD^vPX"
_NARROW_INCHES = 4


class Picture(Figure):
    """A notebook shows it by itself, with no pyplot."""

    def _repr_png_(self) -> bytes:
        self.savefig(content := io.BytesIO(), format="png", dpi=90)
        return content.getvalue()


def new_figure(width: float, height: float, narrow: bool = False) -> Figure:
    return Picture(figsize=(_NARROW_INCHES if narrow else width, height), layout="constrained")


def add_legend(figure: Figure, lines: Sequence[Any], names: Sequence[str], narrow: bool) -> None:
    """Beside the axes; on a narrow screen, in room that is added below."""
    labels = [label(name, 18 if narrow else 30) for name in names]
    if narrow:
        rows = sum(each.count("\n") + 1 for each in labels) / 2
        figure.set_figheight(figure.get_figheight() + 0.22 * rows)
    place: Any = "outside lower center" if narrow else "outside right upper"
    figure.legend(lines, labels, loc=place, ncols=1 + narrow, frameon=False)


def draw_latencies(series: Sequence[Series], narrow: bool = False) -> Figure:
    """The share of jobs still running, on a log scale, where tails can be seen."""
    figure = new_figure(9, 3.2 if narrow else 4, narrow)
    axes = figure.subplots()
    lines, marks = [], _MARKS * (len(series) > 1)
    for number, each in enumerate(series):
        latencies_s = np.sort([job["latency_s"] for job in each.jobs])[::-1]
        ranks = np.unique(np.geomspace(1, len(latencies_s), _MOST_POINTS).round().astype(int))
        colour, dashes = colormaps["tab10"](number % 10), "-" if number < 10 else "--"
        times_s, shares = latencies_s[ranks - 1], ranks / len(latencies_s)
        axes.step(times_s, shares, where="post", color=colour, ls=dashes)
        # Each curve has its marks at other heights, so that curves that coincide all show.
        places = (np.arange(marks) + (number + 0.5) / len(series)) / _MARKS
        marked = len(latencies_s) ** places
        style: dict[str, Any] = {
            "color": colour,
            "marker": _SHAPES[number % len(_SHAPES)] if marks else "",
            "ms": 8,
        }
        marked_s = latencies_s[np.ceil(marked).astype(int) - 1]
        axes.plot(marked_s, marked / len(latencies_s), ls="", zorder=3, mec="white", **style)
        lines.append(Line2D([], [], ls=dashes, mec="white", **style))
    axes.set(yscale="log", ylabel="share of jobs that took longer")
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    _latency_axis(axes, narrow)
    add_legend(figure, lines, [each.name for each in series], narrow)
    return figure


def quantiles(series: Sequence[Series], narrow: bool) -> Figure:
    figure = new_figure(9, 1.2 + 0.5 * len(series), narrow)
    axes = figure.subplots()
    rows = [each.summary for each in series]
    shown = meaningful_quantiles(min(row["jobs"] for row in rows))
    for number, (name, colour) in enumerate(
        zip(shown, ("#4c78c8", "#e8a020", "#d43d3d"), strict=False)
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
    axes.set_yticks(range(len(series)), [label(each.name, 14 if narrow else 30) for each in series])
    axes.invert_yaxis()
    _latency_axis(axes, narrow)
    figure.legend(loc="outside upper right", ncols=3, frameon=False)
    return figure


def timelines(series: Sequence[Series], narrow: bool) -> Figure:
    shown = [(each.name, each.timeline) for each in series if each.timeline]
    heights = [0.7 + 0.07 * min(40, 1 + max(_rows(report), default=0)) for _, report in shown]
    figure = new_figure(
        9, 1 + sum(heights) * (1 + (len(shown) == 1) / 2) + 0.3 * narrow * len(shown), narrow
    )
    panels = figure.subplots(len(shown), squeeze=False, sharex=True, height_ratios=heights)[:, 0]
    for axes, (name, report) in zip(panels, shown, strict=True):
        _timeline(axes, report)
        axes.tick_params(labelbottom=True)
        if len(shown) == 1 and not report.streamed:  # There is room to name each copy's place.
            places = [
                label(f"copy {copy.index}, {copy.station or 'local'}", 24) for copy in report.copies
            ]
            axes.set_yticks(range(len(places))[:12], places[:12], size="small")
        elif narrow:
            axes.set_title(label(name, 45), loc="left", size="medium", pad=2)
        else:
            axes.set_ylabel(label(name), rotation=0, ha="right", va="center")
    panels[-1].set(xlabel="seconds", xlim=(0, None))
    seen = {copy.fate for _, report in shown for copy in report.copies}
    keys = {
        fate.replace("_", " "): Line2D([], [], color=c, lw=5)
        for fate, c in _FATES.items()
        if fate in seen
    }
    if any(copy.phases() for _, report in shown for copy in report.copies):
        keys["pale: in transit or queued"] = Line2D([], [], color=_pale("used"), lw=5)
    if any(line.get_linestyle() == ":" for axes in panels for line in axes.lines):
        keys["deadline"] = Line2D([], [], color="black", ls=":")
    keys["product ready"] = Line2D([], [], color="black")
    figure.legend(
        keys.values(), keys, loc="outside upper right", ncols=2 if narrow else 5, frameon=False
    )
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
                color=_pale(copy.fate) if copy.phases() else _FATES[copy.fate],
                ec="white",
                zorder=1 + (copy.fate == "used"),  # A stream's cancelled tiles have no known end.
                lw=0.4 * report.streamed,
            )
        if computing := copy.phases().get("computing"):
            start_s, end_s = computing
            axes.barh(row, end_s - start_s, 0.75, start_s, color=_FATES[copy.fate], zorder=2.5)
    for round in report.rounds:
        if round.deadline_at_s is not None and round.deadline_at_s < report.elapsed_s:
            axes.axvline(round.deadline_at_s, color="black", ls=":", lw=1, zorder=3)
    axes.axvline(report.elapsed_s, color="black", lw=1.2)
    axes.invert_yaxis()
    axes.set_yticks([])
    axes.spines[["top", "right", "left"]].set_visible(False)


def _pale(fate: str) -> tuple[float, float, float]:
    """Opaque, since transparent bars would add up to a dark one where they overlap."""
    red, green, blue = (1 - _PALE * (1 - each) for each in to_rgb(_FATES[fate]))
    return red, green, blue


def _latency_axis(axes: Axes, narrow: bool) -> None:
    axes.set(xscale="log", xlabel="latency (s)")
    low, high = axes.get_xlim()
    fine, coarse = (
        (1, 1.5, 2, 3, 5, 7) if narrow else (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8),
        (1, 2, 5),
    )
    steps = fine if high < 5 * low else coarse if high < (50 if narrow else 1000) * low else (1,)
    evenly = MaxNLocator(3 if narrow else 8)
    axes.xaxis.set_major_locator(evenly if high < 2 * low else LogLocator(subs=steps))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.grid(alpha=0.3)
    axes.spines[["top", "right"]].set_visible(False)


def label(name: str, width: int = 30) -> str:
    """Short, and never taken for mathematics."""
    plain = "".join(each if each.isprintable() else " " for each in name[:90])
    return textwrap.fill(plain, width).replace("$", r"\$")


def legend_marker(shape: Any, face: Any) -> Line2D:
    return Line2D([], [], ls="", marker=shape, ms=8, mfc=face, mec="black")
