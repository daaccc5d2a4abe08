"""The outcomes that a scenario's weather, demand or shortfall gives its stations in one slot."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from .uncertainty import Demand, Law, Scope, Shortfall, Weather

Value = TypeVar("Value")


@dataclass(frozen=True)
class StationGroup(Generic[Value]):
    """Stations that share a draw, and its outcomes: a probability and a value for each station."""

    stations: tuple[int, ...]
    outcomes: tuple[tuple[float, tuple[Value, ...]], ...]


@dataclass(frozen=True)
class Distribution(Generic[Value]):
    """A random value for every charging station. The groups are drawn independently."""

    groups: tuple[StationGroup[Value], ...]

    def count(self) -> int:
        return math.prod(len(group.outcomes) for group in self.groups)

    def joint(self) -> Iterator[tuple[float, tuple[Value, ...]]]:
        """Every combination of the groups' outcomes: its probability and the stations' values."""
        for outcomes in itertools.product(*(group.outcomes for group in self.groups)):
            yield math.prod(chance for chance, _ in outcomes), self.assemble(outcomes)

    def assemble(self, outcomes: Sequence[tuple[float, tuple[Value, ...]]]) -> tuple[Value, ...]:
        """The stations' values, from one outcome of each group."""
        by_station: dict[int, Value] = {}
        for group, (_, values) in zip(self.groups, outcomes, strict=True):
            by_station.update(zip(group.stations, values, strict=True))
        return tuple(by_station[station] for station in range(len(by_station)))

    def marginals(self) -> list[list[tuple[float, Value]]]:
        """For each station, the probability and its value in each outcome of its group."""
        by_station = {
            station: [(chance, values[place]) for chance, values in group.outcomes]
            for group in self.groups
            for place, station in enumerate(group.stations)
        }
        return [by_station[station] for station in range(len(by_station))]


def distribution(
    section: Weather | Demand | Shortfall,
    stations: Sequence[str],
    slot: int,
    stage: int = 0,
    period: int = 1,
) -> Distribution[Any]:
    """The distribution that a section gives at one time.

    Each station follows the last override that covers it, or else the section itself.
    """
    laws: list[Law] = [section, *section.overrides]
    followed = dict.fromkeys(stations, 0)
    scopes: Sequence[Scope] = section.overrides
    for number, override in enumerate(scopes, 1):
        when = {"slots": slot, "stages": stage, "periods": period}
        if all(now in (getattr(override, key, None) or [now]) for key, now in when.items()):
            followed.update(dict.fromkeys(override.stations or stations, number))
    followers: dict[int, list[int]] = {}
    for place, name in enumerate(stations):
        followers.setdefault(followed[name], []).append(place)

    groups = []
    for number, places in followers.items():
        law = laws[number]
        total = math.fsum(law.chances())
        for members in [[place] for place in places] if law.independent else [places]:
            outcomes = tuple(
                (chance / total, tuple(law.value(outcome, stations[place]) for place in members))
                for chance, outcome in zip(law.chances(), law.outcomes(), strict=True)
                if chance > 0
            )
            groups.append(StationGroup(tuple(members), outcomes))
    return Distribution(tuple(groups))
