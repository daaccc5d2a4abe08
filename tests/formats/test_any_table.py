"""Random tables read back, and damaged ones end in a result or a clear error."""

import contextlib

import numpy as np
import pytest
from reference import ROOT
from styles import pick, write_table

from skydot import InputError
from skydot.cluster.stragglers import parse
from skydot.files import open_matrix, read_matrix
from skydot.fit import fit_demand, fit_latency, fit_wind

TRIES = 150
SPEEDS = {"m/s": 1, "km/h": 1 / 3.6, "kph": 1 / 3.6, "knots": 1852 / 3600, "mph": 0.44704}
SPEEDS |= {"0.1 m/s": 0.1, "m s-1": 1, "miles per hour": 0.44704}
TIMES = {"s": 1, "sec": 1, "ms": 1e-3, "milliseconds": 1e-3, "usec": 1e-6}
CLOCKS = [
    lambda h: f"{h:02}:30",
    lambda h: f"{(h - 1) % 12 + 1}:30 {'ap'[h // 12]}.m.",
    lambda h: 100 * h + 30,
    lambda h: 1614816000 + 3600 * h,
    lambda h: f"2021-03-04T{h:02}:00:00Z",
    lambda h: f"04.03.2021 {h}:15",
]
HARWELL = "T\n 3 1 1 1 0\nRSA 2 2 2 0\n(3I2) (2I2) (2E8.1)\n 1 2 3\n 2 2\n 1.5E+00 2.0E+00\n"
OCTAVE = "# name: A\n# type: int32 matrix\n# ndims: 2\n 1 2\n 3\n 4\n"
MARKET = "%%MatrixMarket matrix coordinate real symmetric\n2 2 1\n2 1 1.5\n"
SPLINTERS = [
    *'\n",;\t| #:.-[]{}=()e°²\x85',
    "\n\n",
    "nan",
    "inf",
    "1e999",
    "9" * 30,
    "Total",
    "ms",
    "sep=",
]


def seeds():
    return map(np.random.default_rng, range(TRIES))


def test_wind(tmp_path):
    for seed, rng in enumerate(seeds()):
        unit, clock, count = pick(rng, list(SPEEDS)), pick(rng, CLOCKS), rng.integers(4, 30)
        hours = [3, 15, *rng.integers(24, size=count).tolist()]
        speeds = (rng.uniform(0, 16, len(hours)) / SPEEDS[unit]).round(2).tolist()
        rows = [[clock(hour), 180, speed] for hour, speed in zip(hours, speeds, strict=True)]
        rows.insert(2, [clock(1), 180, pick(rng, [-999, 9999, "NA", "M"])])
        rows += [["Total", 0, 0]] * rng.integers(2)
        name = pick(rng, ["wind speed", "WSPD", "windSpeed", "ff"])
        write_table(tmp_path / "t", rng, ["time", "wind dir", name], rows, {name: unit})
        strong, late = np.multiply(speeds, SPEEDS[unit]) > 11 + 1e-9, np.array(hours) >= 12
        found = fit_wind(tmp_path / "t", slots=2)
        assert found.facts["by_slot"] == [strong[~late].mean(), strong[late].mean()], seed


def test_latency(tmp_path):
    for seed, rng in enumerate(seeds()):
        unit, count = pick(rng, list(TIMES)), int(rng.integers(3, 25))
        times = (rng.uniform(0.1, 3, count) / TIMES[unit]).round(2).tolist()
        column, good, bad = pick(
            rng, [("status", "ok", "timeout"), ("success", "true", "false"), ("code", 200, 503)]
        )
        rows = [[n, time, good] for n, time in enumerate(times)] + [[count, 30.0, bad]]
        name = pick(rng, ["latency", "rtt", "response time", "duration"])
        write_table(tmp_path / "t", rng, ["id", name, column], rows, {name: unit})
        law = fit_latency(tmp_path / "t").sections["latency"]
        assert law["samples_s"] == pytest.approx(np.sort(times) * TIMES[unit], 1e-5), seed
        assert law["loss_probability"] == 1 / (count + 1), seed


@pytest.mark.filterwarnings("ignore:.*empty cells")
def test_matrices(tmp_path):
    for seed, rng in enumerate(seeds()):
        matrix = rng.normal(0, 50, rng.integers((2, 1), (30, 6))).round(2)
        names, rows = [f"col{n}" for n in range(matrix.shape[1])], matrix.tolist()
        if rng.integers(2):
            rows = [[f"row{n}", *row] for n, row in enumerate(rows)]
            rows += [["Total", *matrix.sum(0).tolist()]] * rng.integers(2)
            names = ["name", *names]
        write_table(tmp_path / "t", rng, names, rows)
        assert read_matrix(tmp_path / "t").tolist() == matrix.tolist(), seed


@pytest.mark.filterwarnings("ignore")
def test_damaged_files(tmp_path, rng):
    cases = sorted(ROOT.glob("tests/cases/[lmw]*/*"))
    samples = [HARWELL, OCTAVE, MARKET, *(each.read_text() for each in cases)]
    readers = [open_matrix, fit_demand, fit_latency, lambda path: fit_wind(path, slots=1)]
    readers += [lambda path: parse(f"trace:{path}"), lambda path: parse(f"replay:{path}")]
    read = 0
    for _ in range(8 * TRIES):
        text = pick(rng, samples)
        for _ in range(rng.integers(1, 5)):
            start, other = rng.integers(len(text) + 1), pick(rng, samples)
            piece = pick(rng, [*SPLINTERS, *[""] * 9, *other.splitlines(True)[:4]])
            text = text[:start] + piece + text[start + pick(rng, [0, 0, 1, 3, 20, 999]) :]
        (tmp_path / "t").write_text(text, pick(rng, ["utf-8", "latin-1"]))
        for reader in readers:
            with contextlib.suppress(InputError):
                reader(tmp_path / "t")
                read += 1
    assert TRIES < read < 40 * TRIES
