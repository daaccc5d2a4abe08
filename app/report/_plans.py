"""Pictures of plans: a sweep, and a map."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from matplotlib import colormaps
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from skydot._base import checks
from skydot._base.errors import InputError
from skydot._formats import atomic
from skydot._formats.text import PathLike
from skydot.planner import Plan
from skydot.planner.internal import (
    alike_periods,
    deployments_in,
    flight_state,
    has_routes,
    schedules_for,
    station_names,
)

from ._figures import add_legend, label, new_figure
from ._maps import AXIS_NAMES, MOST_NAMED, Place, name_places

_SUFFIXES = ".png", ".svg", ".pdf"


def check_picture(path: PathLike) -> None:
    if Path(path).suffix.lower() not in _SUFFIXES:
        raise InputError(f"{path}: a picture's name must end in .png, .svg or .pdf")
    atomic.check_writable(Path(path))


def saved(figure: Figure, path: PathLike | None) -> Figure:
    if path is not None:
        check_picture(path)
        with atomic.replacing(path) as file:
            figure.savefig(file, format=Path(path).suffix.lower()[1:], dpi=150)
    return figure


def draw_sweep(
    rows: Sequence[dict[str, Any]],
    keys: Sequence[str],
    measure: str,
    title: str,
    narrow: bool = False,
) -> Figure:
    """A row may have an ``interval``, whose ends may be None."""
    figure = new_figure(8, 3.2 if narrow else 4.5, narrow)
    axes, (across, *others) = figure.subplots(), keys
    numeric = all(type(row[across]) in (int, float) for row in rows)
    lines: defaultdict[str, list[tuple[Any, float, float, float]]] = defaultdict(list)
    for row in sorted(rows, key=lambda row: row[across]) if numeric else rows:
        name = ", ".join(
            [row["method"], *(f"{key.rpartition('.')[2]} = {row[key]}" for key in others)]
        )
        height = float("nan") if row[measure] is None else row[measure]
        low, high = (height if end is None else end for end in row.get("interval", [None] * 2))
        place = row[across] if numeric else label(str(row[across]), 24)
        lines[name].append((place, height, low, high))
        if row.get("interval", [None])[0] is not None and row["interval"][1] is None:
            axes.scatter(place, height, 120, "0.7", marker=10)
    handles = []
    for number, points in enumerate(lines.values()):  # Lines that coincide still show.
        style = {
            "marker": "osD^v"[number % 5],
            "ls": ["-", "--", ":"][number % 3] if numeric else "",
            "fillstyle": "none",
            "lw": 1.5 + 2 * (number == 0 < len(lines) - 1),
        }
        places, heights, lows, highs = zip(*points, strict=True)
        handles += axes.plot(places, heights, **style)  # type: ignore[arg-type]
        axes.vlines(places, lows, highs, color=handles[-1].get_color(), lw=1, alpha=0.6)
    axes.set(xlabel=label(across, 90), ylabel=title.replace("$", r"\$"))
    axes.grid(alpha=0.3)
    axes.spines[["top", "right"]].set_visible(False)
    add_legend(figure, handles, list(lines), narrow)
    return figure


def draw_plan(plan: Plan, path: PathLike | None = None, *, slot: int = 1) -> Figure:
    """A map of one slot: UAVs by type, routes, stations, and lines as thick as the copies sent.

    It gives a Matplotlib figure, and with a ``path`` also saves it as PNG, SVG or PDF.
    """
    scenario = checks.instance("plan", plan, Plan).scenario
    checks.whole_number("slot", slot, 1, scenario.time.slots)
    bases = {base.name: (base.x_m, base.y_m) for base in scenario.base_stations}
    schedules = [each for each in plan.schedules if slot in each.slots]
    few = len(scenario.charging_stations) + len(bases) <= MOST_NAMED
    figure = new_figure(8, 6) if few else new_figure(11, 7.5)
    axes, deployed = figure.subplots(), deployments_in(scenario, plan.reservations, slot)
    uavs = {
        home.name: (home, own)
        for home, own in zip(scenario.charging_stations, deployed, strict=True)
    }

    @cache
    def place(uav: str, period: int) -> Place:
        return flight_state(scenario, *uavs[uav], period).position[:2]

    homes, copies = {name: place(name, 1) for name in uavs}, _copies_by_link(plan, slot, place)
    links, most = [(start, bases[name]) for start, name in copies], max(copies.values(), default=0)
    width_of_a_copy = (0.8 if not few else 1.8 if has_routes(scenario) else 3.5) / (most or 1)
    widths = [width_of_a_copy * count for count in copies.values()]
    axes.add_collection(LineCollection(links, linewidths=widths, colors="0.6", zorder=1))
    keys: dict[str, Any] = {
        f"{count:.2g} copies sent for an average job": Line2D(
            [], [], color="0.6", lw=width_of_a_copy * count
        )
        for count in ([most, most / 4] if most else [])
    }
    routes = [
        [each[:2] for each in route.waypoints_m + route.waypoints_m[:1] * route.loop]
        for _, route in deployed
        if route
    ]
    if routes:
        style: dict[str, Any] = {"color": "black", "linewidth": 2 if few else 0.4}
        axes.add_collection(LineCollection(routes, zorder=1.5, **style))
        keys["route"] = Line2D([], [], **style)

    def mark(name: str, places: list[tuple[float, float]], size: float, **style: Any) -> None:
        if places:
            keys[f"{len(places):,} × {label(name)}"] = axes.scatter(
                [x for x, _ in places], [y for _, y in places], s=size, zorder=2, **style
            )

    reserved = {each.station: each.uav_type for each in plan.reservations if each.slot == slot}
    for number, kind in enumerate(scenario.uav_types):
        own = [place for name, place in homes.items() if reserved.get(name) == kind.name]
        mark(f"{kind.name} UAV", own, 70 if few else 9, color=colormaps["tab10"](number % 10))
    subscribed = {name for each in schedules for name in each.subscriptions}
    for name, wanted, face in (
        ("subscribed base station", True, "black"),
        ("other base station", False, "white"),
    ):
        own = [place for base, place in bases.items() if (base in subscribed) == wanted]
        mark(name, own, 130 if few else 45, marker="^", facecolor=face, edgecolor="black")
    title = f"{scenario.name}: {plan.method} plan" + f", slot {slot}" * (scenario.time.slots > 1)
    axes.set(title=label(title, 70), **AXIS_NAMES)
    room_m = 0.08 * max(*axes.dataLim.size, 100)
    axes.update_datalim(axes.dataLim.padded(room_m).corners())
    axes.set_aspect("equal", "datalim")
    figure.legend(
        keys.values(), keys, loc="outside lower center", ncols=min(3, len(keys)), frameon=False
    )
    if few:
        name_places(axes, [*homes.items(), *bases.items()], [*links, *routes])
    return saved(figure, path)


def _copies_by_link(
    plan: Plan, slot: int, place: Callable[[str, int], Place]
) -> dict[tuple[Place, str], float]:
    """The copies that a job is expected to send, by the UAV's place and the base station."""
    copies: defaultdict[tuple[Place, str], float] = defaultdict(float)
    periods: Counter[tuple[str, Place]] = Counter()
    groups = alike_periods(plan.scenario, slot)
    for group, name in itertools.product(groups, station_names(plan.scenario)):
        periods[name, place(name, group.first)] += group.number
    for group in groups:
        for schedule in schedules_for(plan, slot, group.first):
            for each in schedule.decisions:
                start = place(each.station, group.first)
                share = group.number / periods[each.station, start]
                for name, count in each.offload.items():
                    copies[start, name] += share * schedule.probability * each.probability * count
    return copies
