"""Kinds of latency files that are easy to misread, as a fit and as a straggler model read them."""

import json

import numpy as np
import pytest
from reference import ROOT, shared_file

from skydot import InputError
from skydot.cluster.stragglers import parse
from skydot.files import read_matrix
from skydot.fit import fit_latency

CASES = ROOT / "tests/cases/latency"

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture
def file(tmp_path):
    def file(*lines, end="\n"):
        (tmp_path / "t").write_text("\n".join(map(str, lines)) + end)
        return tmp_path / "t"

    return file


def assert_read_as(path, times_s):
    found = fit_latency(path)
    assert found.sections["latency"]["samples_s"] == pytest.approx(sorted(times_s))
    assert found.warnings == []
    for model in "trace", "replay":
        assert sorted(parse(f"{model}:{path}").times_s) == pytest.approx(sorted(times_s))


@pytest.mark.parametrize(
    ("name", "times_s"),
    [
        ("noisy_diagonal.txt", [0.2, 0.3, 0.4, 0.5, 0.6, 0.7] * 2),
        ("empty_cell.txt", [0.02] * 4 + [0.021] * 6 + [0.022] * 6 + [5] * 4),
        ("iperf3.json", [0.041, 0.047, 0.043]),
    ],
)
def test_cases(name, times_s):
    assert_read_as(CASES / name, times_s)


@pytest.mark.parametrize(
    "diagonal",
    [[0.01, 0.02, 0.01], [0, 0, 0.03, 0, 0], [0, 0, 0, 0, 7, 0], [-1, -1, -1, -1]],
    ids=["all small", "one small", "one large", "marks"],
)
def test_a_table_of_hosts_may_have_a_noisy_diagonal(file, rng, diagonal):
    square = rng.uniform(0.2, 0.9, [len(diagonal)] * 2).round(2)
    np.fill_diagonal(square, diagonal)
    path = file(*(",".join(map(str, row)) for row in square))
    assert_read_as(path, square[~np.eye(len(square), dtype=bool)])


@pytest.mark.parametrize(
    ("lines", "times_s"),
    [
        (["n/a,0.2,0.3", "0.2,0,0.5", "0.3,0.5,0"], [0.2, 0.3, 0.5] * 2),
        (["-,2,4", "2,-,5", "4,5,-"], [2, 4, 5] * 2),
        ([",1,2", "1,,5", "2,5,"], [5, 5]),
        ([",10,20", "10,0,5", "20,5,0"], [5, 5]),
    ],
    ids=["fractions", "whole numbers", "hosts that count up", "numbered hosts"],
)
def test_the_first_row_of_a_symmetric_table_is_told_from_names(file, lines, times_s):
    assert_read_as(file(*lines), times_s)


def test_a_log_that_happens_to_be_square_is_no_table_of_hosts(file):
    with pytest.raises(InputError, match="say which column"):
        fit_latency(file("0,0.4,0,7", "1,0.5,0,8", "2,0.3,0,9", "3,0.6,0,7"))
    assert_read_as(file("latency,a,b", "0.1,9,9", "0.5,1,9", "0.6,9,1"), [0.1, 0.5, 0.6])


def test_one_column_of_a_table_of_hosts_is_doubted():
    (warning,) = fit_latency(CASES / "noisy_diagonal.txt", "2").warnings
    assert "square table of hosts" in warning


@pytest.mark.parametrize(
    "lines",
    [
        ["cell n delay_ms", "A1 1 20", " 2 5000", "A1 3 30"],
        ["n delay_ms cell", "1 20 A1", "2 5000 ", "3 30 A1"],
        ["n cell band delay_ms", "1 A1 3 20 ", "2   5000 ", "3 A1 3 30 "],
        ["n cell delay_ms", "1 A1 20", "2  5000", "3  30"],
        ["n cell delay", "1 A1 20 ms", "2  5 s", "3 A1 30 ms"],
        ["n  cell  delay_ms", "1  A1          20", "2            5000", "3  B12         30"],
        ["n  delay_ms  cell", "1  20        A1", "2  5000", "3  30        B12"],
        ["n  sinr  delay_ms", "1    16        20", "2            5000", "3     7        30"],
    ],
    ids=["first", "last", "two", "most rows", "units", "aligned", "aligned last", "numbers"],
)
def test_an_empty_cell_between_spaces_costs_no_row(file, lines):
    assert fit_latency(file(*lines)).sections["latency"]["samples_s"] == [0.02, 0.03, 5]


@pytest.mark.parametrize(
    ("lines", "reason"),
    [
        (["n delay_ms sinr", "1 20 16", "2 30 16", "3  7"], "missing"),
        (["n delay_ms sinr", "1 20 16", "2 30 16", "3 7"], "wrong number of columns"),
        (["n  delay_ms  sinr", "1  20        16", "2  30        16", "3            7"], "missing"),
        (["n  delay_ms  sinr", "1  20        16", "2  30        16", "3  7"], "wrong number"),
        (["n delay_ms sinr", "10 20 16", " 8 30 16", " 9 70"], "wrong number"),
    ],
    ids=["empty", "unclear", "aligned", "cut off", "indented"],
)
def test_no_other_value_takes_the_place_of_a_latency(file, lines, reason):
    found = fit_latency(file(*lines, end=""))
    assert found.sections["latency"]["samples_s"] == [0.02, 0.03]
    assert found.left_out[0].reason.startswith(reason)


def test_an_empty_cell_in_a_matrix_is_a_missing_value(file):
    with pytest.raises(InputError, match="line 2: a value is missing"):
        read_matrix(file("1 2 3", "4  6", "7 8 9"))


@pytest.mark.parametrize("as_lines", [False, True], ids=["--json", "--json-stream"])
def test_iperf3_with_its_summary(file, as_lines):
    rate = {"bytes": 9000, "bits_per_second": 72000.0}
    intervals = [
        {"streams": [{"seconds": 1, **rate, "rtt": rtt, "rttvar": 9, "pmtu": 1500}], "sum": rate}
        for rtt in (4, 9, 5)
    ]
    end = {"streams": [{"sender": {**rate, "max_rtt": 9, "min_rtt": 4, "mean_rtt": 6}}]}
    events = [{"event": "interval", "data": each} for each in intervals]
    events.append({"event": "end", "data": end})
    documents = events if as_lines else [{"intervals": intervals, "end": end}]
    found = fit_latency(file(*map(json.dumps, documents)))
    assert found.sections["latency"]["samples_s"] == [4e-6, 5e-6, 9e-6]


@pytest.mark.parametrize("spread", ["rttvar_ms", "rtt_variance_ms", "rttDeviation_ms"])
def test_the_spread_of_latencies_is_not_the_latency(file, spread):
    assert_read_as(file(f"id,{spread},rtt_ms", "a,1,40", "b,2,30"), [0.04, 0.03])


def test_the_unit_that_is_suggested_gives_a_likely_median(file):
    (warning,) = fit_latency(file("rtt", 41000, 47000, 43000)).warnings
    assert "as us it is 0.043 s" in warning


def test_the_times_of_packets_are_doubted():
    (warning,) = fit_latency(CASES / "packet_times.txt", unit="ms").warnings
    assert "times of events" in warning


@pytest.mark.parametrize("header", ["", "time (s)", "elapsed_s"])
def test_values_that_only_rise_are_doubted(file, header):
    path = file(header, 0.1, 0.1, 0.25, 0.3, 0.9, 0.9, 1.4, 1.5, 2.7, 2.8)
    (warning,) = fit_latency(path).warnings
    assert "times of events" in warning
    with pytest.warns(UserWarning, match="times of events"):
        parse(f"trace:{path}")


def test_latencies_that_are_named_or_few_may_be_sorted(file):
    times_s = [0.1, 0.25, 0.3, 0.9, 1.4, 1.5, 2.7, 2.8, 3.5]
    assert_read_as(file("latency", *times_s), times_s)
    assert_read_as(file(*times_s[:4]), times_s[:4])


def test_real_calls_that_are_listed_as_they_ended_are_not_doubted():
    assert fit_latency(shared_file("latency/cloud_functions.csv")).warnings == []


def test_a_model_names_its_own_options(file):
    with pytest.raises(InputError, match=r"'rtt1' or 'rtt2'; say which with COLUMN$"):
        parse(f"replay:{file('rtt1,rtt2', '1,2', '3,4')}")
    with pytest.warns(UserWarning, match="'delay_s' could be the latency too.* with COLUMN$"):
        parse(f"replay:{file('rtt_s,delay_s', '1,2', '3,4')}")
