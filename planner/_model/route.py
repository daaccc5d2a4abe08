"""A UAV's route, and where on it the UAV is at any time."""

import math
from bisect import bisect_right
from functools import lru_cache
from typing import Annotated, Any, NamedTuple, Self

from pydantic import Field, PlainValidator, model_validator

from skydot._base.words import counted
from skydot._formats.fields import Amount, Flag, Name
from skydot._formats.settings import SettingsTable

_FARTHEST_M, _SLOWEST_M_S, _FASTEST_M_S = 1e9, 0.001, 1000


class Point(NamedTuple):
    """Metres east and north of the origin, and above the ground."""

    x_m: float
    y_m: float
    height_m: float


def _within(value: Any, least: float, most: float) -> bool:
    return type(value) in (int, float) and least <= value <= most


def _waypoint(value: Any) -> tuple[float, ...]:
    if (
        isinstance(value, list | tuple)
        and len(value) in (2, 3)
        and all(_within(each, -_FARTHEST_M, _FARTHEST_M) for each in value)
        and all(height >= 0 for height in value[2:])
    ):
        return tuple(map(float, value))
    raise ValueError(
        f"got {value!r:.60}; a waypoint is two coordinates, and perhaps a height of 0 m or more, "
        "as in [[0, 0], [500, 0, 80]]"
    )


def _speeds(value: Any) -> float | tuple[float, ...]:
    several = isinstance(value, list | tuple)
    speeds = value if several else [value]
    if not speeds or not all(_within(each, _SLOWEST_M_S, _FASTEST_M_S) for each in speeds):
        raise ValueError(
            f"got {value!r:.60}; give a speed from {_SLOWEST_M_S} to {_FASTEST_M_S} m/s, "
            "or a list like [8, 12] to choose from"
        )
    return tuple(map(float, speeds)) if several else float(value)


class Route(SettingsTable):
    """Straight legs between waypoints, flown at one speed. Several speeds are alternatives."""

    name: Name | None = None
    waypoints_m: tuple[Annotated[Any, PlainValidator(_waypoint)], ...] = Field(min_length=1)
    speed_m_s: Annotated[Any, PlainValidator(_speeds)]
    pauses_s: tuple[Amount, ...] | None = None  # How long the UAV hovers at each waypoint.
    loop: Flag = False  # It flies from the last waypoint back to the first, and goes round again.

    @model_validator(mode="after")
    def _waypoints_make_sense(self) -> Self:
        if self.pauses_s is not None and len(self.pauses_s) != len(self.waypoints_m):
            raise ValueError(
                f"pauses_s has {counted(len(self.pauses_s), 'value')} for "
                f"{counted(len(self.waypoints_m), 'waypoint')}; give one for each"
            )
        if 0 < max(math.dist(each[:2], self.waypoints_m[0][:2]) for each in self.waypoints_m) < 1:
            raise ValueError("its waypoints are under 1 m apart; give degrees as waypoints_deg")
        return self

    def describe(self) -> str:
        """For a route with a single speed."""
        return f"{repr(self.name) if self.name else 'its route'} at {self.speed_m_s:g} m/s"

    def is_like(self, other: "Route") -> bool:
        """Whether the two differ in nothing but their names."""
        return self.model_copy(update={"name": other.name}) == other

    def at_each_speed(self) -> list["Route"]:
        if not isinstance(self.speed_m_s, tuple):
            return [self]
        return [self.model_copy(update={"speed_m_s": each}) for each in self.speed_m_s]

    def points(self, height_m: float) -> list[Point]:
        """The waypoints, with that height for those that have none."""
        return [Point(*(*each, height_m)[:3]) for each in self.waypoints_m]


class Trajectory:
    """A route in time, from the start of a slot. The route must have a single speed."""

    def __init__(self, route: Route, height_m: float) -> None:
        points = route.points(height_m)
        stops = list(zip(points, route.pauses_s or [0.0] * len(points), strict=True))
        # Each arrival and each departure has a time, a place, and the seconds flown until then.
        self._times_s, self._points, self._flown_s = [0.0], [points[0]], [0.0]
        for point, pause_s in stops + [(points[0], 0.0)] * route.loop:
            leg_s = math.dist(self._points[-1], point) / route.speed_m_s
            self._times_s += [self._times_s[-1] + leg_s, self._times_s[-1] + leg_s + pause_s]
            self._points += [point] * 2
            self._flown_s += [self._flown_s[-1] + leg_s] * 2
        self.duration_s, self.arrival_s = self._times_s[-1], self._times_s[-2]
        self._loops = route.loop and self.duration_s > 0

    def position(self, at_s: float) -> Point:
        _, step, share = self._locate(at_s)
        ends = zip(self._points[step - 1], self._points[step], strict=True)
        return Point(*(start + share * (end - start) for start, end in ends))

    def flown_s(self, at_s: float) -> float:
        """How long the UAV has been moving by then. The rest of the time it has hovered."""
        laps, step, share = self._locate(at_s)
        start_s, end_s = self._flown_s[step - 1 : step + 1]
        return laps * self._flown_s[-1] + start_s + share * (end_s - start_s)

    def _locate(self, at_s: float) -> tuple[float, int, float]:
        """The laps completed, the next arrival or departure, and the share of the way to it."""
        laps, at_s = divmod(at_s, self.duration_s) if self._loops else (0.0, at_s)
        if at_s >= self.duration_s:
            return laps, len(self._times_s) - 1, 1.0
        step = bisect_right(self._times_s, at_s)
        start_s, end_s = self._times_s[step - 1 : step + 1]
        return laps, step, (at_s - start_s) / (end_s - start_s)


trajectory = lru_cache(maxsize=4096)(Trajectory)
