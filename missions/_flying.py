"""A mission, period by period."""

import contextlib
from collections.abc import Callable, Mapping, Sequence

from skydot import planner
from skydot._base import checks
from skydot._base.collector import collector_paused
from skydot._base.errors import InputError
from skydot.planner import Plan, load_scenario
from skydot.planner.internal import (
    MODEL_VERSION,
    ScenarioLike,
    has_routes,
    jobs_in,
    with_radio_model,
)
from skydot.runtime import Policy
from skydot.runtime.internal import check_policy

from ._drift import DriftDetector
from ._ray_fleet import RayFleet
from ._state import MissionState
from ._summary import Mission, Replan, summarise
from ._world import Slowdown, World

_SIMULATED_JOBS, _MOST_JOBS = 10_000, 20_000_000


def fly(
    scenario: ScenarioLike,
    plan: Plan | None = None,
    *,
    jobs: int | None = None,
    simulate: bool = False,
    seed: int = 0,
    policy: Policy | None = None,
    replan: bool = False,
    slowdowns: Sequence[Slowdown] = (),
    time_scale: float | None = None,
    actors: int = 3,
    address: str | None = None,
    nodes: Mapping[str, str] | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Mission:
    """Draw weather and jobs from a scenario, fly them, and account for what happened.

    Args:
        scenario: The world. Its slots repeat until ``jobs`` have flown.
        plan: By default, `skydot.plan`'s for this scenario. One made for other numbers shows
            what wrong beliefs cost.
        jobs: By default the scenario's own number on Ray, and 10,000 when simulating.
        simulate: Use a virtual clock and no matrices.
        seed: The same seed gives the same weather, jobs and latencies on both clocks.
        policy: Decides all splits in place of the plan. Its deadlines are model seconds. It pays
            a subscription in every period of a slot, for each station that it ever uses there.
            With routes, it pays in each period for the stations that it ever uses in that one.
        replan: Estimate latencies in flight, and plan again when they drift. With routes, also
            plan again if the first flights show that the radio map is not as planned.
        slowdowns: Surprises that the scenario does not mention.
        time_scale: Real seconds for each model second. By default the scenario's, or else one
            for each size that leaves room for the real work; a period takes its jobs' largest.
        actors: The most Ray actors for each base station.
        address, nodes: As for `Cluster`.
        progress: Called after each period with the jobs flown and the jobs in all.
    """
    scenario = load_scenario(scenario)
    if jobs is None:
        jobs = _SIMULATED_JOBS if simulate else jobs_in(scenario)
    checks.whole_number("jobs", jobs, 1, _MOST_JOBS)
    checks.whole_number("actors", actors, 1)
    if time_scale is not None:
        checks.positive("the time scale", time_scale)
    if policy is not None:
        check_policy(policy)
    world = World(scenario, checks.whole_number("seed", seed), slowdowns)
    if plan is None:
        from skydot.planner.internal import reservations_only  # It loads Pyomo.

        plan = reservations_only(scenario) if policy else planner.plan(scenario)
    if scenario.radio.is_stored_as(checks.instance("plan", plan, Plan).scenario.radio.model):
        plan = with_radio_model(plan, scenario.radio.model)
    state = MissionState(scenario, world, plan, policy)
    if replan and (policy or plan.method != "adaptive"):
        raise InputError("re-planning needs an adaptive plan, and so a scenario with latencies")
    detector = DriftDetector(plan.scenario) if replan else None

    mapped_after = jobs_in(scenario) if has_routes(scenario) else None
    ledger, stations, replans = state.ledger, state.stations, []
    with contextlib.ExitStack() as stack:
        on_ray = None
        if simulate and policy is None and not replan:
            stack.enter_context(collector_paused())
        if not simulate:
            on_ray = RayFleet(scenario, seed, time_scale, actors, address, nodes)
            stack.callback(on_ray.close)
            on_ray.warm_up()
        while True:
            flown = state.begin_period(jobs - len(ledger.records))
            if on_ray:
                on_ray.fly(stations, flown)
            else:
                for question in stations.simulate(flown):
                    raise question
            state.end_period(flown)
            if progress:
                progress(len(ledger.records), jobs)
            if len(ledger.records) == jobs:
                break
            if detector is None:
                continue
            new_map = len(ledger.records) == mapped_after and detector.learn_radio(scenario)
            if detector.drifted(flown) or new_map:
                state.follow(_replanned(plan, detector, seed))
                beliefs = detector.factors(), detector.losses()
                replans.append(Replan(len(ledger.records), *beliefs, new_map))
    scales = on_ray.time_scales if on_ray else None
    ledger.close(stations.peak_servers())
    predicted, routes = None if policy else _forecast(plan), state.assignments.routes[1]
    return summarise(scenario, predicted, ledger, seed, scales, replans, routes)


def _forecast(plan: Plan) -> Plan:
    """The plan with a forecast that counts all that a mission does, such as queues."""
    if plan.forecast and plan.forecast.model_version == MODEL_VERSION:
        return plan
    from skydot.planner.internal import played_out  # It loads Pyomo.

    return played_out(plan)


def _replanned(plan: Plan, detector: DriftDetector, seed: int) -> Plan:
    """A mission cannot stop because its limits have become impossible, so then it drops them."""
    from skydot.planner.internal import replan

    believed = detector.scenario()
    try:
        return replan(plan, believed, seed)
    except InputError:
        aim = "latency" if believed.objective.finish_by_s else "energy"
        changes = {
            "objective.minimise": aim,
            "objective.finish_by_s": None,
            "objective.within_battery": False,
            "objective.battery_probability": None,
        }
        return replan(plan, load_scenario(believed, changes), seed)
