"""A Gymnasium environment for learning to offload. Importing this registers it.

>>> import gymnasium
>>> env = gymnasium.make("skydot/Offloading-v0", scenario="paper")
>>> observation, _ = env.reset(seed=0)
>>> env.unwrapped.split_for(env.unwrapped.plan_action(observation)).local in range(5)
True
"""

try:
    import gymnasium
except ImportError as error:
    raise ImportError("skydot.gym needs Gymnasium; pip install gymnasium") from error

from ._env import AgentPolicy, OffloadingEnv

gymnasium.register("skydot/Offloading-v0", "skydot.gym:OffloadingEnv")
gymnasium.register("skydot/Offloading-v1", "skydot.gym:OffloadingEnv", kwargs={"version": 1})

__all__ = ["AgentPolicy", "OffloadingEnv"]
