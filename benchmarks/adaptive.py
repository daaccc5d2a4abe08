"""Speed of the adaptive planner and of the simulator."""

import random
import resource
import statistics
import time

from skydot import fly, load_scenario, plan
from skydot.planner.internal import replan


def large_fleet(uavs=1000, stations=50):
    """No two UAVs or stations are alike, and there are fewer servers than the UAVs would use."""
    draw = random.Random(0)

    def place():
        return {"x_m": draw.uniform(0, 4000), "y_m": draw.uniform(0, 4000)}

    def latency():
        odds = {
            "loss_probability": draw.uniform(0, 0.3),
            "outage_probability": draw.uniform(0, 0.1),
        }
        return {"shift_s": draw.uniform(0.2, 1), "mean_s": draw.uniform(0.5, 2), **odds}

    changes = {
        "stages": 10,
        "weather.strong_wind_probability": 0.4,
        "demand": {"sizes": [240, 360, 480, 1080], "independent": True},
        "charging_stations": [{"name": f"cs{n}", **place()} for n in range(uavs)],
        "base_stations": [
            {
                "name": f"bs{n}",
                "servers": 120,
                "subscription_per_period": draw.uniform(1, 10),
                "latency": latency(),
                **place(),
            }
            for n in range(stations)
        ],
    }
    return load_scenario("stragglers", changes)


def timed(work):
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def main():
    one = load_scenario(
        "stragglers", {"charging_stations": [{"name": "cs1", "x_m": 400}], "stages": 10}
    )
    first = plan(one)  # Also loads the kernels.
    seconds = statistics.median(timed(lambda: replan(first, one))[1] for _ in range(21))
    print(f"one UAV re-plans (2 types, 3 sizes, 2 stations, z = 10): {1e3 * seconds:.0f} ms")

    scenario = large_fleet()
    large, seconds = timed(lambda: plan(scenario))
    peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    quotas = 1 - large.forecast.lower_bound / large.forecast.search_value
    print(
        f"1,000 UAVs, 50 stations, z = 10: {seconds:.1f} s, "
        f"of which HiGHS {large.solver.solve_s:.1f} s; "
        f"{peak_gb:.2f} GB; gap {large.solver.gap:.2%}; quotas add at most {quotas:.1%}"
    )

    made = plan("stragglers")
    _, seconds = timed(lambda: fly("stragglers", made, simulate=True, jobs=100_000))
    print(f"simulator at k = 4: {100_000 / seconds:,.0f} jobs a second")


if __name__ == "__main__":
    main()
