"""What the steps of one UAV's job take and cost. docs/model.md has the formulas."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from skydot._base.arrays import Shape
from skydot._base.errors import InputError

from . import physics
from .flight import Deployment, FlightState, flight_state
from .scenario import BaseStation, ChargingStation, Cut, Scenario, UavType, largest_type, routes_of

_MOST_COST = 1e15  # HiGHS takes 1e20 for infinity.
_SYMBOL_BYTES = 8  # In memory a symbol is a float64, however few bits the radio spends on it.


class LinkCosts(NamedTuple):
    """What it takes to offload one whole copy to one base station.

    The times hold while the link has the UAV's radio to itself. The two shares say how much of the
    radio's time the link then takes.
    """

    send_s: float  # Equation 12.
    receive_s: float
    send_share: float
    receive_share: float
    round_trip_s: float
    send_j: float
    receive_j: float  # Equation 13.
    price: float
    offload_cost: float  # Equation 24.
    server_s: float
    mix_s: float  # What a copy takes longer if the station has to mix it.
    fits: bool  # Whether the copy and its result fit in a server's memory.
    can_mix: bool  # Whether A and B fit in the station's memory too.
    uplink_bit_s: float  # 0 if there is no link. The times are then those of the weakest link.

    @property
    def usable(self) -> bool:
        return self.fits and self.uplink_bit_s > 0


@dataclass(frozen=True)
class JobCosts:
    """What one UAV's job takes. Local work, encoding and packing are for one copy.

    The first ``uncoded`` copies are plain blocks of A and B, which need no encoding. If all of them
    come back, the product is only assembled. Published accounting has no such copies.
    """

    code: Cut
    uncoded: int
    local_s: float  # Equation 6.
    encode_s: float  # Equation 7.
    pack_s: float  # In place of encoding, for a copy's worth of plain blocks that is sent.
    decode_s: float  # Equation 8.
    assemble_s: float
    deadline_s: float  # The wait for offloaded copies: by default, as long as k local ones take.
    propulsion_power_w: float  # For hovering, or on a route the mean over the period.
    airborne_s: float  # The battery drains for at least this long, however short the job.
    a_share: float  # The part of a copy that comes from A.
    copy_bytes: float  # On the radio.
    result_bytes: float
    links: dict[str, LinkCosts]

    def own_copy_s(self, index: int) -> float:
        """The time in which the UAV makes and computes that copy."""
        return self.local_s + self.encode_s * (index >= self.uncoded)


def job_costs(
    scenario: Scenario,
    home: ChargingStation,
    uav: UavType,
    shape: Shape,
    code: Cut | None = None,
    bases: Sequence[BaseStation] | None = None,
    at: FlightState | None = None,
) -> JobCosts:
    """The costs under ``code`` with links to ``bases``. Both default to the scenario's.

    Without ``at``, the UAV is where it begins a slot on its first route.
    """
    at = at or flight_state(scenario, home, Deployment(uav, routes_of(home)[0]))
    bases = scenario.base_stations if bases is None else bases
    code, prices, physical = code or scenario.code, scenario.prices, is_physical(scenario)
    operation_s, operations = (
        physics.operation_s(scenario, uav),
        physics.copy_operations(code, shape),
    )
    operand_symbols = 2 * physics.encode_operations(shape)
    input_symbols = operand_symbols / (code.s * code.t)
    result_symbols = physics.result_symbols(code, shape)
    encode_s = operation_s * physics.encode_operations(shape)
    decode_s = operation_s * physics.decode_operations(code, shape)
    pack_s = assemble_s = 0.0
    if rate := uav.coding_symbols_per_s:  # Real kernels take time by the symbols written or read.
        pack_s = encode_s = input_symbols / rate
        decode_s = code.threshold * result_symbols / rate
        assemble_s = code.plain_copies * result_symbols / rate

    bits = physics.symbol_bits(scenario)
    copy_bits, result_bits = (
        bits * physics.copy_symbols(scenario, code, shape),
        bits * result_symbols,
    )
    held_bytes, links = _SYMBOL_BYTES * (input_symbols + result_symbols), {}
    weakest_bit_s = physics.shannon_bit_s(uav, scenario.radio.least_snr)
    rates = physics.channel_rates_bit_s(scenario, uav, at.position, bases)
    for base, bit_s in zip(bases, rates, strict=True):
        up, down = physics.link_rates(uav, base, bit_s or weakest_bit_s)
        send_s, receive_s = copy_bits / up.bit_s, result_bits / down.bit_s
        receive_j = uav.receive_power_w * receive_s
        cost = prices.work_per_s * (send_s + encode_s) + prices.receive_per_j * receive_j
        server_rate, memory_rate = (
            base.server_operations_per_s or math.inf,
            base.server_symbols_per_s,
        )
        server_bytes = base.server_memory_bytes or math.inf
        station_bytes = base.memory_bytes or base.servers * server_bytes
        fits = held_bytes <= min(server_bytes, station_bytes)
        links[base.name] = LinkCosts(
            send_s,
            physical * receive_s,
            up.radio_share,
            down.radio_share,
            physical * base.round_trip_s,
            send_s * uav.transmit_power_w,
            receive_j,
            base.price_per_copy,
            cost + base.price_per_copy,
            operations / server_rate + (input_symbols + result_symbols) / (memory_rate or math.inf),
            operand_symbols / (memory_rate or server_rate),
            fits,
            physical and fits and _SYMBOL_BYTES * operand_symbols + held_bytes <= station_bytes,
            bit_s and up.bit_s,
        )

    local_s = operation_s * operations
    costs = JobCosts(
        code,
        physical * code.plain_copies,
        local_s,
        encode_s,
        pack_s,
        decode_s,
        assemble_s if physical else decode_s,
        scenario.deadline_s or code.threshold * local_s,
        at.power_w,
        physical * scenario.time.period_s,
        shape[0] / (shape[0] + shape[2]),
        copy_bits / 8,
        result_bits / 8,
        links,
    )
    hover_cost = prices.hover_per_j * costs.propulsion_power_w * costs.deadline_s
    figures = [local_s, prices.work_per_s * local_s, hover_cost]
    figures += [link.send_s + link.receive_s for link in links.values()]
    if not max(figures) < _MOST_COST:
        raise InputError(
            f"a job of size {shape} at {home.name} comes to {max(figures):.0e} seconds or dollars; "
            "check the units of clock_hz, the radio and the prices"
        )
    return costs


def is_physical(scenario: Scenario) -> bool:
    return scenario.accounting == "physical"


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
