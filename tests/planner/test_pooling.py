"""Plans for stations that all UAVs share, and what they say of themselves."""

import math

import numpy as np
import pytest
from reference import ROOT

from skydot import FixedPolicy, InputError, SparePolicy, Split, fly, load_scenario, plan
from skydot.planner import compare
from skydot.planner.internal import Admission

pytestmark = pytest.mark.filterwarnings("ignore:the expected cost")
SMALL = {
    "demand": {"sizes": [480]},
    "weather": {},
    "charging_stations": [{"name": "a"}, {"name": "b", "x_m": 500}],
}


def case(name, changes=None):
    return load_scenario(ROOT / f"tests/cases/scenarios/{name}.toml", changes)


def small(changes):
    return load_scenario("stragglers", SMALL | changes)


def cost(scenario, made=None, jobs=3000, **options):
    return fly(scenario, made, simulate=True, jobs=jobs, **options).realised_cost


def test_rare_large_jobs_share_the_servers():
    scenario = case("bursts")
    ours = cost(scenario)
    assert all(ours < cost(scenario, plan(scenario, name)) for name in ("sip", "all-offload"))
    assert ours < 0.81


@pytest.mark.parametrize("method", ["adaptive", "sip", "evf", "all-offload"])
def test_the_plain_copies_are_enough(method):
    scenario = case("plain_copies")
    made = plan(scenario, method)
    assert made.schedules[0].decisions[0].offload == {"bs1": 8}
    # Eight blocks go up. Three results are then still to come down, each as large as a block.
    block_s = 4 * 540**2 / (2e6 * math.log2(1 + 0.032e-6 / (100**2 + 80**2) / 1e-13))
    hover = 1e-4 * 1682.05 * (11 * block_s + 0.5 + 540**3 / 2e9)
    expected = 0.1 + 8 * (0.05 + 0.5 * block_s + 0.5 * 0.032 * block_s) + hover
    assert cost(scenario, made, jobs=2) == pytest.approx(expected, rel=1e-5)


def test_optimal_is_said_only_of_what_is_proved():
    assert (
        plan(case("plain_copies", {"latency.shift_s": 9, "prices.hover_per_j": 0})).solver.status
        == "optimal"
    )
    assert plan(case("plain_copies", {"latency.mean_s": 1})).solver.status == "feasible"
    assert plan("paper").solver.scope == "the paper's program with these types"


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"objective": {}},
        {"objective": {"minimise": "latency"}, "uav_types.quick.battery_mah": 9e4},
    ],
)
def test_types_are_chosen_by_both_phases(changes):
    assert plan(case("fast_type", changes)).reservations[0].uav_type == "quick"


def test_a_dear_type_is_not_worth_it():
    changes = {"objective": {}, "uav_types.quick.battery_mah": 9e4}
    assert plan(case("fast_type", changes)).reservations[0].uav_type == "slow"


def test_a_sure_promise_holds_even_if_nothing_comes_back():
    scenario = case("fast_type", {"objective": {"finish_by_s": 18, "finish_probability": 1}})
    made = plan(scenario)
    assert made.schedules[0].decisions[0].offload
    dark = load_scenario(scenario, {"latency.loss_probability": 1})
    assert fly(dark, made, simulate=True, jobs=3).p99_latency_s <= 18
    with pytest.raises(InputError, match="allow more time"):
        plan(load_scenario(scenario, {"objective.finish_by_s": 10}))
    bounded = load_scenario(
        scenario, {"objective.finish_by_s": 4, "latency": {"samples_s": [0.5, 1]}}
    )
    assert fly(bounded, simulate=True, jobs=300).on_time_share == 1


@pytest.mark.long
def test_a_battery_lasts_as_often_as_promised():
    changes = {
        "uav_types": [{"name": "u", "battery_mah": 600, "clock_hz": 1e9}],
        "time.period_s": 1,
        "base_stations.*.price_per_copy": 0.4,
    }
    on_average = plan(small(changes | {"objective.within_battery": True}))
    promised = plan(small(changes | {"objective.battery_probability": 0.97}))
    for made, (least, most) in (on_average, (0.4, 0.95)), (promised, (0.97, 1)):
        mission = fly(made.scenario, made, simulate=True, jobs=24_000)
        lasted = 1 - max(mission.ran_out.values(), default=0) / (mission.flights / 2)
        assert least < lasted <= most
        assert made.forecast.battery_probability == pytest.approx(lasted, abs=0.04)


def test_many_copies_go_where_most_are_lost():
    changes = {"latency.loss_probability": 0.85, "base_stations.bs1.servers": 100, "stages": 2}
    made = plan(case("fast_type", changes | {"objective": {}, "demand.sizes": [3000]}))
    assert made.schedules[0].decisions[0].offload["bs1"] > 30


WORLDS = {
    "scarce": {"base_stations.*.servers": 2},
    "uneven": {"base_stations.*.servers": 4, "base_stations.*.server_speeds": [1, 0.2, 2, 0.5]},
    "spells": {
        "latency.slow_spell_s": 20,
        "latency.outage_spell_s": 15,
        "latency.outage_probability": 0.2,
    },
    "trace": {
        "latency": {"samples_s": [0.3] * 40 + [9, 8, 7, 6, 5, 4, 3, 2, 1], "sample_interval_s": 1}
    },
    "plain": {"code": {"s": 2, "t": 2}, "latency": {"mean_s": 1, "loss_probability": 0.05}},
}


@pytest.mark.long
@pytest.mark.parametrize("name", WORLDS)
def test_forecasts_come_true_and_nothing_beats_the_bound(name):
    scenario = small(WORLDS[name])
    made = plan(scenario)
    mission = fly(scenario, made, simulate=True, jobs=10_000)
    assert mission.realised_cost == pytest.approx(mission.predicted_cost, rel=0.02)
    assert mission.p99_latency_s == pytest.approx(mission.predicted_p99_latency_s, rel=0.1)
    rivals = [SparePolicy(0), FixedPolicy([Split(0, {"bs1": scenario.code.threshold + 1}, 9)] * 3)]
    for other in (cost(scenario, made, 2000, policy=each) for each in rivals):
        assert made.solver.lower_bound / 8 < mission.realised_cost < 1.02 * other


@pytest.mark.parametrize(
    "admission", [Admission(most_load=1.5), Admission(most_spare_load=1, wait_per_load_s=2)]
)
def test_the_kernel_admits_copies_as_the_master_does(admission, monkeypatch):
    def admitting(policy, *_):
        limits = admission.most_load, admission.most_spare_load
        policy.playout.tables.admission[:] = (
            *(each or np.inf for each in limits),
            admission.wait_per_load_s,
        )

    monkeypatch.setattr("skydot.planner._adaptive.slot_planner.tune", admitting)
    scenario = small({"base_stations": [{"name": "bs1", "servers": 5}]})
    made = plan(scenario)
    mission = fly(scenario, made, simulate=True, jobs=4000)
    assert made.schedules[0].decisions[0].admission == admission
    assert len({each.offloaded for each in mission.records if each.rounds == 1}) > 1
    assert mission.realised_cost == pytest.approx(mission.predicted_cost, rel=0.02)
    assert mission.mean_latency_s == pytest.approx(mission.predicted_latency_s, rel=0.03)


@pytest.mark.long
def test_baselines_are_priced_under_the_latencies():
    scenario = small({"stages": 3})
    methods = compare(scenario).methods
    assert min(methods, key=lambda name: methods[name].cost) == "perfect-information"
    for name in ("sip", "random", "all-offload"):
        made = plan(scenario, name)
        assert methods["adaptive"].cost < methods[name].cost == made.forecast.cost
        assert cost(scenario, made) == pytest.approx(methods[name].cost / 8, rel=0.03)
        assert (made.expected_cost == methods[name].cost) == (name != "sip")
    with pytest.warns(UserWarning, match="leaves out its latencies"):
        plan(scenario, "sip")


def test_a_limit_out_of_reach_does_not_stop_a_comparison():
    with pytest.warns(UserWarning, match="adaptive method is left out"):
        methods = compare(case("fast_type", {"objective.finish_by_s": 0.1})).methods
    assert methods["sip"].cost < methods["all-local"].cost
