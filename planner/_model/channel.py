"""How much of a signal gets from a UAV to a base station: the channel models.

The paper's model has only distance. The urban aerial model of 3GPP TR 36.777 (UMa-AV) adds line of
sight and shadowing. Both come from buildings, which stay where they are, so here they belong to a
place and not to a moment. Each station has two random fields over space, one for each effect, and
together they form the *radio map*.

- A field is a sum of cosine waves. Their wave vectors follow a multivariate Cauchy distribution,
  so values at places d apart have the correlation exp(−d / `correlation_distance_m`). Each value
  is close to standard normal.
- The waves come from a hash of the map's seed and the station's name. So a map is the same on every
  machine and with every NumPy, and adding a station does not change the others.
"""

import hashlib
import math
import numbers
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Annotated, Any, Protocol

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator

from skydot._base.arrays import Doubles
from skydot._base.checks import suggestion
from skydot._base.errors import InputError
from skydot._formats.fields import Decibels, Positive
from skydot._formats.settings import SettingsTable

from .route import Point

PAPER, URBAN_AERIAL = "paper", "3gpp-uma-av"
URBAN_AERIAL_HEIGHTS_M = 22.5, 300.0
_OWN_PREFIX = "python:"  # A stored scenario has only the name of a user's function, after this.
_LEAST_SNR_DB = -6.0  # About the weakest signal at which LTE and 5G still carry data.
_WAVES = 64


class Antenna(Protocol):
    """What a channel model needs to know of a base station."""

    @property
    def name(self) -> str: ...
    @property
    def x_m(self) -> float: ...
    @property
    def y_m(self) -> float: ...
    @property
    def height_m(self) -> float: ...


def _model(value: Any) -> Any:
    known = [PAPER, URBAN_AERIAL]
    if callable(value) or value in known or str(value).startswith(_OWN_PREFIX):
        return value
    raise ValueError(f"no model is called {value!r:.60}; {suggestion(str(value), known)}")


def _model_name(model: Any) -> str:
    if isinstance(model, str):
        return model
    return _OWN_PREFIX + getattr(model, "__name__", type(model).__name__)


class Radio(SettingsTable):
    noise_dbm: Decibels = -100
    gain_at_1m_db: Decibels = -60
    bits_per_symbol: Positive = 4
    # A name, or a function from the UAV's position and a base station to the path loss in dB.
    model: Annotated[Any, PlainValidator(_model), PlainSerializer(_model_name)] = PAPER
    carrier_hz: Annotated[float, Field(strict=True, ge=1e8, le=1e11)] = 2e9
    least_snr_db: Decibels | None = None  # Below this there is no link.
    correlation_distance_m: Annotated[float, Field(strict=True, ge=0.001, le=1e9)] = 50
    map_seed: Annotated[int, Field(strict=True, ge=0)] = 0

    @property
    def least_snr(self) -> float:
        """As a ratio. By default the paper's model has a link at any distance."""
        if self.least_snr_db is None and self.model == PAPER:
            return 0.0
        return math.pow(
            10, (_LEAST_SNR_DB if self.least_snr_db is None else self.least_snr_db) / 10
        )

    def is_stored_as(self, name: object) -> bool:
        """Whether the model is a user's function, and a stored scenario has that name for it."""
        return callable(self.model) and name == _model_name(self.model)


def gains(radio: Radio, uav: Point, stations: Sequence[Antenna]) -> list[float]:
    """The share of the transmitted power that reaches each station, or comes back from it."""
    if radio.model == PAPER:  # Equation 10, which holds from 1 m outward.
        at_1m, (x_m, y_m, height_m) = math.pow(10, radio.gain_at_1m_db / 10), uav
        return [
            at_1m
            / max(1, math.hypot(x_m - each.x_m, y_m - each.y_m, height_m - each.height_m)) ** 2
            for each in stations
        ]
    if not stations:
        return []
    if isinstance(radio.model, str) and radio.model != URBAN_AERIAL:
        raise InputError(
            f"radio.model: {radio.model!r} stands for a Python function, which a file cannot hold; "
            "give it again, as in load_plan(path, radio_model=function)"
        )
    if radio.model == URBAN_AERIAL:
        names = tuple([each.name for each in stations])
        places = tuple([(each.x_m, each.y_m, each.height_m) for each in stations])
        return list(_urban_aerial_gains(radio, uav, names, places))
    return [math.pow(10, -_own_loss_db(radio.model, uav, each) / 10) for each in stations]


def _own_loss_db(model: Callable[[Point, Any], Any], uav: Point, station: Antenna) -> float:
    loss_db = model(uav, station)
    if not isinstance(loss_db, numbers.Real) or not float(loss_db) >= 0:
        raise InputError(
            f"radio.model: it gave {loss_db!r:.60} for {station.name} from {uav}; it must give a "
            "path loss of 0 dB or more, or math.inf for no link"
        )
    return float(loss_db)


def clear_loss_db(distance_m: Doubles, carrier_hz: float) -> Doubles:
    """UMa-AV's path loss in line of sight."""
    return np.asarray(28 + 22 * np.log10(distance_m) + 20 * math.log10(carrier_hz / 1e9))


def blocked_loss_db(distance_m: Doubles, height_m: float, carrier_hz: float) -> Doubles:
    """UMa-AV's path loss out of line of sight."""
    by_distance = (46 - 7 * math.log10(height_m)) * np.log10(distance_m)
    return np.asarray(-17.5 + by_distance + 20 * math.log10(40 * math.pi * carrier_hz / 3e9))


def line_of_sight_probability(ground_m: Doubles, height_m: float) -> Doubles:
    """UMa-AV's, by the distance over the ground."""
    if height_m > 100:
        return np.ones(len(ground_m))
    near_m, decay_m = max(460 * math.log10(height_m) - 700, 18), 4300 * math.log10(height_m) - 3800
    near = near_m / np.maximum(near_m, ground_m)
    return np.asarray(near + np.exp(-ground_m / decay_m) * (1 - near))


@lru_cache(maxsize=256)  # Each size of job asks for the same links.
def _urban_aerial_gains(
    radio: Radio, uav: Point, names: tuple[str, ...], places: tuple[tuple[float, ...], ...]
) -> Sequence[float]:
    from scipy.special import ndtr  # The normal distribution function. SciPy is slow to import.

    apart_m = np.array(places) - uav
    ground_m = np.hypot(apart_m[:, 0], apart_m[:, 1])
    distance_m = np.maximum(1, np.hypot(ground_m, apart_m[:, 2]))
    waves = np.concatenate([_waves(radio.map_seed, name) for name in names])
    turns = waves @ [*(each / radio.correlation_distance_m for each in uav), 1]
    # Within one turn, single precision is enough for the cosine, and several times as fast.
    heights = np.cos((2 * math.pi * (turns - np.rint(turns))).astype(np.float32))
    sums = heights.reshape(-1, 2, _WAVES).sum(axis=2, dtype=np.float64)
    sight, shadow = math.sqrt(2 / _WAVES) * sums.T
    clear = ndtr(sight) <= line_of_sight_probability(ground_m, uav.height_m)
    clear_deviation_db, blocked_deviation_db = 4.64 * math.exp(-0.0066 * uav.height_m), 6
    clear_db = clear_loss_db(distance_m, radio.carrier_hz) + clear_deviation_db * shadow
    blocked_db = blocked_loss_db(distance_m, uav.height_m, radio.carrier_hz)
    losses_db = np.where(clear, clear_db, blocked_db + blocked_deviation_db * shadow)
    return tuple((10 ** (-losses_db / 10)).tolist())


@lru_cache(maxsize=16384)
def _waves(seed: int, station: str) -> Doubles:
    """For both of a station's fields, a row for each wave: its vector and its phase, in turns."""
    from scipy.special import ndtri

    key = f"{seed} {station}".encode(errors="surrogatepass")
    draws = np.frombuffer(hashlib.shake_128(key).digest(4 * 5 * 2 * _WAVES), "<u4")
    uniform = ((draws + 0.5) / 2**32).reshape(-1, 5)
    # The lengths are stratified, so that every field has its share of long and of short waves.
    strata = np.tile(np.arange(_WAVES), 2)
    scales = ndtri(0.5 + (strata + uniform[:, 3]) / _WAVES / 2)
    vectors = ndtri(uniform[:, :3]) / scales[:, np.newaxis] / (2 * math.pi)
    return np.column_stack([vectors, uniform[:, 4]])
