"""A policy of your own, tried against a station that is slow and one that loses results."""

import numpy as np

import skydot
from skydot.cluster.stragglers import Drop, Pareto


class NearThenFar(skydot.Policy):
    """Compute one copy here and try the near station briefly; then flood the far one."""

    rounds = 2

    def decide(self, situation):
        if situation.round == 1:
            return skydot.Split(1, {"near": situation.shortfall - 1}, deadline_s=0.2)
        return skydot.Split(0, {"far": 2 * situation.shortfall}, deadline_s=1.0)


a, b = np.random.default_rng(0).integers(0, 256, size=(2, 240, 240), dtype=np.uint8)
trouble = Drop(0.3).at("near") + Pareto(0.05, 1.5).at("far")

with skydot.Cluster(stations={"near": 1, "far": 2}, stragglers=trouble, seed=1) as cluster:
    master = skydot.Master(cluster, policy=NearThenFar())
    for _ in range(5):
        result = master.run(a, b)
        assert np.array_equal(result.product, a.astype(np.int64) @ b)
        report = result.report
        shortfalls = [each.shortfall for each in report.rounds]
        print(f"job {report.job}: {report.elapsed_s:.2f} s, shortfall by round {shortfalls}")
