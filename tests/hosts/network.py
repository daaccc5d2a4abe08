"""Ray nodes in network namespaces that are joined only to each other."""

import contextlib
import json
import os
import re
import shlex
import signal
import subprocess
import sys
from pathlib import Path

PREFIX = f"skydot{os.environ.setdefault('SKYDOT_TEST_NETWORK', str(os.getpid()))}"
HOSTS = {"head": "10.213.0.1", "north": "10.213.0.2", "south": "10.213.0.3"}
ADDRESS = f"{HOSTS['head']}:6379"


def ip(*arguments):
    return subprocess.run(["ip", *arguments], check=True, capture_output=True, text=True).stdout


def inside(host):
    return ["ip", "netns", "exec", f"{PREFIX}-{host}"]


@contextlib.contextmanager
def namespaces():
    """The switch has a namespace too, and no host has a route to anywhere else."""
    switch = f"{PREFIX}-switch"
    try:
        ip("netns", "add", switch)
        ip("-n", switch, "link", "add", "name", "lan", "up", "type", "bridge")
        for host, address in HOSTS.items():
            name = f"{PREFIX}-{host}"
            ip("netns", "add", name)
            ip(*f"-n {switch} link add name {host} type veth peer name eth0 netns {name}".split())
            ip("-n", switch, "link", "set", host, "master", "lan", "up")
            ip("-n", name, "address", "add", f"{address}/24", "dev", "eth0")
            for device in ("lo", "eth0"):
                ip("-n", name, "link", "set", device, "up")
        yield
    finally:
        for host in [*HOSTS, "switch"]:
            with contextlib.suppress(subprocess.CalledProcessError):
                send(host, signal.SIGKILL)
                ip("netns", "delete", f"{PREFIX}-{host}")


def environment(folder):
    """Ray's cloud look-up and usage reports are off, and all nodes share a token."""
    (folder / "ray_bootstrap_config.yaml").write_text("{}")
    return os.environ | {
        "HOME": str(folder),
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": os.urandom(16).hex(),
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # So that no process looks for a public route.
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",
    }


def start_ray(host, env=None):
    """It runs the host's line of the manual, with this network's addresses."""
    manual = (Path(__file__).parents[2] / "docs/hosts.md").read_text()
    lines = re.findall(r"^ +ray start (.*)", manual.replace("10.0.0.", "10.213.0."), re.MULTILINE)
    (options,) = (shlex.split(each) for each in lines if f"ip-address={HOSTS[host]}" in each)
    if host == "head":
        options += ["--include-dashboard=false", f"--temp-dir={(env or os.environ)['HOME']}/ray"]
    common = ["--disable-usage-stats", "--num-cpus=1", "--object-store-memory=200000000"]
    # `ray start` alone needs that setting on, and then looks for the route even when told its
    # address; so answer for it.
    ray = (
        "from ray._private import ray_constants, services; ray_constants.ENABLE_RAY_CLUSTER = True;"
        f"services.get_node_ip_address = lambda *_: {HOSTS[host]!r};"
        "from ray.scripts.scripts import main; main()"
    )
    quiet = {"stdout": subprocess.DEVNULL, "stdin": subprocess.DEVNULL, "start_new_session": True}
    subprocess.run(
        [*inside(host), sys.executable, "-c", ray, "start", *options, *common],
        env=env,
        check=True,
        **quiet,
    )


def process_ids(host):
    return {int(pid) for pid in ip("netns", "pids", f"{PREFIX}-{host}").split()}


def send(host, number):
    """Signal every process of a host; the namespace holds only what this test started."""
    for pid in process_ids(host):
        with contextlib.suppress(ProcessLookupError):
            os.kill(pid, number)


def set_link(host, state):
    ip("-n", f"{PREFIX}-switch", "link", "set", host, state)


def limit_rate(rate):
    """A token bucket on the master's link, in both directions."""
    bucket = f"root tbf rate {rate} burst 64kb latency 200ms".split()
    for host, device in ("head", "eth0"), ("switch", "head"):
        subprocess.run([*inside(host), "tc", "qdisc", "add", "dev", device, *bucket], check=True)


def bytes_on_link(host):
    """What the host has received, and what it has sent."""
    (link,) = json.loads(
        ip("-n", f"{PREFIX}-{host}", "-json", "-statistics", "link", "show", "eth0")
    )
    return link["stats64"]["rx"]["bytes"], link["stats64"]["tx"]["bytes"]
