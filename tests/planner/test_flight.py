"""Routes, propulsion and the channel models, against published values and closed forms."""

import math

import numpy as np
import pytest
from reference import ROOT

from skydot import InputError, load_scenario
from skydot.planner._model import channel, physics
from skydot.planner.internal import Deployment, Point, Route, flight_state, trajectory

CORRIDOR = ROOT / "tests/cases/scenarios/corridor.toml"
# The rotor of Zeng, Xu and Zhang, "Energy Minimization for Wireless Communication With Rotary-Wing
# UAV".
ZENG = {
    "uav_types.quad.mass_kg": 20 / 9.81,
    "uav_types.quad.blade_speed_rad_s": 300,
    "rotor": {
        "radius_m": 0.4,
        "disc_area_m2": 0.503,
        "tip_speed_m_s": 120,
        "induced_velocity_m_s": 4.03,
        "fuselage_drag_ratio": 0.6,
    },
}


def corridor(changes=None):
    return load_scenario(CORRIDOR, changes)


def test_the_published_rotors_power():
    scenario, speeds = corridor(ZENG), np.arange(0, 30, 0.005)
    powers = np.array([physics.flight_power_w(scenario, *scenario.uav_types, v) for v in speeds])
    assert (powers[0], powers.min()) == pytest.approx((168.48, 126.00), abs=0.006)
    assert speeds[powers.argmin()] == pytest.approx(10.21, abs=0.01)
    per_metre = powers[1:] / speeds[1:]
    assert per_metre.min() == pytest.approx(8.83, abs=0.005)
    assert speeds[1 + per_metre.argmin()] == pytest.approx(18.30, abs=0.01)


def test_the_built_in_drone_draws_what_was_measured():
    scenario = load_scenario("survey")
    (uav,) = scenario.uav_types
    assert 461 <= physics.propulsion_power_w(scenario, uav, 0) <= 485
    assert physics.flight_power_w(scenario, uav, 8) == pytest.approx(467, rel=0.01)


@pytest.mark.parametrize("measured_w", [None, 336.96])
def test_a_period_draws_for_its_flying_and_its_hovering(measured_w):
    route = {"waypoints_m": [[0, 0], [153.15, 0]], "speed_m_s": 10.21, "pauses_s": [2, 0]}
    own = {"charging_stations.u1.route": route, "uav_types.quad.hover_power_w": measured_w}
    scenario = corridor(ZENG | own)
    (home,), scale = scenario.charging_stations, 2 if measured_w else 1
    flown = Deployment(*scenario.uav_types, home.route)
    states = [flight_state(scenario, home, flown, period) for period in (1, 2, 3)]
    expected_w = [0.2 * 168.48 + 0.8 * 126, 0.7 * 126 + 0.3 * 168.48, 168.48]
    assert [each.power_w / scale for each in states] == pytest.approx(expected_w, rel=1e-4)
    places = [(0, 0, 60), (81.68, 0, 60), (153.15, 0, 60)]
    np.testing.assert_allclose([each.position for each in states], places)


def test_heights_pauses_and_loops():
    # A leg of 50 m that climbs 30 m, at 10 m/s, with 3 s at its end, and the same way back.
    path = trajectory(
        Route(waypoints_m=[[0, 0], [0, 40, 80]], speed_m_s=10, pauses_s=[0, 3], loop=True), 50
    )
    at = {2.5: (0, 20, 65), 6: (0, 40, 80), 12: (0, 8, 56), 13: (0, 0, 50), 132.5: (0, 20, 65)}
    np.testing.assert_allclose([path.position(time_s) for time_s in at], list(at.values()))
    assert path.flown_s(136) == pytest.approx(105)


def test_a_route_of_one_place_hovers():
    path = trajectory(Route(waypoints_m=[[5, 6]], speed_m_s=1, loop=True), 7)
    assert (path.position(99), path.flown_s(99)) == ((5, 6, 7), 0)


def test_waypoints_on_the_globe():
    route = {"waypoints_deg": [[60, 10], [60.01, 10.02, 90]], "speed_m_s": 10}
    station = {"name": "b", "servers": 1, "latitude": 60, "longitude": 10}
    scenario = corridor({"base_stations": [station], "charging_stations.u1.route": route})
    start, end = scenario.charging_stations[0].route.waypoints_m
    # A hundredth of a degree of latitude is 1,112 m, and at 60° one of longitude is half of that.
    assert (start, end) == ((0, 0), pytest.approx((1112, 1112, 90), abs=0.1))


def test_the_urban_aerial_formulas():
    kilometre = np.array([1000.0])
    assert channel.clear_loss_db(kilometre, 2e9) == pytest.approx([100.02], abs=0.005)
    # At 100 m the exponent is 3.2, and 20·log₁₀(40π·2/3) is 38.46.
    assert channel.blocked_loss_db(kilometre, 100, 2e9) == pytest.approx([116.96], abs=0.005)
    # There, too, d₁ is 220 m and p₁ is 4,800 m.
    chances = channel.line_of_sight_probability(np.array([0, 220, 1100]), 100)
    assert chances == pytest.approx([1, 1, 0.2 + 0.8 * math.exp(-1100 / 4800)])
    assert channel.line_of_sight_probability(kilometre, 101) == [1]
    assert channel.line_of_sight_probability(np.array([18, 19]), 25).round(3).tolist() == [1, 1]


def losses_db(height_m, north_m=0, count=3000):
    """To many stations at one place, each of which has a map of its own."""
    stations = [{"name": str(n), "servers": 1, "x_m": 1000} for n in range(count)]
    scenario = corridor({"base_stations": stations})
    position = Point(0, north_m, height_m)
    return -10 * np.log10(channel.gains(scenario.radio, position, scenario.base_stations))


def test_shadowing_has_its_deviation_and_lasts_over_a_distance():
    here, near, far = (losses_db(150, north_m) for north_m in (0, 25, 100))
    assert here.mean() == pytest.approx(100.02 + 22 * math.log10(math.hypot(1, 0.13)), abs=0.1)
    assert here.std() == pytest.approx(4.64 * math.exp(-0.99), rel=0.05)
    correlations = np.corrcoef([here, near, far])[0, 1:]
    assert correlations == pytest.approx([math.exp(-0.5), math.exp(-2)], abs=0.05)
    np.testing.assert_allclose(losses_db(150, count=5), here[:5])


def test_line_of_sight_has_its_probability_and_lasts_too():
    # At 30 m the two kinds of loss are 100 and 128 dB, so a threshold between tells them apart.
    here, near = (losses_db(30, north_m) < 112 for north_m in (0, 2))
    expected = 0.018 + 0.982 * math.exp(-1000 / (4300 * math.log10(30) - 3800))
    assert here.mean() == pytest.approx(expected, abs=0.03)
    assert np.mean(here == near) > 0.88  # Fresh draws would agree in 57% of the cases.


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"uav_types.quad.hover_height_m": 10}, r"quad.hover_height_m: .*10 m.*22.5 to 300 m"),
        (
            {"route.waypoints_m": [[0, 0], [9, 9, 400]]},
            r"u1.route, waypoint 2: .*400 m.*22.5 to 300 m",
        ),
        ({"route.waypoints_m": [[0, 0], [9]]}, r"u1.route.waypoints_m.2: .*two coordinates"),
        ({"route.waypoints_m": [[0, math.nan]]}, "two coordinates"),
        ({"route.waypoints_m": []}, "should not be empty"),
        ({"route.speed_m_s": 0}, r"u1.route.speed_m_s: got 0; give a speed"),
        ({"route.speed_m_s": []}, "give a speed"),
        ({"route.pauses_s": [1]}, "1 value for 2 waypoints"),
        ({"route.waypoints_m": [[48.1, 11.5], [48.101, 11.5]]}, "give degrees as waypoints_deg"),
        ({"route.sped": 1}, "unknown key"),
        ({"route.waypoints_deg": [[1, 2]]}, "not both"),
        ({"route": {"waypoints_deg": [[1, 2]], "speed_m_s": 1}}, "add an origin"),
        ({"route": {"waypoints_deg": [[91, 2]], "speed_m_s": 1}}, "waypoints_deg.1: latitude"),
        ({"route": {"waypoints_deg": "north", "speed_m_s": 1}}, "list of .latitude, longitude"),
        ({"routes": [{"waypoints_m": [[0, 0]], "speed_m_s": 1}]}, "route or routes, not both"),
        ({"radio.model": "3gpp-uma"}, "did you mean '3gpp-uma-av'"),
        ({"time.periods_per_slot": 10**6}, "with routes the limit is 10,000"),
    ],
)
def test_bad_routes_are_explained(changes, message):
    own = {"charging_stations.u1." * k.startswith("route") + k: v for k, v in changes.items()}
    with pytest.raises(InputError, match=message):
        corridor(own)
