"""Links in both directions and uploading once, in missions and in the planner's own playout."""

import random

import pytest
from small_world import MATRIX_BYTES, RATE, ordering, small_world

from skydot import FixedPolicy, InputError, Split, fly, load_scenario, plan

FOUR, TWO_EACH = (0, {"a": 4}, 99), (0, {"a": 2, "b": 2}, 99)


def flown(scenario, made):
    return fly(scenario, made, simulate=True, jobs=len(scenario.charging_stations))


@pytest.mark.parametrize(
    ("changes", "orders", "expected_s"),
    [
        # The copies arrive at 1, 1.5, 2 and 2 s. Each takes 2 s, and then 0.25 s to come back.
        ({}, FOUR, 4.5),
        ({"base": {"round_trip_s": 0.3}}, FOUR, 4.8),
        ({"base": {"downlink_rate_bit_s": RATE / 10}}, FOUR, 3 + 4 * 2.5),
        ({"uav": {"radio_downlink_rate_bit_s": RATE / 10}}, FOUR, 3 + 4 * 2.5),
        ({"dtype": "float32"}, FOUR, 1 + 2 + 2 * 0.125),
        # Each station gets three halves. With one radio for both, that takes twice as long.
        ({"stations": 2}, TWO_EACH, 3 + 2 + 0.5),
        ({"stations": 2, "uav": {"radio_rate_bit_s": 2 * RATE}}, TWO_EACH, 1.5 + 2 + 0.25),
        ({"stations": 2, "uav": {"radio_rate_bit_s": 1.5 * RATE}}, TWO_EACH, 2 + 2 + 1 / 3),
        ({}, (3, {"a": 1}, 99), 1 + 2 + 0.25),  # The UAV computes while it sends.
        ({}, (0, {"a": 8}, 99), 4.5),  # Spare copies go last, and are not waited for.
        ({}, (4, {}, 0), 4),
        # The second UAV's copies arrive 2 s after the first's.
        ({"uavs": 2}, FOUR, (4.5 + 6.5) / 2),
    ],
)
def test_latencies_worked_by_hand(changes, orders, expected_s):
    made = ordering(scenario := small_world(**changes), orders)
    assert made.forecast.mean_latency_s == pytest.approx(expected_s)
    assert flown(scenario, made).mean_latency_s == pytest.approx(expected_s)


@pytest.mark.parametrize(
    ("upload_once", "memory_bytes", "operands"),
    [((), None, 6), (("a",), None, 2), (("a",), 3 * MATRIX_BYTES, 6)],
)
def test_uploading_once_makes_spare_copies_free_where_they_fit(upload_once, memory_bytes, operands):
    scenario = small_world(base={"memory_bytes": memory_bytes})
    made = ordering(scenario, (0, {"a": 8}, 99), upload_once=upload_once)
    (job,) = flown(scenario, made).records
    assert job.bytes == (operands + 1) * MATRIX_BYTES
    assert [job.energy_j, made.forecast.energy_j] == pytest.approx([4.5 + 10 * operands] * 2)


@pytest.mark.parametrize(("upload_once", "sending_s"), [((), 2 + 4), (("a",), 2)])
def test_so_it_does_for_a_second_round(upload_once, sending_s):
    scenario = small_world(latency={"shift_s": 2, "loss_probability": 1})
    made = ordering(scenario, (0, {"a": 4}, 3), (0, {"a": 4}, 3), upload_once=upload_once)
    latencies_s = flown(scenario, made).mean_latency_s, made.forecast.mean_latency_s
    assert latencies_s == pytest.approx([sending_s + 3 + 3 + 4] * 2)


@pytest.mark.parametrize(("copies", "operands"), [({"a": 4, "b": 1}, 3), ({"a": 4, "b": 4}, 4)])
def test_a_policy_that_names_no_stations_moves_the_fewest_bytes(copies, operands):
    scenario = small_world(stations=2)
    mission = fly(scenario, policy=FixedPolicy([Split(0, copies, 99)]), simulate=True, jobs=1)
    assert mission.by_kind["offload"].energy_j == pytest.approx(10 * operands)


@pytest.mark.parametrize("seed", range(12))
def test_the_two_simulations_agree_where_nothing_is_random(seed):
    draw, changes = random.Random(seed), {}
    for name in "abc":
        for key in "link_rate_bit_s", "downlink_rate_bit_s":
            changes[f"base_stations.{name}.{key}"] = RATE * 5 ** draw.uniform(-1, 1)
        changes[f"base_stations.{name}.round_trip_s"] = draw.random()
        changes[f"base_stations.{name}.servers"] = draw.randint(1, 4)
        changes[f"base_stations.{name}.server_operations_per_s"] = draw.uniform(1e5, 1e6)
    uav = {"radio_rate_bit_s": draw.choice([None, 2 * RATE]), "receive_power_w": 3}
    uav |= {"coding_symbols_per_s": draw.choice([None, 3e4]), "operations_per_s": 5e4}
    code = draw.choice([{"s": 1, "t": 2}, {"s": 2, "t": 1}, {"s": 2, "t": 2}])
    sizes = {"sizes": [{"cs0": 80, "cs1": [60, 90, 150], "cs2": 110}]}
    scenario = load_scenario(small_world(3, 3, uav, code=code, demand=sizes), changes)
    most = scenario.code.threshold
    rounds = [
        (draw.randint(0, 1), {n: draw.randint(1, most) for n in "abc"}, draw.uniform(0.5, 6))
        for _ in range(2)
    ]
    made = ordering(scenario, *rounds, upload_once=tuple(draw.sample("abc", 2)))
    mission = flown(scenario, made)
    assert mission.mean_latency_s == pytest.approx(made.forecast.mean_latency_s)
    assert mission.realised_energy_j == pytest.approx(mission.predicted_energy_j)
    for cause in mission.by_kind.values():
        assert cause.cost == pytest.approx(cause.predicted_cost)


def test_plain_copies_pay_for_no_coding():
    scenario = small_world(uav={"coding_symbols_per_s": None})
    for orders in (4, {}, 0), FOUR:
        assert flown(scenario, ordering(scenario, orders)).by_kind["decode"].time_s == 0
    # After a lost round, equation 7 gives 0.04 s for each mixed copy, and equation 8 gives 0.64 s.
    lossy = load_scenario(scenario, {"latency.loss_probability": 1})
    by_kind = flown(lossy, ordering(lossy, FOUR)).by_kind
    assert (by_kind["local"].time_s, by_kind["decode"].time_s) == pytest.approx((4.16, 0.64))


def test_a_type_changes_the_bytes_but_not_the_processor():
    def job(orders, **keys):
        scenario = small_world(uav={"operations_per_s": None, "clock_hz": 2e7}, **keys)
        return flown(scenario, ordering(scenario, orders)).records[0]

    assert job(FOUR, dtype="uint8").bytes == 3 * MATRIX_BYTES / 8
    assert job(FOUR, dtype=None).bytes == 3 * MATRIX_BYTES / 16  # The paper's four bits.
    assert [job((4, {}, 0), dtype=each).latency_s for each in (None, "float64")] == pytest.approx(
        [4, 4]
    )
    with pytest.raises(InputError, match="give clock_hz or operations_per_s"):
        small_world(uav={"operations_per_s": None})


def test_the_planner_uploads_once_only_where_that_pays():
    def first(**base):
        law = {"shift_s": 2, "loss_probability": 0.3}
        scenario = small_world(uav={"operations_per_s": 1e3}, base=base, latency=law)
        return plan(scenario).schedules[0].decisions[0]

    assert first().upload_once == ("a",)
    assert first(memory_bytes=3 * MATRIX_BYTES).upload_once == ()
