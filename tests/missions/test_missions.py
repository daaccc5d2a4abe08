import json

import pytest

from skydot import (
    FixedPolicy,
    InputError,
    Policy,
    Slowdown,
    SparePolicy,
    Split,
    fly,
    load_scenario,
    plan,
)

SMALL = {"demand": {"sizes": [360]}, "weather": {}}


@pytest.fixture(scope="module")
def scenario():
    return load_scenario("stragglers", SMALL)


@pytest.fixture(scope="module")
def made(scenario):
    return plan(scenario)


@pytest.mark.parametrize(
    "changes",
    [
        {"weather.strong_wind_probability": 0.1, "weather.independent": True},
        {
            "latency": {"shift_s": 0.5, "pareto_shape": 1.2, "outage_probability": 0.3},
            "stages": 3,
            "prices.shortfall_penalty": 2,
        },
        {"latency": {"samples_s": [0.5, 1, 9]}, "code": {"s": 2, "t": 2}, "prices.per_round": 0.2},
    ],
)
def test_predictions_come_true(changes):
    mission = fly(load_scenario("stragglers", SMALL | changes), simulate=True, jobs=12_000)
    assert mission.realised_cost == pytest.approx(mission.predicted_cost, rel=0.02)
    assert mission.mean_latency_s == pytest.approx(mission.predicted_latency_s, rel=0.03)
    assert mission.realised_energy_j == pytest.approx(mission.predicted_energy_j, rel=0.03)
    assert max(mission.peak_servers.values()) <= 16


def test_the_papers_plan_comes_true_in_the_papers_world():
    changes = {"demand": {"sizes": [480]}, "prices.crash_penalty": 0, "prices.shortfall_penalty": 0}
    mission = fly(load_scenario("paper", changes), simulate=True, jobs=12_000)
    assert mission.realised_cost == pytest.approx(mission.predicted_cost, rel=0.03)
    assert mission.crashes == pytest.approx(0.3 * 12_000, rel=0.1)


def test_the_ledger_of_a_job_worked_by_hand():
    changes = {
        "charging_stations": [{"name": "cs1", "uav_type": "small"}],
        "weather.strong_wind_probability": 1,
        "demand": {"sizes": [480]},
        "base_stations.bs1.link_rate_bit_s": 4 * 480**2,  # A copy takes a second to send.
        "base_stations.bs1.latency": {"shift_s": 2},
        "latency": {"loss_probability": 1},
    }
    policy = FixedPolicy([Split(1, {"bs1": 3}, deadline_s=1), Split(2)])
    mission = fly(load_scenario("paper", changes), policy=policy, simulate=True, jobs=1)

    power = 1682.05
    # The three plain copies need all of A and B, and arrive at 1, 2 and 2 s.
    # They are overdue at 3 s, but come back before the UAV has computed a second copy. It works
    # on its first until 2.21 s, and on the next from 3 s.
    elapsed = 2 + 2 + 2 * 0.25
    expected = {
        "reservation": 2.375,
        "replacement": 7.8,
        "crash_penalty": 2,
        "subscription": 1,
        "local": 0.5 * (2.21184 + elapsed - 3),
        "offload": 0.5 * 2 + 3 * (0.05 + 0.5 * 0.032 / 4),
        "decode": 0,
        "hover": 1e-4 * power * elapsed,
        "shortfall_penalty": 100,
        "handover": 0,
    }
    assert {kind: cause.cost for kind, cause in mission.by_kind.items()} == pytest.approx(
        expected, rel=1e-5
    )
    assert mission.mean_latency_s == pytest.approx(elapsed)
    assert mission.realised_energy_j == pytest.approx(
        power * elapsed + 0.032 * (2 + 3 / 4), rel=1e-5
    )
    assert (mission.predicted_cost, mission.realised_interval) == (None, None)
    assert json.loads(json.dumps(mission.to_dict())) == mission.to_dict()


@pytest.mark.parametrize("jobs", [64, 600])
@pytest.mark.long
def test_the_interval_covers_the_truth_about_19_times_in_20(made, jobs):
    windy = load_scenario(made.scenario, {"weather.strong_wind_probability": 0.3})
    truth = fly(windy, made, simulate=True, jobs=20_000, seed=999).realised_cost
    seeds = range(6000 // jobs + 20)
    intervals = [
        fly(windy, made, simulate=True, jobs=jobs, seed=n).realised_interval for n in seeds
    ]
    assert sum(low <= truth <= high for low, high in intervals) >= 0.87 * len(intervals)


def test_policies_meet_the_same_draws():
    first, second = (
        fly(
            load_scenario("stragglers", {"charging_stations": [{"name": "alone"}]}),
            policy=FixedPolicy([Split(0, {"bs1": 4}, 99), Split(n)]),
            simulate=True,
            jobs=200,
        ).records
        for n in (3, 4)
    )
    assert [(each.size, each.crashed) for each in first] == [
        (each.size, each.crashed) for each in second
    ]
    single = [
        (a.latency_s, b.latency_s) for a, b in zip(first, second, strict=True) if a.rounds == 1
    ]
    assert len(single) > 50
    assert all(a == b for a, b in single)


def test_a_greedy_policy_fills_the_servers_and_no_more(scenario):
    mission = fly(scenario, policy=SparePolicy(100), simulate=True, jobs=40)
    assert mission.peak_servers == {"bs1": 16, "bs2": 16}


def test_a_policy_flies_a_fleet_too_large_for_a_scenario_tree():
    fleet = {"charging_stations": [{"name": f"cs{n}"} for n in range(16)]}
    mission = fly(load_scenario("stragglers", fleet), policy=SparePolicy(), simulate=True, jobs=16)
    assert len({each.station for each in mission.records}) == 16


def test_replanning_comes_near_a_planner_that_was_told(scenario, made):
    slow = [Slowdown("bs1", 6, after_jobs=400)]
    told = plan(
        load_scenario(
            scenario, {"base_stations.bs1.latency": scenario.latency.model_dump() | {"scale": 6}}
        )
    )

    def cost_after(chosen, **options):
        mission = fly(scenario, chosen, simulate=True, jobs=2400, slowdowns=slow, **options)
        return sum(each.cost for each in mission.records[400:]), mission.replans

    (ideal, _), (stubborn, _), (learnt, replans) = (
        cost_after(told),
        cost_after(made),
        cost_after(made, replan=True),
    )
    assert learnt <= 1.1 * ideal < stubborn
    assert 400 < replans[0].after_jobs < 440
    assert 4 < replans[-1].latency_factor["bs1"] < 9
    assert replans[-1].latency_factor["bs2"] == 1


def test_cancelled_copies_do_not_pass_for_losses(scenario, made):
    assert fly(scenario, made, simulate=True, jobs=3000, replan=True).replans == ()


def test_ray_flies_the_simulators_mission(scenario, made):
    real = fly(scenario, made, jobs=10, seed=3, actors=1)
    virtual = fly(scenario, made, jobs=10, seed=3, simulate=True)
    assert (real.jobs, real.wrong_products, list(real.time_scales)) == (10, 0, ["360x360x360"])
    for ours, its in zip(real.records, virtual.records, strict=True):
        if ours.rounds == its.rounds == 1:  # Real work can only add time.
            assert ours.offloaded == its.offloaded
            assert ours.latency_s >= 0.99 * its.latency_s


@pytest.mark.long
def test_a_scale_that_leaves_no_room_is_reported(scenario, made):
    mission = fly(scenario, made, jobs=4, time_scale=1e-6, actors=1)
    assert (mission.overrun_jobs, mission.wrong_products) == (4, 0)


def test_the_fixture_flies_a_users_policy(fly_policy, scenario):
    class OneHere(Policy):
        def decide(self, situation):
            return Split(1, situation.stations, deadline_s=3)

    mission = fly_policy(OneHere(), scenario, jobs=4, actors=1)
    assert all(each.local >= 1 and each.offloaded >= 32 for each in mission.records)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"jobs": 0}, "jobs must be at least 1"),
        ({"slowdowns": [Slowdown("bs3", 2)]}, "no base station is called 'bs3'"),
        ({"policy": SparePolicy(), "replan": True}, "needs an adaptive plan"),
        ({"scenario": "paper"}, "the plan is for other charging_stations"),
    ],
)
def test_bad_missions(scenario, made, options, message):
    with pytest.raises(InputError, match=message):
        fly(**({"scenario": scenario, "plan": made, "simulate": True} | options))
