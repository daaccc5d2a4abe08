"""Running HiGHS on Pyomo models, within one time limit for a whole plan."""

import math
import tempfile
import threading
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import highspy
import pyomo.environ as pyo
from pyomo.contrib.solver.common.results import TerminationCondition
from pyomo.contrib.solver.solvers.highs import Highs

from skydot._base.errors import InputError, SkydotError
from skydot._base.interrupts import interrupts_held
from skydot._formats import atomic

# Pyomo redirects the process's output descriptors while it solves, so solves take turns.
_one_at_a_time = threading.Lock()


@dataclass(frozen=True)
class Solved:
    found: bool  # Whether the model's variables now hold a solution.
    bound: float  # A proven lower bound on the objective.


class Solver:
    """Solves all the models of one plan, and adds up their sizes and times."""

    def __init__(self, time_limit_s: float | None = None) -> None:
        self.started_at = time.perf_counter()
        self.timed_out = False
        self.solve_s = 0.0
        self.variables = self.constraints = 0
        self._limit_s = math.inf if time_limit_s is None else time_limit_s

    def remaining_s(self) -> float:
        return self._limit_s - (time.perf_counter() - self.started_at)

    def out_of_time(self) -> bool:
        """Whether the time limit has passed. If so, the plan's status will say so."""
        self.timed_out |= self.remaining_s() <= 0
        return self.remaining_s() <= 0

    def solve(
        self, model: Any, share: float = 1.0, limited: bool = True, gap: float = 0.0
    ) -> Solved:
        """Minimise to within a relative ``gap``, using at most ``share`` of the time that is left.

        A solve that is not ``limited`` ignores the time limit.
        """
        self.variables += model.nvariables()
        self.constraints += model.nconstraints()
        if not self._take_turn(limited):
            return Solved(False, 0.0)
        try:
            limit_s = share * self.remaining_s() if limited else math.inf
            # Raising stops HiGHS, but it swallows the exception and reports an error of its own.
            with interrupts_held(_raise):
                results = Highs().solve(
                    model,
                    load_solutions=False,  # Loading would raise at the time limit.
                    raise_exception_on_nonoptimal_result=False,
                    time_limit=None if limit_s == math.inf else max(0.0, limit_s),
                    rel_gap=gap,
                    abs_gap=1e-9,
                )
        finally:
            # A forked child would wait for ever for HiGHS's threads, which it does not inherit.
            highspy.Highs.resetGlobalScheduler(True)
            _one_at_a_time.release()
        self.solve_s += results.timing_info.highs_time
        ending = results.termination_condition
        if ending == TerminationCondition.maxTimeLimit:
            self.timed_out = True
        elif ending == TerminationCondition.provenInfeasible:
            return Solved(False, math.inf)
        elif ending != TerminationCondition.convergenceCriteriaSatisfied:
            raise SkydotError(f"HiGHS stopped with '{ending.name}'; check the scale of the prices")
        found = results.incumbent_objective is not None
        if found:
            results.solution_loader.load_vars()
        return Solved(found, max(0.0, results.objective_bound or 0.0))

    def _take_turn(self, limited: bool) -> bool:
        """Wait for other threads' solves, but not beyond the time limit."""
        while not (limited and self.out_of_time()):
            if _one_at_a_time.acquire(timeout=0.02):
                return True
        return False


def _raise(error: BaseException) -> None:
    raise error


def new_model() -> Any:
    return pyo.ConcreteModel("skydot")


def whole(variable: Any) -> int:
    """The value of an integer variable; one that the solver never saw is 0."""
    return round(variable.value or 0)


def check_export(path: Path) -> None:
    if path.suffix.lower() not in (".lp", ".mps"):
        raise InputError(f"{path}: the model's name must end in .lp or .mps")
    atomic.check_writable(path)


def export(model: Any, path: Path) -> None:
    with tempfile.TemporaryDirectory() as folder, atomic.replacing(path) as file:
        draft = Path(folder, "model" + path.suffix.lower())
        model.write(str(draft), io_options={"symbolic_solver_labels": True})
        file.write(draft.read_bytes())
