"""Hosts: the agent that runs on each, and the master's handles on them.

A host is a Ray node with servers. Its `agent` keeps the blocks that reach it in a `block_store`,
passes them on to other agents, and feeds its `local_servers`. The master does that last job itself
for the servers of its own machine.

On the master, a `host` is the handle on one of these, and the `directory` starts and finds them.
Where an agent's port is closed, its connection goes through a `tunnel` of Ray calls.
"""
