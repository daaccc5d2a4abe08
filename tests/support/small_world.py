"""A scenario whose times can be worked out by hand, and plans with given orders for it."""

from skydot import load_scenario, plan
from skydot.planner.internal import played_out

SIZE = 100
MATRIX_BYTES = 8 * SIZE**2
RATE = 8 * MATRIX_BYTES  # A link at this rate carries A, B or C in one second.


def small_world(uavs=1, stations=1, uav=None, base=None, **keys):
    """Coding takes no time. A server takes 2 s for a copy, and the UAV 1 s."""
    kind = {"name": "u", "battery_mah": 0, "hover_power_w": 1, "coding_symbols_per_s": 1e18}
    kind |= {"operations_per_s": SIZE**3 / 4, "transmit_power_w": 10, "receive_power_w": 0}
    station = {"servers": 8, "link_rate_bit_s": RATE} | (base or {})
    return load_scenario(
        {
            "dtype": "float64",
            "demand": {"sizes": [SIZE]},
            "latency": {"shift_s": 2},
            "uav_types": [kind | (uav or {})],
            "charging_stations": [{"name": f"cs{n}"} for n in range(uavs)],
            "base_stations": [station | {"name": name} for name in "abcd"[:stations]],
        }
        | keys
    )


def ordering(scenario, *rounds, upload_once=()):
    """A plan in which every UAV gives these orders, each (local, offload, deadline_s)."""
    made = plan(load_scenario(scenario, {"deadline_s": 1, "latency": None}), "all-local")
    (schedule,), k = made.schedules, scenario.code.threshold
    names, shared = ("local", "offload", "deadline_s"), {"node": None, "upload_once": upload_once}
    decisions = tuple(
        first.model_copy(
            update=dict(zip(names, orders, strict=True)) | shared | {"stage": stage, "missing": k}
        )
        for first in schedule.decisions
        if first.stage == 2
        for stage, orders in enumerate(rounds, 2)
    )
    stations = tuple(base.name for base in scenario.base_stations)
    schedule = schedule.model_copy(update={"decisions": decisions, "subscriptions": stations})
    return played_out(made.model_copy(update={"schedules": (schedule,), "scenario": scenario}))
