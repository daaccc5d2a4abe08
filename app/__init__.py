"""Matrix products that finish on time when servers don't.

Names are loaded on first use, so ``import skydot`` loads neither Ray, Numba nor Pyomo.
"""

# Ray needs this, and it cannot be imported once the main thread has ended.
import concurrent.futures.thread as _  # noqa: F401
from typing import TYPE_CHECKING

from ._base.errors import (
    ClusterError,
    InputError,
    IntegerOverflowError,
    ShortfallError,
    SkydotError,
)
from ._base.lazy import loader as _loader

if TYPE_CHECKING:
    from skydot._check import check
    from skydot._matmul import keep, matmul
    from skydot._sweep import Sweep, sweep
    from skydot.cluster import Cluster
    from skydot.coding import Code, CodedProduct, PolyDot
    from skydot.experiment import Results, load_results, run_experiment
    from skydot.missions import Mission, Slowdown, fly
    from skydot.planner import Plan, Scenario, load_plan, load_scenario, plan
    from skydot.report import draw_plan
    from skydot.runtime import (
        FixedPolicy,
        Master,
        PlanPolicy,
        Policy,
        Report,
        Result,
        Situation,
        SparePolicy,
        Split,
    )
else:
    __getattr__ = _loader(__name__)

__version__ = "0.4.0"

__all__ = [
    "Cluster",
    "ClusterError",
    "Code",
    "CodedProduct",
    "FixedPolicy",
    "InputError",
    "IntegerOverflowError",
    "Master",
    "Mission",
    "Plan",
    "PlanPolicy",
    "Policy",
    "PolyDot",
    "Report",
    "Result",
    "Results",
    "Scenario",
    "ShortfallError",
    "Situation",
    "SkydotError",
    "Slowdown",
    "SparePolicy",
    "Split",
    "Sweep",
    "check",
    "draw_plan",
    "fly",
    "keep",
    "load_plan",
    "load_results",
    "load_scenario",
    "matmul",
    "plan",
    "run_experiment",
    "sweep",
]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
