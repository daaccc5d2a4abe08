"""From a user's call to jobs: stacks, ``out``, and blocks that fit a memory budget.

`call` checks the arguments and asks `budget` whether the product fits. If so it runs `in_memory`,
and otherwise `blockwise`, as one job for each block. `joining` then makes one report of them all.
"""
