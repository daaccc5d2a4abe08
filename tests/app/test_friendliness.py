"""Short reprs, and working where Linux's calls and paths are missing."""

from html.parser import HTMLParser

import pytest
from reference import ROOT

import skydot


def test_reprs_are_short_and_names_stay_text(operands):
    name = "<script>x</script>"
    made = skydot.plan(skydot.load_scenario("paper", {"name": name, "uav_types.large.name": name}))
    with skydot.Cluster(stations={name.replace("/", ""): 1}) as cluster:
        result = skydot.Master(cluster).run(*operands)
    mission = skydot.fly(made.scenario, made, simulate=True, jobs=60)
    assert repr(result).startswith("<Result 61×53 float64")
    assert len(repr(made.scenario)) < 100
    for each in made, mission, result, result.report, cluster:
        tags, parser = set(), HTMLParser()
        parser.handle_starttag = lambda tag, _, tags=tags: tags.add(tag)
        parser.feed(each._repr_html_())
        assert tags == {"div", "b", "table", "tr", "th", "td"}
        assert len(repr(each)) < 100


@pytest.mark.long
def test_coding_planning_and_simulation_need_nothing_of_linux(script):
    """The dependencies load first, since they have their own ways on other systems."""
    output = script.run(f"""
        import os, signal, sys, types
        import matplotlib.figure, numba, psutil, pyomo.environ, scipy.sparse
        psutil.virtual_memory = lambda: types.SimpleNamespace(total=2**33)
        sys.modules.update(fcntl=None, resource=None, ray=None)
        for name in "sched_getaffinity sysconf fork memfd_create O_PATH posix_fallocate".split():
            delattr(os, name)
        for name in "SIGHUP SIGALRM SIGUSR1 SIGUSR2 SIGKILL SIGSTOP pthread_sigmask".split():
            delattr(signal, name)

        def without_proc(event, arguments):
            if event == "open" and str(arguments[0]).startswith(("/proc", "/sys")):
                raise FileNotFoundError(arguments[0])

        sys.addaudithook(without_proc)
        import numpy as np, skydot, skydot.cli

        job = skydot.PolyDot(2, 2).encode([[1, 2], [3, 4]], [[5, 6], [7, 8]])
        print(job.decode({{i: np.matmul(*job.copy(i)) for i in range(5, 17)}}).tolist())
        open("e.toml", "w").write("schemes = ['stream', 'lt']")
        for words in (
            "plan paper --map map.png",
            "fly {ROOT}/tests/cases/scenarios/fast_type.toml --simulate --jobs 50",
            "experiment e.toml --simulate --jobs 3",
        ):
            sys.argv = ["skydot", *words.split()]
            try:
                skydot.cli.main()
            except SystemExit as exit:
                print("status", exit.code)
    """)
    assert "[[19, 22], [43, 50]]" in output
    assert output.count("status 0") == 3
