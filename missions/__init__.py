"""Flying a scenario: on Ray, or on a virtual clock.

`_flying` takes a mission's `_state` through its periods. In each, the `_world` draws the weather
and the job sizes, `_assignments` finds each UAV's policy, and every `_job` runs as the runtime's
strategy for rounds. The shared `_stations` decide when results arrive, also for real products
(`_ray_fleet`, `_paced_clock`). The `_ledger` then charges each job, and `_drift` may call for a new
plan.
"""

from ._flying import fly
from ._summary import Mission
from ._world import Slowdown

__all__ = ["Mission", "Slowdown", "fly"]
