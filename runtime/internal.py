"""What other layers use of this one. It is outside the compatibility promise."""

from skydot.runtime._measurements import Measurements

from ._calls.budget import Budget
from ._calls.call import Call
from ._chrome_trace import chrome_trace
from ._decision_table import DecisionTable
from ._hardware import Hardware
from ._job import OwnStream, run_job
from ._keeping import check_keepable
from ._plan_policy import nearest_size
from ._policy import check_policy
from ._rounds.clock import Clock
from ._rounds.defaults import default_code
from ._rounds.driver import RayDriver
from ._rounds.machine import Job, Machine, Undecided
from ._rounds.messages import DeadlinePassed, Returned, StartTimer
from ._rounds.reporting import unmeasured_report
from ._rounds.simulator import shortfall_by_count
from ._rounds.virtual_cluster import CopySize, simulate_job
from ._stream.simulator import VirtualCluster
from ._watch import Progress, Watch
from ._workload import Workload

__all__ = [
    "Budget",
    "Call",
    "Clock",
    "CopySize",
    "DeadlinePassed",
    "DecisionTable",
    "Hardware",
    "Job",
    "Machine",
    "Measurements",
    "OwnStream",
    "Progress",
    "RayDriver",
    "Returned",
    "StartTimer",
    "Undecided",
    "VirtualCluster",
    "Watch",
    "Workload",
    "check_keepable",
    "check_policy",
    "chrome_trace",
    "default_code",
    "nearest_size",
    "run_job",
    "shortfall_by_count",
    "simulate_job",
    "unmeasured_report",
]
