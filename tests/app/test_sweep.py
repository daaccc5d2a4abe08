"""Sweeps and maps."""

import csv
import json

import numpy as np
import pytest

import skydot
from skydot.cli import run


def test_python_and_the_command_agree_with_the_closed_form(tmp_path, capfd):
    penalties, winds = np.linspace(0, 3, 3), np.array([0.1, 0.5], np.float64)
    free = {"prices.work_per_s": 0, "prices.hover_per_j": 0}
    values = {"prices.crash_penalty": penalties, "weather.strong_wind_probability": winds}
    found = skydot.sweep(skydot.load_scenario("paper", free), values, ["all-local", "sip"])
    for row in found.rows:
        penalty, wind = (row[key] for key in found.keys)
        assert row["cost"] == pytest.approx(6 * min(5.2, 2.375 + wind * (7.8 + penalty)))
    assert [len(line.get_xdata()) for line in found.plot().axes[0].lines] == [3] * 4

    command = f"""plan paper --set prices.work_per_s=0 --set prices.hover_per_j=0 --json
        --sweep prices.crash_penalty=0:3:1.5 --sweep weather.strong_wind_probability=.1,.5
        --method all-local,sip --table {tmp_path}/t.csv --plot {tmp_path}/p.svg"""
    assert run(command.split()) == 0
    assert json.loads(capfd.readouterr().out)["rows"] == found.rows
    assert len(list(csv.DictReader((tmp_path / "t.csv").read_text().splitlines()))) == 12
    assert "<svg" in (tmp_path / "p.svg").read_text()


def test_a_refused_point_loses_no_other():
    found = skydot.sweep("paper", {"uav_types.*.clock_hz": [1e-9, 1e9]}, "all-local")
    assert [row["status"] for row in found.rows] == ["refused", "baseline"]
    assert "check the units" in found.rows[0]["error"]


def test_numpy_numbers_change_a_scenario():
    changes = {
        "stages": np.int64(4),
        "demand": {"sizes": np.array([8, 9]), "independent": np.True_},
    }
    scenario = skydot.load_scenario("paper", changes | {"deadline_s": np.float32(2)})
    assert (scenario.stages, scenario.demand.sizes, scenario.deadline_s) == (4, (8, 9), 2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--sweep stages", "must be like"),
        ("--sweep stages=3:2:1", "from first to last"),
        ("--sweep stagse=3,4", "did you mean 'stages'"),
        ("--sweep stages=3 --method sip,sipp", "did you mean 'sip'"),
        ("--sweep stages=3 --compare", "not a sweep"),
        ("--plot p.png", "go with --sweep"),
        ("--map p.txt", ".png, .svg or .pdf"),
    ],
)
def test_bad_input_gets_one_line(capfd, monkeypatch, tmp_path, arguments, message):
    monkeypatch.chdir(tmp_path)
    assert run(["plan", "paper", *arguments.split()]) == 2
    out, err = capfd.readouterr()
    assert (out, err.count("\n"), message in err) == ("", 1, True)


def test_the_map_joins_each_uav_to_its_station(tmp_path):
    made = skydot.plan(skydot.load_scenario("paper", {"charging_stations.cs1.name": "$\\frac{$"}))
    routes = skydot.draw_plan(made, tmp_path / "map.png").axes[0].collections[0].get_segments()
    homes = made.scenario.charging_stations
    expected = {(e.x_m, e.y_m, 250 if n < 3 else 750, 500) for n, e in enumerate(homes)}
    assert {tuple(each.ravel()) for each in routes} == expected
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")
