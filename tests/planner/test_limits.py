"""Ctrl-C and time limits."""

import os
import random
import signal
import threading

import pyomo.environ as pyo
import pytest

import skydot
from skydot.planner import _solver
from skydot.planner._adaptive import candidates


def market_split():
    """A small model that takes branch and bound hours."""
    draws, model = random.Random(0), _solver.new_model()
    model.take, model.rows = pyo.Var(range(60), domain=pyo.Binary), pyo.ConstraintList()
    for _ in range(7):
        weights = [draws.randrange(100) for _ in model.take]
        model.rows.add(sum(w * model.take[n] for n, w in enumerate(weights)) == sum(weights) // 2)
    model.objective = pyo.Objective(expr=model.take[0])
    return model


@pytest.mark.parametrize(
    ("handler", "raised"),
    [(signal.default_int_handler, KeyboardInterrupt), (lambda *_: exit(143), SystemExit)],
)
def test_a_signal_in_a_solve_is_no_outcome(handler, raised):
    model, previous = market_split(), signal.signal(signal.SIGINT, handler)
    threading.Timer(0.7, os.kill, [os.getpid(), signal.SIGINT]).start()
    try:
        with pytest.raises(raised):
            _solver.Solver(60).solve(model)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert skydot.plan("paper").solver.status == "optimal"


def test_the_limit_includes_the_wait_for_another_threads_solve():
    solver = _solver.Solver(0.2)
    with _solver._one_at_a_time:
        assert not solver.solve(market_split()).found
    assert solver.timed_out


def test_the_limit_ends_the_adaptive_search(monkeypatch):
    searched, search = [], candidates.PolicySearch
    monkeypatch.setattr(
        candidates,
        "PolicySearch",
        lambda job, *rest: searched.extend(job.bases) or search(job, *rest),
    )
    plan = skydot.plan("stragglers", time_limit_s=1e-6)
    assert (plan.solver.status, searched) == ("time_limit", [])
    assert skydot.fly("stragglers", plan, simulate=True, jobs=40).jobs == 40


@pytest.mark.long
def test_a_forked_child_can_plan_after_its_parent(script):
    code = """
        import multiprocessing, skydot

        scenario = skydot.load_scenario("stragglers", {"demand": {"sizes": [480]}})
        own = skydot.plan(scenario)
        with multiprocessing.get_context("fork").Pool(1) as pool:
            print(pool.apply_async(skydot.plan, [scenario]).get(60).schedules == own.schedules)
    """
    assert script.run(code) == "True\n"
