"""Models that slow a server down, so that other work queues behind a slow task."""

import statistics
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

from skydot._base import checks
from skydot._base.errors import InputError

from ._draws import Trip
from ._effect import Effect, SpeedProfile
from ._models import Model

# A task is sent with this many of its server's coming speeds. If it outlasts them, they repeat.
_SPELLS_AHEAD, _ROWS_AHEAD = 64, 1024
_SLOWEST, _SHORTEST_STEP_S = 1e-6, 1e-3


def _check_speed(speed: float) -> None:
    if not _SLOWEST <= checks.positive("the speed", speed) <= 1:
        raise InputError(f"the speed is a share of the real one, from 1e-6 to 1, got {speed}")


@dataclass(frozen=True)
class Speed(Model):
    """``speed:SHARE``: the server works at this share of its real speed."""

    share: float

    def __post_init__(self) -> None:
        _check_speed(self.share)

    def apply(self, effect: Effect, trip: Trip) -> None:
        effect.paces += (SpeedProfile((self.share,)),)


@dataclass(frozen=True)
class Spells(Model):
    """``spells:SHARE,P,TIME``: in each TIME, a server slows to SHARE with probability P."""

    share: float
    probability: float
    duration_s: float

    def __post_init__(self) -> None:
        _check_speed(self.share)
        checks.probability("the probability", self.probability)
        checks.at_least("a spell's time", self.duration_s, _SHORTEST_STEP_S)

    def apply(self, effect: Effect, trip: Trip) -> None:
        first, into_s = divmod(trip.at_s, self.duration_s)
        block, skipped = divmod(int(first), _SPELLS_AHEAD)
        # The fields of the task are left blank, so that all its server's tasks share the cache.
        server = Trip(trip.seed, 0, 0, "", 0, trip.server, 0, trip.stream)
        known = _spells(self, server, block) + _spells(self, server, block + 1)
        speeds = known[skipped : skipped + _SPELLS_AHEAD]
        effect.paces += (SpeedProfile(speeds, self.duration_s, into_s),)


@lru_cache(maxsize=4096)
def _spells(model: Spells, server: Trip, block: int) -> tuple[float, ...]:
    draws = map(server.server_uniform, range(block * _SPELLS_AHEAD, (block + 1) * _SPELLS_AHEAD))
    return tuple(model.share if draw < model.probability else 1.0 for draw in draws)


@dataclass(frozen=True)
class Replay(Model):
    """``replay:FILE[,COLUMN[,STEP]]``: measured times in their order, each lasting ``step_s``.

    While a time is x times the median, the server is x times slower. Each starts at a random row.
    """

    times_s: tuple[float, ...] = field(repr=False)
    step_s: float

    def __post_init__(self) -> None:
        times = tuple(checks.at_least("a time in a trace", time, 0) for time in self.times_s)
        if not times or not statistics.median(times):
            raise InputError("a trace to replay needs times whose median is above 0")
        checks.at_least("the step", self.step_s, _SHORTEST_STEP_S)
        object.__setattr__(self, "times_s", times)

    @cached_property
    def _speeds(self) -> tuple[float, ...]:
        """Twice over, so that any run of rows is a slice."""
        usual_s = statistics.median(self.times_s)
        return 2 * tuple(max(_SLOWEST, usual_s / max(usual_s, time)) for time in self.times_s)

    def apply(self, effect: Effect, trip: Trip) -> None:
        steps, into_s = divmod(trip.at_s, self.step_s)
        speeds, rows = self._speeds, len(self.times_s)
        first = int(steps + trip.server_uniform() * rows) % rows
        ahead = speeds[first : first + min(rows, _ROWS_AHEAD)]
        effect.paces += (SpeedProfile(ahead, self.step_s, into_s),)
