"""A master on north, whose cluster loses its head in mid-job."""

import signal

import network
import psutil
from master import NODES, job

import skydot


def switch_off_the_head():
    network.set_link("head", "down")  # So that no connection is even reset.
    network.send("head", signal.SIGKILL)


def main():
    # The hosts share one table of processes, in which Ray would pick the head as our own node.
    psutil.pids = lambda: sorted(network.process_ids("north"))
    stations = {"north": 2, "south": 2}
    with skydot.Cluster(
        stations=stations, nodes=NODES, stragglers="delay:1", address=network.ADDRESS
    ) as cluster:
        master = skydot.Master(cluster, policy=skydot.SparePolicy(0), deadline=5)
        assert job(master, switch_off_the_head) == {"north", "south"}
        try:
            while True:  # Until the other nodes give up on their head.
                job(master)
        except skydot.ClusterError as error:
            print(error)


if __name__ == "__main__":
    main()
