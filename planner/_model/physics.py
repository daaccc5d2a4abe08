"""The paper's formulas for power, link rate, and the work in each step of a job."""

import math

from skydot._base.arrays import Shape

from .scenario import BaseStation, ChargingStation, Cut, Scenario, UavType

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


def link_rate_bit_s(
    scenario: Scenario, uav: UavType, home: ChargingStation, base: BaseStation
) -> float:
    """Equations 9 to 11, the same in both directions. The gain holds from 1 m outward."""
    if base.link_rate_bit_s is not None:
        return base.link_rate_bit_s
    apart_m = math.hypot(
        home.x_m - base.x_m, home.y_m - base.y_m, uav.hover_height_m - base.height_m
    )
    gain = math.pow(10, scenario.radio.gain_at_1m_db / 10) / max(1, apart_m) ** 2
    noise_w = math.pow(10, scenario.radio.noise_dbm / 10) / 1000
    return uav.bandwidth_hz * math.log1p(uav.transmit_power_w * gain / noise_w) / math.log(2)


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
