"""The missions' world: shared links and servers, trouble that lasts, batteries and demand."""

import numpy as np
import pytest
from reference import ROOT

from skydot import FixedPolicy, Policy, Split, fly, load_scenario, plan

SIZE = 100


def world(uavs=1, local_s=50, send_s=1e-9, base=None, **keys):
    """Coding takes no time, and a server takes 2 s for a copy."""
    kind = {"name": "u", "battery_mah": 0, "hover_power_w": 1, "coding_symbols_per_s": 1e18}
    station = {"name": "b", "servers": 4, "link_rate_bit_s": 4 * SIZE**2 / send_s}
    station["downlink_rate_bit_s"] = 1e18
    return load_scenario(
        {
            "demand": {"sizes": [SIZE]},
            "latency": {"shift_s": 2},
            "uav_types": [kind | {"clock_hz": 20 * SIZE**3 / local_s, "receive_power_w": 0}],
            "charging_stations": [{"name": f"cs{n}"} for n in range(uavs)],
            "base_stations": [station | (base or {})],
        }
        | keys
    )


def latencies_s(scenario, *splits, jobs=None, **options):
    policy, jobs = FixedPolicy(splits), jobs or len(scenario.charging_stations)
    mission = fly(scenario, policy=policy, jobs=jobs, **({"simulate": True} | options))
    return np.array([each.latency_s for each in mission.records])


FOUR = Split(0, {"b": 4}, 99)


@pytest.mark.parametrize(
    ("changes", "split", "expected"),
    [
        ({"uavs": 3}, FOUR, [2, 4, 6]),
        ({"uavs": 3, "base": {"servers": 12}, "send_s": 1}, FOUR, [4, 6, 8]),
        ({"base": {"servers": 3}}, FOUR, [4]),
        ({"uavs": 2}, Split(0, {"b": 9}, 99), [2, 4]),  # The first's spare copies are cancelled.
        ({"base": {"servers": 5, "server_speeds": [0.1, 1, 0.5, 1, 1]}}, FOUR, [4]),
        ({"base": {"servers": 2, "server_speeds": [1, 0.4]}}, FOUR, [6]),
    ],
)
def test_waits_worked_by_hand(changes, split, expected):
    assert latencies_s(world(**changes), split) == pytest.approx(expected)


def test_uavs_queue_on_ray_too():
    real = latencies_s(world(3), FOUR, simulate=False, time_scale=0.2, actors=1)
    assert (real >= [2, 4, 6]).all()


def test_an_overdue_copy_keeps_its_server():
    class OneAtATime(Policy):
        rounds = 7

        def decide(self, situation):
            return (
                Split(situation.shortfall - 1, {"bs1": 1}, 0.1)
                if situation.round > 6
                else Split(0, {"bs1": 4}, 0.1)
            )

    scenario = ROOT / "tests/cases/scenarios/one_server.toml"
    assert fly(scenario, policy=OneAtATime(), simulate=True, jobs=1).mean_latency_s > 63
    assert latencies_s(load_scenario(scenario), Split(0, {"bs1": 4}, 999)) > 126


def test_a_policy_sees_the_queue():
    seen = []

    class Watching(Policy):
        def decide(self, situation):
            seen.append(situation.queued["b"])
            return FOUR

    fly(world(3), policy=Watching(), simulate=True, jobs=6)
    assert seen == [0, 4, 8] * 2


@pytest.mark.parametrize(
    ("fresh", "lasting"),
    [
        ({"shift_s": 1, "outage_probability": 0.3}, {"outage_spell_s": 300}),
        ({"shift_s": 1, "slow_probability": 0.2, "slow_factor": 3}, {"slow_spell_s": 300}),
        ({"samples_s": [1] * 5 + [3] * 5}, {"sample_interval_s": 60}),
    ],
)
def test_trouble_lasts_from_job_to_job(fresh, lasting):
    def correlation(law):
        times_s = latencies_s(world(local_s=1, latency=law), Split(0, {"b": 4}, 4), jobs=2000)
        return np.corrcoef(times_s[1:], times_s[:-1])[0, 1]

    assert abs(correlation(fresh)) < 0.1
    assert correlation(fresh | lasting) > 0.8


def test_a_retry_in_a_lasting_outage_is_no_fresh_draw():
    def third_rounds(**spell):
        scenario = world(local_s=0.25, latency={"shift_s": 1, "outage_probability": 0.3} | spell)
        policy = FixedPolicy([Split(0, {"b": 4}, 1.5)] * 2)
        rounds = np.array(
            [e.rounds for e in fly(scenario, policy=policy, simulate=True, jobs=4000).records]
        )
        return (rounds == 3).sum() / (rounds > 1).sum()

    assert third_rounds() == pytest.approx(0.3, abs=0.05)
    assert third_rounds(outage_spell_s=100) > 0.9


def test_sitting_out_an_outage_spares_no_later_job():
    scenario = world(latency={"shift_s": 1, "outage_probability": 0.4, "outage_spell_s": 100})
    hasty, patient = (latencies_s(scenario, Split(0, {"b": 4}, s), jobs=300) > 2 for s in (2, 100))
    assert hasty.any()
    assert (hasty == patient).all()
    short = fly(scenario, policy=FixedPolicy([FOUR]), simulate=True, jobs=200)
    assert short.realised_interval is None


def test_a_battery_drains_over_its_slot_and_is_new_in_the_next():
    changes = {
        "time": {"periods_per_slot": 3, "period_s": 1},  # A job of 2 s outlasts its period.
        "uav_types.u.battery_mah": 5 / 3.6,
        "uav_types.u.battery_voltage_v": 1,
    }
    scenario = load_scenario(world(), changes)
    mission = fly(scenario, policy=FixedPolicy([FOUR]), simulate=True, jobs=5)
    assert [each.battery_left_j for each in mission.records] == pytest.approx([3, 1, -1, 3, 1])
    assert (mission.flights, mission.flights_over_battery, mission.ran_out) == (2, 1, {"cs0": 1})


@pytest.fixture
def rush_hour():
    demand = {"sizes": [10], "overrides": [{"periods": [2], "sizes": [SIZE]}]}
    return world(
        base={"subscription_per_period": 3},
        time={"periods_per_slot": 3},
        demand=demand,
        deadline_s=3,
    )


def test_a_policy_pays_its_subscription_in_every_period(rush_hour):
    class OnlyLarge(Policy):
        def decide(self, situation):
            return FOUR if situation.shape[0] == SIZE else None

    mission = fly(rush_hour, policy=OnlyLarge(), simulate=True, jobs=6)
    assert [each.offloaded for each in mission.records] == [0, 4, 0] * 2
    assert mission.by_kind["subscription"].cost == 3
    assert mission.realised_cost == pytest.approx(sum(c.cost for c in mission.by_kind.values()))


@pytest.mark.filterwarnings("ignore:the expected cost")
@pytest.mark.parametrize("method", ["adaptive", "sip"])
def test_plans_subscribe_by_period(rush_hour, method):
    made = plan(rush_hour, method)
    assert {each.periods: each.subscriptions for each in made.schedules} == {(): (), (2,): ("b",)}
    mission = fly(rush_hour, made, simulate=True, jobs=6)
    assert mission.by_kind["subscription"].cost == 1
    assert mission.realised_cost == pytest.approx(mission.predicted_cost)


def test_only_the_missing_plain_copies_are_sent_again():
    class Plain(Policy):
        rounds = 30

        def decide(self, situation):
            return Split(0, {"b": situation.plain_shortfall}, 9)

    law = {"shift_s": 1, "loss_probability": 0.2}
    scenario = world(code={"s": 2, "t": 2}, latency=law)
    records = fly(scenario, policy=Plain(), simulate=True, jobs=2000).records
    assert np.mean([each.offloaded for each in records]) == pytest.approx(8 / 0.8, rel=0.02)
