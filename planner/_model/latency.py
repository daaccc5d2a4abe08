"""When an offloaded copy comes back, if it does."""

import math
from functools import lru_cache
from typing import Annotated, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from skydot._base.arrays import Doubles
from skydot._formats.fields import Amount, Positive, Probability
from skydot._formats.settings import SettingsTable

_QUANTILES = 4096
Spell = Annotated[float, Field(strict=True, ge=1e-6, le=1e9)]


class Latency(SettingsTable):
    """A copy takes ``scale`` × its slow-down × (the server's compute time + its delay).

    The delay is ``shift_s``, plus an exponential with ``mean_s``, or a draw from ``samples_s``; or
    it is Pareto from ``shift_s`` upward. An outage loses all of a round's copies at a station.

    Draws are independent of each other, with two exceptions that make trouble last. Samples with an
    interval are replayed in their order. Slow-downs and outages with a spell are drawn once for
    each spell.
    """

    shift_s: Amount = 0
    mean_s: Amount | None = None
    samples_s: Annotated[tuple[Amount, ...], Field(min_length=1)] | None = None
    pareto_shape: Annotated[float, Field(strict=True, ge=0.1, le=1000)] | None = None
    slow_probability: Probability = 0
    slow_factor: Annotated[float, Field(strict=True, ge=1, le=1e9)] = 1
    scale: Positive = 1
    loss_probability: Probability = 0
    outage_probability: Probability = 0
    sample_interval_s: Spell | None = None
    slow_spell_s: Spell | None = None  # Each server has its own spells.
    outage_spell_s: Spell | None = None

    @model_validator(mode="after")
    def _one_law(self) -> Self:
        if sum(law is not None for law in (self.mean_s, self.samples_s, self.pareto_shape)) > 1:
            raise ValueError("give only one of mean_s, samples_s and pareto_shape")
        if self.pareto_shape and not self.shift_s:
            raise ValueError("pareto_shape needs shift_s, the shortest delay; add it")
        if self.sample_interval_s and not self.samples_s:
            raise ValueError("sample_interval_s needs samples_s, in time order; add them")
        return self


def correlation_time_s(latency: Latency) -> float:
    """The time after which delays, slow-downs and outages no longer depend on earlier ones."""
    lap_s = (latency.sample_interval_s or 0) * len(latency.samples_s or ())
    slow_s = (latency.slow_spell_s or 0) * bool(latency.slow_probability)
    return max(lap_s, slow_s, (latency.outage_spell_s or 0) * bool(latency.outage_probability))


def delay_s(latency: Latency, uniform: float) -> float:
    """The delay's quantile at ``uniform``, in [0, 1)."""
    if latency.samples_s:
        return latency.shift_s + latency.samples_s[int(uniform * len(latency.samples_s))]
    if latency.pareto_shape:
        return latency.shift_s * math.pow(1 - uniform, -1 / latency.pareto_shape)
    return latency.shift_s - (latency.mean_s or 0) * math.log1p(-uniform)


def delays_s(latency: Latency) -> Doubles:
    """Equally likely delays, sorted: the samples, or fine quantiles of a continuous law."""
    return _delays_s(latency.shift_s, latency.mean_s, latency.samples_s, latency.pareto_shape)


@lru_cache(maxsize=1024)
def _delays_s(
    shift_s: float, mean_s: float | None, samples_s: tuple[float, ...] | None, shape: float | None
) -> Doubles:
    law = Latency(shift_s=shift_s, mean_s=mean_s, samples_s=samples_s, pareto_shape=shape)
    count = len(samples_s) if samples_s else _QUANTILES if mean_s or shape else 1
    return np.sort([float(delay_s(law, (n + 0.5) / count)) for n in range(count)])


def slow_downs(latency: Latency) -> list[tuple[float, float]]:
    """The factors by which a copy's time may be multiplied, as (probability, factor) pairs."""
    slow = latency.slow_probability
    both = (1 - slow, latency.scale), (slow, latency.scale * latency.slow_factor)
    return [each for each in both if each[0] > 0]


def finished_by(latency: Latency, compute_s: float, times_s: ArrayLike) -> Doubles:
    """The probability that a copy that is not lost is back by each time."""
    delays = delays_s(latency)
    times = np.asarray(times_s) * (1 + 1e-12)  # So that rounding cannot miss a copy's own time.
    total = np.zeros(times.shape)
    for chance, factor in slow_downs(latency):
        total += chance * np.searchsorted(delays, times / factor - compute_s, "right") / len(delays)
    return total


def median_s(latency: Latency, compute_s: float) -> float:
    """Roughly a copy's median time: the median delay under the likelier slow-down."""
    delays = delays_s(latency)
    return float(max(slow_downs(latency))[1] * (compute_s + delays[len(delays) // 2]))


def played_delays_s(latency: Latency) -> Doubles:
    """The delays that a playout draws from: a trace in its own order, or else `delays_s`."""
    if latency.sample_interval_s and latency.samples_s:
        return np.asarray(latency.shift_s + np.array(latency.samples_s))
    return delays_s(latency)
