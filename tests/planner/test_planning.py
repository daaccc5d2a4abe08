import json

import highspy
import pytest
from exhaustive import least_cost, small_scenario

from skydot import InputError, load_plan, load_scenario, plan
from skydot.planner import compare, export_model

PUBLISHED = {"accounting": "published", "shortfall": {"copies_lost": [4]}}


def paper(changes=None, method=None, **options):
    return plan(load_scenario("paper", changes), method, **options)


@pytest.mark.parametrize("batch", range(10))
@pytest.mark.long
def test_the_optimum_equals_exhaustive_search_and_no_baseline_beats_it(batch):
    for seed in range(20 * batch, 20 * batch + 20):
        data = small_scenario(seed)
        best = plan(data).expected_cost
        assert best == pytest.approx(least_cost(data, joint_types=False), rel=1e-7), seed
        for baseline in ("evf", "random", "all-local", "all-offload"):
            assert plan(data, baseline, seed=seed).expected_cost >= best * (1 - 1e-7), (
                seed,
                baseline,
            )


@pytest.mark.parametrize("seed", range(200, 215))
def test_types_chosen_by_both_phases_equal_exhaustive_search(seed):
    data = small_scenario(seed)
    made = plan(data, joint_types=True)
    assert made.expected_cost == pytest.approx(least_cost(data, joint_types=True), rel=1e-7)
    assert made.solver.gap < 1e-6


def test_both_phases_together_can_justify_the_large_type():
    calm = {"weather.strong_wind_probability": 0, "base_stations": []}
    apart, together = paper(calm), paper(calm, joint_types=True)
    assert (apart.reservations[0].uav_type, together.reservations[0].uav_type) == ("small", "large")
    assert together.expected_cost < apart.expected_cost


def test_table_iv_at_three_stages():
    decisions = [each for each in paper(PUBLISHED).schedules[0].decisions if each.station == "cs1"]
    assert {each.size[0]: (each.local, each.offload) for each in decisions if each.stage == 2} == {
        240: (4, {}),
        360: (0, {"bs1": 8}),
        480: (0, {"bs1": 8}),
        1080: (0, {"bs1": 8}),
    }
    assert [(each.local, each.offload) for each in decisions if each.stage == 3] == [(0, {})] * 4


def test_the_deterministic_program_covers_a_known_loss_at_once():
    made = paper({"demand": {"sizes": [1080]}, "shortfall": {"copies_lost": [3, 0]}}, "dip")
    sent = {
        each.lost: each.offload
        for s in made.schedules
        for each in s.decisions
        if each.station == "cs1"
    }
    assert sent == {(3,): {"bs1": 7}, (0,): {"bs1": 4}}


def test_perfect_information_is_the_mean_of_the_certain_futures():
    found = compare(load_scenario("paper", {"demand": {"sizes": [240, 1080]}}))
    futures = [
        paper({"demand": {"sizes": [size]}, "shortfall": {"copies_lost": [lost]}}).expected_cost
        for size in (240, 1080)
        for lost in (0, 4)
    ]
    sip = found.methods["sip"].cost
    assert found.value_of_perfect_information == pytest.approx(sip - sum(futures) / 4)
    assert found.value_of_stochastic_solution == pytest.approx(found.methods["evf"].cost - sip)
    assert found.value_of_stochastic_solution > 0 < found.value_of_perfect_information


def test_slots_and_periods_add_up_with_the_type_that_really_flies():
    def phase_two(uav_type):
        made = paper(
            {"charging_stations.*.uav_type": uav_type, "weather.strong_wind_probability": 0}
        )
        return made.expected_cost - made.by_stage["phase_one"].cost

    calm = [{"slots": [2], "strong_wind_probability": 0.1}]
    made = paper({"time": {"slots": 2, "periods_per_slot": [2, 5]}, "weather.overrides": calm})
    assert [each.uav_type for each in made.reservations] == ["large"] * 6 + ["small"] * 6
    first = 6 * 5.2 + 2 * phase_two("large")
    second = 6 * (2.375 + 0.1 * 9.8) + 5 * (0.1 * phase_two("large") + 0.9 * phase_two("small"))
    assert made.expected_cost == pytest.approx(first + second)
    for parts in (made.by_stage, made.by_kind):
        assert sum(each.cost for each in parts.values()) == pytest.approx(made.expected_cost)
        assert sum(each.energy_j for each in parts.values()) == pytest.approx(
            made.expected_energy_j
        )


def test_very_unlikely_branches_still_get_sound_orders():
    made = paper({"stages": 6, "shortfall.probabilities": [1e-4, 1 - 1e-4]})
    assert made.solver.gap < 1e-6
    for each in made.schedules[0].decisions:
        ordered = each.local + sum(each.offload.values())
        assert each.missing <= ordered <= 2 * each.missing + 4 * bool(each.missing)


def test_a_time_limit_gives_a_feasible_plan_and_says_so():
    made = paper(time_limit_s=1e-6)
    assert made.solver.status == "time_limit"
    assert made.solver.gap > 0
    assert made.solver.lower_bound <= paper().expected_cost <= made.expected_cost


def test_a_tree_too_large_is_refused_with_its_size():
    with pytest.raises(InputError, match=r"too large: [\d,]+ nodes"):
        paper({"stages": 6, "shortfall.independent": True})
    with pytest.raises(InputError, match=r"too large: over 1e\+\d+ nodes"):
        paper({"stages": 100, "shortfall.independent": True})


@pytest.mark.parametrize("name", ["model.lp", "model.MPS"])
def test_an_exported_model_has_the_plans_optimum(tmp_path, name):
    scenario = load_scenario("paper", {"prices.crash_penalty": 0, "time.periods_per_slot": 3})
    export_model(scenario, tmp_path / name)
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("mip_rel_gap", 0.0)
    highs.readModel(str((tmp_path / name).rename(tmp_path / name.lower())))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(plan(scenario).expected_cost)


def test_a_plan_is_saved_whole(tmp_path):
    made = paper({"demand.sizes.1": [10, 20, 30], "weather.independent": True})
    made.save(tmp_path / "plan.json")
    assert load_plan(tmp_path / "plan.json") == made

    document = json.loads((tmp_path / "plan.json").read_text())
    for change, message in [
        ({"format": 2}, "from a later Skydot"),
        ({"expected_cost": "much"}, "damaged at expected_cost"),
        ({"scenario": document["scenario"] | {"base_stations": []}}, "nothing called 'bs1'"),
    ]:
        (tmp_path / "plan.json").write_text(json.dumps(document | change))
        with pytest.raises(InputError, match=message):
            load_plan(tmp_path / "plan.json")
