import copy
import operator
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import skydot
from skydot.gym import AgentPolicy, OffloadingEnv

SMALL = {"demand": {"sizes": [360]}, "charging_stations": [{"name": "a"}, {"name": "b"}]}
WORLDS = {
    "queues": ("stragglers", SMALL | {"base_stations.*.servers": 3, "latency.slow_spell_s": 9}),
    "plain": (
        "stragglers",
        SMALL | {"code": {"s": 2, "t": 2}, "latency": {"mean_s": 1, "loss_probability": 0.05}},
    ),
    "paper": ("paper", {}),
}


@pytest.fixture(scope="module", params=WORLDS)
def env(request):
    return gymnasium.make(
        "skydot/Offloading-v0", scenario=skydot.load_scenario(*WORLDS[request.param])
    )


def cost_and_jobs(env, agent, episodes):
    cost = jobs = 0
    for episode in range(episodes):
        (observation, _), over = env.reset(seed=None if episode else 5), False
        while not over:
            observation, reward, over, _, info = env.step(agent(observation))
            assert observation in env.observation_space
            cost, jobs = cost - reward, jobs + info["jobs"]
    return cost / jobs, jobs


@pytest.mark.filterwarnings("error", "ignore:.*v0 is out of date")
def test_gymnasiums_own_check(env):
    check_env(env.unwrapped)


def test_the_plan_as_an_agent_earns_what_fly_reports(env):
    own = env.unwrapped
    cost, jobs = cost_and_jobs(env, own.plan_action, 60)
    mission = skydot.fly(own.scenario, own.plan, simulate=True, jobs=jobs, seed=5)
    assert cost == pytest.approx(mission.realised_cost, rel=2e-3)


def test_an_agent_as_a_policy_costs_what_it_did_in_training(env):
    weights = np.random.default_rng(0).normal(
        0, 0.02, env.action_space.shape + env.observation_space.shape
    )
    own, agent = env.unwrapped, lambda observation: weights @ observation
    cost, jobs = cost_and_jobs(env, agent, 30)
    policy = AgentPolicy(env, agent)
    mission = skydot.fly(own.scenario, own.plan, policy=policy, simulate=True, jobs=jobs, seed=5)
    assert cost == pytest.approx(mission.realised_cost)


@pytest.mark.long
def test_an_agent_flies_on_ray():
    env = gymnasium.make("skydot/Offloading-v0", scenario=skydot.load_scenario("stragglers", SMALL))
    own, policy = env.unwrapped, AgentPolicy(env, lambda _: [-1, 0.5, 0.5, 0.5])
    mission = skydot.fly(own.scenario, own.plan, policy=policy, jobs=2, actors=1)
    assert (mission.wrong_products, all(each.offloaded for each in mission.records)) == (0, True)


@pytest.mark.parametrize("action", [[0], [0, np.nan, 0, 0]])
def test_a_bad_action_is_refused_and_changes_nothing(env, action):
    env.reset(seed=1)
    with pytest.raises(skydot.InputError, match="an action is 4 numbers"):
        env.step(action)
    assert env.step(env.unwrapped.plan_action())[1] == 0


CLONES = {"pickle": lambda value: pickle.loads(pickle.dumps(value)), "deepcopy": copy.deepcopy}


def play(env, steps):
    """Random actions, through the ends of episodes."""
    seen = []
    for _ in range(steps):
        observation, reward, over, *_ = env.step(env.action_space.sample())
        seen.append((observation.tolist(), reward, over and env.reset()[0].tolist()))
    return seen


@pytest.mark.parametrize("clone", CLONES)
@pytest.mark.parametrize("steps_before", [0, 7, 150])
def test_a_copy_goes_on_as_the_original_does(env, clone, steps_before):
    env.reset(seed=3), env.action_space.seed(3)
    play(env, steps_before)
    other = CLONES[clone](env)
    assert play(other, 150) == play(env, 150)


@pytest.mark.parametrize("clone", CLONES)
def test_a_copied_agent_flies_as_the_original_does(env, clone):
    own = env.unwrapped
    policy = AgentPolicy(env, operator.itemgetter([4, 3, 7, 8]))
    first, second = (
        skydot.fly(own.scenario, own.plan, policy=each, simulate=True, jobs=20).records
        for each in (policy, CLONES[clone](policy))
    )
    assert first == second


def test_render_mode_and_a_copy_before_the_first_reset(env):
    settings = {"scenario": env.unwrapped.scenario, "plan": env.unwrapped.plan}
    fresh = CLONES["pickle"](gymnasium.make("skydot/Offloading-v0", render_mode=None, **settings))
    assert fresh.reset(seed=1)[0].tolist() == env.reset(seed=1)[0].tolist()
    with pytest.raises(skydot.InputError, match="render_mode must be None"):
        OffloadingEnv(render_mode="human", **settings)
