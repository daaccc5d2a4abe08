"""Train a small agent by the cross-entropy method, and fly it beside the plan. Needs Gymnasium."""

import gymnasium
import numpy as np

import skydot
from skydot.gym import AgentPolicy

scenario = skydot.load_scenario("stragglers", {"time.periods_per_slot": 1})
plan = skydot.plan(scenario)
env = gymnasium.make("skydot/Offloading-v1", scenario=scenario, plan=plan)


def agent_with(weights):
    def agent(observation):
        nearer = observation[7] - observation[12]  # How much longer sending to bs1 takes.
        return np.tanh(weights @ [1, observation[1], observation[3], np.sign(nearer)])

    return agent


def earnings(agent, seed, episodes=40):
    total = 0.0
    for episode in range(episodes):
        (observation, _), over = env.reset(seed=None if episode else seed), False
        while not over:
            observation, reward, over, _, _ = env.step(agent(observation))
            total += reward
    return total


rng, mean, spread = np.random.default_rng(0), np.zeros((4, 4)), np.full((4, 4), 0.6)
for generation in range(12):
    tries = rng.normal(mean, spread, (32, 4, 4))
    best = tries[np.argsort([earnings(agent_with(each), generation) for each in tries])[-6:]]
    mean, spread = best.mean(axis=0), best.std(axis=0) + 0.05

for name, weights in {"untrained": 0 * mean, "trained": mean, "plan": None}.items():
    policy = None if weights is None else AgentPolicy(env, agent_with(weights))
    mission = skydot.fly(scenario, plan, policy=policy, simulate=True, jobs=4000, seed=99)
    print(f"{name:10} ${mission.realised_cost:.2f} a job, p99 {mission.p99_latency_s:.1f} s")
