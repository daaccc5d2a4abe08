import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import network
import pytest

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


def test_a_head_that_is_switched_off(env):
    network.start_ray("south", env)
    assert "Ray has died" in run_on("north", "without_head.py", env)


def test_a_machine_that_is_not_a_node(env):
    blind = ["unshare", "--pid", "--fork", "--mount-proc"]  # To the other hosts' processes.
    command = [sys.executable, "-m", "skydot", "calibrate", "--address", network.ADDRESS]
    done = subprocess.run(
        [*network.inside("south"), *blind, *command], env=env, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert f"join with ray start --address={network.ADDRESS}" in done.stderr
