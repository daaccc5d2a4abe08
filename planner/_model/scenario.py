"""What a scenario says. Defaults are those of the paper's Table III."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from skydot._base.checks import suggestion
from skydot._base.words import counted
from skydot._formats.fields import (
    Amount,
    Count,
    Flag,
    Name,
    Position,
    Positive,
    Price,
    Probability,
)
from skydot._formats.settings import SettingsTable

from .channel import URBAN_AERIAL, URBAN_AERIAL_HEIGHTS_M, Radio
from .coordinates import Site
from .latency import Latency, Spell
from .route import Route
from .uncertainty import Demand, Shortfall, Weather

SCENARIO_FORMAT = 1
_MOST_PERIODS_ON_A_ROUTE = 10_000  # Each is planned by itself.
Parts = Annotated[int, Field(strict=True, ge=1, le=64)]
Speed = Annotated[float, Field(strict=True, ge=1e-9, le=1e9)]
NumberType = Literal[
    "int8",
    "uint8",
    "int16",
    "uint16",
    "int32",
    "uint32",
    "int64",
    "uint64",
    "float16",
    "float32",
    "float64",
    "complex64",
    "complex128",
]


class Time(SettingsTable):
    slots: Annotated[int, Field(strict=True, ge=1, le=10_000)] = 1
    periods_per_slot: Count | tuple[Count, ...] = 1
    period_s: Spell = 10  # The time from one job to the next, for which a UAV is in the air.

    @model_validator(mode="after")
    def _one_for_each_slot(self) -> Self:
        if isinstance(self.periods_per_slot, tuple) and len(self.periods_per_slot) != self.slots:
            raise ValueError(f"periods_per_slot must be one number, or a list of {self.slots}")
        return self

    def periods(self, slot: int) -> int:
        periods = self.periods_per_slot
        return periods if isinstance(periods, int) else periods[slot - 1]

    @property
    def most_periods(self) -> int:
        periods = self.periods_per_slot
        return periods if isinstance(periods, int) else max(periods)


def recovery_threshold(s: float, t: float) -> float:
    """Equation 1."""
    return t**2 * (2 * s - 1)


class Cut(SettingsTable):
    """The s and t of a PolyDot code."""

    s: Parts = 1
    t: Parts = 2

    @property
    def threshold(self) -> int:
        return int(recovery_threshold(self.s, self.t))

    @property
    def plain_copies(self) -> int:
        return self.t**2 * self.s


class Prices(SettingsTable):
    reservation_per_mah: Price = 0.001
    on_demand_per_mah: Price = 0.0015
    crash_penalty: Price = 0.0
    work_per_s: Price = 0.5
    receive_per_j: Price = 0.5
    hover_per_j: Price = 0.0001
    shortfall_penalty: Price = 0.0
    per_round: Price = 0.0  # For each round in which a UAV offloads anything.
    per_handover: Price = 0.0


class Objective(SettingsTable):
    """What the adaptive planner aims for."""

    minimise: Literal["cost", "energy", "latency"] = "cost"
    finish_by_s: Positive | None = None
    finish_probability: Probability = 0.95
    within_battery: Flag = False  # The mean energy of a slot must fit the battery.
    battery_probability: Probability | None = None  # The chance that it must last a slot.
    deadline_margin: Annotated[float, Field(strict=True, ge=0, le=10)] = 0.05
    other_codes: tuple[Cut, ...] = ()


class Rotor(SettingsTable):
    air_density_kg_m3: Positive = 1.225
    radius_m: Positive = 0.5
    disc_area_m2: Positive = 0.79
    solidity: Positive = 0.05
    profile_drag: Amount = 0.012
    induced_power_correction: Amount = 0.1
    tip_speed_m_s: Positive = 200
    induced_velocity_m_s: Positive = 7.2
    fuselage_drag_ratio: Amount = 0.3


class UavType(SettingsTable):
    name: Name
    battery_mah: Amount
    clock_hz: Positive | None = None
    operations_per_s: Positive | None = None  # Multiply-adds, in place of the clock and equation 6.
    mass_kg: Positive = 12
    blade_speed_rad_s: Positive = 420
    cycles_per_bit: Positive = 20
    hover_height_m: Amount = 100
    bandwidth_hz: Positive = 2e6
    transmit_power_w: Positive = 0.032
    receive_power_w: Amount = 0.032
    hover_power_w: Amount | None = None  # A measured value, in place of equation 5.
    coding_symbols_per_s: Positive | None = None  # Measured, in place of equations 7 and 8.
    battery_voltage_v: Positive = 22.2
    radio_rate_bit_s: Positive | None = None  # For all its links together.
    radio_downlink_rate_bit_s: Positive | None = None  # If it receives at another rate.

    @model_validator(mode="after")
    def _has_a_speed(self) -> Self:
        if self.clock_hz is None and self.operations_per_s is None:
            raise ValueError("its speed is missing; give clock_hz or operations_per_s")
        return self

    @property
    def battery_j(self) -> float:
        return 3.6 * self.battery_mah * self.battery_voltage_v


class ChargingStation(SettingsTable):
    name: Name
    x_m: Position = 0
    y_m: Position = 0
    uav_type: Name | None = None  # Reserve this type, whatever the planner would choose.
    route: Route | None = None
    routes: Annotated[tuple[Route, ...], Field(min_length=1)] | None = None  # To choose among.

    @model_validator(mode="after")
    def _one_form_of_route(self) -> Self:
        if self.route and self.routes:
            raise ValueError("give route or routes, not both")
        return self


class BaseStation(SettingsTable):
    name: Annotated[str, Field(pattern=r"^[^/]+$")]
    servers: Annotated[int, Field(strict=True, ge=1, le=10_000)]
    x_m: Position = 0
    y_m: Position = 0
    height_m: Amount = 20
    price_per_copy: Price = 0.05
    subscription_per_period: Price = 0.0
    link_rate_bit_s: Positive | None = None  # A measured value, in place of equation 9.
    downlink_rate_bit_s: Positive | None = None  # If results come back at another rate.
    round_trip_s: Amount = 0
    server_operations_per_s: Positive | None = None  # Multiply-adds. None means instantly.
    server_symbols_per_s: Positive | None = None  # Read or written. None means instantly.
    server_memory_bytes: Positive | None = None
    memory_bytes: Positive | None = None  # For one job. By default, that of all its servers.
    latency: Latency | None = None
    server_speeds: tuple[Speed, ...] | None = None  # A server's times are divided by its speed.

    @model_validator(mode="after")
    def _a_speed_for_each_server(self) -> Self:
        if self.server_speeds is not None and len(self.server_speeds) != self.servers:
            raise ValueError(
                f"server_speeds has {len(self.server_speeds)} values for {self.servers} servers; "
                "give one for each"
            )
        return self


class Scenario(SettingsTable):
    """A network, its prices and its uncertainties. `load_scenario` reads one."""

    format: Literal[1] = 1
    name: str = "scenario"
    accounting: Literal["physical", "published"] = "physical"
    stages: Annotated[int, Field(strict=True, ge=2, le=100)] = 3
    deadline_s: Positive | None = None
    time_scale: Positive | None = None
    dtype: NumberType | None = None  # Without it, a symbol has `Radio.bits_per_symbol`.
    time: Time = Time()
    code: Cut = Cut()
    prices: Prices = Prices()
    weather: Weather = Weather()
    demand: Demand
    shortfall: Shortfall = Shortfall()
    latency: Latency | None = None
    objective: Objective = Objective()
    uav_types: Annotated[tuple[UavType, ...], Field(min_length=1)]
    charging_stations: Annotated[tuple[ChargingStation, ...], Field(min_length=1)]
    base_stations: tuple[BaseStation, ...] = ()
    rotor: Rotor = Rotor()
    radio: Radio = Radio()
    origin: Site | None = None  # Where x and y are 0, for stations placed on the globe.

    def __repr__(self) -> str:
        sizes = (
            counted(len(self.charging_stations), "UAV"),
            counted(len(self.base_stations), "base station"),
        )
        return f"<Scenario {self.name!r}: {', '.join(sizes)}, {counted(jobs_in(self), 'job')}>"

    __str__ = __repr__

    @model_validator(mode="after")
    def _names_agree(self) -> Self:
        for key in ("uav_types", "charging_stations", "base_stations"):
            for name, count in Counter(each.name for each in getattr(self, key)).most_common(1):
                if count > 1:
                    raise ValueError(f"{key}: {name!r} appears {count} times; rename all but one")
        for base in self.base_stations if has_latencies(self) else ():
            if not latency_at(self, base):
                raise ValueError(
                    f"base_stations.{base.name}.latency: missing, though other stations have one; "
                    "add it, or a [latency] section for all"
                )
        types = [kind.name for kind in self.uav_types]
        for station in self.charging_stations:
            if station.uav_type is not None:
                _check_known(
                    f"charging_stations.{station.name}.uav_type", [station.uav_type], types
                )
        for key in ("weather", "demand", "shortfall"):
            section = getattr(self, key)
            self._check_law(key, section)
            for number, override in enumerate(section.overrides, 1):
                self._check_law(f"{key}.overrides.{number}", override)
        return self

    @model_validator(mode="after")
    def _flights_are_within_the_model(self) -> Self:
        longest = self.time.most_periods
        if longest > _MOST_PERIODS_ON_A_ROUTE and has_routes(self):
            raise ValueError(
                f"time.periods_per_slot: got {longest:,}; with routes the limit is "
                f"{_MOST_PERIODS_ON_A_ROUTE:,}, so use fewer and longer periods"
            )
        lowest_m, highest_m = URBAN_AERIAL_HEIGHTS_M
        for key, height_m in self._heights_m() if self.radio.model == URBAN_AERIAL else ():
            if not lowest_m <= height_m <= highest_m:
                raise ValueError(
                    f"{key}: got a height of {height_m:g} m, but the radio model {URBAN_AERIAL!r} "
                    f"holds only from {lowest_m:g} to {highest_m:g} m"
                )
        return self

    def _heights_m(self) -> Iterator[tuple[str, float]]:
        """Every height at which a UAV may be, with the key that gives it."""
        for home in self.charging_stations:
            routes = [route.waypoints_m for route in routes_of(home) if route]
            key = f"charging_stations.{home.name}.{'routes' if home.routes else 'route'}"
            for number, waypoint in (each for own in routes for each in enumerate(own, 1)):
                if len(waypoint) == 3:
                    yield f"{key}, waypoint {number}", waypoint[2]
            if not routes or any(len(each) == 2 for own in routes for each in own):
                for uav in (*types_at(self, home), largest_type(self)):
                    yield f"uav_types.{uav.name}.hover_height_m", uav.hover_height_m

    def _check_law(self, key: str, law: Weather | Demand | Shortfall) -> None:
        names = station_names(self)
        covered = getattr(law, "stations", None) or names
        _check_known(f"{key}.stations", covered, names)
        slots, ranges = getattr(law, "slots", None), [("slots", 1, self.time.slots)]
        if getattr(law, "periods", None):
            known = [n for n in slots or range(1, self.time.slots + 1) if n <= self.time.slots]
            ranges.append(("periods", 1, max(map(self.time.periods, known), default=1)))
        for field, least, most in (*ranges, ("stages", 3, 100)):
            for number in getattr(law, field, None) or ():
                if not least <= number <= most:
                    raise ValueError(f"{key}.{field}: got {number}; use {least} to {most}")
        for outcome in law.outcomes():
            if isinstance(outcome, dict | tuple):
                _check_known(key, outcome, names)
            if isinstance(outcome, dict) and (absent := set(covered) - outcome.keys()):
                raise ValueError(f"{key}: {outcome} leaves out {min(absent)!r}; add a value for it")


def station_names(scenario: Scenario) -> list[str]:
    return [station.name for station in scenario.charging_stations]


def jobs_in(scenario: Scenario) -> int:
    periods = sum(map(scenario.time.periods, range(1, scenario.time.slots + 1)))
    return periods * len(scenario.charging_stations)


def largest_type(scenario: Scenario) -> UavType:
    """The type that withstands strong wind, and that replaces a crashed one."""
    return max(reversed(scenario.uav_types), key=lambda kind: kind.battery_mah)


def types_at(scenario: Scenario, home: ChargingStation) -> Sequence[UavType]:
    """The types that a charging station may reserve."""
    return [type_named(scenario, home.uav_type)] if home.uav_type else scenario.uav_types


def routes_of(home: ChargingStation) -> list[Route | None]:
    """Each of its routes at each of its speeds. A UAV with no route has only None."""
    given = home.routes or filter(None, [home.route])
    return [each for route in given for each in route.at_each_speed()] or [None]


def has_routes(scenario: Scenario) -> bool:
    return any(home.route or home.routes for home in scenario.charging_stations)


def has_latencies(scenario: Scenario) -> bool:
    return any(latency_at(scenario, base) for base in scenario.base_stations)


def deadline_stretch(scenario: Scenario) -> float:
    """Without latencies a result comes just at its deadline, which a real clock needs slack for."""
    return 1 + (0 if has_latencies(scenario) else scenario.objective.deadline_margin)


def default_method(scenario: Scenario) -> str:
    return "adaptive" if has_latencies(scenario) else "sip"


def scenario_dict(scenario: Scenario) -> dict[str, Any]:
    """The scenario as plain values, with the keys of a scenario file."""
    return scenario.model_dump(mode="json", exclude_none=True)


def latency_at(scenario: Scenario, base: BaseStation) -> Latency | None:
    return base.latency or scenario.latency


def type_named(scenario: Scenario, name: str) -> UavType:
    return next(kind for kind in scenario.uav_types if kind.name == name)


def speeds_at(base: BaseStation) -> list[float]:
    """The servers' speeds, fastest first, which is the order in which free servers get work."""
    return sorted(base.server_speeds or [1.0] * base.servers, reverse=True)


def _check_known(key: str, names: Iterable[str], known: Sequence[str]) -> None:
    for name in sorted(set(names) - set(known)):
        raise ValueError(f"{key}: nothing is called {name!r}; {suggestion(name, list(known))}")
