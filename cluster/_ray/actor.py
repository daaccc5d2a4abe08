"""Ray's settings for Skydot's actors."""

import contextlib
from typing import Any

import ray
from ray.exceptions import RayError

# No CPU is reserved, or actors beyond the number of cores would never start. Ray's own retries
# stay off: the master decides what to send again. Task events would pile up in Ray's head.
_OPTIONS: dict[str, Any] = {
    "num_cpus": 0,
    "max_restarts": 0,
    "max_task_retries": 0,
    "enable_task_events": False,
}


def actor_class(kind: type) -> Any:
    return ray.remote(**_OPTIONS)(kind)


def kill(handle: Any) -> None:
    """For an actor that is still starting, this blocks until Ray's head answers."""
    with contextlib.suppress(RayError):
        ray.kill(handle)
