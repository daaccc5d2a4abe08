import subprocess
import sys

import numpy as np
import pytest

from skydot._base import host
from skydot.coding._arithmetic import blas


@pytest.mark.parametrize(
    ("membership", "files", "cores"),
    [
        ("0::/", {"cpu.max": "200000 100000"}, 2),
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("0::/pod/box", {"pod/cpu.max": "350000 100000", "pod/box/cpu.max": "max 100000"}, 3),
        ("0::/seen/from/the/host", {"cpu.max": "50000 100000"}, 1),
        (
            "3:cpu,cpuacct:/",
            {"cpu,cpuacct/cpu.cfs_quota_us": "400000", "cpu,cpuacct/cpu.cfs_period_us": "100000"},
            4,
        ),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64),
    ],
)
def test_a_cpu_quota_limits_the_cores(tmp_path, monkeypatch, membership, files, cores):
    for name, text in (files | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64))
    monkeypatch.setattr(host, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(host, "_CONTROL_GROUPS", tmp_path)
    monkeypatch.setattr(host, "_cpu_quota", host._cpu_quota.__wrapped__)
    assert host.cores() == cores


def test_the_speed_probe_waits_for_no_other_thread():
    # While other programs hold the cores, that wait would be all that it measured.
    code = """
import os, time, pathlib
from skydot.coding._arithmetic.blas import flops
def others():
    tasks = pathlib.Path("/proc/self/task").iterdir()
    return [(each / "schedstat").read_text() for each in tasks if int(each.name) != os.getpid()]
before = None
while before != (before := others()):  # BLAS's threads spin for a while before they sleep.
    time.sleep(0.3)
flops()
time.sleep(0.05)
print(others() == before)
"""
    assert subprocess.check_output([sys.executable, "-c", code]) == b"True\n"


@pytest.mark.parametrize("shape", [(50, 7, 31), (3, 900, 2), (1, 5, 400), (0, 4, 4), (4, 0, 4)])
def test_slices_add_up_to_the_product(monkeypatch, rng, shape):
    monkeypatch.setattr(blas, "core_flops", lambda: 1e4)
    a, b = rng.normal(size=shape[:2]), rng.normal(size=shape[1:])
    out = np.full(shape[::2], np.nan)
    shares = list(blas.multiply_in_slices(a, b, out, threads=1))
    np.testing.assert_allclose(out, a @ b, atol=1e-11)
    assert shares[-1] == 1
    assert (len(shares) > 4) == all(shape)
