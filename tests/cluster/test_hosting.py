"""Skydot inside programs that do unusual things, each in a Python process of its own."""

import os
import re

import pytest

pytestmark = pytest.mark.long


def test_a_thread_that_multiplies_after_the_main_one_has_ended(script):
    code = """
        import threading, numpy, skydot

        def late():
            threading.main_thread().join()
            ones = numpy.ones((700, 700))
            print(skydot.matmul(ones, ones)[0, 0])
            with skydot.Cluster(1) as cluster:
                master = skydot.Master(cluster, policy=skydot.SparePolicy(local=2))
                print(master.submit(ones, ones).result().product[0, 0])

        threading.Thread(target=late).start()
    """
    assert script.run(code) == "700.0\n700.0\n"
    assert not script.processes()


def test_matmul_in_ray_tasks_leaves_no_actors(script):
    code = """
        import time, ray, skydot
        from ray._private.state import actors

        def alive():
            return sum(actor["State"] != "DEAD" for actor in actors().values())

        with skydot.Cluster(1):
            task = ray.remote(lambda n: int(skydot.matmul([n], [2])))
            print(ray.get(task.remote(21)))
            give_up = time.monotonic() + 30
            while alive() > 1 and time.monotonic() < give_up:
                time.sleep(0.1)
            print(alive())
    """
    assert script.run(code) == "42\n1\n"


@pytest.mark.parametrize("when", ["before", "after"])
def test_servers_still_work_once_memory_cannot_be_shared(script, when):
    # A change of user id makes a process undumpable, which closes its /proc folder to others.
    # Root's servers would get in anyway, so they lose the capability that lets them.
    code = f"""
        import ctypes, numpy, skydot
        prctl = ctypes.CDLL(None).prctl
        prctl(24, 19, 0, 0, 0)  # PR_CAPBSET_DROP, CAP_SYS_PTRACE.
        header, sets = (ctypes.c_uint32 * 2)(0x20080522, 0), (ctypes.c_uint32 * 6)()
        ctypes.CDLL(None).capget(header, sets)
        for place in range(3):
            sets[place] &= ~(1 << 19)
        ctypes.CDLL(None).capset(header, sets)
        prctl(4, {when == "after":d}, 0, 0, 0)  # PR_SET_DUMPABLE.
        with skydot.Cluster(2) as cluster:
            prctl(4, 0, 0, 0, 0)
            ones, master = numpy.ones((400, 400)), skydot.Master(cluster)
            for run in (master.keep(ones).run, lambda b: master.run(ones, b)):
                result = run(ones)
                offloaded = all(each.server for each in result.report.copies)
                print(result.product.min().round(6), offloaded)
    """
    assert script.run(code) == "400.0 True\n" * 2


def test_a_server_that_the_memory_monitor_ends(script):
    script.env["RAY_memory_usage_threshold"] = "0.001"
    code = """
        import skydot
        try:
            skydot.Cluster(8)
        except skydot.ClusterError as error:
            print(error)
    """
    message = script.run(code)
    short_gb = float(re.search(r"memory is about ([\d.]+) GB short", message)[1])
    assert 0 < short_gb < os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    assert "use fewer servers" in message
    assert "max_restarts" not in message
