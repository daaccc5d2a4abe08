"""Starting and stopping Ray, each in a Python process of its own."""

import ipaddress
import os
import re
import shutil
import signal
import subprocess
import time
from importlib.metadata import version

import psutil
import pytest

pytestmark = pytest.mark.long

STUCK_JOB = """
    import skydot
    with skydot.Cluster(1, stragglers="drop:1") as cluster:
        master = skydot.Master(cluster, deadline=3600)
        print("ready", flush=True)
        master.matmul([1.0], [1.0])
"""


def test_default_start_touches_only_loopback(script, tmp_path_factory):
    namespace = ["unshare", "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
    tools = all(map(shutil.which, ["unshare", "ip", "strace"]))
    if not tools or subprocess.run([*namespace, "true"], capture_output=True).returncode:
        pytest.skip("needs strace, and root for a network namespace")
    trace = tmp_path_factory.mktemp("trace") / "calls"
    strace = ["strace", "-f", "--seccomp-bpf", "-qq", "-e", "trace=connect,bind", "-o", str(trace)]
    code = """
        import os, signal, threading
        import ray  # First, as a user's program may.
        import skydot
        before = dict(os.environ), signal.getsignal(signal.SIGTERM)
        # Ray would die with the thread that started it.
        starter = threading.Thread(target=skydot.matmul, args=([1], [1]))
        starter.start(); starter.join()
        print(skydot.matmul([1, 2], [3, 4]))
        assert before == (dict(os.environ), signal.getsignal(signal.SIGTERM))
    """
    assert script.run(code, [*namespace, *strace]) == "11\n"

    calls = re.findall(
        r'(connect|bind)\(.*?(?:inet_addr\(|inet_pton\(AF_INET6, )"(.*?)"', trace.read_text()
    )
    assert {call for call, _ in calls} == {"connect", "bind"}
    for call, text in set(calls):
        address = ipaddress.ip_address(text)
        assert (getattr(address, "ipv4_mapped", None) or address).is_loopback, (call, text)
    assert not script.processes()
    assert not list(script.home.iterdir())


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_nothing_outlives_an_interrupted_job(script, stop):
    with script.start(STUCK_JOB) as process:
        assert process.stdout.readline() == "ready\n"
        started = psutil.Process(process.pid).children(recursive=True)
        folder = started[0].cwd()
        assert len(started) > 3
        os.killpg(process.pid, stop)
    if stop == signal.SIGKILL:  # Then the clean-up can only come afterwards.
        psutil.wait_procs(started[1:], timeout=20)
        while os.path.exists(folder):
            time.sleep(0.05)
    assert not [each for each in started[1:] if each.is_running()]
    assert not os.path.exists(folder)


def test_the_callers_own_ray_is_used_and_left_running(script):
    # The caller's Ray is kept from outside contact in the way that a user would do it.
    (script.home / "ray_bootstrap_config.yaml").write_text("{}")
    script.env |= {"RAY_USAGE_STATS_ENABLED": "0", "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
    code = """
        import ray, skydot
        skydot.Cluster(1).close()  # An embedded Ray must leave no token behind.
        ray.init(address="local", include_dashboard=False, num_cpus=1)
        with skydot.Cluster(1) as cluster:
            print(skydot.Master(cluster).matmul([1, 2], [3, 4]))
        print(ray.get(ray.put("still here")))
        cluster = skydot.Cluster(1)
        ray.shutdown()
        print(cluster.closed)
    """
    assert script.run(code) == "11\nstill here\nTrue\n"


def test_the_death_of_the_private_ray_is_survived(script):
    code = """
        import os, sys, threading, numpy, psutil, skydot
        cluster = skydot.Cluster(1, stragglers="drop:1")
        master = skydot.Master(cluster, deadline=3600)
        if not os.fork():
            sys.exit()  # A forked child must neither hang nor take Ray with it.
        os.wait()
        (raylet,) = (p for p in psutil.Process().children(recursive=True) if p.name() == "raylet")
        threading.Timer(0.5, raylet.kill).start()
        ones = numpy.ones((300, 300), int)
        print(master.matmul(ones, ones)[0, 0], cluster.closed)
        with skydot.Cluster(1) as cluster:
            print(skydot.Master(cluster).matmul(ones, ones)[0, 0])
    """
    # Under an init process, as in a container, Ray's client is readiest to give up.
    under_init = ["unshare", "--pid", "--fork", "--mount-proc", "sh", "-c", '"$@"; exit', "sh"]
    possible = not subprocess.run([*under_init, "true"], capture_output=True).returncode
    possible &= version("ray") >= "2.61"  # Older ones cannot be kept from it.
    assert script.run(code, under_init if possible else ()) == "300 True\n300\n"
    assert not script.processes()
