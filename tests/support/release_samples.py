"""Stores the installed Skydot's interface, and a file in each of its formats.

At a release, run ``python tests/support/release_samples.py tests/released/VERSION``.
"""

import contextlib
import json
import lzma
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import interface
import numpy as np
import tomli_w
from scipy import sparse

import skydot
from skydot.cli import run

EXPERIMENT = """\
format = 1
name = "stored"
jobs = 2
seed = 5
simulate = true
tune = true
schemes = ["stream", "stealing", { kind = "polydot", name = "coded" }]
stragglers = ["exp:10ms,30ms + drop:{p}"]
sizes = [600]
servers = [5]
sweep = { p = [0.2] }
"""
RESUMED_COMMAND = ["multiply", "a.npy", "a.npy", "-o", "c.npy", "--servers=1", "--memory=50MB"]


def save_resumed_operand():
    """A journal knows its operand by path, size and time. Repeating numbers compress well."""
    np.save("a.npy", a := np.add.outer(np.arange(900), 2 * np.arange(900)) % 7.0)
    os.utime("a.npy", ns=(10**18, 10**18))
    return a


def save_json(path, document):
    path.write_text(json.dumps(document) + "\n")


def save_plans(folder):
    changes = {"demand": {"sizes": [360]}, "charging_stations": [{"name": "a"}, {"name": "b"}]}
    scenario = skydot.load_scenario("stragglers", changes)
    settings = scenario.model_dump(mode="json", exclude_none=True)
    (folder / "scenario.toml").write_text(tomli_w.dumps(settings))
    for method in "sip", "adaptive":
        save_json(folder / f"plan-{method}.json", skydot.plan(scenario, method).to_dict())
    save_json(folder / "mission.json", skydot.fly(scenario, simulate=True, jobs=12).to_dict())
    skydot.sweep("paper", {"prices.crash_penalty": [1, 2]}).save(folder / "sweep.csv")


def save_experiment(folder):
    (folder / "experiment.toml").write_text(EXPERIMENT)
    assert run(["experiment", str(folder / "experiment.toml"), "-o", "results"]) == 0
    (folder / "results").mkdir()
    for name in "experiment.json", "jobs.csv", "jobs.jsonl":
        shutil.copy(Path("results", name), folder / "results")


def save_jobs(folder):
    """Between them, the logs hold every kind of grid, and of event and command that occurs."""
    a, logs = np.random.default_rng(0).normal(size=(600, 600)), {}
    thin = sparse.csr_array(a * (a > 2))
    troubles = "drop:0.3", "corrupt:1@bs1/1 + crash:0.3@bs1/2", "corrupt:1"
    for trouble in troubles:
        with skydot.Cluster(4, stragglers=trouble, seed=1) as cluster:
            master = skydot.Master(cluster, local=False)
            kept = master.keep(a)
            for _ in range(8):
                results = master.run(a, a), master.run(thin, thin), kept.run(a)
                for name, result in zip(("dense", "sparse", "kept"), results, strict=True):
                    log = result.log.to_dict()
                    messages = (m for s in log["steps"] for m in s["events"] + s["commands"])
                    for kind in name, *(each["kind"] for each in messages):
                        logs.setdefault(kind, log)
            if trouble == troubles[0]:
                save_json(folder / "report.json", results[0].report.to_dict())
    (folder / "logs").mkdir()
    for number, log in enumerate({id(each): each for each in logs.values()}.values(), 1):
        save_json(folder / f"logs/{number}.json", log)
    print("The logs hold", *logs)


def save_unfinished_output(folder):
    save_resumed_operand()
    journal = Path("c.npy.unfinished/journal.json")
    command = [sys.executable, "-m", "skydot", *RESUMED_COMMAND, "--stragglers=delay:0.1"]
    with subprocess.Popen(command) as process:
        while not journal.exists():
            assert process.poll() is None
            time.sleep(0.02)
        process.send_signal(signal.SIGKILL)
    (folder := folder / "c.npy.unfinished").mkdir()
    (folder / "journal.json").write_text(journal.read_text().replace(os.getcwd(), "FOLDER"))
    (folder / "blocks.xz").write_bytes(lzma.compress(journal.with_name("blocks").read_bytes()))


def save_interface(folder):
    with skydot.Cluster(1):  # One Ray for all the commands.
        described = interface.describe()
    lines = [f"{json.dumps(name)}: {json.dumps(parts)}" for name, parts in described.items()]
    (folder / "interface.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    (target := Path(sys.argv[1]).resolve()).mkdir()
    for save in save_interface, save_plans, save_experiment, save_jobs, save_unfinished_output:
        with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
            save(target)
