"""The default plan against every other method and "send k + j and wait", on random scenarios.

All fly in the simulator on the same draws. Rivals are screened on a few jobs, and the best flown
on more. One that breaks the scenario's limits does not count.
"""

import argparse
import itertools
import math
import random
import time
import warnings
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from skydot import InputError, Policy, Split, fly, load_scenario, plan
from skydot.planner.internal import job_costs, latency_at, median_s

METHODS = "sip", "evf", "all-offload", "all-local", "random"
TRACE = {"samples_s": [0.1] * 24 + [9, 8, 7, 5, 3, 1], "sample_interval_s": 2}


def random_scenario(seed):
    draw = random.Random(seed)

    def place():
        return {"x_m": draw.uniform(0, 700), "y_m": draw.uniform(0, 700)}

    def latency():
        law = {"shift_s": draw.uniform(0.1, 1)}
        law |= draw.choice(
            [{}, {"pareto_shape": 1.5}, TRACE, *[{"mean_s": draw.uniform(0.2, 2)}] * 3]
        )
        law["loss_probability"] = draw.choice([0, 0.05, 0.2, 0.4])
        if draw.random() < 0.4:
            law |= {"slow_probability": 0.15, "slow_factor": 8} | draw.choice(
                [{}, {"slow_spell_s": 30}]
            )
        if draw.random() < 0.4:
            law |= {"outage_probability": draw.uniform(0.05, 0.3)} | draw.choice(
                [{}, {"outage_spell_s": draw.choice([20, 100])}]
            )
        return law

    def station(number):
        servers = draw.choice([1, 2, 4, 6, 8, 16])
        speeds = {"server_speeds": [draw.choice([1, 1, 0.5, 0.2]) for _ in range(servers)]}
        return (
            place()
            | (speeds if draw.random() < 0.25 else {})
            | {
                "name": f"bs{number}",
                "servers": servers,
                "subscription_per_period": draw.choice([0, 0.2, 1]),
                "server_operations_per_s": draw.choice([2e8, 2e9]),
                "latency": latency(),
            }
        )

    bursts = {"sizes": [120, 1080], "probabilities": [0.9, 0.1], "independent": True}
    sizes = {"sizes": draw.sample([240, 360, 480, 720, 1080], draw.randint(1, 2))}
    changes = {
        "stages": draw.randint(2, 5),
        "code": dict(zip("st", draw.choice([(1, 2)] * 3 + [(2, 1), (2, 2), (1, 3)]), strict=True)),
        "demand": bursts if draw.random() < 0.3 else sizes | {"independent": draw.random() < 0.5},
        "weather.strong_wind_probability": draw.choice([0, 0.1, 0.4]),
        "prices.per_round": draw.choice([0, 0, 0.2]),
        "prices.shortfall_penalty": draw.choice([0, 0, 2]),
        "charging_stations": [{"name": f"cs{n}", **place()} for n in range(draw.randint(1, 6))],
        "base_stations": [station(number) for number in range(draw.randint(1, 3))],
    }
    scenario = load_scenario("stragglers", changes)
    if draw.random() < 0.25:  # A limit a little tighter than what the cheapest plan keeps.
        records = fly(scenario, simulate=True, jobs=1500).records
        largest = max(each.size for each in records)
        usual_s = np.quantile([each.latency_s for each in records if each.size == largest], 0.9)
        limit = {"finish_by_s": usual_s * draw.uniform(0.9, 1.1), "finish_probability": 0.9}
        scenario = load_scenario(scenario, {"objective": limit})
    return scenario


class SendAndWait(Policy):
    """What is missing and ``spare`` more, to some stations in turn, in every round."""

    def __init__(self, scenario, stations, spare, patience):
        self.rounds, self.name = (
            scenario.stages - 1,
            f"k + {spare} to {'+'.join(b.name for b in stations)}, wait ×{patience}",
        )
        self._scenario, self._stations, self._spare, self._patience = (
            scenario,
            stations,
            spare,
            patience,
        )
        self._splits = {}

    def decide(self, situation):
        count = (
            situation.plain_shortfall
            if self._spare == "plain"
            else situation.shortfall + self._spare
        )
        if (key := (count, situation.shape)) not in self._splits:
            scenario, stations = self._scenario, self._stations
            costs = job_costs(
                scenario, scenario.charging_stations[0], scenario.uav_types[-1], situation.shape
            )
            usual_s = max(
                median_s(latency_at(scenario, b), costs.links[b.name].server_s) for b in stations
            )
            offload = {b.name: len(range(n, count, len(stations))) for n, b in enumerate(stations)}
            waves = math.ceil(count / sum(b.servers for b in stations))
            self._splits[key] = Split(0, offload, self._patience * waves * usual_s)
        return self._splits[key]


def keeps_limits(scenario, mission, slack=0.0):
    if not (limit_s := scenario.objective.finish_by_s):
        return True
    groups = defaultdict(list)
    for each in mission.records:
        groups[each.station, each.size].append(each.latency_s <= limit_s)
    promised = scenario.objective.finish_probability
    return all(np.mean(own) >= promised - slack / math.sqrt(len(own)) for own in groups.values())


def race(seed):
    warnings.simplefilter("ignore")
    scenario, start = random_scenario(seed), time.perf_counter()
    try:
        ours = plan(scenario)
    except InputError:
        ours = None
    planning_s, rivals = time.perf_counter() - start, {}
    for method in METHODS:
        rivals[method] = {"plan": plan(scenario, method, time_limit_s=3)}
    bases = scenario.base_stations
    groups = [[base] for base in bases] + [list(bases)] * (len(bases) > 1)
    spares = [0, 1, 2, 4] + ["plain"] * (scenario.code.s > 1)
    for each in itertools.product(groups, spares, (1.5, 4, 20)):
        policy = SendAndWait(scenario, *each)
        rivals[policy.name] = {"plan": ours or rivals["sip"]["plan"], "policy": policy}

    def flown(options, jobs, draws=seed):
        return fly(scenario, simulate=True, jobs=jobs, seed=draws, **options)

    best = list(rivals)
    for jobs, kept in (60, 10), (500, 2):
        missions = {name: flown(rivals[name], jobs) for name in best}
        best = [name for name in best if keeps_limits(scenario, missions[name], slack=0.7)]
        best = sorted(best, key=lambda name: missions[name].realised_cost)[:kept]
    if ours:  # Other types meet other crashes, which a few jobs cannot tell apart.
        best += [
            name
            for name in METHODS
            if rivals[name]["plan"].forecast.cost < 1.03 * ours.expected_cost
        ][:1]
    ratio, rival = 0, None
    for jobs in (5000, 50_000):  # More jobs only where it is close.
        missions = {name: flown(rivals[name], jobs, seed + jobs) for name in dict.fromkeys(best)}
        costs = {n: m.realised_cost for n, m in missions.items() if keeps_limits(scenario, m)}
        rival = min(costs, key=costs.get, default=None) if best else rival
        if ours is None:
            return {"seed": seed, "refused": True, "rival": rival}
        own = flown({"plan": ours}, jobs, seed + jobs)
        ratio = own.realised_cost / costs.get(rival, math.inf) if best else ratio
        error = own.predicted_cost / own.realised_cost - 1
        tail_error = own.predicted_p99_latency_s / own.p99_latency_s - 1
        if ratio < 1.01 and abs(error) < 0.015 and abs(tail_error) < 0.08:
            break
        best = [rival] * (ratio >= 1.01)
    return {
        "seed": seed,
        "ratio": ratio,
        "rival": rival,
        "over_bound": ours.expected_cost / ours.solver.lower_bound - 1,
        "cost_error": error,
        "interval": np.ptp(own.realised_interval or [0]) / 2 / own.realised_cost,
        "p99_error": tail_error,
        "kept_limits": keeps_limits(scenario, own, slack=0.6),
        "planning_s": planning_s,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=3000, help="seed")
    parser.add_argument("--count", type=int, default=100)
    options, rows = parser.parse_args(), []
    with ProcessPoolExecutor() as pool:
        for row in pool.map(race, range(options.first, options.first + options.count)):
            print(
                {k: round(v, 3) if isinstance(v, float) else v for k, v in row.items()}, flush=True
            )
            rows.append(row)
    planned = [row for row in rows if "ratio" in row]
    kept_by_rival = sum(bool(row["rival"]) for row in rows if "refused" in row)
    print(
        f"Refused: {len(rows) - len(planned)}, of which a rival kept the limit in {kept_by_rival}"
    )
    print(f"Limits broken: {sum(not row['kept_limits'] for row in planned)}")
    off = [row for row in planned if abs(row["cost_error"]) > 0.02]
    beyond = sum(abs(row["cost_error"]) > row["interval"] for row in off)
    print(f"Cost missed by over 2%: {len(off)}, of which outside the 95% interval {beyond}")
    for key in ("ratio", "over_bound", "cost_error", "p99_error", "planning_s"):
        values = np.abs([row[key] for row in planned if row[key] or key != "ratio"])
        print(f"{key:11} median {np.median(values):.3f}, worst {values.max():.3f}")


if __name__ == "__main__":
    main()
