"""Reading a large matrix against numpy.loadtxt, and logs against ones a tenth as long."""

import statistics
import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np

from skydot.files import read_matrix
from skydot.fit import fit_latency, fit_wind

MATRIX_BYTES, ROWS = 200e6, 20_000
LOGS = {
    "load test": (
        fit_latency,
        "timeStamp,elapsed,label,responseCode,success",
        lambda n, x: f"{1614823200000 + 50 * n},{x * 90:.0f},multiply,200,true",
    ),
    "ping": (
        fit_latency,
        "PING localhost (127.0.0.1) 56(84) bytes of data.",
        lambda n, x: f"64 bytes from 127.0.0.1: icmp_seq={n % 65536} ttl=64 time={x:.2f} ms",
    ),
    "JSON Lines": (fit_latency, "", lambda n, x: f'{{"id": {n}, "duration_s": {x:.3f}}}'),
    "wind": (
        partial(fit_wind, slots=4),
        "time,wind speed (m/s)",
        lambda n, x: f"2021-03-04 {n % 24:02}:00,{x:.1f}",
    ),
}


def median_s(*calls):
    """They take turns."""
    times_s = [[] for _ in calls]
    for _ in range(3):
        for own, call in zip(times_s, calls, strict=True):
            start = time.perf_counter()
            call()
            own.append(time.perf_counter() - start)
    return map(statistics.median, times_s)


def peak_bytes(call):
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def matrices(path, rng):
    for columns, form, size in (3000, "%.18e", 25.5), (10, "%.4f", 7.5), (100, "%d", 3.4):
        matrix = rng.normal(size=(int(MATRIX_BYTES / size / columns), columns))
        header = ",".join(f"c{n}" for n in range(columns))
        np.savetxt(
            path, matrix * (100 if form == "%d" else 1), form, ",", header=header, comments=""
        )
        theirs = partial(np.loadtxt, path, delimiter=",", skiprows=1)
        assert np.array_equal(read_matrix(path), theirs())
        ours_s, theirs_s = median_s(partial(read_matrix, path), theirs)
        print(
            f"{path.stat().st_size / 1e6:.0f} MB, {columns} columns of {form}: "
            f"{ours_s / theirs_s:.2f} times loadtxt's {theirs_s:.1f} s"
        )


def logs(folder, rng):
    for name, (fit, header, line) in LOGS.items():
        calls = []
        for rows in ROWS, 10 * ROWS:
            lines = map(line, range(rows), rng.gamma(2, 2, rows))
            (folder / str(rows)).write_text("\n".join([header, *lines]))
            calls.append(partial(fit, folder / str(rows)))
        (short_s, long_s), (short_bytes, long_bytes) = median_s(*calls), map(peak_bytes, calls)
        print(
            f"{name}, ten times longer: {long_s / short_s:.1f} times the time ({long_s:.1f} s), "
            f"{long_bytes / short_bytes:.1f} times the memory ({long_bytes / 1e6:.0f} MB)"
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        matrices(Path(scratch, "m.csv"), np.random.default_rng(0))
        logs(Path(scratch), np.random.default_rng(0))
