"""Plans along routes, and missions that fly them."""

import itertools
import math
import re

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from reference import ROOT

import skydot.gym
from skydot import (
    InputError,
    PlanPolicy,
    Policy,
    Slowdown,
    Split,
    fly,
    load_plan,
    load_scenario,
    plan,
)
from skydot.cli import run
from skydot.report.mission_text import warnings as mission_warnings

pytestmark = pytest.mark.filterwarnings("ignore:the expected cost")
CORRIDOR = ROOT / "tests/cases/scenarios/corridor.toml"
ROUTE = "charging_stations.u1.route"


def straight(north_m, **keys):
    return {"waypoints_m": [[0, north_m], [2000, north_m]], "speed_m_s": 10} | keys


def short(changes=None):
    """Jobs at 0, 500, 1,000, 1,500 and 2,000 m, with rates that follow from distance alone."""
    own = {"time": {"periods_per_slot": 5, "period_s": 50}, "radio": {}, "stages": 3}
    return load_scenario(CORRIDOR, own | {"latency": {"shift_s": 0.05}} | (changes or {}))


def paper_rate_bit_s(east_m, north_m=100, up_m=40):
    return 2e6 * math.log2(1 + 0.032 * 1e-6 / (east_m**2 + north_m**2 + up_m**2) / 1e-13)


def subscriptions(made):
    return [" ".join(each.subscriptions) for each in made.schedules]


class Watching(Policy):
    def __init__(self, stations=()):
        self.seen, self._stations = [], stations

    def decide(self, situation):
        self.seen.append(situation)
        return (
            Split(offload=dict.fromkeys(self._stations, 4), deadline_s=99)
            if self._stations
            else None
        )


@pytest.fixture(scope="module")
def corridor_plan():
    return plan(CORRIDOR)


def test_the_corridors_subscriptions_move_from_west_to_east(corridor_plan):
    names = subscriptions(corridor_plan)
    assert (names[:3], names[9:12], names[-2:]) == (["west"] * 3, ["middle"] * 3, ["east"] * 2)
    mission = fly(CORRIDOR, corridor_plan, simulate=True, jobs=4000)
    assert mission.realised_cost == pytest.approx(mission.predicted_cost, rel=0.01)
    assert mission.realised_energy_j == pytest.approx(mission.predicted_energy_j, rel=0.03)
    flight = mission.records[20:40]
    assert [each.base_station for each in flight] == names
    assert [each.x_m for each in flight] == pytest.approx(range(0, 2000, 100))
    assert mission.handovers == 200 * sum(a != b for a, b in itertools.pairwise(names))


@pytest.mark.parametrize("method", ["adaptive", "sip", "evf", "all-offload"])
def test_there_is_local_work_where_there_is_no_link(method):
    # Halfway between stations the signal is 0.9 dB, and abreast of one it is 14 dB.
    scenario = short({"radio.least_snr_db": 5, "prices.per_handover": 0.25})
    made = plan(scenario, method)
    assert subscriptions(made) == ["west", "", "middle", "", "east"]
    mission = fly(scenario, made, simulate=True, jobs=10)
    assert [each.offloaded > 0 for each in mission.records[:5]] == [True, False] * 2 + [True]
    assert mission.records[1].latency_s == pytest.approx(80 * 480**3 / 1e9)
    assert mission.records[2].link_rate_bit_s == pytest.approx(paper_rate_bit_s(0))
    assert made.by_kind["handover"].cost == 5 * mission.by_kind["handover"].cost == 0.5
    assert mission.realised_cost == pytest.approx(mission.predicted_cost)


def test_handovers_are_weighed_as_exhaustive_search_would():
    names = "west", "middle", "east"
    free = short()
    costs = {
        name: [
            each.cost for each in fly(free, policy=Watching([name]), simulate=True, jobs=5).records
        ]
        for name in names
    }
    counts = []
    for price in 0.01, 0.8, 99:
        least = min(
            sum(costs[name][period] for period, name in enumerate(chosen))
            + price * sum(a != b for a, b in itertools.pairwise(chosen))
            for chosen in itertools.product(names, repeat=5)
        )
        made = plan(load_scenario(free, {"prices.per_handover": price}))
        mission = fly(made.scenario, made, simulate=True, jobs=5)
        assert 5 * mission.realised_cost == pytest.approx(made.expected_cost)
        assert made.solver.lower_bound <= made.expected_cost <= least * (1 + 1e-9)
        counts.append(mission.handovers)
    assert counts[0] == 2
    assert counts[-1] == 0


@pytest.mark.parametrize("method", ["adaptive", "sip"])
def test_the_route_near_the_stations_is_chosen_unless_the_battery_forbids(method, tmp_path):
    routes = [straight(-1500, name="far"), straight(0, name="near", speed_m_s=[1, 40])]
    scenario = short({ROUTE: None, f"{ROUTE}s": routes})
    # At 1 m/s it would stay near a station, but not arrive.
    plan(scenario, method).save(tmp_path / "plan.json")
    made = load_plan(tmp_path / "plan.json")
    assert (made.reservations[0].route.name, made.reservations[0].route.speed_m_s) == ("near", 40)
    mission = fly(scenario, made, simulate=True, jobs=5)
    assert [each.x_m for each in mission.records] == [0, 2000, 2000, 2000, 2000]
    assert mission.realised_cost == pytest.approx(mission.predicted_cost)
    # Hovering takes 866 W, 10 m/s 810 W and 40 m/s 1,253 W. So they need 205 and 236 kJ.
    weak = load_scenario(scenario, {"uav_types.quad.battery_mah": 220_000 / 3.6 / 22.2})
    assert plan(weak, method).reservations[0].route.name == "far"
    with pytest.raises(InputError, match="chose none of the routes"):
        fly(short({ROUTE: None, f"{ROUTE}s": [straight(1), straight(2)]}), made, simulate=True)


@pytest.mark.parametrize("method", ["adaptive", "sip", "all-local"])
def test_a_route_beyond_the_battery(method):
    small = {"name": "small", "battery_mah": 1000, "clock_hz": 1e9, "mass_kg": 4}
    with pytest.raises(InputError, match=r"u1: .*cannot fly its route at 10 m/s.*holds 79,920 J"):
        plan(short({"uav_types": [small]}), method)
    both = short({"uav_types": [small, small | {"name": "large", "battery_mah": 9000}]})
    assert plan(both, method).reservations[0].uav_type == "large"


def test_a_slot_that_ends_before_the_route_is_warned_of():
    with pytest.warns(UserWarning, match="needs 200 s .* ends after 100 s"):
        plan(short({"time.periods_per_slot": 2}))


def test_a_time_limit_that_one_period_cannot_keep_names_it():
    with pytest.raises(InputError, match="in period 2 of its route"):
        plan(short({"radio.least_snr_db": 5, "objective.finish_by_s": 5}))


def test_a_replacement_flies_the_route_beside_a_uav_that_hovers():
    quad = {"clock_hz": 1e9, "mass_kg": 4}
    changes = {
        "uav_types": [quad | {"name": n, "battery_mah": 9000 * len(n)} for n in ("a", "bb")],
        "uav_types.bb.hover_height_m": 200,
        "weather": {"strong_wind_probability": 0.2, "independent": True},
        "demand": {"sizes": [240, 480], "independent": True},
        "time.slots": 2,
        "charging_stations": [{"name": "u1", "route": straight(0)}, {"name": "u2", "x_m": 900}],
    }
    made = plan(short(changes))
    mission = fly(made.scenario, made, simulate=True, jobs=4000)
    for kind in "subscription", "offload", "hover":
        own = mission.by_kind[kind]
        assert own.cost == pytest.approx(own.predicted_cost, rel=0.03)
    places = {(each.station, each.x_m, each.height_m) for each in mission.records if each.crashed}
    assert places == {("u2", 900, 200), *(("u1", x_m, 200) for x_m in range(0, 2001, 500))}


def test_a_policy_is_told_its_position_battery_and_links():
    changes = {"radio.least_snr_db": 5, "uav_types.quad.hover_power_w": 100}
    policy, hovering = Watching(), straight(0, waypoints_m=[[0, 0]])
    fly(short(changes), policy=policy, simulate=True, jobs=3)
    assert [each.position_m for each in policy.seen] == [(0, 0, 60), (500, 0, 60), (1000, 0, 60)]
    assert [list(each.stations) for each in policy.seen] == [["west"], [], ["middle"]]
    rates = {"west": 0, "middle": paper_rate_bit_s(0), "east": 0}
    assert policy.seen[2].link_rates_bit_s == pytest.approx(rates)
    fly(short(changes | {ROUTE: hovering}), policy=(policy := Watching()), simulate=True, jobs=6)
    full_j = 3.6 * 9000 * 22.2
    left_j = [full_j - 100 * 50 * period for period in (0, 1, 2, 3, 4, 0)]
    assert [each.battery_j for each in policy.seen] == pytest.approx(left_j)


def test_a_policy_pays_for_the_periods_in_which_it_uses_a_station():
    scenario = short({"radio.least_snr_db": 5, "prices.per_handover": 1})
    mission = fly(scenario, policy=Watching(["middle"]), simulate=True, jobs=10)
    assert [each.handovers for each in mission.records] == [0, 0, 1, 0, 0] * 2
    paid = [5 * mission.by_kind[kind].cost for kind in ("subscription", "handover")]
    assert paid == pytest.approx([0.02, 1])


def test_a_channel_model_of_ones_own(tmp_path):
    def only_the_east(uav, station):
        return 90 + uav.x_m / 1000 if station.name == "east" else math.inf

    scenario = load_scenario(short({"radio.model": only_the_east}), {"stages": 4})
    plan(scenario).save(tmp_path / "plan.json")
    stored = load_plan(tmp_path / "plan.json")
    assert stored.scenario.radio.model == "python:only_the_east"
    last = fly(scenario, stored, simulate=True, jobs=5).records[-1]
    rate_bit_s = 2e6 * math.log2(1 + 0.032 * 10**-9.2 / 1e-13)
    assert (last.base_station, last.link_rate_bit_s) == ("east", pytest.approx(rate_bit_s))
    with pytest.raises(InputError, match="stands for a Python function"):
        plan(stored.scenario)
    whole = load_plan(tmp_path / "plan.json", radio_model=only_the_east)
    assert whole.scenario == scenario
    with pytest.raises(InputError, match="it gave nan for west"):
        plan(short({"radio.model": lambda uav, station: math.nan}))


def test_replanning_leaves_a_slow_station():
    scenario = short({"latency.mean_s": 0.1, "objective.minimise": "latency"})
    made, options = plan(scenario), {"simulate": True, "slowdowns": [Slowdown("middle", 50)]}
    kept, replanned = (fly(scenario, made, jobs=300, replan=r, **options) for r in (False, True))
    assert kept.records[-3].base_station == "middle" != replanned.records[-3].base_station
    assert replanned.mean_latency_s < 0.6 * kept.mean_latency_s


@pytest.mark.long
def test_both_clocks_fly_the_route_and_a_real_product_follows_its_period():
    scenario = short({"radio.least_snr_db": 5})
    made = plan(scenario)
    real, simulated = (fly(scenario, made, simulate=s, jobs=3, actors=1) for s in (False, True))
    assert [each.base_station for each in real.records] == ["west", None, "middle"]
    assert (real.wrong_products, real.handovers) == (0, simulated.handovers)
    assert all(
        r.latency_s >= 0.99 * s.latency_s
        for r, s in zip(real.records, simulated.records, strict=True)
    )
    policy, a = PlanPolicy(made, period=5), np.ones((480, 480))
    with skydot.Cluster(stations={"east": 1}) as cluster:
        report = skydot.Master(cluster, policy=policy).run(a, a).report
    sent_bits, rate_bit_s = 4 * 2 * 480**2, paper_rate_bit_s(0)
    assert {each.station for each in report.copies} == {"east"}
    assert report.cost > 0.5 * sent_bits / rate_bit_s


@pytest.mark.filterwarnings("ignore:.*v0 is out of date")
def test_the_new_environment_observes_the_flight():
    scenario = short({"radio.least_snr_db": 5})
    old, new = (gymnasium.make(f"skydot/Offloading-v{n}", scenario=scenario) for n in (0, 1))
    before, after = old.reset(seed=0)[0], new.reset(seed=0)[0]
    assert (len(before), after[:19].tolist()) == (19, before.tolist())
    for _ in range(2):
        after = new.step(new.unwrapped.plan_action())[0]
    rate = math.log10(1 + paper_rate_bit_s(0) / 1e6)
    battery = 1 - 100 * 810 / (3.6 * 9000 * 22.2)
    assert after[19:] == pytest.approx([1, 0, 0.06, battery, 0, rate, 0], abs=1e-3)
    check_env(new.unwrapped, skip_render_check=True)


def test_the_commands_show_the_route(corridor_plan, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    corridor_plan.save("plan.json")
    named = ["--set", "charging_stations.u1.name='[bold]<b>$x$'", "--method", "all-offload"]
    assert run(["plan", str(CORRIDOR), *named, "--map", "map.png"]) == 0
    assert "[bold]<b>$x$ flies its route at 10 m/s" in capfd.readouterr().out
    options = ["--plan", "plan.json", "--simulate", "--jobs", "40", "--report", "r.html"]
    assert run(["fly", str(CORRIDOR), *options]) == 0
    printed, page = capfd.readouterr().out, (tmp_path / "r.html").read_text()
    assert re.search(r"a flight had \d+ handovers", printed)
    assert "p99" not in printed
    assert 'class="best"' not in page
    drawn = (tmp_path / "r-figures/map.svg").read_text()
    assert all(words in drawn for words in ("sent to west", "handover", "fastest link"))
    assert "battery left" in (tmp_path / "r-figures/over-time.svg").read_text()


def test_a_middling_link_takes_one_copy_while_the_uav_computes_the_rest():
    station = {"name": "b", "servers": 8, "link_rate_bit_s": 70e6, "price_per_copy": 0.001}
    made = plan(
        load_scenario(
            "survey", {"base_stations": [station], "time.period_s": 600, "time.periods_per_slot": 1}
        )
    )
    first = made.schedules[0].decisions[0]
    assert (first.offload, first.upload_once) == ({"b": 1}, ())
    assert made.forecast.p50_latency_s == pytest.approx(0.75 * 3072**3 / 2.85e9, rel=0.01)


def test_a_change_of_the_model_outlasts_one_of_the_whole_radio():
    changed = load_scenario(short(), {"radio": {"noise_dbm": -90}, "radio.model": "3gpp-uma-av"})
    assert changed.radio.model == "3gpp-uma-av"


def test_an_agent_pays_the_same_in_training_and_in_flight():
    env, action = (
        gymnasium.make("skydot/Offloading-v1", scenario=short()),
        np.float32([-1, 1, 1, 1, 1]),
    )
    env.reset(seed=0)
    trained = -sum(env.step(action)[1] for _ in range(5))
    policy, own = skydot.gym.AgentPolicy(env, lambda _: action), env.unwrapped
    flown = fly(own.scenario, own.plan, policy=policy, simulate=True, jobs=5)
    assert 5 * flown.realised_cost == pytest.approx(trained)


def test_a_baselines_handovers_are_those_of_its_final_orders():
    changes = {
        "charging_stations": [{"name": name, "route": straight(0)} for name in "ab"],
        "base_stations.*.servers": 4,
        "shortfall": {"copies_lost": [0, 2]},
        "prices.per_handover": 1,
    }
    mission = fly(
        (scenario := short(changes)), plan(scenario, "all-offload"), simulate=True, jobs=10
    )
    paid = mission.by_kind["handover"]
    assert paid.predicted_cost == pytest.approx(paid.cost) == mission.handovers / 10 != 0


def test_no_method_has_a_route_that_the_bound_lacks():
    routes = [straight(0), straight(-1500, speed_m_s=25)]
    scenario = short(
        {ROUTE: None, f"{ROUTE}s": routes, "time.slots": 2, "time.periods_per_slot": [2, 5]}
    )
    with pytest.warns(UserWarning, match="slot 1 ends after 100 s"):
        bound, baseline = plan(scenario).solver.lower_bound, plan(scenario, "all-offload")
    assert bound <= baseline.expected_cost


def test_a_hover_height_that_is_never_flown_does_not_matter():
    changes = {"radio.model": "3gpp-uma-av", "uav_types.quad.hover_height_m": 0}
    made = plan(short(changes | {f"{ROUTE}.waypoints_m": [[0, 0, 60], [2000, 0, 60]]}))
    assert subscriptions(made)[0] == "west"


def test_the_replacement_must_be_able_to_fly_the_route():
    light = {"name": "light", "battery_mah": 3000, "clock_hz": 1e9, "mass_kg": 4}
    types = {"uav_types": [light, light | {"name": "heavy", "battery_mah": 4000, "mass_kg": 12}]}
    assert plan(short(types), "all-local").reservations[0].uav_type == "light"
    with pytest.raises(InputError, match="heavy UAV, which flies in strong wind, holds"):
        plan(short(types | {"weather.strong_wind_probability": 0.5}))


def test_a_mission_says_when_it_differs_from_what_was_planned():
    made = plan(short())
    with pytest.warns(UserWarning, match="made for other routes"):
        fly(short({f"{ROUTE}.speed_m_s": 20}), made, simulate=True, jobs=5)
    with pytest.warns(UserWarning, match="made for another radio.model"):
        fly(short({"radio.model": "3gpp-uma-av"}), made, simulate=True, jobs=5)
    named = short({ROUTE: None, f"{ROUTE}s": [straight(9), straight(0, name="same")]})
    whole, part = (fly(named, made, simulate=True, jobs=jobs) for jobs in (15, 7))
    assert whole.realised_interval == pytest.approx(
        [whole.predicted_cost] * 2
    )  # Nothing is random.
    assert list(mission_warnings(named, whole)) == []
    assert "after 2 of its 5 jobs" in next(mission_warnings(named, part))


def test_replanning_learns_the_radio_map_in_the_first_flight():
    world, believed = (
        short({"radio": {"model": "3gpp-uma-av", "least_snr_db": 22, "map_seed": n}})
        for n in (1, 2)
    )
    mission = fly(world, plan(believed), simulate=True, jobs=10, replan=True)
    assert [(each.after_jobs, each.new_radio_map) for each in mission.replans] == [(5, True)]
    first, second = (sum(each.cost for each in mission.records[n : n + 5]) for n in (0, 5))
    assert first > 1.1 * second
    assert second == pytest.approx(plan(world).expected_cost, rel=0.02)
