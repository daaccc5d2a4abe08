"""A mission's map of the first slot: routes, coverage, handovers, and where the work went."""

from functools import cached_property
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.path import Path
from matplotlib.transforms import Affine2D

from skydot._base.arrays import Doubles
from skydot.planner.internal import Point, trajectory, uplink_rates_bit_s

from ._figures import label, legend_marker, new_figure
from ._flights import FirstSlot, PeriodSummary
from ._maps import AXIS_NAMES, MOST_NAMED, Place, name_places

_COLOURS = [colormaps["tab10"](n) for n in (0, 1, 2, 3, 4, 5, 6, 9, 8)]  # All but its grey.
_ON_BOARD, _NO_LINK = "0.15", "#f6dcdc"
_ARROWHEAD = Path([(1, 0), (-0.8, 0.6), (-0.4, 0), (-0.8, -0.6), (1, 0)], closed=True)
_MOST_IN_LEGEND = len(_COLOURS)
_GRID_POINTS, _GRID_LINKS = 6000, 250_000  # Coverage is drawn more coarsely for many stations.
_STEPS_A_PERIOD = 8


class FlightMap:
    def __init__(self, slot: FirstSlot) -> None:
        self._scenario, self._routes, self._flights = slot.scenario, slot.routes, slot.periods
        self._step, self._uav_type = slot.step, slot.first_uav_type
        # Coverage is drawn for the first UAV's usual height.
        first = next(iter(self._flights.values()))
        self._height_m = float(np.median([each.position.height_m for each in first]))
        used = {each.station for flight in self._flights.values() for each in flight}
        names = [base.name for base in slot.scenario.base_stations if base.name in used]
        self._colours = {name: _COLOURS[n % len(_COLOURS)] for n, name in enumerate(names)}

    def draw(self, narrow: bool) -> Figure:
        scenario, (west, south, east, north) = self._scenario, self._extent_m
        height = (4 if narrow else 8) * min(1.1, (north - south) / (east - west))
        figure = new_figure(9, height + (2.5 if narrow else 1.1), narrow)
        axes, few = (
            figure.subplots(),
            len(self._flights) + len(scenario.base_stations) <= MOST_NAMED,
        )
        keys = self._draw_coverage(figure, axes, narrow)
        lines = self._draw_work(axes, few, keys)
        bases = {base.name: (base.x_m, base.y_m) for base in scenario.base_stations}
        if bases:
            faces: Any = [self._colours.get(name, "white") for name in bases]
            x_m, y_m = zip(*bases.values(), strict=True)
            axes.scatter(
                x_m, y_m, 130 if few else 30, faces, marker="^", ec="black", lw=0.8, zorder=4
            )
            if self._colours:
                keys["base station in use"] = legend_marker("^", _COLOURS[0])
            if len(self._colours) < len(bases):
                keys["unused base station"] = legend_marker("^", "white")
        axes.set(xlim=(west, east), ylim=(south, north), aspect="equal", **AXIS_NAMES)
        figure.legend(
            keys.values(), keys, loc="outside lower center", ncols=2 if narrow else 4, frameon=False
        )
        if few:
            starts = [(name, own[0].position[:2]) for name, own in self._flights.items()]
            name_places(axes, [*bases.items(), *starts], lines)
        return figure

    def _path(self, name: str, period: PeriodSummary) -> list[Place]:
        """The ground that a UAV covers from that period until the next that is drawn."""
        if (route := self._routes.get(name)) is None:
            return []
        path = trajectory(route, period.position.height_m)
        spent_s = np.linspace(0, self._step * self._scenario.time.period_s, _STEPS_A_PERIOD + 1)
        return [path.position(period.start_s + each)[:2] for each in spent_s.tolist()]

    def _draw_work(self, axes: Axes, few: bool, keys: dict[str, Any]) -> list[list[Place]]:
        """Colour each period's stretch by where its work went, and give the lines drawn."""
        bases = {base.name: (base.x_m, base.y_m) for base in self._scenario.base_stations}
        periods = [(name, each) for name, own in self._flights.items() for each in own]
        colours = [self._colours.get(each.station or "", _ON_BOARD) for _, each in periods]
        lines, widths = [], []
        for name, each in periods:  # A UAV that hovers gets a line to its station instead.
            path, here = self._path(name, each), each.position[:2]
            lines.append(path or [here, bases.get(each.station or "", here)])
            widths.append((5 if path else 1.2) / (1 if few else 3))
        axes.add_collection(
            LineCollection(lines, colors=colours, linewidths=widths, capstyle="round", zorder=2)
        )
        if any(each.station is None for _, each in periods):
            keys["computed on board"] = Line2D([], [], color=_ON_BOARD, lw=4)
        for name in list(self._colours) if len(self._colours) <= _MOST_IN_LEGEND else ():
            keys[label(f"sent to {name}", 22)] = Line2D([], [], color=self._colours[name], lw=4)
        if len(self._colours) > _MOST_IN_LEGEND:
            keys["sent to a station of that colour"] = Line2D([], [], color=_COLOURS[0], lw=4)

        def mark(name: str, places: list[Place], marker: str, face: str, size: float) -> None:
            if places:
                x_m, y_m = zip(*places, strict=True)
                axes.scatter(
                    x_m, y_m, size / (1 if few else 6), face, marker=marker, ec="black", zorder=3
                )
                keys[name] = legend_marker(marker, face)

        starts = {name: own[0].position[:2] for name, own in self._flights.items()}
        mark(
            "hovering UAV",
            [at for n, at in starts.items() if n not in self._routes],
            "D",
            "black",
            45,
        )
        mark(
            "start of a route",
            [at for n, at in starts.items() if n in self._routes],
            "s",
            "black",
            45,
        )
        if few and self._routes:
            moves = np.array([(line[0], line[1]) for line in lines if len(line) > 2])
            _draw_job_starts(axes, moves)
            keys["a job begins"] = legend_marker(_ARROWHEAD, "white")
        joins = [each.position[:2] for _, each in periods if each.handover]
        mark("handover", joins if few else [], "o", "white", 45)
        return list({tuple(line): line for line in lines}.values())

    @cached_property
    def _extent_m(self) -> tuple[float, float, float, float]:
        """West, south, east and north, with a margin. It is at most four times as wide as high."""
        places = [(base.x_m, base.y_m) for base in self._scenario.base_stations]
        for name, own in self._flights.items():
            places += [at for each in own for at in self._path(name, each) or [each.position[:2]]]
        low, high = np.min(places, axis=0), np.max(places, axis=0)
        longest_m = max(100, *(high - low))
        half_m = np.maximum(high - low, [longest_m, longest_m / 4]) / 2 + 0.08 * longest_m
        (west, south), (east, north) = (low + high) / 2 - half_m, (low + high) / 2 + half_m
        return west, south, east, north

    @cached_property
    def _coverage(self) -> tuple[Doubles, Doubles, Doubles]:
        """A grid's x and y, and the fastest link there in Mbit/s."""
        scenario, (west, south, east, north) = self._scenario, self._extent_m
        points = min(_GRID_POINTS, _GRID_LINKS / len(scenario.base_stations))
        step_m = np.sqrt((east - west) * (north - south) / points)
        x_m, y_m = np.arange(west, east + step_m, step_m), np.arange(south, north + step_m, step_m)
        places = (Point(x, y, self._height_m) for y in y_m.tolist() for x in x_m.tolist())
        best = [max(uplink_rates_bit_s(scenario, self._uav_type, at).values()) for at in places]
        return x_m, y_m, np.reshape(best, (len(y_m), len(x_m))) / 1e6

    def _draw_coverage(self, figure: Figure, axes: Axes, narrow: bool) -> dict[str, Any]:
        if all(base.link_rate_bit_s for base in self._scenario.base_stations):
            return {}
        x_m, y_m, mbit_s = self._coverage
        greys = ListedColormap(colormaps["Greys"](np.linspace(0, 0.45, 64)))
        mesh = axes.pcolormesh(
            x_m,
            y_m,
            np.ma.masked_equal(mbit_s, 0),
            cmap=greys.with_extremes(bad=_NO_LINK),
            rasterized=True,
        )
        side: Any = "top" if narrow else "right"
        figure.colorbar(
            mesh,
            label=f"fastest link at {self._height_m:.0f} m up (Mbit/s)",
            location=side,
            shrink=0.7,
            aspect=25,
        )
        return {} if mbit_s.all() else {"no link": Patch(color=_NO_LINK)}


def _draw_job_starts(axes: Axes, moves: Doubles) -> None:
    """An arrowhead at the start of each move, which points the way that the UAV flies."""
    for start, end in moves:
        east, north = end - start
        shape = _ARROWHEAD.transformed(Affine2D().rotate(float(np.arctan2(north, east))))
        axes.plot(*start, marker=shape, ms=10, mfc="white", mec="black", mew=0.5, zorder=2.5)
