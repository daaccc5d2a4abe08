"""The paper's integer programs and its baselines.

Phase one reserves a UAV type for each charging station. Phase two subscribes to base stations and
splits each job, when the number of lost copies follows the scenario's ``[shortfall]``. Read it in
this order:

1. `reservation`: phase one as an integer program.
2. `tree`: phase two's scenario tree, and the rules by which copies are lost.
3. `evaluate`: checks and prices decisions on a tree by applying those rules directly.
4. `offloading`: the same rules as an integer program.
5. `methods`: the stochastic and deterministic programs and the baselines, for one period.
6. `planning`: runs a method over all slots, weathers and periods.
7. `whole_model`: both phases in one program. `size_limit` refuses programs that are too large.
"""
