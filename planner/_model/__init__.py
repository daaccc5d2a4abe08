"""The physical model: what a scenario says, and what each step of a job takes and costs.

Nothing here optimises. Read it in this order:

1. `scenario`: the sections of a scenario, and look-ups in them.
2. `uncertainty`: the sections for weather, demand and shortfall. `distribution` turns them into
   outcomes with probabilities, and `periods` looks those up by slot and period.
3. `latency`: when an offloaded copy comes back, if it does.
4. `physics`: the paper's formulas for power, link rate and work. `channel` has the path loss.
5. `route` and `flight`: where a UAV is in each period, and which routes its battery can fly.
6. `costs`: the seconds, joules and dollars of one job's steps. `fleets` prices the reservations,
   and `tally` adds costs up.
7. `scenario_file` and `coordinates`: reading a scenario from TOML and from tables of sites.
"""
