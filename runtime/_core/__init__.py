"""What every way of scheduling a job shares.

A job's decisions are made by a `strategy`: a state machine that is told events and answers with
commands (`messages`). It has no clock, no Ray and no matrices. Two things can carry its commands
out, and a strategy cannot tell them apart:

- The `driver` uses real servers. `product_data` gives it the tasks' inputs, and makes the product.
- The `simulator` uses a virtual clock. `virtual_cluster` gives it servers and a `network`, and
  `sizes` says how large the tasks are.

Both learn the servers' speeds in `estimates`, and both end in `reporting`, which builds a `report`.
"""
