"""A UAV flies the corridor for real: real products, across links whose rates follow the route.

Run as root: python benchmarks/corridor.py. It takes four minutes, since the flight is in real time.

The master and the three base stations are hosts of emulated_hosts.py. Twenty times a second, each
station's link is set to the rate that the channel model gives at the UAV's position. So the rates
also change during a job, which the plan leaves out. No delay is injected, and no result held back.

The route, the radio and the stations' places and prices are those of the scenario. The servers and
the master are this machine's, so they are calibrated first. The master is then declared too weak to
compute, since it would otherwise keep all the work.
"""

import argparse
import signal
import sys
import threading
import time
from pathlib import Path

import emulated_hosts as emulated
import numpy as np

import skydot
from skydot.fit.calibration import calibrate
from skydot.planner.internal import trajectory, uplink_rates_bit_s

CORRIDOR = Path(__file__).resolve().parents[1] / "tests/cases/scenarios/corridor.toml"
RADIO_MBIT_S, DELAY_S = 40, 0.01  # The UAV's own link, and the delay one way.
NO_LINK_MBIT_S = 0.2  # A link cannot have no rate. At this one a copy would take a minute.
SERVERS = 2
MEASURED_OF_A_STATION = "latency", "round_trip_s", "server_operations_per_s", "server_symbols_per_s"


def real_scenario(corridor, measured, map_seed):
    changes = {key: measured[key] for key in ("dtype", "time_scale")} | {
        "radio.map_seed": map_seed,
        "objective.deadline_margin": measured["objective"]["deadline_margin"],
        "uav_types.quad.operations_per_s": 1e5,
        "uav_types.quad.coding_symbols_per_s": measured["uav_types"][0]["coding_symbols_per_s"],
        "uav_types.quad.radio_rate_bit_s": RADIO_MBIT_S * 1e6,
        "base_stations.*.servers": SERVERS,
    }
    for base in measured["base_stations"]:
        for key in base.keys() & MEASURED_OF_A_STATION:
            changes[f"base_stations.{base['name']}.{key}"] = base[key]
    return skydot.load_scenario(corridor, changes)


def follow_route(scenario, hosts, began_at, landed):
    (uav,), (home,) = scenario.uav_types, scenario.charging_stations
    path = trajectory(home.route, uav.hover_height_m)
    while not landed.wait(0.05):
        position = path.position(max(0, time.monotonic() - began_at))
        for name, bit_s in uplink_rates_bit_s(scenario, uav, position).items():
            emulated.set_link_rate(hosts[name], bit_s / 1e6 or NO_LINK_MBIT_S)


def fly_for_real(map_seed):
    corridor = skydot.load_scenario(CORRIDOR)
    (size,), period_s = corridor.demand.sizes, corridor.time.period_s
    hosts = dict(zip((base.name for base in corridor.base_stations), emulated.EDGES, strict=False))
    layout = {"stations": dict.fromkeys(hosts, SERVERS), "nodes": hosts}
    with skydot.Cluster(**layout, address=emulated.ADDRESS) as cluster:
        scenario = real_scenario(
            corridor, calibrate(cluster, size, 4, 60, lambda _: None), map_seed
        )
        plan = skydot.plan(scenario)
        periods = scenario.time.periods(1)
        simulated = skydot.fly(scenario, plan, simulate=True, jobs=200 * periods).records
        predicted_s = np.reshape([each.latency_s for each in simulated], (-1, periods))
        began_at, landed, measured_s = time.monotonic() + 1, threading.Event(), []
        threading.Thread(target=follow_route, args=(scenario, hosts, began_at, landed)).start()
        try:
            for period in range(periods):
                a, b = np.random.default_rng(period).normal(size=(2, size, size))
                master = skydot.Master(cluster, policy=skydot.PlanPolicy(plan, period=period + 1))
                time.sleep(max(0, began_at + period * period_s - time.monotonic()))
                start = time.monotonic()
                result = master.run(a, b)
                measured_s.append(time.monotonic() - start)
                assert np.allclose(result.product, a @ b)
                used = sorted(each or "the UAV" for each in emulated.used_hosts(result))
                print(
                    f"period {period + 1:2}: {measured_s[-1]:.2f} s, predicted"
                    f" {np.median(predicted_s[:, period]):.2f} s;"
                    f" {(simulated[period].link_rate_bit_s or 0) / 1e6:.1f} Mbit/s;"
                    f" results from {used}",
                    flush=True,
                )
        finally:
            landed.set()
    for number, third in enumerate(np.array_split(range(periods), 3), 1):
        real_s, foreseen_s = np.median(np.take(measured_s, third)), np.median(predicted_s[:, third])
        print(
            f"third {number}: median {real_s:.2f} s, predicted {foreseen_s:.2f} s,"
            f" ratio {real_s / foreseen_s:.2f}"
        )


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--map-seed", type=int, default=0)
    options = parser.parse_args()
    if emulated.on_master_host():
        fly_for_real(options.map_seed)
    elif reason := emulated.missing_requirement():
        sys.exit(reason)
    else:
        signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))  # So that the hosts are removed.
        network = emulated.Network((RADIO_MBIT_S,) * 4, DELAY_S)
        sys.exit(emulated.run_on_master([sys.executable, *sys.argv], network).returncode)


if __name__ == "__main__":
    main()
