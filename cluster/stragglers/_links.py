"""Models of the network. They describe links that all blocks and results cross."""

import math
from dataclasses import dataclass

from skydot._base import checks

from ._draws import Trip
from ._effect import Effect
from ._models import LinkModel

_SHORTEST_STALL_S = 1e-3


@dataclass(frozen=True)
class Uplink(LinkModel):
    """``uplink:RATE``: a station's copies and results take turns on one link."""

    rate_bit_s: float

    def __post_init__(self) -> None:
        checks.positive("the rate", self.rate_bit_s)

    def apply(self, effect: Effect, trip: Trip) -> None:
        effect.uplink_s += 8 * trip.bytes_moved / self.rate_bit_s


@dataclass(frozen=True)
class _TwoWayLink(LinkModel):
    rate_bit_s: float
    delay_s: float = 0.0
    return_rate_bit_s: float | None = None

    def __post_init__(self) -> None:
        checks.positive("the rate", self.rate_bit_s)
        checks.at_least("the delay", self.delay_s, 0)
        if self.return_rate_bit_s is not None:
            checks.positive("the return rate", self.return_rate_bit_s)

    def apply(self, effect: Effect, trip: Trip) -> None:
        effect.uplink_s += trip.bytes_moved / min(self.bytes_per_s) + 2 * self.delay_s

    @property
    def bytes_per_s(self) -> tuple[float, float]:
        """The way of the operands, and the way of the results."""
        return self.rate_bit_s / 8, (self.return_rate_bit_s or self.rate_bit_s) / 8


@dataclass(frozen=True)
class StationLink(_TwoWayLink):
    """``stationlink:RATE[,DELAY[,RETURN_RATE]]``: a station's own link, with a one-way delay.

    It receives at ``rate_bit_s``, and meanwhile sends at ``return_rate_bit_s`` or the same rate.
    """


@dataclass(frozen=True)
class MasterLink(_TwoWayLink):
    """``masterlink:RATE[,DELAY[,RETURN_RATE]]``: the master's link, which all stations share.

    It sends at ``rate_bit_s``, and meanwhile receives at ``return_rate_bit_s`` or the same rate.
    """


@dataclass(frozen=True)
class Stalls(LinkModel):
    """``stalls:P,TIME``: in each TIME, a station's link carries nothing with probability P."""

    probability: float
    duration_s: float

    def __post_init__(self) -> None:
        checks.probability("the probability", self.probability)
        checks.at_least("a stall's time", self.duration_s, _SHORTEST_STALL_S)

    def apply(self, effect: Effect, trip: Trip) -> None:
        effect.uplink_s += self.duration_s * (trip.uniform() < self.probability)

    def resumes_s(self, station: Trip, at_s: float) -> float:
        """The first time from ``at_s`` on at which the link is not stalled."""
        if self.probability == 1:
            return math.inf
        stretch = int(at_s / self.duration_s + 1e-9)
        while station.server_uniform(stretch) < self.probability:
            stretch += 1
        return max(at_s, stretch * self.duration_s)
