"""Masters as plain clients of ``skydot serve``, on loopback."""

import json
import os
import signal
import socket
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest
import scipy.sparse
from served import Host, Proxy, wait_for

from skydot import Cluster, ClusterError, Master, PolyDot, SparePolicy
from skydot.cli import run
from skydot.cluster._connections import requests
from skydot.cluster._connections.requests import CallFailed
from skydot.cluster._hosts import buffers
from skydot.cluster.internal import make_key, read_key

pytestmark = pytest.mark.long


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    make_key((folder := tmp_path_factory.mktemp("served")) / "key")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SKYDOT_KEY_FILE", str(folder / "key"))
        yield folder


@pytest.fixture(scope="module")
def hosts(folder):
    with Host(folder, "--servers", 1, "--memory", "200MB") as first:
        options = "--servers", 2, "--station", "north", "--join", first.ready().address
        with Host(folder, *options) as second:
            yield first, second.ready()


@pytest.fixture
def square(rng):
    return rng.normal(size=(2, 900, 900))


def users(result):
    return {copy.server for copy in result.report.copies if copy.fate == "used"}


def right(result, a, b):
    np.testing.assert_allclose(result.product, a @ b, atol=1e-8)
    return result


def row_of(cluster, host):
    return next(row for row in cluster.measurements().hosts if row.name == host.address)


def test_a_client_needs_no_ray_and_opens_no_port(hosts, script):
    code = f"""
        import sys, numpy, psutil, skydot
        with skydot.Cluster(address={hosts[1].url!r}) as cluster:
            a = numpy.random.default_rng(0).normal(size=(900, 900))
            result = skydot.Master(cluster, local=False).run(a, a)
            assert numpy.allclose(result.product, a @ a)
            assert None not in {{copy.server for copy in result.report.copies}}
            states = {{each.status for each in psutil.Process().net_connections("all")}}
            print(sorted(cluster.stations.items()), "ray" in sys.modules, states)
    """
    assert script.run(code) == "[('bs1', 1), ('north', 2)] False {'ESTABLISHED'}\n"
    wait_for(lambda: "has connected" in hosts[0].log and "has left" in hosts[0].log)


def test_every_kind_of_product(hosts, square):
    a, b = square
    with Cluster(address=hosts[0].url, stragglers="crash:0.1 + drop:0.1", seed=1) as cluster:
        process_ids, master = cluster.process_ids(), Master(cluster, local=False)
        right(master.run(a, b), a, b)
        right(Master(cluster, PolyDot(2, 2), policy=SparePolicy(6, rounds=9)).run(a, b), a, b)
        sparse = scipy.sparse.random_array((900, 900), density=0.05, random_state=0, format="csr")
        right(master.run(sparse, b), sparse, b)
        with master.keep(a) as kept:
            assert None not in users(right(kept.run(b), a, b))
        assert cluster.process_ids() == process_ids, "an injected crash ended a shared server"


def test_stations_of_the_users_choice_lie_on_the_hosts_that_they_name(hosts):
    stations, nodes = {"north": 5, "a": 1, "b": 1}, {"a": "station=north", "b": "station=!north"}
    with Cluster(stations=stations, nodes=nodes, address=hosts[0].url) as cluster:
        places = {row.name: row.host for row in cluster.measurements().servers}
    assert places.pop("b/1") == hosts[0].address
    assert list(places.values()) == [hosts[1].address] * 6


@pytest.mark.parametrize(
    "command",
    [
        "calibrate --size 64 --rounds 2",
        "fly stragglers --jobs 2",
        "experiment experiment.toml --jobs 2",
        "multiply a.npy a.npy -o c.npy --plan plan.json --uav cs4 --deadline 60",
    ],
    ids=lambda command: command.split()[0],
)
def test_commands_work_through_it(hosts, tmp_path, monkeypatch, capfd, rng, command):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", rng.normal(size=(480, 480)))
    (tmp_path / "experiment.toml").write_text('sizes = [200]\nservers = [4]\nschemes = ["polydot"]')
    if "plan" in command:
        assert run(["plan", "paper", "-o", "plan.json"]) == 0
    masters = hosts[1].log.count("has connected")
    assert run([*command.split(), "--address", hosts[0].url]) == 0
    assert hosts[1].log.count("has connected") == masters + 1
    assert "offloading failed" not in capfd.readouterr().err


def test_masters_with_the_same_numbers_for_their_blocks_do_not_mix(hosts, rng):
    matrices, x = rng.normal(size=(3, 500, 500)), rng.normal(size=(500, 20))
    clusters, operators = [Cluster(address=hosts[0].url) for _ in matrices], []
    for cluster, matrix in zip(clusters, matrices, strict=True):
        with pytest.MonkeyPatch.context() as patch:  # As if each were a process of its own.
            patch.setattr(buffers, "_numbers", iter(range(10**9, 10**10)))
            operators.append(Master(cluster, local=False, check=False).keep(matrix))

    def solve(number):
        for _ in range(10):
            assert None not in users(right(operators[number].run(x), matrices[number], x))

    with ThreadPoolExecutor() as threads:
        list(threads.map(solve, range(3)))
    operators[0].close()
    clusters[0].close()
    solve(1)
    for cluster in clusters:
        cluster.close()


def test_a_host_refuses_what_exceeds_its_memory(hosts, rng):
    a, b = np.ones((6000, 5000)), rng.normal(size=(5000, 4))
    with Cluster(1, nodes={"bs1": "station=!north"}, address=hosts[0].url) as cluster:
        master = Master(cluster, local=False)
        with pytest.raises(ClusterError, match=f"{hosts[0].address} has no memory left for the"):
            master.keep(a, storage=1)
        with pytest.warns(RuntimeWarning, match="had no memory for its share"):
            right(master.run(a, b), a, b)
        assert row_of(cluster, hosts[0]).used_bytes <= 200e6
        assert users(right(master.run(a[:500], b), a[:500], b)) == {"bs1/1"}
    assert "does not fit in the 200 MB" in hosts[0].log


def test_what_a_killed_master_left_is_freed(hosts, script):
    code = f"""
        import time, numpy, skydot
        master = skydot.Master(skydot.Cluster(address={hosts[0].url!r}))
        kept = master.keep(numpy.ones((3000, 2000)))
        print(flush=True)
        time.sleep(60)
    """
    with Cluster(1, address=hosts[0].url) as watcher, script.start(code) as master:
        master.stdout.readline()
        wait_for(lambda: row_of(watcher, hosts[1]).used_bytes > 40e6)
        master.kill()
        wait_for(lambda: row_of(watcher, hosts[1]).used_bytes == 0)
    wait_for(lambda: "is gone, and was freed" in hosts[1].log)


def test_a_result_that_was_finished_during_an_outage_counts(hosts, square):
    a, b = square
    on_first = {"nodes": {"bs1": "station=!north"}, "stragglers": "delay:1.5s"}
    with Proxy(hosts[0]) as proxy, Cluster(1, address=proxy.url, **on_first) as cluster:
        cluster._pool.launcher.relays_to = lambda _: []
        job = Master(cluster, PolyDot(1, 1), policy=SparePolicy(0), deadline=60).submit(a, b)
        wait_for(lambda: len(proxy.sent) > a.nbytes + b.nbytes)
        with proxy.cut():
            time.sleep(3)
            assert not job.done()
            assert users(right(Master(cluster).run(a, b), a, b)) == {None}
        assert [copy.fate for copy in right(job.result(), a, b).report.copies] == ["used"]
        assert a[0, :4].tobytes() not in proxy.sent


def test_a_host_out_of_reach_is_served_through_another(hosts, square, capfd, monkeypatch):
    (a, b), reach = square, requests.reach

    def reach_only_the_first(address):
        if address[1] != hosts[0].port:
            raise CallFailed("it does not answer")
        return reach(address)

    monkeypatch.setattr(requests, "reach", reach_only_the_first)
    assert run(["status", "--address", hosts[0].url, "--json"]) == 0
    out, err = capfd.readouterr()
    assert f"The master reaches {hosts[1].address} only through {hosts[0].address}." in err
    assert all(row["operations_per_s"] > 0 for row in json.loads(out)["servers"])
    with Cluster(stations={"north": 2}, address=hosts[0].url) as cluster:
        assert users(right(Master(cluster, local=False).run(a, b), a, b)) <= {"north/1", "north/2"}
        monkeypatch.undo()
        wait_for(lambda: row_of(cluster, hosts[1]).relay is None)
        assert None not in users(right(Master(cluster, local=False).run(a, b), a, b))


def test_a_host_contacts_only_other_hosts(hosts, folder):
    with socket.create_server(("127.0.0.1", 0)) as other:
        with pytest.raises(CallFailed, match="is not a host of this cluster"):
            requests.dial(
                other.getsockname(), read_key(folder / "key"), (hosts[0].ip, hosts[0].port)
            )
        other.setblocking(False)
        with pytest.raises(BlockingIOError):
            other.accept()


def test_another_key_or_version_is_named_and_learns_nothing(hosts, tmp_path, monkeypatch):
    make_key(tmp_path / "key")
    with Proxy(hosts[1]) as proxy, pytest.raises(ClusterError, match="it has another key"):
        Cluster(address=proxy.url, key_file=tmp_path / "key")
    assert b"north" not in proxy.sent
    stranger = Host(tmp_path, "--join", hosts[0].address)
    assert stranger.process.wait(60) == 1
    assert "it has another key" in stranger.log
    monkeypatch.setattr(requests, "PROTOCOL_VERSION", 99)
    with pytest.raises(ClusterError, match=r"it speaks version 1 .* speaks version 99"):
        Cluster(address=hosts[0].url)


def test_dead_servers_and_a_dead_ray_are_replaced(hosts, square):
    a, b = square
    with Cluster(stations={"north": 2}, address=hosts[0].url) as cluster:
        raylet = next(each for each in hosts[1].processes() if each.name() == "raylet")
        for victim in cluster.process_ids()["north/1"], raylet.pid:
            before = cluster.process_ids()["north/1"]
            os.kill(victim, signal.SIGKILL)

            def replaced(before=before):
                right(Master(cluster).run(a, b), a, b)
                return cluster.process_ids().get("north/1", before) != before

            wait_for(replaced)
        assert None not in users(right(Master(cluster, local=False).run(a, b), a, b))


def test_hosts_join_restart_and_leave_nothing_behind(folder, square):
    a, b = square
    with Host(folder, "--servers", 1, "--station", "first") as first:
        cluster = Cluster(address=first.ready().url)
        kept = Master(cluster, local=False).keep(a, storage=1)

        def all_of(*servers):
            return lambda: users(right(kept.run(b), a, b)) == set(servers)

        with cluster, Host(folder, "--servers", 1, "--join", first.address) as second:
            wait_for(all_of("first/1", "bs1/1"))
            first.stop(signal.SIGKILL)
            wait_for(lambda: None not in users(right(Master(cluster, local=False).run(a, b), a, b)))
            wait_for(lambda: not first.processes())
            first.start().ready()
            wait_for(all_of("first/1", "bs1/1"))
            with Cluster(address=first.url) as newcomer:
                wait_for(lambda: newcomer.servers == 2)

            processes = second.ready().processes()
            ray_folder = next(each.cwd() for each in processes if each.name() == "raylet")
            sockets = [link for each in processes for link in each.net_connections()]
            assert {link.laddr.ip.removeprefix("::ffff:") for link in sockets} == {"127.0.0.1"}
            secret = (folder / "key").read_text().strip()[-64:]
            assert not any(secret in str((p.cmdline(), p.environ())) for p in processes)
            assert second.stop() == 0
            assert secret not in second.log
            assert not psutil.wait_procs(processes, 10)[1]
            assert not os.path.exists(ray_folder)
