"""What coding buys: p95 against spare work, for coded copies and for the best replication.

Run: python benchmarks/spare_work.py [SETTING...]
A SETTING is a straggler model's text or, as root, a network of edge_hosts.py. Both contenders send
one round to eight real servers, and wait for it. For each allowance of spare work, each has the
best of its cuts and of the smaller allowances, chosen on the very jobs that it is judged by.
Settings take turns, so that all meet the same drift.
"""

import argparse
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import emulated_hosts as emulated
import numpy as np

ALLOWANCES = [0, 0.25, 0.5, 1, 2]  # Spare work, as a share of the product.


def compare(skydot, cluster, options, at_once):
    a, b = np.random.default_rng(options.seed).normal(size=(2, options.size, options.size))
    want, masters = a @ b, {("default", 0, 0): skydot.Master(cluster, local=False)}
    for name, code, cuts in (
        ("coded", skydot.PolyDot, (2, 3)),
        ("repeated", skydot.coding.Uncoded, (1, 2, 3)),
    ):
        for t in cuts:
            for spare in {int(share * t * t) for share in ALLOWANCES}:
                policy = skydot.SparePolicy(spare)
                masters[name, t, spare] = skydot.Master(
                    cluster, code(1, t), policy=policy, deadline=60
                )

    def run(key):
        start = time.monotonic()
        result = masters[key].run(a, b)
        seconds, report = time.monotonic() - start, result.report
        assert np.allclose(result.product, want)
        return seconds, sum(copy.cells or 1 for copy in report.copies) / report.code.threshold - 1

    with ThreadPoolExecutor(at_once) as threads:
        rows = np.array(list(threads.map(run, list(masters) * (options.jobs + 5))))
    rows = rows.reshape(-1, len(masters), 2)[5:]
    p95_s = dict(zip(masters, np.quantile(rows[..., 0], 0.95, axis=0), strict=True))
    for allowance in ALLOWANCES:
        line = f"  up to {allowance:4.0%}:"
        for name in "coded", "repeated":
            own = [key for key in masters if key[0] == name and key[2] <= allowance * key[1] ** 2]
            _, t, spare = best = min(own, key=p95_s.get)
            line += f"  {name} {p95_s[best] * 1e3:4.0f} ms ({t * t} of {t * t + spare})".ljust(30)
        print(line)
    print(f"  the default: {p95_s['default', 0, 0] * 1e3:.0f} ms, with {rows[:, 0, 1].mean():.0%}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("settings", nargs="*", default=["exp:50ms,100ms"])
    parser.add_argument("--size", type=int, default=300)
    parser.add_argument("--jobs", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    import skydot

    if emulated.on_master_host():
        with emulated.edge_cluster(2) as cluster:
            return compare(skydot, cluster, options, 1)
    for setting in options.settings:
        print(setting, flush=True)
        if setting in emulated.NETWORKS:
            command = [sys.executable, __file__]
            command += [f"--{name}={getattr(options, name)}" for name in ("size", "jobs", "seed")]
            emulated.run_on_master(command, emulated.NETWORKS[setting], options.seed, check=True)
        else:  # Injected delays hold up no other job, so several run at once.
            with skydot.Cluster(8, stragglers=setting, seed=options.seed) as cluster:
                compare(skydot, cluster, options, 5)
    return None


if __name__ == "__main__":
    main()
