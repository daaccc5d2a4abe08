"""Hosts: the agent that runs on each, and the master's handles on them.

A host is a machine with servers. Its `agent` keeps the blocks that reach it in a `block_store`,
passes them on to other agents, and feeds its `local_servers`. The master does that last job itself
for the servers of its own machine. On the master, a `host` is the handle on one of these, and the
`directory` holds them all.

Where the master is attached to Ray, the `ray_directory` starts an `agent_actor` on each node. If
its port is closed, its connection goes through a `tunnel` of Ray calls.
"""
