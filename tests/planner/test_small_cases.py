"""Three scenarios whose right answers are short sums."""

import pytest
from reference import ROOT

from skydot import InputError, fly, load_scenario, plan
from skydot.planner import compare

CASES = ROOT / "tests/cases/scenarios"


def test_a_large_result_is_not_fetched_over_a_slow_link():
    scenario = load_scenario(CASES / "downlink.toml")
    made = plan(scenario)
    local_s = 2000 * 16 * 2000 / 5e7
    assert local_s / 2 < made.forecast.mean_latency_s <= 1.01 * local_s
    assert made.schedules[0].decisions[0].offload == {}
    offloading = plan(scenario, "all-offload")
    returning_s = 64 * 2000 * 2000 / 50e6
    patient = load_scenario(scenario, {"deadline_s": 99})
    assert plan(patient, "all-offload").forecast.mean_latency_s == pytest.approx(
        returning_s, rel=0.02
    )
    assert offloading.forecast.mean_latency_s > made.forecast.mean_latency_s


def test_an_hour_in_the_air_is_refused():
    # 400 W for 3,600 s, against 2 Ah at 22.2 V.
    with pytest.raises(InputError, match=r"needs at least 1,440,0\d\d J .* holds 159,840 J"):
        plan(CASES / "endurance.toml")
    free = load_scenario(CASES / "endurance.toml", {"objective.battery_probability": None})
    mission = fly(free, simulate=True, jobs=60)
    assert mission.records[-1].battery_left_j == pytest.approx(159_840 - 1_440_000, rel=1e-4)
    assert mission.realised_energy_j == pytest.approx(400 * mission.mean_latency_s, rel=1e-3)
    assert plan(free).forecast.battery_probability == 0


def test_a_baseline_gets_its_best_deadline():
    scenario = load_scenario(CASES / "patient_baseline.toml")
    found = compare(scenario).methods
    tuned, local_s = found["all-offload"], 80 * 720**3 / 1e9
    assert 0.2 < tuned.deadlines_s[0] < 2
    assert 0.995 < tuned.cost / found["adaptive"].cost < 1.05
    # With the time of four local copies as its deadline, it waits that out whenever one is lost.
    patient = plan(load_scenario(scenario, {"deadline_s": local_s}), "all-offload").forecast
    waited_s = (1 - 0.98**4) * (local_s - tuned.deadlines_s[0])
    assert patient.mean_latency_s - tuned.mean_latency_s == pytest.approx(waited_s, rel=0.08)
