"""The paper's formulas for power, link rate, and the work in each step of a job."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skydot._base.arrays import Shape

from .channel import gains
from .route import Point
from .scenario import BaseStation, Cut, Scenario, UavType

GRAVITY_M_S2 = 9.81


def blade_power_w(scenario: Scenario, uav: UavType) -> float:
    """Equation 3."""
    rotor = scenario.rotor
    air = rotor.air_density_kg_m3 * rotor.solidity * rotor.disc_area_m2
    return rotor.profile_drag / 8 * air * (uav.blade_speed_rad_s * rotor.radius_m) ** 3


def induced_power_w(scenario: Scenario, uav: UavType) -> float:
    """Equation 4. The paper puts kilograms where the formula needs newtons."""
    rotor = scenario.rotor
    weight = uav.mass_kg * (1 if scenario.accounting == "published" else GRAVITY_M_S2)
    disc = math.sqrt(2 * rotor.disc_area_m2 * rotor.air_density_kg_m3)
    return (1 + rotor.induced_power_correction) * math.pow(weight, 1.5) / disc


def propulsion_power_w(scenario: Scenario, uav: UavType, speed_m_s: float) -> float:
    """Equation 2."""
    rotor = scenario.rotor
    blades = blade_power_w(scenario, uav) * (1 + 3 * (speed_m_s / rotor.tip_speed_m_s) ** 2)
    ratio = (speed_m_s / rotor.induced_velocity_m_s) ** 2 / 2
    induced = induced_power_w(scenario, uav) * math.sqrt(math.hypot(1, ratio) - ratio)
    drag = rotor.fuselage_drag_ratio * rotor.air_density_kg_m3 * rotor.solidity * rotor.disc_area_m2
    return blades + induced + drag * speed_m_s**3 / 2


def hover_power_w(scenario: Scenario, uav: UavType) -> float:
    """Equation 5."""
    return propulsion_power_w(scenario, uav, 0) if uav.hover_power_w is None else uav.hover_power_w


def flight_power_w(scenario: Scenario, uav: UavType, speed_m_s: float) -> float:
    """Equation 2, scaled so that it agrees with a measured hover power."""
    scale = hover_power_w(scenario, uav) / propulsion_power_w(scenario, uav, 0)
    return scale * propulsion_power_w(scenario, uav, speed_m_s)


class LinkRate(NamedTuple):
    """One direction of a link, and the share of the UAV's radio that it takes while in use."""

    bit_s: float
    radio_share: float


def link_rates(uav: UavType, base: BaseStation, channel_bit_s: float) -> tuple[LinkRate, LinkRate]:
    """The uplink and the downlink. A radio with no rate of its own is wholly taken by one link."""

    def through_radio(link_bit_s: float, radio_bit_s: float | None) -> LinkRate:
        bit_s = min(link_bit_s, radio_bit_s or math.inf)
        return LinkRate(bit_s, bit_s / radio_bit_s if radio_bit_s else 1.0)

    radio, down_bit_s = uav.radio_rate_bit_s, base.downlink_rate_bit_s or channel_bit_s
    down = through_radio(down_bit_s, uav.radio_downlink_rate_bit_s or radio)
    return through_radio(channel_bit_s, radio), down


def channel_rates_bit_s(
    scenario: Scenario, uav: UavType, position: Point, bases: Sequence[BaseStation]
) -> list[float]:
    """Equations 9 and 11 for each station, or its measured rate. With no link the rate is 0."""
    radio = scenario.radio
    noise_w, least_snr = math.pow(10, radio.noise_dbm / 10) / 1000, radio.least_snr
    by_radio = iter(gains(radio, position, [base for base in bases if not base.link_rate_bit_s]))

    def next_bit_s() -> float:
        snr = uav.transmit_power_w * next(by_radio) / noise_w
        return shannon_bit_s(uav, snr) if snr >= least_snr else 0.0

    return [base.link_rate_bit_s or next_bit_s() for base in bases]


def uplink_rates_bit_s(scenario: Scenario, uav: UavType, position: Point) -> dict[str, float]:
    """The rate at which the UAV could send to each station, if it used no other."""
    bases, most = scenario.base_stations, uav.radio_rate_bit_s or math.inf
    rates = zip(bases, channel_rates_bit_s(scenario, uav, position, bases), strict=True)
    return {base.name: min(most, bit_s) for base, bit_s in rates}


def shannon_bit_s(uav: UavType, snr: float) -> float:
    return uav.bandwidth_hz * math.log1p(snr) / math.log(2)


def symbol_bits(scenario: Scenario) -> float:
    """The size of one entry of a matrix on the radio."""
    return (
        8 * np.dtype(scenario.dtype).itemsize if scenario.dtype else scenario.radio.bits_per_symbol
    )


def operation_s(scenario: Scenario, uav: UavType) -> float:
    """The time of one multiply-add on the UAV, from equation 6 unless its rate is given."""
    if uav.operations_per_s:
        return 1 / uav.operations_per_s
    assert uav.clock_hz
    return scenario.radio.bits_per_symbol * uav.cycles_per_bit / uav.clock_hz


def copy_operations(code: Cut, shape: Shape) -> float:
    """The symbols processed for one copy, from equation 6."""
    return math.prod(shape) / code.plain_copies


def encode_operations(shape: Shape) -> float:
    """The symbols processed to encode one copy (equation 7): N², or the mean size of A and B."""
    rows, inner, columns = shape
    return inner * (rows + columns) / 2


def decode_operations(code: Cut, shape: Shape) -> float:
    """The symbols processed to decode the product (equation 8)."""
    return shape[0] * shape[2] * code.threshold * math.log2(code.threshold) ** 2


def copy_symbols(scenario: Scenario, code: Cut, shape: Shape) -> float:
    """The symbols sent for one copy. Equation 12 counts only one of the two operands."""
    operands = 1 if scenario.accounting == "published" else 2
    return operands * encode_operations(shape) / (code.s * code.t)


def result_symbols(code: Cut, shape: Shape) -> float:
    """The symbols received for one result (equation 13)."""
    return shape[0] * shape[2] / code.t**2
