"""Streams under lost results, after a cancelled job, and on a thousand simulated servers."""

import argparse
import contextlib
import signal
import threading
import time
from functools import partial

import numpy as np

import skydot
from skydot.cluster.stragglers import parse
from skydot.runtime.internal import Hardware, SimulatedMaster

RNG = np.random.default_rng(0)


def losses():
    a, b = RNG.normal(size=(2, 600, 600))
    with skydot.Cluster(6) as calm, skydot.Cluster(6, stragglers="drop:0.3", seed=1) as lossy:
        masters = {
            "untroubled": skydot.Master(calm),
            "drop:0.3": skydot.Master(lossy),
            "drop:0.3, uncoded ending": skydot.Master(lossy, coded_ending=False),
        }
        times_s = {name: [] for name in masters}
        for _ in range(310):
            for name, master in masters.items():
                report = master.run(a, b).report
                assert all(copy.server for copy in report.copies), "the master multiplied"
                times_s[name].append(report.elapsed_s)
    usual_s = np.median(times_s["untroubled"][10:])
    print(f"N = 600 on six servers, ÷ the untroubled median of {1e3 * usual_s:.0f} ms:")
    for name, own_s in times_s.items():
        median, p95 = np.quantile(own_s[10:], [0.5, 0.95]) / usual_s
        print(f"  {name:26} median {median:.1f}, p95 {p95:.1f}")


def cancellation():
    large, small = RNG.normal(size=(6000, 6000)), RNG.normal(size=(100, 100))
    with skydot.Cluster(6) as cluster:
        master = skydot.Master(cluster, local=False)
        usual_s = np.median([master.run(small, small).report.elapsed_s for _ in range(20)])
        # The master's own copy ends this job while every server is deep in a copy of its own.
        orders = skydot.FixedPolicy([skydot.Split(1, cluster.stations)])
        rounds = skydot.Master(cluster, skydot.PolyDot(1, 1), policy=orders)
        for name, cancel in {
            "a stream, by Ctrl-C": lambda: interrupted(master, large),
            "rounds, by their end": lambda: rounds.run(large[:3000], large),
        }.items():
            after_s = []
            for _ in range(7):
                cancel()
                start = time.perf_counter()
                master.run(small, small)
                after_s.append(time.perf_counter() - start)
            print(
                f"After cancelling {name}, a small job ends in {1e3 * np.median(after_s):.0f} ms "
                f"(worst {1e3 * max(after_s):.0f}; usually {1e3 * usual_s:.0f})"
            )


def interrupted(master, matrix):
    signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(1, signal.raise_signal, [signal.SIGINT]).start()
    with contextlib.suppress(KeyboardInterrupt):
        master.run(matrix, matrix)
        raise AssertionError("the large job ended first")


def scale(tile_ms=None):
    a = RNG.normal(size=(2048, 2048))
    with skydot.Cluster(8, stragglers="speed:0.02") as cluster:
        master = skydot.Master(cluster, local=False)
        master.run(a, a)
        start = time.process_time()
        tiles = sum(len(master.run(a, a).report.copies) for _ in range(3))
        call_s = (time.process_time() - start) / tiles
    print(f"On Ray a tile costs the master {1e3 * call_s:.1f} ms of CPU, copying included.")
    call_s = call_s if tile_ms is None else tile_ms / 1e3
    print(f"Simulated with {1e3 * call_s:.1f} ms, speeds from 0.1 to 1; time ÷ its limit:")
    print("servers        N   Gbit/s  first  second  tiles  ms to decide a tile")
    for servers, size, gbit_s in SCALES:
        shares = np.random.default_rng(servers).uniform(0.1, 1, servers).round(2)
        model = parse("+".join(f"speed:{s}@bs{n}" for n, s in enumerate(shares)))
        hardware = Hardware(bytes_per_s=gbit_s * 1e9 / 8, call_s=call_s)
        cluster = SimulatedMaster({f"bs{n}": 1 for n in range(servers)}, hardware, model, 1)
        first, second = (cluster.run((size,) * 3) for _ in range(2))
        log = cluster.last_log()
        limit_s = size**3 / hardware.server_operations_per_s / shares.sum()
        start = time.process_time()
        log.replay()
        decide_s = (time.process_time() - start) / len(second.copies)
        print(
            f"{servers:7} {size:8} {gbit_s:8} {first.elapsed_s / limit_s:6.2f} "
            f"{second.elapsed_s / limit_s:7.2f} {len(second.copies):6} {1e3 * decide_s:8.2f}",
            flush=True,
        )


SCALES = [
    (1000, 100_000, 10_000),
    (1000, 50_000, 10_000),
    (300, 20_000, 10_000),
    (100, 20_000, 10_000),
    (100, 20_000, 100),
    (30, 20_000, 100),
    (30, 20_000, 10),
    (10, 20_000, 10),
]

if __name__ == "__main__":
    parts = {part.__name__: part for part in (losses, cancellation, scale)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=parts, help=", ".join(parts))
    parser.add_argument("--tile-ms", type=float, help="for `scale`, in place of the measured cost")
    options = parser.parse_args()
    parts["scale"] = partial(scale, options.tile_ms)
    for part in options.parts:
        parts[part]()
