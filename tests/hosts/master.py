"""The master's side of the test of several hosts. It runs on the head."""

import signal
import time
import warnings

import network
import numpy as np

import skydot

rng = np.random.default_rng(0)
NODES = {"north": "site=north", "south": "south"}


def job(master, in_mid_job=None):
    """The stations whose results were used."""
    a, b = rng.normal(size=(2, 400, 400))
    future = master.submit(a, b)
    if in_mid_job:
        time.sleep(0.3)  # The servers hold their results for a second.
        assert not future.done()
        in_mid_job()
    result = future.result(timeout=60)
    np.testing.assert_allclose(result.product, a @ b, atol=1e-9)
    return {copy.station for copy in result.report.copies if copy.fate == "used"}


def until_both_serve(master, step):
    give_up = time.monotonic() + 90
    while job(master) != {"north", "south"}:
        assert time.monotonic() < give_up, f"a station did not serve after {step}"
    print(f"both stations serve after {step}", flush=True)


def main():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        cluster = skydot.Cluster(
            stations={"north": 2, "south": 2},
            nodes=NODES,
            stragglers="delay:1",
            address=network.ADDRESS,
        )
    assert any("south" in str(each.message) for each in caught)
    first = skydot.Split(offload={"north": 2, "south": 2})
    policy = skydot.FixedPolicy([first, skydot.Split(offload={"north": 4, "south": 4})])
    master = skydot.Master(cluster, policy=policy, deadline=2)
    assert job(master) == {"north"}

    network.start_ray("south")
    until_both_serve(master, "south joined")
    for name, pid in cluster.process_ids().items():
        assert pid in network.process_ids(name.partition("/")[0])
    with skydot.Cluster(6) as anywhere:
        pids = set(anywhere.process_ids().values())
        assert sum(bool(pids & network.process_ids(host)) for host in network.HOSTS) > 1

    assert job(master, lambda: network.send("north", signal.SIGSTOP)) == {"south"}
    network.send("north", signal.SIGCONT)
    until_both_serve(master, "a freeze")

    assert job(master, lambda: network.set_link("south", "down")) == {"north"}
    network.set_link("south", "up")
    until_both_serve(master, "a cut link")

    assert job(master, lambda: network.send("north", signal.SIGKILL)) == {"south"}
    network.start_ray("north")
    until_both_serve(master, "a kill")

    def cut_off_all():
        for host in NODES:
            network.set_link(host, "down")

    assert job(master, cut_off_all) == {None}
    print("the master finished alone", flush=True)
    cluster.close()


if __name__ == "__main__":
    main()
