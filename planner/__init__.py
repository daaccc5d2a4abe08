"""Scenarios, their costs, and plans for them. Pyomo loads only when something is solved."""

from typing import TYPE_CHECKING

from skydot._base.lazy import loader

from ._plan import Plan, load_plan
from ._scenario import Scenario
from ._scenario_file import load_scenario

if TYPE_CHECKING:
    from ._compare import Comparison, compare
    from ._planning import export_model, plan
else:
    __getattr__ = loader(
        __name__, {"_compare": ["Comparison", "compare"], "_planning": ["export_model", "plan"]}
    )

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
