"""Every scheme in four worlds, each baseline at its best cut, spares, tiles and time-out.

It draws docs/images/schemes.png from the simulator. With --ray-jobs it also runs the first world
on Ray, where each server computes for real and then idles to keep to its share of the speed.
"""

import argparse
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.patches import Patch
from planner_worlds import TRACES

import skydot

ROUNDS = ["uncoded", "replication", "speculation", "hedged", "polydot", "polydot-late"]
ROUNDS += ["entangled", "orthopoly", "khatri-rao", "product"]
CUT_THEMSELVES = ["stream", "stealing", "lt"]
UNEVEN = " + ".join(f"speed:{0.1 * n:.1f}@bs1/{n}" for n in range(2, 10))
WORLDS = {
    "Queues: speeds from 1 to 0.2": f"speed:0.1 + {UNEVEN}",
    "Queues: slow spells of 0.25 s": "speed:0.1 + spells:0.1,0.15,250ms",
    "Queues: the 5G trace, replayed": f"speed:0.1 + replay:{TRACES['5G']}",
    "No queues: calls of 0.3 s, a tenth 10× slow": "delay:300ms + slow:10,0.1",
}
OURS, THEIRS = "#d4552d", "#8b9bb8"
COMMON = {"sizes": [2048], "servers": [12], "tune": True}


def best_rows(stragglers, jobs):
    """A baseline's cut is chosen on the very jobs that it is judged by, which favours it."""
    world = COMMON | {"stragglers": [stragglers], "jobs": jobs, "simulate": True}
    rows = skydot.run_experiment(world, schemes=CUT_THEMSELVES).summary
    cut = skydot.run_experiment(world, schemes=ROUNDS, sweep={"t": [2, 3, 4, 6, 8]}).summary
    for name in ROUNDS:
        own = [row for row in cut if row["scheme"] == name and not row["fallback_share"]]
        rows.append(min(own, key=lambda row: row["p95_s"]))
    return rows


def draw(found, path):
    figure = Figure(figsize=(10, 8), layout="constrained")
    for axes, (title, rows) in zip(figure.subplots(2, 2).flat, found.items(), strict=False):
        rows = sorted(rows, key=lambda row: row["p95_s"])
        colours = [OURS if row["scheme"] == "stream" else THEIRS for row in rows]
        places, p95_s = range(len(rows)), [row["p95_s"] for row in rows]
        errors = [[abs(r[f"p95_{end}_s"] - r["p95_s"]) for r in rows] for end in ("low", "high")]
        axes.barh(places, p95_s, xerr=errors, color=colours, error_kw={"lw": 1})
        (dots,) = axes.plot([row["p50_s"] for row in rows], places, "o", mfc="white", c="black")
        axes.set_yticks(places, [row["scheme"] for row in rows])
        wasted = axes.secondary_yaxis("right", ylabel="wasted work")
        wasted.set_yticks(places, [f"{row['wasted_work']:.0%}" for row in rows])
        axes.set(title=title, xlabel="latency (s)", ylim=(len(rows) - 0.4, -0.6))
    names = ["p95 of Skydot's default", "p95 of a tuned rival", "median"]
    marks = [Patch(color=OURS), Patch(color=THEIRS), dots]
    figure.legend(marks, names, loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(path, dpi=90)


def compare_with_ray(jobs):
    schemes = ["stream", "stealing", "lt", "replication", "polydot"]
    world = COMMON | {"stragglers": [next(iter(WORLDS.values()))], "schemes": schemes}
    world |= {"codes": [{"t": 4}], "jobs": jobs}
    alone = [skydot.run_experiment(world, schemes=[name]).summary[0] for name in schemes]
    simulated, in_turns = (skydot.run_experiment(world, simulate=s).summary for s in (True, False))
    print("Median ÷ the stream's: simulated, on Ray back to back, and on Ray taking turns")
    for place, name in enumerate(schemes):
        ratios = (rows[place]["p50_s"] / rows[0]["p50_s"] for rows in (simulated, alone, in_turns))
        print(f"  {name:13}" + "".join(f"{each:6.2f}" for each in ratios))
    print(f"Worst error: {max(row['worst_error'] for row in alone + in_turns):.0e}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=200, help="simulated; 0 for none")
    parser.add_argument("--ray-jobs", type=int, default=0)
    parser.add_argument("-o", default=Path(__file__).parents[1] / "docs/images/schemes.png")
    options, found = parser.parse_args(), {}
    for title, stragglers in WORLDS.items() if options.jobs else ():
        if "replay" in stragglers and not TRACES["5G"].exists():
            print(f"Skipping the trace: {TRACES['5G'].name} is not beside the checkout.")
            continue
        found[title] = best_rows(stragglers, options.jobs)
        print(title)
        for row in found[title]:
            cut = f"t {row['t']}  " * (row["scheme"] in ROUNDS)
            times = f"p50 {row['p50_s']:.3f}  p95 {row['p95_s']:.3f}"
            print(f"  {row['scheme']:13}{times}  {cut}{row['tuned']}", flush=True)
    if found:
        draw(found, options.o)
    if options.ray_jobs:
        compare_with_ray(options.ray_jobs)


if __name__ == "__main__":
    main()
