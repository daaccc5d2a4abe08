"""A *served* host: the process of ``skydot serve``, which masters reach as plain clients.

The `service` listens on one port. It gives each master a `shared_agent` of its own, whose servers
run in the host's `server_actors`. It finds the other hosts through `members`, and can `relay` a
master's connection to one of them.

Each host has a private Ray on loopback, and the hosts do not join one Ray. A Ray node that other
machines can reach listens on all of its machine's addresses, trusts pickles from the other nodes,
and ends all its actors when the head restarts.
"""
