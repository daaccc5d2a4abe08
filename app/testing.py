"""A pytest plugin for testing policies. Installing Skydot makes its fixture available."""

from collections.abc import Callable
from typing import Any

import pytest

import skydot

__all__ = ["fly_policy"]

_JOBS_ON_RAY = 16


@pytest.fixture(params=["simulator", "ray"])
def fly_policy(request: pytest.FixtureRequest) -> Callable[..., "skydot.Mission"]:
    """Call ``fly_policy(policy, scenario="stragglers", **options)`` for a `skydot.Mission`.

    The test runs on the simulator and on Ray; choose one with ``-k simulator`` or ``-k ray``.
    The options are those of `skydot.fly`. A wrong product fails the test.
    """
    simulate = request.param == "simulator"

    def fly(
        policy: "skydot.Policy", scenario: Any = "stragglers", **options: Any
    ) -> "skydot.Mission":
        options.setdefault("jobs", None if simulate else _JOBS_ON_RAY)
        mission = skydot.fly(scenario, policy=policy, simulate=simulate, **options)
        if mission.wrong_products:
            pytest.fail(f"{mission.wrong_products} of {mission.jobs} products were wrong")
        return mission

    return fly
