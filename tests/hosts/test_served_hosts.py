"""Served hosts in network namespaces, with their masters behind NAT. It needs root and nftables.

SKYDOT_TEST_PYTHON names another Python to run them with, such as one that has the built wheel.
"""

import contextlib
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import nat
import network
import numpy as np
import psutil
import pytest
from served import Host, wait_for

pytestmark = [
    pytest.mark.skipif(os.geteuid() or not shutil.which("nft"), reason="needs root and nftables"),
    pytest.mark.timeout(900),
]
PYTHON = os.environ.get("SKYDOT_TEST_PYTHON", sys.executable)
FIRST, SECOND = network.HOSTS["head"], network.HOSTS["north"]


@pytest.fixture
def hosts(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SKYDOT_KEY_FILE", "key")

    def host(name, *options):
        options = "--host", network.HOSTS[name], "--port", 7591, "--station", name, *options
        return Host(tmp_path, "--servers", 1, *options, prefix=network.inside(name)).ready()

    with (
        network.namespaces(),
        nat.behind_nat(),
        host("head") as first,
        host("north", "--join", FIRST) as second,
    ):
        yield first, second


def skydot(*words):
    command = [*nat.INSIDE, PYTHON, "-m", "skydot", *words, "--address", f"skydot://{FIRST}"]
    return json.loads(
        subprocess.run([*command, "--json"], stdout=subprocess.PIPE, check=True).stdout
    )


class Working:
    """A master that must end with every product right."""

    def __init__(self, workload, local, seed=0):
        self._output, program = (
            Path(f"{local}-{seed}.out"),
            Path(__file__).with_name("served_master.py"),
        )
        command = [*nat.INSIDE, PYTHON, program, workload, json.dumps(local), str(seed)]
        with self._output.open("w") as output:
            self._process = subprocess.Popen(command, stdout=output)

    def products(self):
        assert not self._process.poll()
        return list(map(json.loads, self._output.read_text().split("\n")[:-1]))

    def first_use(self, after, station=""):
        """How long after that time a product first used a server there."""

        def found():
            uses = (at for at, used in self.products() if any(station in each for each in used))
            return next((at - after for at in uses if at > after), None)

        return wait_for(found)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        Path("stop").touch()
        assert self._process.wait(120) == 0


def test_three_commands_give_a_product(hosts):
    np.save("a.npy", a := np.random.default_rng(0).normal(size=(2000, 2000)))
    copies = skydot("multiply", "a.npy", "a.npy", "-o", "c.npy", "--no-local")["report"]["copies"]
    assert {copy["station"] for copy in copies if copy["fate"] == "used"} == {"head", "north"}
    np.testing.assert_allclose(np.load("c.npy"), a @ a, atol=1e-8)
    for host, name in zip(hosts, ("head", "north"), strict=True):
        assert f"at {network.HOSTS['south']} has connected" in host.log
        lines = subprocess.check_output([*network.inside(name), "ss", "-Hltun"], text=True)
        listening = {line.split()[4] for line in lines.splitlines()}
        assert {each for each in listening if "127.0.0.1" not in each} == {f"{host.ip}:7591"}


def test_status_says_who_cannot_reach_whom(hosts):
    with nat.dropping(f"ip daddr {SECOND}"):
        assert [row["relay"] for row in skydot("status")["hosts"]] == [None, None, FIRST]
    network.set_link("north", "down")
    wait_for(lambda: "out of reach" in hosts[0].log)
    assert skydot("status")["hosts"][1]["cannot_reach"] == [SECOND]


@pytest.mark.parametrize("new_address", [False, True])
def test_a_solve_outlasts_three_minutes_without_a_link(hosts, new_address):
    with Working("solve", False) as only_offloading, Working("solve", None) as default:
        masters = only_offloading, default
        for master in masters:
            master.first_use(time.time())
        with nat.dropping():
            cut_at = time.time()
            time.sleep(90)
            if new_address:
                nat.change_addresses()
            time.sleep(90)
        back_at = time.time()
        delays_s = [master.first_use(back_at) for master in masters]
        print(f"Work returned after {delays_s} s.")
        assert max(delays_s) < 5
        assert sum(cut_at < at < back_at for at, _ in default.products()) > 100
        assert all(host.log.count("has connected") == 2 for host in hosts), "no agent was lost"


def test_each_host_is_killed_and_restarted(hosts):
    with Working("multiply", False) as master:
        for host, name in zip(hosts, ("head", "north"), strict=True):
            master.first_use(time.time(), name)
            network.send(name, signal.SIGKILL)
            host.process.wait()
            master.first_use(time.time() + 2)
            master.first_use(host.start().ready() and time.time(), name)


def test_eight_masters_share_fairly_and_leave_the_memory_flat(hosts):
    def memory_mb():
        return sum(p.memory_full_info().pss for host in hosts for p in host.processes()) / 1e6

    with contextlib.ExitStack() as stack:
        masters = [stack.enter_context(Working("multiply", False, seed)) for seed in range(8)]
        readings_mb = []
        for _ in range(60):
            time.sleep(10)
            readings_mb.append(memory_mb())
        counts = [sum(bool(used) for _, used in master.products()) for master in masters]
    early_mb, late_mb = np.median(readings_mb[12:24]), np.median(readings_mb[-12:])
    wait_for(lambda: all(host.log.count("has left") == 8 for host in hosts))
    threads = [psutil.Process(host.process.pid).num_threads() for host in hosts]
    print(f"Jobs: {counts}. MB: {early_mb:.0f}, {late_mb:.0f}, then {memory_mb():.0f}. {threads=}")
    assert late_mb < 1.1 * early_mb
    assert min(counts) > 0.7 * max(counts)
