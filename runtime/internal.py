"""What other layers use of this one. It is outside the compatibility promise."""

from ._calls.budget import Budget
from ._calls.call import Call
from ._core.chrome_trace import chrome_trace
from ._core.clock import Clock
from ._core.control import JobControl, Progress
from ._core.driver import Driver
from ._core.measurements import JobMeasurements, TaskMeasurements
from ._core.messages import Command, TaskReturned
from ._core.reporting import ProductInfo, build_report
from ._core.simulator import SimulatedJob, Simulator
from ._core.sizes import CopySizes
from ._core.strategy import TaskState, Undecided
from ._core.virtual_cluster import Hardware
from ._data.copies import CopyData
from ._job import Job
from ._kept_operand import check_keepable
from ._learned import Learned
from ._policies.decision_table import DecisionTable
from ._policies.defaults import default_code
from ._policies.plan_policy import nearest_size
from ._policies.policy import check_policy
from ._simulated_master import SimulatedMaster, simulate_rounds
from ._strategies.rounds import Rounds, RoundsSetup, exact_shortfall
from ._strategies.stealing import WorkStealing
from ._strategies.streaming import Streaming
from ._workload import Workload
