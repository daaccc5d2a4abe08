"""Each ends in a right product or one clear line, with no partial file and no process left."""

import resource
import signal
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest

from skydot.cluster.internal import PrivateRay


@pytest.fixture
def start(tmp_path, rng):
    np.save(tmp_path / "a.npy", rng.normal(size=(300, 300)))

    def start(*arguments, **options):
        command = [sys.executable, "-m", "skydot", *arguments]
        return subprocess.Popen(command, cwd=tmp_path, text=True, stderr=subprocess.PIPE, **options)

    return start


MULTIPLY = ["multiply", "a.npy", "a.npy", "-o", "c.npy", "--servers", "1"]


@pytest.mark.long
def test_a_full_object_store(start, tmp_path, rng, monkeypatch):
    np.save(tmp_path / "a.npy", a := rng.normal(size=(40, 200_000)))
    np.save(tmp_path / "b.npy", a.T)
    monkeypatch.setenv("RAY_DEFAULT_OBJECT_STORE_MAX_MEMORY_BYTES", str(80 << 20))
    other = PrivateRay()  # Attached to, since a private Ray's servers bypass the store.
    try:
        monkeypatch.setenv("RAY_AUTH_TOKEN", other.token)
        with start(
            "multiply", "a.npy", "b.npy", *MULTIPLY[3:], "--address", other.address()
        ) as process:
            assert process.communicate()[1] == ""
    finally:
        other.stop()
    np.testing.assert_allclose(np.load(tmp_path / "c.npy"), a @ a.T, atol=1e-6)


@pytest.mark.long
def test_a_full_disk(start, tmp_path):
    (tmp_path / "small").mkdir()
    script = "mount -t tmpfs -o size=64k none small && echo old > small/c.npy"
    script += ' && { "$@"; echo $?; ls -A small; cat small/*; }'
    if subprocess.run(["unshare", "--mount", "true"], capture_output=True).returncode:
        pytest.skip("needs root, to mount a small disk")
    skydot = [sys.executable, "-m", "skydot", *MULTIPLY, "-o", "small/c.npy"]
    command = ["unshare", "--mount", "sh", "-c", script, "sh", *skydot]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout == "a.npy: 300×300 float64, from NumPy\n1\nc.npy\nold\n"
    assert done.stderr == "skydot: small/c.npy: No space left on device\n"


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.long
def test_a_signal_in_mid_job(start, tmp_path, stop):
    with start(*MULTIPLY, "--stragglers", "drop:1", "--deadline", "3600") as process:
        started = []
        while not any("EdgeServer" in each.name() for each in started):
            time.sleep(0.2)
            started = psutil.Process(process.pid).children(recursive=True)
        time.sleep(1.5)
        process.send_signal(stop)
        assert process.communicate()[1].strip() == ""
    assert process.returncode == 128 + stop
    assert not [each for each in started if each.is_running()]
    assert [path.name for path in tmp_path.iterdir()] == ["a.npy"]


@pytest.mark.parametrize(
    ("name", "content", "arguments", "message"),
    [
        (
            "m.mtx",
            "%%MatrixMarket matrix coordinate real general\n30000 30000 1\n1 1 1\n",
            "multiply m.mtx m.mtx -o c.npy",
            "GiB",
        ),
        ("m.csv", "1\n" * 30_000, "multiply m.csv row.csv -o c.npy", "product needs"),
        ("m.csv", "1\n", "multiply m.csv m.csv -o c.npy --servers 500", "servers do not fit"),
        ("m.csv", "", "plan paper --set stages=30 --set shortfall.independent=true", "too large"),
    ],
    ids=["header", "product", "servers", "tree"],
)
def test_limits_refuse_under_a_memory_cap(start, tmp_path, name, content, arguments, message):
    (tmp_path / name).write_text(content)
    (tmp_path / "row.csv").write_text(",".join(["2"] * 30_000))
    with start(
        *arguments.split(),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (3 << 30,) * 2),
    ) as process:
        error = process.communicate()[1]
    assert (process.returncode, error.count("\n")) == (2, 1)
    assert message in error
