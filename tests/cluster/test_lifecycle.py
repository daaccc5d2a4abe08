"""Starting and stopping Ray, each in a Python process of its own."""

import ipaddress
import os
import re
import shutil
import signal
import subprocess
import sys
import textwrap
import time
import uuid

import psutil
import pytest

from skydot.cluster._embedded import EmbeddedRay

STUCK_JOB = """
    import skydot
    with skydot.Cluster(1, stragglers="drop:1") as cluster:
        master = skydot.Master(cluster, deadline=3600)
        print("ready", flush=True)
        master.matmul([1.0], [1.0])
"""


class Script:
    """Runs code with none of Ray's settings in the environment, and finds what it started."""

    def __init__(self, home):
        self.mark = uuid.uuid4().hex
        self.home = home
        self.env = {
            name: value for name, value in os.environ.items() if not name.startswith("RAY_")
        }
        self.env |= {"HOME": str(home), "SKYDOT_TEST_MARK": self.mark}

    def start(self, code, prefix=()):
        command = [*prefix, sys.executable, "-c", textwrap.dedent(code)]
        return subprocess.Popen(
            command, env=self.env, cwd=self.home, text=True, stdout=subprocess.PIPE, process_group=0
        )

    def run(self, code, prefix=()):
        with self.start(code, prefix) as process:
            output = process.communicate()[0]
        assert process.returncode == 0
        return output

    def processes(self):
        return [
            each
            for each in psutil.process_iter(["environ"])
            if (each.info["environ"] or {}).get("SKYDOT_TEST_MARK") == self.mark
        ]


@pytest.fixture
def script(tmp_path):
    return Script(tmp_path)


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


def test_attaching_needs_the_token_and_leaves_the_cluster_running(script):
    other = EmbeddedRay()
    try:
        attach = f"""
            import skydot
            try:
                with skydot.Cluster(1, address={other.address()!r}) as cluster:
                    report = skydot.Master(cluster, deadline=60).run([1.0], [2.0]).report
                print({{copy.server for copy in report.copies}})
            except skydot.ClusterError as error:
                print(error)
        """
        script.env["RAY_AUTH_TOKEN"] = "wrong"
        assert "token" in script.run(attach)
        script.env["RAY_AUTH_TOKEN"] = other.token
        assert script.run(attach) == "{'bs1/1'}\n"
        assert other.running()
    finally:
        other.stop()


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
    assert script.run(code) == "300 True\n300\n"
    assert not script.processes()


def test_an_address_where_nothing_listens(script):
    code = """
        import socket, skydot
        with socket.socket() as unused:
            unused.bind(("127.0.0.1", 0))
            try:
                skydot.Cluster(address="127.0.0.1:%d" % unused.getsockname()[1])
            except skydot.ClusterError as error:
                print(error)
    """
    assert "no Ray cluster answers" in script.run(code)
