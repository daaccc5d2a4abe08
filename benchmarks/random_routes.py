"""The plan against simple rules, on random routes. All fly in the simulator, on the same draws.

A rule sends to the nearest station in reach, to the one with the strongest signal, or to one fixed
station; or it computes everything on board. Each is tried with several numbers of spare copies and
deadlines. It is also tried with a least link rate below which it stays on board. Rules are screened
on a few flights, and the best are flown on more.

The plan knows the radio map, and the rules see only the present links. The figure `other_map` is
the cost of a plan that was made for a wrong map, divided by that of the right plan.
"""

import argparse
import itertools
import math
import random
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from skydot import Policy, Split, fly, load_scenario, plan
from skydot.planner.internal import FlightState, Point, job_costs, latency_at, median_s, type_named


def random_scenario(seed):
    draw = random.Random(seed)
    side_m, periods = draw.choice([1000, 2000, 4000]), draw.randint(8, 24)

    def place():
        return [draw.uniform(0, side_m), draw.uniform(0, side_m)]

    def route():
        waypoints = [
            place() + [draw.uniform(25, 120)] * (draw.random() < 0.5)
            for _ in range(draw.randint(2, 4))
        ]
        pauses_s = [draw.choice([0, 0, 20]) for _ in waypoints]
        own = {"speed_m_s": draw.uniform(5, 20), "pauses_s": pauses_s, "loop": draw.random() < 0.3}
        return {"waypoints_m": waypoints} | own

    def station(number):
        law = {"shift_s": draw.uniform(0.05, 0.5), "mean_s": draw.uniform(0.05, 1)}
        law["loss_probability"] = draw.choice([0, 0.05, 0.2])
        law |= draw.choice([{}, {"slow_probability": 0.1, "slow_factor": 8}])
        law |= draw.choice([{}, {}, {"outage_probability": 0.1}])
        return dict(zip(("x_m", "y_m"), place(), strict=True)) | {
            "name": f"bs{number}",
            "servers": draw.choice([2, 4, 8, 16]),
            "subscription_per_period": draw.choice([0, 0.02, 0.2]),
            "server_operations_per_s": draw.choice([2e8, 1e10]),
            "latency": law,
        }

    radios = [{"model": "3gpp-uma-av", "map_seed": seed}] * 3 + [{"least_snr_db": -10}]
    sizes = draw.sample([240, 360, 480, 720], draw.randint(1, 2))
    # The reservation is free, since a large cost that all share would hide the differences.
    prices = {"reservation_per_mah": 0, "per_handover": draw.choice([0, 0.05, 0.3])}
    return load_scenario(
        {
            "stages": draw.randint(2, 4),
            "time": {"periods_per_slot": periods, "period_s": 15},
            "demand": {"sizes": sizes, "independent": True},
            "prices": prices,
            "radio": draw.choice(radios),
            "uav_types": [
                {
                    "name": "quad",
                    "battery_mah": 9000,
                    "clock_hz": 1e9,
                    "mass_kg": 4,
                    "hover_height_m": 60,
                }
            ],
            "charging_stations": [
                {"name": f"u{n}", "route": route()} for n in range(draw.choice([1, 1, 2, 3]))
            ],
            "base_stations": [station(number) for number in range(draw.randint(2, 5))],
        }
        | draw.choice([{}, {}, {"dtype": "float32"}])
    )


class Rule(Policy):
    """``target`` is "nearest", "strongest" or a station's name. Any other text stays on board."""

    def __init__(self, scenario, target, spare=0, patience=1, least_mbit_s=0):
        self.rounds, self._scenario, self._splits = scenario.stages - 1, scenario, {}
        self.settings = target, spare, patience, least_mbit_s
        self.name = f"{target}, k + {spare}, wait ×{patience}, above {least_mbit_s} Mbit/s"

    def decide(self, situation):
        key = situation.position_m, situation.shape, situation.shortfall
        if key not in self._splits:
            self._splits[key] = self._split(situation)
        return self._splits[key]

    def _split(self, situation):
        scenario, (target, spare, patience, least_mbit_s) = self._scenario, self.settings
        rates, here = situation.link_rates_bit_s, Point(*situation.position_m)
        bases = [base for base in scenario.base_stations if rates[base.name] > least_mbit_s * 1e6]
        if target == "nearest":
            bases.sort(key=lambda base: math.dist(here, (base.x_m, base.y_m, base.height_m)))
        elif target == "strongest":
            bases.sort(key=lambda base: -rates[base.name])
        else:
            bases = [base for base in bases if base.name == target]
        if not bases:
            return None
        base, count, uav = bases[0], situation.shortfall + spare, type_named(scenario, "quad")
        home, at = scenario.charging_stations[0], FlightState(here, 0)
        link = job_costs(scenario, home, uav, situation.shape, None, [base], at).links[base.name]
        usual_s = math.ceil(count / base.servers) * median_s(
            latency_at(scenario, base), link.server_s
        )
        return Split(0, {base.name: count}, patience * usual_s + count * link.receive_s)


def race(seed):
    warnings.simplefilter("ignore")
    scenario, start = random_scenario(seed), time.perf_counter()
    ours = plan(scenario)
    planning_s, fleet = time.perf_counter() - start, len(scenario.charging_stations)

    def flown(jobs, made=ours, policy=None):
        flight = fleet * scenario.time.periods(1)
        jobs = flight * math.ceil(jobs / flight)
        return fly(scenario, made, policy=policy, simulate=True, jobs=jobs, seed=seed + jobs)

    def best(rules, jobs, kept):
        return sorted(rules, key=lambda each: flown(jobs, policy=each).realised_cost)[:kept]

    targets = ["nearest", "strongest", *(base.name for base in scenario.base_stations)]
    rough = [Rule(scenario, target, 1, 4, least) for target in targets for least in (0, 2, 5)]
    rules = [
        Rule(scenario, each.settings[0], spare, patience, each.settings[3])
        for each in best(rough, 100, 3)
        for spare, patience in itertools.product((0, 1, 2, 4), (1.5, 3, 8))
    ]
    (rule,) = best([*best(rules, 150, 4), Rule(scenario, "all local")], 1200, 1)
    own, rival = flown(10_000), flown(10_000, policy=rule)
    row = {
        "seed": seed,
        "ratio": own.realised_cost / rival.realised_cost,
        "rival": rule.name,
        "cost_error": own.predicted_cost / own.realised_cost - 1,
        "energy_error": own.predicted_energy_j / own.realised_energy_j - 1,
        "planning_s": planning_s,
    }
    if scenario.radio.model != "paper" and seed % 3 == 0:
        mistaken = plan(load_scenario(scenario, {"radio.map_seed": seed + 1}))
        row["other_map"] = flown(2000, mistaken).realised_cost / own.realised_cost
        row["other_map_to_rival"] = row["other_map"] * row["ratio"]
    return row


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--first", type=int, default=500, help="seed")
    parser.add_argument("--count", type=int, default=50)
    options, rows = parser.parse_args(), []
    with ProcessPoolExecutor() as pool:
        for row in pool.map(race, range(options.first, options.first + options.count)):
            shown = {k: round(v, 3) if isinstance(v, float) else v for k, v in row.items()}
            print(shown, flush=True)
            rows.append(row)
    for key in (
        "ratio",
        "cost_error",
        "energy_error",
        "other_map",
        "other_map_to_rival",
        "planning_s",
    ):
        if len(values := np.abs([row[key] for row in rows if key in row])):
            print(
                f"{key:18} of {len(values)}: median {np.median(values):.3f},"
                f" worst {values.max():.3f}"
            )


if __name__ == "__main__":
    main()
