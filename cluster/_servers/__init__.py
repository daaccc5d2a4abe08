"""The servers: the Ray actors themselves, and the master's handles on them.

`server` is the actor, and its `task_runner` computes what its host sends. On the master, `handle`
is the view of one server, and `pool` places and replaces them. It starts them through a `launcher`,
which is the `ray_launcher` unless the hosts are served.
"""
