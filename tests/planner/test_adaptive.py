import itertools
import math
import random
from functools import cache

import pytest

from skydot import InputError, fly, load_plan, load_scenario, plan
from skydot.planner._adaptive.candidates import station_subsets
from skydot.planner._adaptive.job_model import JobModel
from skydot.planner._adaptive.search import FINE, PolicySearch, SearchPenalties
from skydot.planner._model.scenario_file import built_in_names
from skydot.planner.internal import has_latencies

SIZE = 100


def one_uav(bases, stages, local_s=1.0, **prices):
    """Encoding and decoding take no time, and a local copy takes ``local_s``."""
    uav = {"name": "u", "battery_mah": 0, "hover_power_w": 1, "receive_power_w": 0}
    return {
        "stages": stages,
        "prices": {"hover_per_j": 0} | prices,
        "objective": {"deadline_margin": 0},
        "demand": {"sizes": [SIZE]},
        "uav_types": [uav | {"clock_hz": 80 * SIZE**3 / 4 / local_s, "coding_symbols_per_s": 1e18}],
        "charging_stations": [{"name": "home"}],
        "base_stations": [
            {"name": f"b{n}", "link_rate_bit_s": 1e18} | each for n, each in enumerate(bases)
        ],
    }


def searched(data, most):
    """The dynamic program's least value with subscriptions, for at most ``most`` to a station."""
    scenario, shape = load_scenario(data), (SIZE,) * 3
    job = JobModel(scenario, 0, scenario.uav_types[0], shape, scenario.code, scenario.base_stations)
    subsets = station_subsets(len(job.bases), 3)
    values, _ = PolicySearch(job, FINE, most).best(subsets, SearchPenalties())
    return (values + subsets @ [base.subscription_per_period for base in job.bases]).min()


@pytest.mark.parametrize(
    ("rounds", "most", "expected"), [(1, 12, 4.976523), (2, 12, 4.658047), (2, 5, 4.757240)]
)
def test_check_values(rounds, most, expected):
    law = {"shift_s": 9, "loss_probability": 0.3}
    base = {"servers": most, "price_per_copy": 0.5, "latency": law}
    data = one_uav([base], rounds + 1, work_per_s=3, per_round=1)
    assert searched(data, most) == pytest.approx(expected, abs=1e-6)
    # Waiting is free here, so copies may as well queue for five servers.
    made, best = plan(data), 4.658047 if most == 5 else expected
    assert made.expected_cost == pytest.approx(best, abs=4 * made.forecast.standard_error)
    assert made.forecast.lower_bound < best


def brute_force(data, local_s):
    """Every order in every state, over every way that its copies can turn out."""
    prices, rounds = data["prices"], data["stages"] - 1
    work, hover = prices["work_per_s"], prices["hover_per_j"]

    @cache
    def turnouts(counts):
        by_station = []
        for base, count in zip(data["base_stations"], counts, strict=True):
            law = base["latency"]
            each = [
                ((1 - law["loss_probability"]) / len(law["samples_s"]), t) for t in law["samples_s"]
            ]
            ways = [(law["outage_probability"], ())]
            for copies in itertools.product(
                [*each, (law["loss_probability"], math.inf)], repeat=count
            ):
                chance = (1 - law["outage_probability"]) * math.prod(p for p, _ in copies)
                ways.append((chance, tuple(t for _, t in copies)))
            by_station.append(ways)
        merged = {}
        for ways in itertools.product(*by_station):
            times = tuple(sorted(t for _, each in ways for t in each))
            merged[times] = merged.get(times, 0) + math.prod(p for p, _ in ways)
        return merged

    deadlines = {t for base in data["base_stations"] for t in base["latency"]["samples_s"]}
    deadlines |= {n * local_s for n in range(1, 5)}

    @cache
    def best(round, missing, servers):
        values = [missing * local_s * (work + hover)]
        for counts in (
            itertools.product(*(range(n + 1) for n in servers)) if round <= rounds else ()
        ):
            sent = list(zip(data["base_stations"], counts, strict=True))
            fixed = prices["per_round"] + sum(n * base["price_per_copy"] for base, n in sent)
            for local, deadline in itertools.product(range(missing + 1), deadlines):
                if sum(counts) and local + sum(counts) >= missing and deadline >= local * local_s:
                    value = fixed
                    for remote, chance in turnouts(counts).items():
                        times = [*remote, *(local_s * (n + 1) for n in range(local))]
                        times = sorted(t for t in times if t <= deadline)
                        end = times[missing - 1] if len(times) >= missing else deadline
                        later = (
                            best(round + 1, missing - len(times), servers)
                            if len(times) < missing
                            else 0
                        )
                        value += chance * (hover * end + work * min(end, local * local_s) + later)
                    values.append(value)
        return min(values) + prices["shortfall_penalty"] * (round == rounds > 1)

    return min(
        best(
            1,
            4,
            tuple(
                base["servers"] * on for base, on in zip(data["base_stations"], chosen, strict=True)
            ),
        )
        + sum(
            base["subscription_per_period"] * on
            for base, on in zip(data["base_stations"], chosen, strict=True)
        )
        for chosen in itertools.product([0, 1], repeat=len(data["base_stations"]))
    )


@pytest.mark.parametrize("seed", range(30))
def test_one_uav_equals_exhaustive_search(seed):
    draw = random.Random(seed)
    stations, local_s = draw.randint(1, 3), draw.uniform(1, 4)
    servers = draw.randint(1, 6 // stations if stations == 1 else 4 - stations)
    bases = [
        {
            "servers": servers,
            "price_per_copy": draw.uniform(0, 0.6),
            "subscription_per_period": draw.choice([0, 0.5]),
            "latency": {
                "samples_s": [draw.uniform(0.5, 3), draw.uniform(1, 9)],
                "loss_probability": draw.uniform(0, 0.3),
                "outage_probability": draw.choice([0, 0.2]),
            },
        }
        for _ in range(stations)
    ]
    prices = {name: draw.uniform(0, 1) for name in ("work_per_s", "hover_per_j", "per_round")}
    data = one_uav(
        bases, draw.randint(2, 4), local_s, shortfall_penalty=draw.choice([0, 3]), **prices
    )
    best = brute_force(data, local_s)
    assert searched(data, servers) == pytest.approx(best, rel=1e-9)
    if seed < 8:  # The plan may also queue copies, and counts late results.
        made = plan(data)
        assert made.solver.lower_bound <= made.expected_cost < 1.01 * best


def small(changes=None):
    return load_scenario(
        "stragglers", {"demand": {"sizes": [480]}, "weather": {}} | (changes or {})
    )


@pytest.mark.long
def test_each_objective_wins_on_its_own_measure():
    changes = {"base_stations.*.price_per_copy": 0.5, "uav_types.*.transmit_power_w": 3000}
    plans = {
        aim: plan(small(changes | {"objective.minimise": aim}))
        for aim in ("cost", "energy", "latency")
    }
    assert min(plans, key=lambda aim: plans[aim].expected_cost) == "cost"
    assert min(plans, key=lambda aim: plans[aim].expected_energy_j) == "energy"
    assert min(plans, key=lambda aim: plans[aim].forecast.mean_latency_s) == "latency"


def test_a_promise_to_finish_in_time_is_kept_or_refused():
    promised = small({"objective.finish_by_s": 5, "objective.finish_probability": 0.95})
    free = fly(promised, plan(small()), simulate=True, jobs=4000)
    kept = fly(promised, simulate=True, jobs=4000)
    assert free.on_time_share < 0.93
    assert kept.on_time_share >= 0.95
    assert kept.realised_cost > free.realised_cost
    with pytest.raises(InputError, match=r"finish_by_s: no policy .* allow more time"):
        plan(small({"objective.finish_by_s": 1}))


@pytest.mark.long
def test_the_battery_limits_a_slots_energy():
    changes = {
        "base_stations.*.price_per_copy": 1,
        "time": {"periods_per_slot": 40, "period_s": 1},
        "charging_stations.*.uav_type": "small",
    }
    capacity_j = 4 * 2.375 * 3600 * 22.2
    assert plan(small(changes)).expected_energy_j > capacity_j
    assert (
        plan(small(changes | {"objective.within_battery": True})).expected_energy_j
        <= capacity_j * 1.01
    )
    with pytest.raises(InputError, match="within_battery: the small UAV of cs1 needs at least"):
        plan(small(changes | {"objective.within_battery": True, "time.periods_per_slot": 400}))


def test_the_code_is_chosen_to_fit_a_servers_memory():
    # A copy and its result take 2.3 MB at t = 2, and 1.4 MB at t = 3.
    codes = {"objective.other_codes": [{"s": 1, "t": 3}]}
    for memory, t in [(3e6, 2), (2e6, 3)]:
        made = plan(small(codes | {"base_stations.*.server_memory_bytes": memory}))
        assert {each.code.t for each in made.schedules[0].decisions if each.offload} == {t}


def test_a_plan_for_scarce_servers_is_stored_whole(tmp_path):
    made = plan(small({"base_stations.*.servers": 3}))
    (schedule,) = made.schedules
    assert sum(quota.get("bs1", 0) for quota in schedule.quotas.values()) > 3
    assert made.solver.status == "feasible"
    assert made.solver.gap == pytest.approx(1 - made.solver.lower_bound / made.expected_cost)
    made.save(tmp_path / "plan.json")
    assert load_plan(tmp_path / "plan.json") == made


def test_outages_make_it_spread_over_stations():
    changes = {"latency": {"shift_s": 1, "outage_probability": 0.3}, "stages": 2}
    changes["charging_stations"] = [{"name": "between", "x_m": 500, "y_m": 500}]
    assert all(len(each.offload) == 2 for each in plan(small(changes)).schedules[0].decisions)


def test_latencies_decide_the_default_method():
    assert {name: has_latencies(load_scenario(name)) for name in built_in_names()} == {
        "paper": False,
        "stragglers": True,
        "survey": True,
    }
    assert plan(small(), time_limit_s=1e-6).method == "adaptive"
    with pytest.raises(InputError, match=r"needs latencies; add a \[latency\] section"):
        plan("paper", "adaptive")


def test_with_no_base_stations_every_job_stays_local():
    made = plan(one_uav([], stages=3), "adaptive")
    assert [(each.local, each.offload) for each in made.schedules[0].decisions] == [(4, {})]
