import csv
import json

import numpy as np
import pytest
from PIL import Image
from reference import shared_file

import skydot
from skydot import load_scenario
from skydot.cli import run


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def command(capfd):
    def command(*arguments):
        assert run([*map(str, arguments), "--json"]) == 0
        return json.loads(capfd.readouterr().out)

    return command


def test_newark(command):
    found = command("fit", "wind", shared_file("wind/newark_2013.csv"), "--unit", "mph")
    assert (found["rows"], found["above_threshold"], found["strong"]) == (8703, 82, 81)
    assert found["strong_wind_probability"] == 81 / 8701
    assert [(each["value"], each["reason"][:10]) for each in found["left_out"]] == [
        ("1048.36058", "impossible"),
        ("NA", "missing"),
    ]


def test_german_weather_service(command):
    found = command("fit", "wind", shared_file("wind/dwd_02667.txt"), "--column", "F")
    assert (found["rows"], found["strong"]) == (13_200, 16)
    assert [each["value"] for each in found["left_out"]] == ["-999"] * 4


def test_cameras(command):
    found = command("fit", "demand", shared_file("cameras/lta_2022-10-01.json"))
    assert (found["sizes"], found["counts"]) == ([240, 1080], [11, 76])


def test_cloud_functions(command):
    found = command("fit", "latency", shared_file("latency/cloud_functions.csv"))
    assert (found["rows"], round(found["p50_s"], 1), round(found["p99_s"], 1)) == (200, 4.7, 10.9)


@pytest.mark.parametrize(
    ("header", "calm", "strong"),
    [
        ("wind (m/s)", "11", "11,1"),
        ("Wind speed km/h", "39,6", "39,7"),
        ("wind_kt", "21,3", "21,5"),
        ("speed_mph", "24,6", "24,7"),
    ],
)
def test_units_and_slots(command, tmp_path, header, calm, strong):
    rows = [
        f"1.2.2024 03:00;{calm}",
        f"2024-02-01T15:00+01:00;{strong}",
        f"2/1/24 11:30 PM;{calm}",
        "x;1",
        "x;1;2",
    ]
    (tmp_path / "w.csv").write_text("\n".join([f"time;{header}", *rows]), "utf-16")
    found = command("fit", "wind", "w.csv", "--slots", 2, "-o", "wind.toml")
    assert found["by_slot"] == [0, 0.5]
    assert [each["reason"] for each in found["left_out"]] == [
        "no hour of the day",
        "wrong number of columns",
    ]
    reservations = command("plan", "paper", "--with", "wind.toml", "--method", "all-local")[
        "reservations"
    ]
    assert [each["uav_type"] for each in reservations] == ["small"] * 6 + ["large"] * 6


@pytest.mark.parametrize(
    "text",
    [
        "240\n480\n480\n",
        "240, 480, 480",
        "[240, 480, 480]",
        "320x240\n640×480\n480",
        "id,size\n1,240\n2,480\n3,480\n4,\n",
    ],
)
def test_lists_of_sizes(command, tmp_path, text):
    (tmp_path / "sizes").write_text(text)
    found = command("fit", "demand", "sizes")
    assert (found["sizes"], found["probabilities"]) == ([240, 480], [1 / 3, 2 / 3])


def test_plain_timestamps_a_first_row_that_is_lost_and_a_total(command, tmp_path):
    (tmp_path / "w.csv").write_text(
        "time,wind_speed\n2020-01-01 01:00,12\n2020-01-01 14:00,3\nTotal,15"
    )
    assert command("fit", "wind", "w.csv")["strong_wind_probability"] == 0.5
    (tmp_path / "t.csv").write_text("latency_ms\ntimeout\n5000\n6000\n")
    found = command("fit", "latency", "t.csv")["sections"]["latency"]
    assert found == {"loss_probability": 1 / 3, "samples_s": [5, 6]}


def test_a_spreadsheets_serial_dates(command, tmp_path):
    # 06:00, 08:00 a shade early, 16:00 and 18:00.
    rows = ["time;wind", "43796,25;12", "43796,333333;3", "43796,666667;12", "43796,75;3"]
    (tmp_path / "w.csv").write_text("\n".join(rows))
    assert command("fit", "wind", "w.csv", "--slots", 3)["by_slot"] == [1, 0, 0.5]


def test_a_folder_of_images(command, tmp_path):
    (tmp_path / "shots").mkdir()
    Image.new("RGB", (32, 24)).save("shots/a.JPG")
    Image.new("L", (8, 48)).save("shots/b.png")
    (tmp_path / "shots/notes.txt").write_text("no image")
    found = command("fit", "demand", "shots")
    assert found["sizes"] == [24, 48]
    assert [each["where"] for each in found["left_out"]] == ["notes.txt"]


def test_a_trace_becomes_a_mission_with_a_ledger(command, tmp_path):
    (tmp_path / "t.csv").write_text("latency_ms\n500\n1500\ntimeout\nNA\n700\n")
    found = command("fit", "latency", "t.csv", "--scale", 2, "-o", "latency.toml")
    assert found["sections"]["latency"] == {"loss_probability": 0.25, "samples_s": [1, 1.4, 3]}
    options = "--with latency.toml --jobs 50 --set demand={sizes=[360]}"
    options += " --set charging_stations.cs1.name==cmd"
    mission = command("fly", "stragglers", "--simulate", "--ledger", "jobs.csv", *options.split())
    assert (mission["jobs"], mission["wrong_products"], mission["method"]) == (50, 0, "adaptive")
    with open("jobs.csv") as file:
        rows = list(csv.DictReader(file))
    assert sum(float(row["cost"]) for row in rows) / 50 == pytest.approx(mission["realised_cost"])
    assert rows[0]["station"] == "'=cmd"


@pytest.mark.long
def test_calibration_finds_what_was_injected(command):
    options = (
        "--servers 2 --stations 2 --size 64 --rounds 4 --stragglers delay:0.3@bs2 -o here.toml"
    )
    command("calibrate", *options.split())
    near, far = (base.latency.samples_s for base in load_scenario("here.toml").base_stations)
    assert len(far) == 4
    assert min(near) < 0.25 < min(far)
    assert command("plan", "here.toml")["method"] == "adaptive"


@pytest.mark.long
def test_calibration_tells_rates_from_delays_in_each_direction(command):
    links = "masterlink:120Mbps + stationlink:100Mbps,20ms,40Mbps + delay:0.2@bs2"
    options = "--servers 2 --stations 2 --size 64 --rounds 3 -o here.toml"
    command("calibrate", *options.split(), "--stragglers", links)
    scenario = load_scenario("here.toml")
    for base in scenario.base_stations:
        found = base.link_rate_bit_s, base.downlink_rate_bit_s, base.round_trip_s
        assert found == pytest.approx((100e6, 40e6, 0.04), rel=0.3)
    (master,) = scenario.uav_types
    both = master.radio_rate_bit_s, master.radio_downlink_rate_bit_s
    assert both == pytest.approx((120e6, 80e6), rel=0.3)


@pytest.mark.parametrize(
    ("arguments", "content", "message"),
    [
        ("fit wind f", "a,b\n1,2\n", "say which column is the wind speed with --column: a, b"),
        ("fit wind f --column speeed", "speed\n1\n", "did you mean 'speed'"),
        ("fit wind f --unit beaufort", "1\n", "choose from m/s"),
        ("fit wind f", "speed\n-999\n", "nothing usable was found: 1 negative"),
        ("fit wind f -o f", "1\n", "exists already"),
        ("fit demand f", '{"items": []}', "no 'cameras' list"),
        ("fit latency f", "", "no data"),
        ("fly paper --plan f", "[]", "not a plan"),
        ("fly paper --slow bs1", "", "--slow must be like"),
        ("fly paper --method dip", "", "cannot be flown"),
    ],
)
def test_bad_input_gets_one_line(capfd, tmp_path, arguments, content, message):
    (tmp_path / "f").write_text(content)
    assert run(arguments.split()) == 2
    out, err = capfd.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    assert message in err


def test_slowness_that_lasts_is_kept_in_order(command, tmp_path, rng):
    delays_ms = np.repeat(rng.integers(10, 900, 20), 10)

    def fitted(delays, *options):
        rows = (f"{1723189086000 + 50 * n} {delay}" for n, delay in enumerate(delays))
        (tmp_path / "t.txt").write_text("\n".join(["pub_time(ms) delay(ms)", *rows]))
        return command("fit", "latency", "t.txt", *options)["sections"]["latency"]

    law = fitted(delays_ms)
    assert (law["sample_interval_s"], law["samples_s"]) == (0.05, (delays_ms / 1000).tolist())
    for each in (
        fitted(rng.permutation(delays_ms)),
        fitted(np.sort(delays_ms)),
        fitted(delays_ms, "--independent"),
    ):
        assert each == {"loss_probability": 0, "samples_s": (np.sort(delays_ms) / 1000).tolist()}


@pytest.mark.long
def test_calibration_finds_the_slow_server_and_its_plan_avoids_it(command):
    options = "--servers 5 --size 1200 --rounds 3 --stragglers speed:0.05@bs1/2 -o here.toml"
    command("calibrate", *options.split())
    scenario = load_scenario("here.toml", {"uav_types.master.clock_hz": 1e6})
    assert np.argmin(scenario.base_stations[0].server_speeds) == 1
    with skydot.Cluster(5) as cluster:
        report = (
            skydot.Master(cluster, plan=skydot.plan(scenario)).run(*np.ones((2, 64, 64))).report
        )
    assert "bs1/2" not in [copy.server for copy in report.copies[:4]]
