"""Every method flown on the same draws; and re-planning against a planner that was told."""

import itertools
import math

import numpy as np
from rich.console import Console
from rich.table import Table
from worlds import worlds

from skydot import Slowdown, fly, load_scenario, plan
from skydot.planner.internal import finished_by, job_costs, sizes_in

JOBS = 50_000
SIP_STAGES = 4


def shortfall_for(scenario, sent, deadline_s):
    """How many of ``sent`` copies to one station miss the deadline, over the scenario's sizes."""
    law, chances = scenario.latency, np.zeros(sent + 1)
    for chance, size in sizes_in(scenario, 1).marginals()[0]:
        costs = job_costs(scenario, scenario.charging_stations[0], scenario.uav_types[0], size)
        finished = finished_by(law, costs.links["bs1"].server_s, deadline_s or costs.deadline_s)
        back = (1 - law.loss_probability) * float(finished)
        binomial = [
            math.comb(sent, n) * (1 - back) ** n * back ** (sent - n) for n in range(sent + 1)
        ]
        chances += chance * (1 - law.outage_probability) * np.array(binomial)
    chances[sent] += law.outage_probability
    likely = np.flatnonzero(chances > 0.01)
    return {
        "copies_lost": likely.tolist(),
        "probabilities": (chances[likely] / chances[likely].sum()).tolist(),
    }


def best_fit_for_sip(scenario, deadlines_s):
    """The deadline and shortfall scenarios under which the stochastic plan really does best.

    Its tree stops at stage 4, since it grows fivefold with each stage; then it finishes locally.
    """
    fits = []
    for sent, deadline_s in itertools.product((4, 6, 8), deadlines_s):
        changes = {"deadline_s": deadline_s, "shortfall": shortfall_for(scenario, sent, deadline_s)}
        fitted = load_scenario(
            scenario, changes | {"demand.independent": False, "stages": SIP_STAGES}
        )
        made = plan(fitted, "sip", time_limit_s=5)
        fits.append((fly(scenario, made, simulate=True, jobs=4000, seed=99).realised_cost, made))
    return min(fits, key=lambda fit: fit[0])[1]


def work_cost(mission):
    """Phase two's: reservations and crashes are the same for every method."""
    same = ("reservation", "replacement", "crash_penalty")
    return sum(cause.cost for kind, cause in mission.by_kind.items() if kind not in same)


def compare_methods():
    table = Table("world", "method", "cost", "phase two", "p99 s")
    for name, scenario in worlds().items():
        sip = best_fit_for_sip(scenario, (2, 3, 4.5, 6, 8, 11))
        plans = {"adaptive": plan(scenario), "sip": sip}
        plans["sip, paper's deadline"] = best_fit_for_sip(scenario, [None])
        plans |= {
            each: plan(sip.scenario, each) for each in ("evf", "random", "all-local", "all-offload")
        }
        for method, made in plans.items():
            mission = fly(scenario, made, simulate=True, jobs=JOBS)
            figures = mission.realised_cost, work_cost(mission), mission.p99_latency_s
            table.add_row(name, method, *(f"{each:.3f}" for each in figures))
        table.add_section()
    return table


def compare_replanning(before=400, after=2000):
    table = Table(
        "slowed", "factor", "kept the plan ÷ told", "re-planned ÷ told", "jobs until noticed"
    )
    scenario = load_scenario("stragglers")
    made = plan(scenario)
    for stations, factor in itertools.product((["bs1"], ["bs1", "bs2"]), (2, 5, 20)):
        law = scenario.latency.model_dump() | {"scale": factor}
        told = plan(
            load_scenario(scenario, {f"base_stations.{name}.latency": law for name in stations})
        )
        options = {
            "jobs": before + after,
            "slowdowns": [Slowdown(name, factor, before) for name in stations],
        }
        missions = [
            fly(scenario, chosen, simulate=True, replan=replan, **options)
            for chosen, replan in ((told, False), (made, False), (made, True))
        ]
        ideal, *others = (
            sum(each.cost for each in mission.records[before:]) for mission in missions
        )
        noticed = missions[2].replans[0].after_jobs - before
        table.add_row(
            ", ".join(stations),
            str(factor),
            *(f"{each / ideal:.3f}" for each in others),
            str(noticed),
        )
    return table


if __name__ == "__main__":
    Console().print(compare_methods())
    Console().print(compare_replanning())
