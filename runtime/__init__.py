"""The UAV master: its decisions and policies, on Ray or simulated."""

from typing import TYPE_CHECKING

from skydot._base.lazy import loader

from ._core.report import CopyReport, Report, RoundReport
from ._job import Result
from ._log.job_log import JobLog
from ._master import Master
from ._policies.built_in import FixedPolicy, HedgePolicy, SparePolicy, SpeculationPolicy
from ._policies.plan_policy import PlanPolicy
from ._policies.policy import Policy, Situation, Split
from ._schedules.time_estimate import TimeEstimate

if TYPE_CHECKING:
    from skydot.missions import Mission, Slowdown, fly

    from ._resident import Resident
else:  # Loaded late: missions are built on this layer, and a kept operand needs SciPy.
    __getattr__ = loader(__name__)

__all__ = [
    "CopyReport",
    "FixedPolicy",
    "HedgePolicy",
    "JobLog",
    "Master",
    "Mission",
    "PlanPolicy",
    "Policy",
    "Report",
    "Resident",
    "Result",
    "RoundReport",
    "Situation",
    "Slowdown",
    "SparePolicy",
    "SpeculationPolicy",
    "Split",
    "TimeEstimate",
    "fly",
]
