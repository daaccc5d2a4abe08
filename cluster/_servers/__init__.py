"""The servers: the Ray actors themselves, the master's handles on them, and the calls between.

`server` runs in each actor, and `messages` are what it is asked and answers. On the master,
`actor` is the handle on one actor, and `pool` starts, places and replaces them. `transport` chooses
the way for each call: `shared_memory`, the `direct_socket`, the `relay` or Ray itself.
"""
