"""The ways to schedule a job. Each is a `Strategy`, and runs on real servers and in the simulator.

| module | strategy |
|---|---|
| `rounds` | Coded copies in rounds, as a policy orders them |
| `streaming` | The default: tiles sized to each server's speed, with `spares` at the end |
| `stealing` | Equal tiles to whichever server is free |
| `kept` | Rows of an operand that the servers hold |

The last three share the bookkeeping in ``tiles/``. To add a strategy, start from `stealing`.
"""
