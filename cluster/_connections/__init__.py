"""The connections that carry blocks, tasks and results between processes, outside Ray.

A `listener` accepts them, `security` authenticates and encrypts them, and a `connection` sends
`messages` at the pace that `flow_control` allows. Within one machine, arrays stay in
`shared_memory`, and messages only say where they are.

It is built on plain sockets, because a block must be received straight into shared memory, and a
peer that breaks the rules must be cut off alone. ZeroMQ offers neither.
"""
