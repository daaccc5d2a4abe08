"""A scenario's sections for weather, demand and shortfall."""

from collections.abc import Sequence
from typing import Annotated, Any, Self

from pydantic import PlainValidator, model_validator

from skydot._base.arrays import Shape
from skydot._formats.fields import (
    Count,
    Flag,
    Name,
    Probability,
    as_shape,
    check_probabilities,
    check_size,
    is_whole,
)
from skydot._formats.settings import SettingsTable

_MOST_LOST = 10_000


def _size(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: check_size(each) for name, each in value.items()}
    return check_size(value)


def _loss(value: Any) -> Any:
    for each in value.values() if isinstance(value, dict) else [value]:
        if not is_whole(each, 0, _MOST_LOST):
            raise ValueError(f"got {each!r}; give a whole number from 0 to {_MOST_LOST}")
    return value


class Law(SettingsTable):
    """A distribution of outcomes. An outcome is one value for all stations, or a table of them."""

    independent: Flag = False
    probabilities: tuple[Probability, ...] | None = None

    def outcomes(self) -> Sequence[Any]:
        raise NotImplementedError

    def chances(self) -> Sequence[float]:
        return self.probabilities or [1 / len(self.outcomes())] * len(self.outcomes())

    def value(self, outcome: Any, station: str) -> Any:
        return outcome[station] if isinstance(outcome, dict) else outcome


class Scope(SettingsTable):
    """The stations and slots to which an override applies. A key that is left out means all."""

    stations: tuple[Name, ...] | None = None
    slots: tuple[Count, ...] | None = None


class WeatherLaw(Law):
    strong_wind_probability: Probability | None = None
    strong_wind_at: tuple[tuple[Name, ...], ...] | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if self.strong_wind_at is not None and self.strong_wind_probability is not None:
            raise ValueError("give strong_wind_probability or strong_wind_at, not both")
        if self.strong_wind_at is not None:
            check_probabilities(self.probabilities, len(self.strong_wind_at), "strong_wind_at")
        elif self.probabilities is not None:
            raise ValueError("probabilities go with strong_wind_at; add that, or remove them")
        return self

    def outcomes(self) -> Sequence[Any]:
        return self.strong_wind_at or (True, False)

    def chances(self) -> Sequence[float]:
        strong = self.strong_wind_probability or 0.0
        return super().chances() if self.strong_wind_at else (strong, 1 - strong)

    def value(self, outcome: Any, station: str) -> bool:
        return outcome if isinstance(outcome, bool) else station in outcome


class DemandLaw(Law):
    sizes: tuple[Annotated[Any, PlainValidator(_size)], ...]

    @model_validator(mode="after")
    def _sums_to_one(self) -> Self:
        check_probabilities(self.probabilities, len(self.sizes), "sizes")
        return self

    def outcomes(self) -> Sequence[Any]:
        return self.sizes

    def value(self, outcome: Any, station: str) -> Shape:
        return as_shape(super().value(outcome, station))


class ShortfallLaw(Law):
    copies_lost: tuple[Annotated[Any, PlainValidator(_loss)], ...] = (0,)

    @model_validator(mode="after")
    def _sums_to_one(self) -> Self:
        check_probabilities(self.probabilities, len(self.copies_lost), "copies_lost")
        return self

    def outcomes(self) -> Sequence[Any]:
        return self.copies_lost


class WeatherOverride(WeatherLaw, Scope):
    pass


class DemandOverride(DemandLaw, Scope):
    periods: tuple[Count, ...] | None = None  # Within a slot, from 1.


class ShortfallOverride(ShortfallLaw, Scope):
    stages: tuple[Count, ...] | None = None  # The stages that discover the loss: 3 and later.


class Weather(WeatherLaw):
    overrides: tuple[WeatherOverride, ...] = ()


class Demand(DemandLaw):
    overrides: tuple[DemandOverride, ...] = ()


class Shortfall(ShortfallLaw):
    overrides: tuple[ShortfallOverride, ...] = ()
