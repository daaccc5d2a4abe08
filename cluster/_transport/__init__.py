"""Moving a job's blocks to the servers, and its results back.

A job opens a `channel`, which sends its tasks and delivers the replies. `staging` puts their inputs
where servers can read them. The way that each call then takes is chosen in
``_servers/transport.py``.
"""
