"""The environment, and an agent as a policy."""

from collections.abc import Callable, Collection
from typing import Any

import gymnasium
from numpy.typing import ArrayLike

from skydot import planner
from skydot._base import checks
from skydot._base.arrays import Array, Shape
from skydot._base.errors import InputError
from skydot.coding import Code
from skydot.missions.internal import MissionState, World
from skydot.planner.internal import ScenarioLike
from skydot.runtime import Policy, Situation, Split
from skydot.runtime.internal import Undecided

from ._codec import Codec


class _Asking(Policy):
    """Stands in for one of the plan's policies, and passes each question on."""

    def __init__(self, planned: Policy, answers: list[Split], mixing: Collection[str]) -> None:
        self._planned, self._answers, self.rounds = planned, answers, planned.rounds
        self._mixing = mixing

    def mixing_stations(self, shape: Shape) -> Collection[str]:
        return self._mixing

    def code_for(self, shape: Shape) -> Code | None:
        return self._planned.code_for(shape)

    def decide(self, situation: Situation) -> Split:
        if not self._answers:
            raise Undecided(situation, self._planned)
        return self._answers.pop()


class OffloadingEnv(gymnasium.Env[Array, Array]):
    """A step is one round's orders for one UAV, and an episode is one slot of the whole fleet.

    The real master flies in the simulated world. At the end of each period the reward is minus its
    jobs' cost in the ledger. Types, codes and subscriptions are the ``plan``'s, by default
    `skydot.plan`'s. ``reset(seed=n)`` and the episodes after it meet what ``fly(seed=n)`` does.
    With ``version`` 1, the observation also has the UAV's position, battery and link rates.

    Attributes:
        situation: What the observation was made from.

    It can be pickled or deep-copied at any step, and the copy goes on just as the original would.
    """

    def __init__(
        self,
        scenario: ScenarioLike = "stragglers",
        plan: planner.Plan | None = None,
        render_mode: None = None,
        version: int = 0,
    ) -> None:
        if render_mode is not None:
            raise InputError(f"render_mode must be None, as nothing is drawn; got {render_mode!r}")
        self.scenario = planner.load_scenario(scenario)
        self.plan = (
            planner.plan(self.scenario)
            if plan is None
            else checks.instance("plan", plan, planner.Plan)
        )
        self.codec = Codec(self.scenario, self.plan, checks.whole_number("version", version, 0, 1))
        self.observation_space, self.action_space = self.codec.observations, self.codec.actions
        self._seed: int | None = None
        self._episode = 0  # Counted from the last seed.
        self._orders: list[Split] = []  # The episode's so far.
        self._flying = False
        self._take_off(0)  # So that a plan which does not suit the scenario is refused now.

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        super().reset(seed=seed)
        if seed is not None or self._flying or self._seed is None:
            self._seed = int(self.np_random.integers(2**62)) if seed is None else seed
            self._episode = 0
            self._take_off(self._seed)
        else:
            self._episode += 1
        self._begin_episode()
        return self.codec.observation(self.situation), {}

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        """``info`` gives the number of ``jobs`` that the reward is for."""
        if not self._flying:
            raise InputError("the episode is over, or has not begun; call reset")
        reward, jobs = self._carry_out(self.split_for(action))
        observation = self.codec.observation(self.situation)
        return observation, reward, not self._flying, False, {"jobs": jobs}

    def plan_action(self, observation: object = None) -> Array:
        """The plan as an agent. It goes by the present `situation`, not by the observation."""
        return self.codec.action(self._planned.decide(self.situation))

    def split_for(self, action: ArrayLike) -> Split:
        """The orders that an action means now."""
        return self.codec.split(action, self.situation)

    def action_for(self, split: Split | None) -> Array:
        """The action nearest to some orders."""
        return self.codec.action(split)

    def __getstate__(self) -> dict[str, Any]:
        """A flight in progress cannot be pickled, but the seed and the orders determine it."""
        in_flight = "_mission", "_answers", "_jobs", "_questions", "_planned", "situation"
        return {name: value for name, value in vars(self).items() if name not in in_flight}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if self._seed is not None:
            self._take_off(self._seed)
            self._begin_episode()
            for split in state["_orders"]:
                self._carry_out(split)

    def _take_off(self, seed: int) -> None:
        answers: list[Split] = []
        self._answers, world = answers, World(self.scenario, seed, ())
        self._mission = MissionState(
            self.scenario,
            world,
            self.plan,
            None,
            lambda own: _Asking(own, answers, self.codec.mixing_stations),
            self._episode,
        )

    def _begin_episode(self) -> None:
        self._flying, self._orders = True, []
        self._begin_period()

    def _carry_out(self, split: Split) -> tuple[float, int]:
        """Fly on to the next decision. Gives the reward, and the number of jobs that it is for."""
        self._orders.append(split)
        self._answers.append(split)
        if self._next_question():
            return 0.0, 0
        mission = self._mission
        mission.end_period(self._jobs)
        reward, jobs = -sum(each.cost for each in mission.ledger.records), len(self._jobs)
        mission.ledger.records.clear()
        self._flying = mission.period.place < self.scenario.time.periods(mission.period.slot)
        if self._flying:
            self._begin_period()
        return reward, jobs

    def _begin_period(self) -> None:
        self._jobs = self._mission.begin_period()
        self._questions = self._mission.stations.simulate(self._jobs)
        self._next_question()

    def _next_question(self) -> bool:
        if question := next(self._questions, None):
            self.situation: Situation = question.args[0]
            self._planned: Policy = question.args[1]
        return question is not None


class AgentPolicy(Policy):
    """An agent, which gives an action for an observation, as a policy for `fly` or a `Master`."""

    def __init__(self, env: gymnasium.Env[Any, Any], agent: Callable[[Array], ArrayLike]) -> None:
        own = checks.instance("env", getattr(env, "unwrapped", env), OffloadingEnv)
        if not callable(agent):
            raise InputError(f"agent must be a function from observation to action, got {agent!r}")
        self._codec, self._agent, self.rounds = own.codec, agent, own.scenario.stages - 1

    def mixing_stations(self, shape: Shape) -> Collection[str]:
        """Those to which the environment's plan ever uploads A and B once."""
        return self._codec.mixing_stations

    def decide(self, situation: Situation) -> Split:
        return self._codec.split(self._agent(self._codec.observation(situation)), situation)
