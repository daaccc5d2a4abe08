"""The adaptive planner: a policy for each UAV, from latency distributions and shared stations.

A policy says, for each round and number of missing copies, how many copies to compute locally, how
many to send to each base station, and how long to wait. For one job alone, a dynamic program finds
good policies. UAVs that share a station delay each other, which that program cannot see. So the
planner picks among its policies with a rough price on congestion, and then improves them in a
simulation of the whole fleet, called a playout.

Start with `planning` and `slot_planner`, which run the steps. Then read the steps in order:

1. The input. `workload` has a slot's jobs, `job_classes` numbers them, `job_model` has one job's
   times and prices, and `limits` has the constraints on time and battery.
2. Search. `station_ranking` picks the stations to consider. `search`, with `search_kernel`,
   `arrivals` and `placement_costs`, is the dynamic program. `candidates` keeps the policies that it
   finds.
3. Assignment. `options` combines candidates into choices for a UAV, and `assignment` picks one for
   each UAV.
4. Tuning. `playout`, with `playout_arrays` and `playout_kernel`, is the simulation. `tuning` tries
   `policy_edits` on a `fleet_policy`. `worst_case` covers limits that sampling cannot check.
5. The output. `forecast` predicts the cost on fresh draws, and `schedules` stores the policies.

`lower_bound` and `perfect_information` say how much better any plan could be. `stored_plans` plays
out the plans of the paper's methods, and those from an earlier model.

Throughout, a *value* is an amount of the objective, so lower is better. A *demand* is the number of
one of a slot's groups of alike periods; with routes, each period is a group of its own. A *link* is
a base station's place among those that one job considers. Rounds count from 0, so round r is a
plan's stage r + 2.
"""

from .lower_bound import least_cost
from .planning import adaptive_plan, replan
from .stored_plans import forecast_decisions, with_best_deadlines

__all__ = ["adaptive_plan", "forecast_decisions", "least_cost", "replan", "with_best_deadlines"]
