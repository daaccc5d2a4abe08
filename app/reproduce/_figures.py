"""Drawing the studies."""

from collections.abc import Callable, Mapping
from typing import BinaryIO

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ._studies import Row

_STAGES = {"stage_1": "stage 1", "stage_2": "stage 2", "stage_3": "stage 3"}
_MARKERS = "osD^"


def _lines(axes: Axes, rows: list[Row], x: str, series: Mapping[str, str]) -> None:
    for marker, (key, label) in zip(_MARKERS, series.items(), strict=False):
        axes.plot(
            [row[x] for row in rows], [row[key] for row in rows], marker=marker, ms=3, label=label
        )


def _family(axes: Axes, rows: list[Row], x: str, by: str, label: str) -> None:
    """Later curves are thinner, so that those that coincide all show."""
    for number, value in enumerate(sorted({row[by] for row in rows})):
        chosen = [row for row in rows if row[by] == value]
        axes.plot(
            [row[x] for row in chosen],
            [row["cost"] for row in chosen],
            marker=_MARKERS[number],
            ms=7 - 1.3 * number,
            lw=2.8 - 0.6 * number,
            label=label.format(value),
        )


def _stacked(axes: Axes, rows: list[Row], name: str, series: Mapping[str, str]) -> None:
    names, bottoms = [name.format(**row) for row in rows], [0.0] * len(rows)
    for key, label in series.items():
        heights = [row[key] for row in rows]
        bars = axes.bar(names, heights, 0.6, bottom=bottoms, label=label)
        bottoms = [below + height for below, height in zip(bottoms, heights, strict=True)]
    axes.bar_label(bars, [f"{total:.2f}" for total in bottoms], padding=2)
    axes.set_ylim(0, 1.3 * max(bottoms))


def _penalty(axes: Axes, rows: list[Row]) -> None:
    _lines(
        axes, rows, "penalty", {"stage_1": "reservations", "stage_2": "crashes", "cost": "total"}
    )
    axes.axvline(1.5, color="grey", ls=":", label="the paper's switch")


def _by_stages(axes: Axes, rows: list[Row]) -> None:
    later = [row | {"later": row["cost"] - row["stage_1"] - row["stage_2"]} for row in rows]
    _stacked(axes, later, "{z}", {"stage_1": "stage 1", "stage_2": "stage 2", "later": "later"})


# For each figure: its title, the label of its x axis, and how to draw it.
FIGURES: dict[str, tuple[str, str, Callable[[Axes, list[Row]], None]]] = {
    "figure_10": ("UAV type allocation", "crash penalty ($)", _penalty),
    "figure_11": (
        "UAV type allocation under wind",
        "probability of strong wind",
        lambda axes, rows: _family(axes, rows, "wind_probability", "penalty", "penalty ${}"),
    ),
    "figure_12": (
        "Cost structure with no local work",
        "copies that each UAV offloads in stage 2",
        lambda axes, rows: _lines(axes, rows, "offloaded", _STAGES | {"cost": "total"}),
    ),
    "figure_13": ("Number of stages, UAV 1 alone", "stages z", _by_stages),
    "figure_14": (
        "Hovering cost",
        "multiple of the paper's hovering price",
        lambda axes, rows: _family(axes, rows, "hover_factor", "z", "z = {}"),
    ),
    "figure_15": (
        "Probability of shortfall",
        "probability of a shortfall in each stage",
        lambda axes, rows: _family(axes, rows, "probability", "z", "z = {}"),
    ),
    "figure_16": (
        "Recovery threshold, m = 4",
        "code",
        lambda axes, rows: _stacked(axes, rows, "s = {s}, k = {k}", _STAGES),
    ),
    "figure_17": (
        "UAV type",
        "type reserved",
        lambda axes, rows: _stacked(
            axes, rows, "{type}", {"phase_one": "UAV allocation", "phase_two": "task allocation"}
        ),
    ),
    "figure_18": (
        "SIP against EVF and the random scheme",
        "price of an offloaded copy ($)",
        lambda axes, rows: _lines(
            axes,
            rows,
            "price_per_copy",
            {"sip": "SIP", "evf": "EVF", "random": "random, mean of 20"},
        ),
    ),
}


def draw(name: str, rows: list[Row], file: BinaryIO) -> None:
    title, x_label, plot = FIGURES[name]
    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.subplots()
    plot(axes, rows)
    axes.set(title=f"Figure {name[-2:]}: {title}", xlabel=x_label, ylabel="expected cost ($)")
    axes.set_axisbelow(True)
    axes.grid(axis="y", alpha=0.3)
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    figure.savefig(file, format="png", dpi=150)
