"""Moving a job's blocks to the servers, and its results back.

A job opens a `channel`, which sends its tasks and delivers the replies. A task's inputs are
described by a `payload`. The blocks of a kept operand outlast a job, in a `block_cache`.
`forwarding` sees to it that a block still arrives if the host that was to pass it on fails.
"""
