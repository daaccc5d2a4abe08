import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import network
import pytest


@pytest.mark.timeout(600)
def test_nodes_that_join_freeze_lose_their_link_die_and_return(capfd):
    if os.geteuid() != 0 or not shutil.which("ip"):
        pytest.skip("needs root and iproute2, to make network namespaces")
    with tempfile.TemporaryDirectory(dir="/tmp") as folder, network.namespaces():
        env = network.environment(Path(folder))
        for host in ("head", "north"):
            network.start_ray(host, env)
        script = Path(__file__).with_name("master.py")
        done = subprocess.run([*network.inside("head"), sys.executable, script], env=env)
        assert done.returncode == 0
        assert network.process_ids("head"), "closing the cluster must leave Ray running"
        logs = [path for path in Path(folder).glob("ray/*/logs/*.*") if path.is_file()]
        assert logs
        assert [path.name for path in logs if b"8.8.8.8" in path.read_bytes()] == []
        assert "8.8.8.8" not in capfd.readouterr().err
