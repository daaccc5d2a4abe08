import csv
import json

import pytest

from skydot.cli import run


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("method", ["sip", "dip", "evf", "random"])
def test_json_is_one_document(capfd, method):
    assert (
        run(["plan", "paper", "--method", method, "--set", "prices.crash_penalty=1", "--json"]) == 0
    )
    out, err = capfd.readouterr()
    plan = json.loads(out)
    assert [each["uav_type"] for each in plan["reservations"]] == ["small"] * 6
    assert plan["expected_cost"] > 6 * (2.375 + 0.3 * 8.8)
    assert "UAVs to reserve" in err


def test_the_written_scenario_is_a_starting_point(capfd, tmp_path):
    assert run(["scenario", "-o", "mine.toml"]) == 0
    path = tmp_path / "mine.toml"
    path.write_text(path.read_text().replace('name = "bs1"', 'name = "[red]north"'))
    assert run(["plan", "mine.toml", "--compare", "--export", "model.lp"]) == 0
    out = capfd.readouterr().out
    assert "8 to [red]north" in out
    assert "Value of perfect information" in out
    assert (
        run(["scenario", "-o", "mine.toml"]) == run(["plan", "mine.toml", "-o", "mine.toml"]) == 2
    )
    assert "[red]north" in path.read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("papre", "built-in scenarios are"),
        ("paper --method sipp", "did you mean 'sip'"),
        ("paper --time-limit 0", "must be above 0"),
        ("paper --export model.txt", ".lp or .mps"),
        ("paper -o nowhere/plan.json", "does not exist"),
        ("paper --set stages=9 --set shortfall.independent=true", "tree is too large"),
        ("paper --set uav_types.*.clock_hz=1e-9", "check the units"),
    ],
)
def test_bad_input_gets_one_line(capfd, arguments, message):
    assert run(["plan", *arguments.split()]) == 2
    out, err = capfd.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    assert message in err


@pytest.mark.long
def test_reproduce(capfd, tmp_path):
    assert run(["reproduce", "-o", "out", "--json"]) == 0
    verdicts = {
        each["claim"]: each["verdict"] for each in json.loads(capfd.readouterr().out)["claims"]
    }
    assert verdicts["Table IV's copies for z = 3."] == "reproduced under an assumption"
    assert verdicts["The switch comes at a penalty of $1.5."] == "not reproduced"
    for number in range(10, 19):
        assert (tmp_path / f"out/figure_{number}.png").read_bytes().startswith(b"\x89PNG")
    with open(tmp_path / "out/figure_11.csv") as file:
        for row in csv.DictReader(file):
            small = 2.375 + float(row["wind_probability"]) * (7.8 + float(row["penalty"]))
            assert float(row["cost"]) == pytest.approx(6 * min(small, 5.2))
