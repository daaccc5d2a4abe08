import pytest
from reference import assert_product
from small_world import MATRIX_BYTES, SIZE, ordering, small_world

from skydot import (
    Cluster,
    InputError,
    Master,
    PlanPolicy,
    PolyDot,
    Situation,
    Split,
    load_scenario,
    plan,
)

# With no penalty and a cheap wait, the plan sends four copies and replaces those that are lost.
HOPEFUL = {
    "prices.shortfall_penalty": 0,
    "deadline_s": 0.1,
    "base_stations.*.downlink_rate_bit_s": 1e9,
    "shortfall": {"copies_lost": [0, 1, 3], "probabilities": [0.8, 0.1, 0.1]},
}


def decide(policy, *shortfalls):
    history = tuple((each, Split()) for each in shortfalls[:-1])
    return policy.decide(
        Situation(len(shortfalls), shortfalls[-1], PolyDot(), (1000, 1000, 900), {}, {}, history)
    )


def test_recourse_follows_the_nearest_foreseen_shortfall():
    policy = PlanPolicy(plan(load_scenario("paper", HOPEFUL)), "cs5", time_scale=2)
    assert decide(policy, 4) == Split(0, {"bs2": 4}, 0.2)
    assert decide(policy, 4, 1) == Split(0, {"bs2": 1}, 0.2)
    assert decide(policy, 4, 2) == Split(0, {"bs2": 3}, 0.2)
    assert decide(policy, 4, 4) == Split(1, {"bs2": 3}, 0.2)
    assert decide(policy, 4, 4, 1) is None


def test_a_replacement_has_its_own_decisions():
    changes = {"prices.crash_penalty": 0, "uav_types.large.clock_hz": 1e13}
    made = plan(load_scenario("paper", changes))
    assert decide(PlanPolicy(made), 4).offload
    assert decide(PlanPolicy(made, crashed=True), 4) == Split(4)
    with pytest.raises(InputError, match="no station 'cs9'"):
        PlanPolicy(made, "cs9")


def test_a_plan_and_its_recourse_run_on_ray(rng):
    made = plan(load_scenario("paper", HOPEFUL))
    a, b = rng.normal(size=(2, 480, 480))
    with Cluster(stations=PlanPolicy(made).stations, stragglers="crash:1@bs1/1") as cluster:
        result = Master(cluster, plan=made, deadline=3600).run(a, b)
        with pytest.raises(InputError, match="leave out the code"):
            Master(cluster, PolyDot(2, 2), plan=made).run(a, b)
    assert_product(result.product[:9], a[:9], b)
    rounds = [(each.shortfall, each.local, each.offload) for each in result.report.rounds]
    assert rounds == [(4, 0, {"bs1": 4}), (1, 0, {"bs1": 1})]


@pytest.mark.parametrize(("upload_once", "operands"), [((), 6), (("a",), 2)])
def test_the_master_sends_what_the_plan_says_and_reports_the_price(rng, upload_once, operands):
    prices = {"work_per_s": 0, "hover_per_j": 2}
    made = ordering(small_world(prices=prices), (0, {"a": 8}, 99), upload_once=upload_once)
    a, b = rng.normal(size=(2, SIZE, SIZE))
    # The delay keeps the job from ending before all its copies are sent.
    with Cluster(stations={"a": 2}, stragglers="stationlink:1Gbps + delay:0.3") as cluster:
        result, unplanned = Master(cluster, plan=made).run(a, b), Master(cluster).run(a, b).report
    report = result.report
    assert_product(result.product, a, b)
    assert sum(copy.bytes_sent for copy in report.copies) == operands * MATRIX_BYTES
    assert report.energy_j == pytest.approx(10 * operands + report.elapsed_s)
    assert report.cost == pytest.approx(8 * 0.05 + 2 * report.elapsed_s)
    assert (unplanned.cost, unplanned.energy_j) == (None, None)


def test_a_deadline_leaves_time_for_the_sending(rng):
    made = ordering(small_world(time_scale=10), (0, {"a": 4}, 3))
    with Cluster(stations={"a": 1, "other": 1}) as cluster:
        assert Master(cluster, plan=made).estimate((SIZE, SIZE), (SIZE, SIZE)).seconds > 0
        report = Master(cluster, plan=made).run(*rng.normal(size=(2, SIZE, SIZE))).report
    assert 0 < report.rounds[0].deadline_at_s - 10 * (2 * 1.05 + 3) < report.elapsed_s
