"""A master behind a slow link: prints its times, and what flows from a second after each job."""

import json
import sys
import time

import network
import numpy as np
from master import NODES

import skydot
from skydot import FixedPolicy, Split


def main(rate="50mbit", size=1000):
    a, b = np.random.default_rng(0).normal(size=(2, int(size), int(size)))
    stations, figures = dict.fromkeys(NODES, 3), {}
    with skydot.Cluster(stations=stations, nodes=NODES, address=network.ADDRESS) as cluster:
        network.limit_rate(rate)
        all_local = skydot.Master(cluster, skydot.PolyDot(1, 1), policy=FixedPolicy([Split(1)]))
        masters = {"default": skydot.Master(cluster), "all-local": all_local}
        all_local.run(a, b)
        turns = [*masters.items()] * 9 + [("all-offload", skydot.Master(cluster, local=False))] * 2
        for name, master in turns:
            start = time.perf_counter()
            product = master.matmul(a, b)
            elapsed_s = time.perf_counter() - start
            time.sleep(1)
            before = sum(network.bytes_on_link("head"))
            time.sleep(0.5)
            flowing = sum(network.bytes_on_link("head")) - before
            figures.setdefault(name, []).append({"s": elapsed_s, "bytes_s_after": 2 * flowing})
            np.testing.assert_allclose(product, a @ b, atol=1e-9)
    print(json.dumps(figures))


if __name__ == "__main__":
    main(*sys.argv[1:])
