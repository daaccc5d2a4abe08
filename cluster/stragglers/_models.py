"""The models themselves, and drawing a copy's `Effect` from one."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from skydot._base import checks
from skydot._base.errors import InputError

from ._draws import Trip
from ._effect import Effect


class Model:
    """Base class of the straggler models. By itself it does nothing; yours overrides `apply`."""

    def __add__(self, other: Model) -> Model:
        if not isinstance(other, Model):
            return NotImplemented
        return _Composition((*terms(self), *terms(other)))

    def at(self, place: str) -> Model:
        """This model at one station (``"bs1"``) or one server (``"bs1/3"``) only."""
        return _Composition(tuple((model, (*places, place)) for model, places in terms(self)))

    def apply(self, effect: Effect, trip: Trip) -> None:
        """Change what happens to one copy. For repeatable runs, draw from ``trip`` alone."""


class LinkModel(Model):
    """It limits a link that many tasks share. `EmulatedLinks` applies it, and not each task.

    Its ``apply`` gives what a task would meet on an idle link, from which deadlines are guessed.
    """


Term = tuple[Model, tuple[str, ...]]


@dataclass(frozen=True)
class _Composition(Model):
    terms: tuple[Term, ...]


@dataclass(frozen=True)
class Delay(Model):
    """``delay:TIME[,P]``: a fixed service time, for each copy or with a probability."""

    time_s: float
    probability: float = 1.0

    def __post_init__(self) -> None:
        checks.at_least("the delay", self.time_s, 0)
        checks.probability("the probability", self.probability)

    def apply(self, effect: Effect, trip: Trip) -> None:
        if trip.uniform() < self.probability:
            effect.service_s += self.time_s


@dataclass(frozen=True)
class ShiftedExponential(Model):
    """``exp:SHIFT,MEAN``: a service time of ``shift_s`` plus an exponential with that mean."""

    shift_s: float
    mean_s: float

    def __post_init__(self) -> None:
        checks.at_least("the shift", self.shift_s, 0)
        checks.at_least("the mean", self.mean_s, 0)

    def apply(self, effect: Effect, trip: Trip) -> None:
        effect.service_s += self.shift_s - self.mean_s * math.log(trip.uniform())


@dataclass(frozen=True)
class Pareto(Model):
    """``pareto:MINIMUM,SHAPE``: a service time above x with probability (minimum/x)^shape."""

    minimum_s: float
    shape: float

    def __post_init__(self) -> None:
        checks.positive("the minimum", self.minimum_s)
        checks.positive("the shape", self.shape)

    def apply(self, effect: Effect, trip: Trip) -> None:
        exponent = -math.log(trip.uniform()) / self.shape
        effect.service_s += self.minimum_s * math.exp(min(exponent, 100))  # Short of overflow.


@dataclass(frozen=True)
class Trace(Model):
    """``trace:FILE[,COLUMN[,SCALE]]``: service times drawn from measured ones."""

    times_s: tuple[float, ...] = field(repr=False)

    def __post_init__(self) -> None:
        times = tuple(checks.at_least("a time in a trace", time, 0) for time in self.times_s)
        if not times:
            raise InputError("a trace needs at least one time")
        object.__setattr__(self, "times_s", times)

    def apply(self, effect: Effect, trip: Trip) -> None:
        effect.service_s += self.times_s[int(trip.uniform() * len(self.times_s))]


@dataclass(frozen=True)
class Slow(Model):
    """``slow:FACTOR[,P]``: multiplies the service time, or the real one if that is longer."""

    factor: float
    probability: float = 1.0

    def __post_init__(self) -> None:
        checks.at_least("the factor", self.factor, 1)
        checks.probability("the probability", self.probability)

    def apply(self, effect: Effect, trip: Trip) -> None:
        if trip.uniform() < self.probability:
            effect.slowdown *= self.factor


@dataclass(frozen=True)
class Link(Model):
    """``link:RATE[,DELAY]``: the time to move a copy and its result, plus a round-trip delay."""

    rate_bit_s: float
    delay_s: float = 0.0

    def __post_init__(self) -> None:
        checks.positive("the rate", self.rate_bit_s)
        checks.at_least("the delay", self.delay_s, 0)

    def apply(self, effect: Effect, trip: Trip) -> None:
        effect.link_s += self.delay_s + 8 * trip.bytes_moved / self.rate_bit_s


@dataclass(frozen=True)
class _Mishap(Model):
    probability: float

    def __post_init__(self) -> None:
        checks.probability("the probability", self.probability)


class Drop(_Mishap):
    """``drop:P``: a result never arrives, and nothing tells the master so."""

    def apply(self, effect: Effect, trip: Trip) -> None:
        effect.dropped |= trip.uniform() < self.probability


class Outage(_Mishap):
    """``outage:P``: a whole station drops all results of a round."""

    def apply(self, effect: Effect, trip: Trip) -> None:
        effect.dropped |= trip.station_uniform() < self.probability


class Crash(_Mishap):
    """``crash:P``: the server's process dies on receiving a copy. Another takes its place."""

    def apply(self, effect: Effect, trip: Trip) -> None:
        effect.crash |= trip.uniform() < self.probability


class Duplicate(_Mishap):
    """``duplicate:P``: a result reaches the master twice."""

    def apply(self, effect: Effect, trip: Trip) -> None:
        effect.duplicated |= trip.uniform() < self.probability


@dataclass(frozen=True)
class Corrupt(_Mishap):
    """``corrupt:P[,SIZE]``: one entry of a result is off by ``size`` times the largest."""

    size: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.positive("the size", self.size)

    def apply(self, effect: Effect, trip: Trip) -> None:
        if trip.uniform() < self.probability:
            effect.corruption += self.size


def terms(model: Model) -> tuple[Term, ...]:
    """The simple models in this one, each with the places that it is confined to."""
    if isinstance(model, _Composition):
        return model.terms
    return () if type(model) is Model else ((model, ()),)


def only_links(model: Model) -> Model:
    """The part of a model that describes links, without its delays, losses and slow servers."""
    return _Composition(
        tuple(each for each in terms(model) if isinstance(each[0], LinkModel | Link))
    )


def draw(model: Model, trip: Trip, links: bool = True) -> Effect:
    """Without ``links``, the link models are left out."""
    effect = Effect()
    # Each term gets a trip with its own stream of random numbers. ``replace`` would be slow.
    way = trip.seed, trip.job, trip.round, trip.station, trip.place, trip.server, trip.bytes_moved
    for stream, (term, places) in enumerate(terms(model)):
        here = not places or all(place in (trip.station, trip.server) for place in places)
        if here and (links or not isinstance(term, LinkModel)):
            term.apply(effect, trip if stream == trip.stream else Trip(*way, stream, trip.at_s))
    if not effect.duration_s(0) >= 0 <= effect.service_s or not effect.uplink_s >= 0:
        raise InputError(f"a straggler model gave a time that is negative or NaN: {effect}")
    return effect
