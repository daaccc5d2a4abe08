"""Expected values are worked by hand from the paper's formulas and its Table III."""

import pytest

from skydot import load_scenario, plan
from skydot.planner._model import physics
from skydot.planner._model.costs import (
    job_costs,
    on_demand_cost,
    published_hover_s,
    reservation_cost,
)
from skydot.planner._programs.reservation import add_reservation
from skydot.planner._solver import new_model


def costs_at_200_m(shape, accounting="published"):
    changes = {"charging_stations.cs1.x_m": 250, "charging_stations.cs1.y_m": 700}
    scenario = load_scenario("paper", changes | {"accounting": accounting})
    return scenario, job_costs(
        scenario, scenario.charging_stations[0], scenario.uav_types[2], shape
    )


@pytest.mark.parametrize(
    ("size", "expected"),
    [
        (480, [2.21184, 0.018432, 0.294912, 0.0772837, 0.00123654, 1.11514, 0.0984761, 0.147456]),
        (1080, [25.1942, 0.093312, 1.49299, 0.391249, 0.00625998, 12.6438, 0.29541, 0.746496]),
    ],
)
def test_cost_table(size, expected):
    scenario, costs = costs_at_200_m((size,) * 3)
    link = costs.links["bs1"]
    times = [costs.local_s, costs.encode_s, costs.decode_s, link.send_s, link.receive_j]
    dollars = [0.5 * costs.own_copy_s(0), link.offload_cost, 0.5 * costs.assemble_s]
    assert times + dollars == pytest.approx(expected, rel=5e-6)
    assert link.uplink_bit_s == pytest.approx(5.96245e6, rel=1e-6)
    assert published_hover_s(scenario, costs) == pytest.approx(16 * expected[0], rel=5e-6)


def test_power():
    physical, costs = costs_at_200_m((480,) * 3, "physical")
    large = physical.uav_types[2]
    assert physics.blade_power_w(physical, large) == pytest.approx(672.175, rel=1e-6)
    assert physics.induced_power_w(physical, large) == pytest.approx(1009.88, rel=5e-6)
    assert costs.propulsion_power_w == pytest.approx(672.175 + 1009.88, rel=5e-6)
    assert costs_at_200_m((480,) * 3)[1].propulsion_power_w == pytest.approx(
        672.175 + 1009.88 / 9.81**1.5
    )
    induced = ((1 + 20**4 / (4 * 7.2**4)) ** 0.5 - 20**2 / (2 * 7.2**2)) ** 0.5
    at_20 = 672.175 * 1.03 + 1009.88 * induced + 0.5 * 0.3 * 1.225 * 0.05 * 0.79 * 20**3
    assert physics.propulsion_power_w(physical, large, 20) == pytest.approx(at_20, rel=5e-6)


def test_a_rectangular_product_sends_both_operands():
    costs = costs_at_200_m((100, 200, 400), "physical")[1]
    assert costs.local_s == pytest.approx(80 * 50 * 200 * 200 / 1e9)
    assert costs.links["bs1"].send_s == pytest.approx(
        4 * (50 * 200 + 200 * 200) / 5.96245e6, rel=1e-6
    )
    assert costs.links["bs1"].receive_j == pytest.approx(0.032 * 4 * 50 * 200 / 5.96245e6, rel=1e-6)


def test_phase_one_prices():
    paper = load_scenario("paper")
    assert [reservation_cost(paper, uav) for uav in paper.uav_types] == pytest.approx(
        [2.375, 3.5, 5.2]
    )
    assert on_demand_cost(paper) == pytest.approx(7.8)


@pytest.mark.parametrize(
    ("wind", "penalty", "uav_type"),
    [
        (0.3, 1.61666, "small"),
        (0.3, 1.61668, "large"),
        (0.362178, 0, "small"),
        (0.362180, 0, "large"),
    ],
)
def test_phase_one_switches(wind, penalty, uav_type):
    changes = {"weather.strong_wind_probability": wind, "prices.crash_penalty": penalty}
    made = plan(load_scenario("paper", changes), "all-local")
    assert {each.uav_type for each in made.reservations} == {uav_type}
    assert made.by_stage["phase_one"].cost == pytest.approx(
        6 * min(5.2, 2.375 + wind * (7.8 + penalty))
    )


def test_phase_one_has_the_size_of_equation_39():
    winds = [[f"cs{n + 1}" for n in range(6) if case >> n & 1] for case in range(10)]
    model = new_model()
    add_reservation(
        model,
        load_scenario("paper", {"weather": {"strong_wind_at": winds}, "time.slots": 6}),
        range(1, 7),
    )
    assert model.nvariables() == 468
