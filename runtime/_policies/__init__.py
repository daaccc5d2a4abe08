"""Policies, which order a job's rounds: how many coded copies go where, and how long to wait.

`policy` is the public base class, and `built_in` has those that need no plan. `plan_policy` follows
a plan, with a `decision_table` for each size. `defaults` gives the code and the deadline.
"""
