import re

import pytest

from skydot import InputError, load_scenario
from skydot.planner._model.scenario_file import built_in_text, parse_change
from skydot.planner.internal import sizes_in


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            "prices.crash_penality=1",
            "prices.crash_penality: unknown key; did you mean 'crash_penalty'?",
        ),
        ("wether.independent=true", "wether: unknown key; did you mean 'weather'?"),
        ("uav_types.small.mass=3", "uav_types.small.mass: unknown key; did you mean 'mass_kg'?"),
        (
            "weather.strong_wind_probability=30",
            "weather.strong_wind_probability: should be less than or equal to 1, got 30",
        ),
        (
            "demand.probabilities=[0.5,0.2,0.1,0.1]",
            "demand: probabilities sum to 0.9; make them sum to 1",
        ),
        ("demand.sizes=[240]", "demand: sizes has 1 values but probabilities has 4"),
        ("demand.sizes.2=[3,4]", "demand.sizes.2: got [3, 4]; a size is"),
        ("shortfall.copies_lost=[{cs1=1},0]", "leaves out 'cs2'; add a value for it"),
        (
            "base_stations.bs2.servers=2.5",
            "base_stations.bs2.servers: should be a whole number, got 2.5",
        ),
        ("base_stations.bs3.servers=2", "there is no entry 'bs3'"),
        ("base_stations.2.name=bs1", "'bs1' appears 2 times"),
        ("prices.crash_penalty=nan", "prices.crash_penalty: should be a finite number"),
        ("prices.crash_penalty=true", "prices.crash_penalty: should be a number, got True"),
        ("charging_stations.*.uav_type=larg", "did you mean 'large'?"),
        ("weather.overrides=[{slots=[2]}]", "weather.overrides.1.slots: got 2; use 1 to 1"),
        ("time.periods_per_slot=[1,2]", "one number, or a list of 1"),
        ("stages=1", "stages: should be greater than or equal to 2"),
        ("stages.count=3", "inside the plain value 3"),
        ("accounting=real", "accounting: should be 'physical' or 'published', got 'real'"),
        ("format=2", "from a later Skydot"),
        ("stages", "KEY=VALUE"),
    ],
)
def test_mistakes_name_the_key_and_the_fix(change, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load_scenario("paper", dict([parse_change(change)]))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_written_scenario_reads_back(tmp_path, encoding):
    (tmp_path / "s.TOML").write_text(built_in_text("paper"), encoding, newline="\r\n")
    assert load_scenario(tmp_path / "s.TOML") == load_scenario("paper")


def test_bad_toml_shows_its_line(tmp_path):
    (tmp_path / "s.toml").write_text("stages = 3\ndeadline_s = 1,5\n")
    with pytest.raises(InputError, match=r"s\.toml: .*line 2.*deadline_s = 1,5; write decimals"):
        load_scenario(tmp_path / "s.toml")


def test_overrides_make_groups_that_draw_apart():
    overrides = [{"stations": ["cs5", "cs6"], "slots": [2], "sizes": [7, 9], "independent": True}]
    scenario = load_scenario("paper", {"time.slots": 2, "demand.overrides": overrides})
    assert (sizes_in(scenario, 1).count(), sizes_in(scenario, 2).count()) == (4, 4 * 2 * 2)
    chances = {tuple(size[0] for size in sizes): p for p, sizes in sizes_in(scenario, 2).joint()}
    assert chances[360, 360, 360, 360, 9, 7] == 1 / 16


def test_entries_set_together_can_then_differ():
    changes = {"base_stations.*.latency": {"mean_s": 1}, "base_stations.bs1.latency.mean_s": 9}
    assert [each.latency.mean_s for each in load_scenario("paper", changes).base_stations] == [9, 1]
