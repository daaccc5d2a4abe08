"""The default master on several hosts. It runs on the head."""

import signal
import time
from collections import Counter

import network
import numpy as np
from master import NODES

import skydot

a, b = np.random.default_rng(0).normal(size=(2, 1500, 1500))


def job(master, in_mid_job=None):
    """The stations whose results were used."""
    future = master.submit(a, b)
    if in_mid_job:
        time.sleep(0.2)
        assert not future.done()
        in_mid_job()
    result = future.result(timeout=60)
    np.testing.assert_allclose(result.product, a @ b, atol=1e-9)
    return {copy.station for copy in result.report.copies if copy.fate == "used"}


def hosts(cluster):
    pids = set(cluster.process_ids().values())
    return +Counter({host: len(pids & network.process_ids(host)) for host in network.HOSTS})


def until(condition, what):
    give_up = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < give_up, what


def main():
    with skydot.Cluster(address=network.ADDRESS) as cluster:
        assert hosts(cluster) == {"head": 1, "north": 1}
        network.start_ray("south")
        master = skydot.Master(cluster, local=False)
        until(lambda: job(master) and "south" in hosts(cluster), "a new node got no server")
        assert cluster.servers == 3
        until(lambda: any(c.server == "bs1/3" for c in master.run(a, b).report.copies), "no work")
        with skydot.Cluster(6) as six:
            assert hosts(six) == dict.fromkeys(network.HOSTS, 2)

        with skydot.Cluster(stations={"north": 4}, nodes={"north": NODES["north"]}) as north:
            before, _ = network.bytes_on_link("north")
            assert job(skydot.Master(north, local=False, coded_ending=False)) == {"north"}
            received = network.bytes_on_link("north")[0] - before
            assert 1 <= received / (a.nbytes + b.nbytes) < 1.1, "a block crossed twice"

        stations = dict.fromkeys(NODES, 2)
        with skydot.Cluster(stations=stations, nodes=NODES, stragglers="speed:0.1") as slow:
            master = skydot.Master(slow, local=False)
            for harm, mend in [
                (
                    lambda: network.send("north", signal.SIGSTOP),
                    lambda: network.send("north", signal.SIGCONT),
                ),
                (
                    lambda: network.set_link("south", "down"),
                    lambda: network.set_link("south", "up"),
                ),
                (lambda: network.send("north", signal.SIGKILL), lambda: network.start_ray("north")),
            ]:
                assert None not in job(master, harm)
                mend()
                until(lambda: job(master) == set(NODES), "a station did not serve again")
            assert None in job(master, lambda: [network.set_link(host, "down") for host in NODES])
    print("the master finished alone", flush=True)


if __name__ == "__main__":
    main()
