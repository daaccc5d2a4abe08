"""Scenarios, their costs, and plans for them. Pyomo loads only when something is solved.

Read the planner in this order:

1. `_model/` says what a scenario is, and what each step of a job takes and costs.
2. `_plan.py` defines the result, and `_planning.py` has `plan`, which picks a method.
3. `_programs/` has the paper's integer programs and its baselines.
4. `_adaptive/` plans from latency distributions, with queues at the base stations.

The last two do not import each other. Both run HiGHS through `_solver.py` and collect their results
in `_plan_builder.py`. `_compare.py` sets the methods side by side.
"""

from typing import TYPE_CHECKING

from skydot._base.lazy import loader

from ._model.scenario import Scenario
from ._model.scenario_file import load_scenario
from ._plan import Plan, load_plan

if TYPE_CHECKING:
    from ._compare import Comparison, compare
    from ._planning import export_model, plan
else:
    __getattr__ = loader(__name__)

__all__ = [
    "Comparison",
    "Plan",
    "Scenario",
    "compare",
    "export_model",
    "load_plan",
    "load_scenario",
    "plan",
]
