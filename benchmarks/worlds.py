"""The default master beside fixed settings of rounds, on real Ray, in worlds of injected trouble.

Run: python benchmarks/worlds.py [--size N] [--pause S] [--changes] [WORLD...]
A WORLD is a straggler model's text, "short" for six worlds with short delays, or "random" for six
that are drawn with the seed. The default was tuned on the usual six and on the short ones. The last
line of each gives the default's regret: its median and its p90, each divided by the best that any
fixed setting reached.

With --changes there is one cluster, and its world changes from each to the next while the default
runs on. Its jobs are then counted from the eleventh after the change.
"""

import argparse
import random
import time
from collections import Counter
from dataclasses import dataclass

import numpy as np

import skydot
from skydot import Master, PolyDot, SparePolicy
from skydot.cluster.internal import draw
from skydot.cluster.stragglers import Model, parse

WARM_UP, AFTER_A_CHANGE = 8, 10
SPEEDS = [0.12, 0.12, 0.08, 0.08, 0.05, 0.05, 0.025, 0.025]
SLOW = "+".join(f"speed:{share}@bs1/{number}" for number, share in enumerate(SPEEDS, 1))
WORLDS = [
    "exp:50ms,100ms",
    "delay:200ms+slow:10,0.1",
    "pareto:60ms,1.5",
    "delay:100ms+drop:0.2",
    "link:1Gbps,40ms",
    SLOW,
]
SHORT_WORLDS = [
    "exp:20ms,30ms+drop:0.1",
    "delay:30ms+delay:400ms,0.15",
    "pareto:25ms,1.1",
    "speed:0.15+spells:0.1,0.2,200ms",
    "speed:0.2+exp:0,40ms",
    "delay:80ms+delay:250ms@bs1/1+delay:250ms@bs1/2+link:2Gbps",
]


def random_worlds(seed):
    draw = random.Random(seed)

    def ms():
        return f"{15 * 15 ** draw.random():.0f}ms"

    def share(low, high):
        return f"{draw.uniform(low, high):.2f}"

    return [
        f"exp:{ms()},{ms()}",
        f"pareto:{ms()},{share(1.1, 3)}+drop:{share(0, 0.15)}",
        f"delay:{ms()}+slow:{share(3, 20)},{share(0.05, 0.3)}",
        f"link:{share(0.3, 3)}Gbps,{ms()}+drop:{share(0, 0.15)}",
        f"speed:{share(0.04, 0.2)}+exp:0,{ms()}",
        "+".join(f"speed:{share(0.02, 0.15)}@bs1/{number}" for number in range(1, 9)),
    ]


@dataclass
class Changing(Model):
    now: Model

    def apply(self, effect, trip):
        drawn = draw(self.now, trip)
        for name in drawn.__slots__:
            setattr(effect, name, getattr(drawn, name))


def fixed_codes(cluster):
    return {
        "1-of-3": Master(cluster, PolyDot(1, 1), policy=SparePolicy(2)),
        "4-of-8": Master(cluster, PolyDot(1, 2), policy=SparePolicy(4)),
        "9-of-16": Master(cluster, PolyDot(1, 3), policy=SparePolicy(7)),
    }


def run(master, operands, options, warm_up=WARM_UP):
    """The median and the p90 in seconds, and what its jobs mostly were."""
    (a, b, want), seconds, schedules = operands, [], Counter()
    for job in range(options.jobs + warm_up):
        time.sleep(options.pause)
        start = time.monotonic()
        result = master.run(a, b)
        if job >= warm_up:
            seconds.append(time.monotonic() - start)
            schedules[described(result.report)] += 1
        assert np.allclose(result.product, want)
    usual = ", ".join(f"{count} × {text}" for text, count in schedules.most_common(3))
    return *np.quantile(seconds, [0.5, 0.9]), usual


def described(report):
    if report.schedule != "wave":
        return report.schedule
    kind = "coded" if any(copy.cells == 0 for copy in report.copies) else "plain"
    return f"{kind} {report.code.threshold}-of-{len(report.copies)}"


def show(world, figures):
    print(world[:60])
    for name, (median_s, p90_s, usual) in figures.items():
        note = f"  ({usual})" * (name == "default")
        print(f"  {name:8} median {median_s:.3f} s, p90 {p90_s:.3f} s{note}")
    ours = figures.pop("default")[:2]
    median, p90 = ours / np.min([each[:2] for each in figures.values()], axis=0)
    print(f"  regret {median:.2f} {p90:.2f}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("worlds", nargs="*", default=WORLDS)
    parser.add_argument("--size", type=int, default=800)
    parser.add_argument("--jobs", type=int, default=40)
    parser.add_argument("--pause", type=float, default=0, help="seconds between jobs")
    parser.add_argument("--changes", action="store_true")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    named = {"short": SHORT_WORLDS, "random": random_worlds(options.seed)}
    worlds = [world for each in options.worlds for world in named.get(each, [each])]
    a, b = np.random.default_rng(options.seed).normal(size=(2, options.size, options.size))
    operands, ours = (a, b, a @ b), {}
    with skydot.Cluster(1):  # Keeps one Ray running for all worlds.
        if options.changes:
            changing = Changing(parse(worlds[-1]))
            with skydot.Cluster(8, stragglers=changing, seed=options.seed) as cluster:
                run(master := Master(cluster), operands, options)
                for world in worlds:
                    changing.now = parse(world)
                    ours[world] = run(master, operands, options, AFTER_A_CHANGE)
        for world in worlds:
            with skydot.Cluster(8, stragglers=world, seed=options.seed) as cluster:
                figures = {"default": ours.get(world) or run(Master(cluster), operands, options)}
                for name, master in fixed_codes(cluster).items():
                    figures[name] = run(master, operands, options)
            show(world, figures)


if __name__ == "__main__":
    main()
