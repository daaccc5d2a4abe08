import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import network
import numpy as np
import psutil
import pytest
from manual import commands
from reference import ROOT

pytestmark = pytest.mark.timeout(600)


@pytest.fixture
def env(capfd):
    """A head and the node north are running."""
    if os.geteuid() != 0 or not shutil.which("ip"):
        pytest.skip("needs root and iproute2, to make network namespaces")
    with tempfile.TemporaryDirectory(dir="/tmp") as folder, network.namespaces():
        env = network.environment(Path(folder))
        for host in ("head", "north"):
            network.start_ray(host, env)
        yield env
        logs = [path for path in Path(folder).glob("ray/*/logs/*.*") if path.is_file()]
        assert logs
        assert [path.name for path in logs if b"8.8.8.8" in path.read_bytes()] == []
        assert "8.8.8.8" not in capfd.readouterr().err


def run_on(host, script, env):
    command = [*network.inside(host), sys.executable, Path(__file__).with_name(script)]
    return subprocess.run(command, env=env, stdout=subprocess.PIPE, text=True, check=True).stdout


def test_nodes_that_join_freeze_lose_their_link_die_and_return(env):
    assert run_on("head", "master.py", env).endswith("the master finished alone\n")
    assert network.process_ids("head"), "closing the cluster must leave Ray running"


def test_streams_spread_grow_and_outlast_their_nodes(env):
    assert run_on("head", "streaming.py", env).endswith("the master finished alone\n")


def test_a_slow_link_is_idle_soon_after_a_job(env):
    network.start_ray("south", env)
    figures = json.loads(run_on("head", "slow_link.py", env))
    assert max(job["bytes_s_after"] for jobs in figures.values() for job in jobs) < 0.02 * 50e6 / 8


def test_a_head_that_is_switched_off(env):
    network.start_ray("south", env)
    assert "Ray has died" in run_on("north", "without_head.py", env)


def test_the_manuals_command(env, tmp_path):
    network.start_ray("south", env)
    np.save(tmp_path / "a.npy", a := np.random.default_rng(0).normal(size=(1200, 1200)))
    np.save(tmp_path / "b.npy", a.T)
    (words,) = (each for each in commands(ROOT / "docs/hosts.md") if "auto" in each)
    command = [
        *network.inside("head"),
        sys.executable,
        "-m",
        "skydot",
        *words,
        "--json",
        "--no-local",
    ]
    done = subprocess.run(command, env=env, cwd=tmp_path, stdout=subprocess.PIPE, check=True)
    copies = json.loads(done.stdout)["report"]["copies"]
    assert {copy["station"] for copy in copies if copy["fate"] == "used"} == {"bs1", "bs2"}
    np.testing.assert_allclose(np.load(tmp_path / "c.npy"), a @ a.T, atol=1e-9)


@pytest.mark.parametrize("command", ["fly stragglers --jobs 4", "experiment tails.toml --jobs 1"])
def test_missions_and_experiments_keep_to_their_nodes(env, tmp_path, command):
    shutil.copy(ROOT / "examples/tails.toml", tmp_path)
    start = [*network.inside("head"), sys.executable, "-m", "skydot", *command.split()]
    start += ["--address", network.ADDRESS, "--node", "bs1:site=north"]
    with subprocess.Popen(start, env=env, cwd=tmp_path) as process:
        most = 0
        while process.poll() is None:
            north = network.process_ids("north")
            servers = [p.pid for p in psutil.process_iter(["name"]) if "Edge" in p.info["name"]]
            most = max(most, len(north.intersection(servers)))
            time.sleep(0.1)
    assert process.returncode == 0
    assert most >= (3 if command.startswith("fly") else 8)


def test_a_machine_that_is_not_a_node(env):
    blind = ["unshare", "--pid", "--fork", "--mount-proc"]  # To the other hosts' processes.
    command = [sys.executable, "-m", "skydot", "calibrate", "--address", network.ADDRESS]
    done = subprocess.run(
        [*network.inside("south"), *blind, *command], env=env, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert f"join with ray start --address={network.ADDRESS}" in done.stderr
