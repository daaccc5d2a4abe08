"""The studies of the paper's section VI. Each solves the built-in scenario and returns rows."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from skydot.planner import Plan, Scenario, load_scenario, plan
from skydot.planner.internal import (
    Node,
    Order,
    Solver,
    build_tree,
    evaluate,
    follow,
    price_reservation,
    recovery_threshold,
    reserve,
    scenario_dict,
)

Row = dict[str, Any]

STAGES = (3, 4, 5, 6)
SIZES = (240, 360, 480, 1080)
_CERTAIN_LOSS = 4  # That is k.

# Table IV: UAV 1's copies (local, offloaded) at stage 2, then at stage 3.
_LOCAL, _EIGHT = (4, 0, 0, 0), (0, 8, 0, 0)
TABLE_IV = {
    3: {240: _LOCAL, 360: _EIGHT, 480: _EIGHT, 1080: _EIGHT},
    4: {240: _LOCAL, 360: _LOCAL, 480: _LOCAL, 1080: (0, 4, 0, 8)},
    5: dict.fromkeys(SIZES, _LOCAL),
    6: dict.fromkeys(SIZES, _LOCAL),
}


def paper(changes: Mapping[str, Any] | None = None, uavs: int = 6, bases: int = 2) -> Scenario:
    """The published accounting with a shortfall in every stage, on the first UAVs and stations."""
    data = scenario_dict(load_scenario("paper"))
    data["charging_stations"] = data["charging_stations"][:uavs]
    data["base_stations"] = data["base_stations"][:bases]
    data |= {"accounting": "published", "shortfall": {"copies_lost": [_CERTAIN_LOSS]}}
    return load_scenario(data, changes)


def crash_penalty() -> list[Row]:
    return [_phase_one(0.3, penalty / 20) for penalty in range(61)]


def weather() -> list[Row]:
    return [_phase_one(wind / 20, penalty) for penalty in (0, 1, 2, 4) for wind in range(21)]


def cost_structure() -> list[Row]:
    """No local work, and the stage 2 offload fixed. The one base station has all 60 servers."""
    scenario = paper({"demand": {"sizes": [1080]}, "base_stations.bs1.servers": 60}, bases=1)
    tree, fleet = build_tree(scenario, 1), reserve(scenario, [1], Solver())[1]
    rows = []
    for sent in range(4, 11):

        def rule(node: Node, _station: int, least: int, _free: object, sent: int = sent) -> Order:
            return Order(0, {"bs1": least if node.parent else sent})

        tally = evaluate(tree, fleet, follow(tree, fleet, ["bs1"], rule))[0]
        by_stage = {
            f"stage_{n}": sum(cost for (stage, _), cost in tally.dollars.items() if stage == n)
            for n in (1, 2, 3)
        }
        rows.append({"offloaded": sent, **by_stage, "cost": tally.cost})
    return rows


def stages() -> list[Row]:
    return [{"z": z, **_phase_two(plan(paper({"stages": z}, uavs=1)))} for z in STAGES]


def table_iv() -> list[Row]:
    """Subscriptions and copies are those of figure 13's one UAV; servers, the whole network's."""
    rows = []
    for z in STAGES:
        alone, (network,) = plan(paper({"stages": z}, uavs=1)), plan(paper({"stages": z})).schedules
        costs = {"cost": _phase_two(alone)["cost"], "table_cost": _cost_of_table_iv(alone.scenario)}
        for size in SIZES:
            row: Row = {
                "z": z,
                "size": size,
                "subscriptions": " ".join(alone.schedules[0].subscriptions),
            }
            for each in alone.schedules[0].decisions:
                if each.size[0] == size and each.stage <= 3:
                    row[f"local_{each.stage}"] = each.local
                    row[f"offload_{each.stage}"] = sum(each.offload.values())
            decisions = [each for each in network.decisions if each.size[0] == size]
            for base in ("bs1", "bs2"):
                row[f"servers_{base}"] = max(
                    sum(each.offload.get(base, 0) for each in decisions if each.stage == stage)
                    for stage in range(2, z + 1)
                )
            row["nearest"] = all(
                set(each.offload) <= {"bs1" if each.station <= "cs3" else "bs2"}
                for each in decisions
            )
            rows.append(row | costs)
    return rows


def _cost_of_table_iv(scenario: Scenario) -> float:
    """Infinite if the model does not allow its copies."""
    tree, fleet = build_tree(scenario, 1), reserve(scenario, [1], Solver())[1]

    def rule(node: Node, *_: object) -> Order:
        copies = TABLE_IV[scenario.stages][node.sizes[0][0]]
        local, sent = copies[2 * node.stage - 4 :][:2] or (0, 0)
        return Order(local, {"bs1": sent} if sent else {})

    followed = follow(tree, fleet, ["bs1"] * any(rule(node).sent for node in tree.nodes), rule)
    if any(order != rule(node) for (node, _), order in followed.orders.items()):
        return math.inf
    return evaluate(tree, fleet, followed)[0].cost


def hover_cost() -> list[Row]:
    price = paper().prices.hover_per_j
    return [
        {
            "z": z,
            "hover_factor": factor,
            **_phase_two(plan(paper({"stages": z, "prices.hover_per_j": factor * price}, 1, 1))),
        }
        for z in STAGES
        for factor in (1, 1.5, 2, 2.5, 3)
    ]


def shortfall_probability() -> list[Row]:
    rows = []
    for z in STAGES:
        for tenths in range(11):
            chances = [tenths / 10, 1 - tenths / 10]
            law = {"copies_lost": [_CERTAIN_LOSS, 0], "probabilities": chances}
            made = plan(paper({"stages": z, "shortfall": law}, 1, 1))
            rows.append({"z": z, "probability": chances[0], **_phase_two(made)})
    return rows


def threshold() -> list[Row]:
    """The codes with st = 4. The paper's s = 3 and 5 would need fractions of a block."""
    rows = []
    for s in (1, 2, 4):
        k = int(recovery_threshold(s, 4 // s))
        scenario = paper({"code": {"s": s, "t": 4 // s}, "shortfall.copies_lost": [k]}, 1, 1)
        rows.append({"s": s, "k": k, **_phase_two(plan(scenario))})
    return rows


def threshold_formula() -> list[Row]:
    """Equation 1 with t = 4/s, whole or not."""
    return [{"s": s, "k": recovery_threshold(s, 4 / s)} for s in range(1, 6)]


def uav_types() -> list[Row]:
    rows = []
    for kind in paper().uav_types:
        made = plan(paper({"charging_stations.cs1.uav_type": kind.name}, 1, 1))
        first = made.by_stage["phase_one"].cost
        second = made.expected_cost - first
        rows.append(
            {"type": kind.name, "phase_one": first, "phase_two": second, "cost": first + second}
        )
    return rows


def schemes(seed: int) -> list[Row]:
    """The built-in scenario's two shortfall outcomes; with one, the mean loss would be the loss."""
    uncertain = load_scenario("paper").shortfall.model_dump(mode="json", exclude_none=True)
    rows = []
    for price in (0.05, 0.25, 0.5, 1, 2, 3, 4, 6, 8):
        scenario = paper({"shortfall": uncertain, "base_stations.*.price_per_copy": price})
        best, mean = plan(scenario), plan(scenario, "evf")
        draws = [plan(scenario, "random", seed=20 * seed + n).expected_cost for n in range(20)]
        rows.append(
            {
                "price_per_copy": price,
                "sip": best.expected_cost,
                "evf": mean.expected_cost,
                "random": float(np.mean(draws)),
                "sip_offloaded": _phase_two(best)["offloaded"],
                "evf_offloaded": _phase_two(mean)["offloaded"],
            }
        )
    return rows


def _phase_one(wind: float, penalty: float) -> Row:
    scenario = paper({"weather.strong_wind_probability": wind, "prices.crash_penalty": penalty})
    fleet = reserve(scenario, [1], Solver())[1]
    tally = price_reservation(scenario, 1, fleet)
    return {
        "wind_probability": wind,
        "penalty": penalty,
        "type": " ".join(sorted({uav.name for uav in fleet})),
        "stage_1": tally.dollars[0, "reservation"],
        "stage_2": tally.cost - tally.dollars[0, "reservation"],
        "cost": tally.cost,
    }


def _phase_two(made: Plan) -> Row:
    """Phase two's costs, and stage 2's copies: in all, and local ones by size."""
    first = [each for each in made.schedules[0].decisions if each.stage == 2]
    return {
        **{f"stage_{n}": made.by_stage[str(n)].cost for n in (1, 2, 3)},
        "cost": made.expected_cost - made.by_stage["phase_one"].cost,
        "local": sum(each.local for each in first),
        "offloaded": sum(sum(each.offload.values()) for each in first),
        **{f"local_at_{n}": sum(each.local for each in first if each.size[0] == n) for n in SIZES},
    }
