"""What the steps of one UAV's job take and cost."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from skydot._base.arrays import Shape
from skydot._base.errors import InputError

from . import physics
from .scenario import BaseStation, ChargingStation, Cut, Scenario, UavType, largest_type

_MOST_COST = 1e15  # HiGHS takes 1e20 for infinity.
_SYMBOL_BYTES = 8  # In memory a symbol is a float64, however few bits the radio spends on it.


@dataclass(frozen=True)
class LinkCosts:
    """What it takes to offload one copy to one base station."""

    send_s: float  # Equation 12.
    send_j: float
    receive_j: float  # Equation 13.
    price: float
    offload_cost: float  # Equation 24.
    server_s: float
    fits: bool  # Whether the copy and its result fit in a server's memory.


@dataclass(frozen=True)
class JobCosts:
    """What one UAV's job takes. Local work and encoding are for one copy."""

    local_s: float  # Equation 6.
    encode_s: float  # Equation 7.
    decode_s: float  # Equation 8.
    deadline_s: float  # The wait for offloaded copies: by default, as long as k local ones take.
    hover_power_w: float
    local_cost: float  # Equation 23.
    decode_cost: float  # Equation 26.
    links: dict[str, LinkCosts]


def job_costs(
    scenario: Scenario,
    home: ChargingStation,
    uav: UavType,
    shape: Shape,
    code: Cut | None = None,
    bases: Iterable[BaseStation] | None = None,
) -> JobCosts:
    """The costs under ``code`` with links to ``bases``. Both default to the scenario's."""
    code = code or scenario.code
    prices, bits = scenario.prices, scenario.radio.bits_per_symbol
    symbol_s = bits * uav.cycles_per_bit / uav.clock_hz
    local_s = symbol_s * physics.copy_operations(code, shape)
    encode_s = symbol_s * physics.encode_operations(shape)
    decode_s = symbol_s * physics.decode_operations(code, shape)
    result_symbols = physics.result_symbols(code, shape)
    held_symbols = 2 * physics.encode_operations(shape) / (code.s * code.t) + result_symbols
    if uav.coding_symbols_per_s:  # Real kernels take time by the symbols written or read.
        encode_s = (held_symbols - result_symbols) / uav.coding_symbols_per_s
        decode_s = code.threshold * result_symbols / uav.coding_symbols_per_s

    links = {}
    for base in scenario.base_stations if bases is None else bases:
        rate = physics.link_rate_bit_s(scenario, uav, home, base)
        send_s = bits * physics.copy_symbols(scenario, code, shape) / rate
        receive_j = uav.receive_power_w * bits * result_symbols / rate
        cost = prices.work_per_s * (send_s + encode_s) + prices.receive_per_j * receive_j
        links[base.name] = LinkCosts(
            send_s,
            send_s * uav.transmit_power_w,
            receive_j,
            base.price_per_copy,
            cost + base.price_per_copy,
            physics.copy_operations(code, shape) / (base.server_operations_per_s or math.inf),
            _SYMBOL_BYTES * held_symbols <= (base.server_memory_bytes or math.inf),
        )

    costs = JobCosts(
        local_s,
        encode_s,
        decode_s,
        scenario.deadline_s or code.threshold * local_s,
        physics.hover_power_w(scenario, uav),
        prices.work_per_s * (local_s + encode_s),
        prices.work_per_s * decode_s,
        links,
    )
    hover_cost = prices.hover_per_j * costs.hover_power_w * costs.deadline_s
    figures = [local_s, costs.local_cost, hover_cost, *(link.send_s for link in links.values())]
    if not max(figures) < _MOST_COST:
        raise InputError(
            f"a job of size {shape} at {home.name} comes to {max(figures):.0e} seconds or dollars; "
            "check the units of clock_hz, the radio and the prices"
        )
    return costs


def reservation_cost(scenario: Scenario, uav: UavType) -> float:
    """Equation 15."""
    return scenario.prices.reservation_per_mah * uav.battery_mah


def on_demand_cost(scenario: Scenario) -> float:
    """Equation 16."""
    return scenario.prices.on_demand_per_mah * largest_type(scenario).battery_mah


def crash_cost(scenario: Scenario) -> float:
    return on_demand_cost(scenario) + scenario.prices.crash_penalty


def published_hover_s(scenario: Scenario, costs: JobCosts) -> float:
    """The time that equation 25 charges for: the deadline, multiplied by k."""
    return costs.deadline_s * scenario.code.threshold
