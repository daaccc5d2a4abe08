"""Speed of the adaptive planner and of the simulator."""

import argparse
import math
import random
import resource
import statistics
import time
from pathlib import Path

import gymnasium

import skydot.gym  # noqa: F401
from skydot import fly, load_scenario, plan
from skydot.planner.internal import replan

SITES = Path(__file__).resolve().parents[2] / "shared/data/sites/melbourne.csv"


def large_fleet(uavs=1000):
    """No two UAVs or stations are alike, and there are fewer servers than the UAVs would use."""
    draw = random.Random(0)

    def place():
        return {"x_m": draw.uniform(-1000, 1000), "y_m": draw.uniform(-700, 700)}

    if SITES.exists():
        real = load_scenario("stragglers", {"base_stations": [{"file": str(SITES), "servers": 1}]})
        sites = [{"x_m": each.x_m, "y_m": each.y_m} for each in real.base_stations]
    else:
        print(f"Placing stations at random: {SITES.name} is not beside the checkout.")
        sites = [place() for _ in range(125)]

    def latency():
        odds = {
            "loss_probability": draw.uniform(0, 0.3),
            "outage_probability": draw.uniform(0, 0.1),
        }
        return {"shift_s": draw.uniform(0.2, 1), "mean_s": draw.uniform(0.5, 2), **odds}

    changes = {
        "stages": 10,
        "weather.strong_wind_probability": 0.1,
        "demand": {"sizes": [240, 360, 480, 1080], "independent": True},
        "charging_stations": [{"name": f"cs{n}", **place()} for n in range(uavs)],
        "base_stations": [
            {
                "name": f"bs{n}",
                "servers": 16,
                "subscription_per_period": draw.uniform(0.2, 2),
                "latency": latency(),
                **site,
            }
            for n, site in enumerate(sites)
        ],
    }
    return load_scenario("stragglers", changes)


def fleet_on_routes(sizes, uavs=100):
    """The same stations, and UAVs that each fly 6 km between random waypoints in 60 periods."""
    draw = random.Random(1)

    def route():
        waypoints = [[draw.uniform(-1000, 1000), draw.uniform(-700, 700)]]
        while sum(map(math.dist, waypoints, waypoints[1:])) < 6000:
            waypoints.append([draw.uniform(-1000, 1000), draw.uniform(-700, 700)])
        return {"waypoints_m": waypoints, "speed_m_s": 10, "loop": True}

    changes = {
        "stages": 4,
        "time.periods_per_slot": 60,
        "demand": {"sizes": sizes, "independent": True},
        "radio.model": "3gpp-uma-av",
        "prices.per_handover": 0.05,
        "uav_types.small.battery_mah": 9000,
        "uav_types.large.battery_mah": 16000,
        "uav_types.*.hover_height_m": 60,
        "charging_stations": [{"name": f"cs{n}", "route": route()} for n in range(uavs)],
    }
    return load_scenario(large_fleet(1), changes)


def plan_and_fly(title, scenario):
    made, seconds = timed(lambda: plan(scenario))
    peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(
        f"{title}: {seconds:.1f} s, of which HiGHS {made.solver.solve_s:.1f} s; "
        f"{peak_gb:.2f} GB; gap {made.solver.gap:.1%}"
    )
    mission, seconds = timed(lambda: fly(scenario, made, simulate=True, jobs=96_000))
    print(
        f"  flown at {96_000 / seconds:,.0f} jobs a second; predicted cost "
        f"{mission.predicted_cost:.3f}, realised {mission.realised_cost:.3f}",
        flush=True,
    )


def timed(work):
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--routes",
        type=int,
        nargs="+",
        metavar="N",
        help="plan only UAVs on routes, with jobs of these sizes",
    )
    sizes = parser.parse_args().routes
    one = load_scenario(
        "stragglers", {"charging_stations": [{"name": "cs1", "x_m": 400}], "stages": 10}
    )
    first = plan(one)  # Also loads the kernels.
    seconds = statistics.median(timed(lambda: replan(first, one))[1] for _ in range(21))
    print(f"one UAV re-plans (2 types, 3 sizes, 2 stations, z = 10): {1e3 * seconds:.0f} ms")

    if sizes:
        return plan_and_fly("100 UAVs on routes of 60 periods", fleet_on_routes(sizes))
    plan_and_fly("1,000 UAVs, 125 stations, z = 10", large_fleet())

    made = plan("stragglers")
    _, seconds = timed(lambda: fly("stragglers", made, simulate=True, jobs=100_000))
    print(f"simulator at k = 4: {100_000 / seconds:,.0f} jobs a second")

    env = gymnasium.make("skydot/Offloading-v1", scenario="stragglers", plan=made)
    print(
        f"the plan as an agent: {50_000 / timed(lambda: step(env, 50_000))[1]:,.0f} steps a second"
    )


def step(env, count):
    env.reset(seed=0)
    for _ in range(count):
        if env.step(env.unwrapped.plan_action())[2]:
            env.reset()


if __name__ == "__main__":
    main()
