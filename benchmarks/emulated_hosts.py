"""A master and its edge hosts on real TCP links that have a rate, a delay and stalls. Needs root.

Each host is a network namespace with a Ray node, its own /dev/shm and one TUN device. A carrier
process moves the packets between them, so no host has a route to anywhere else. Packets are large
to keep the carrier cheap, which makes TCP's slow start kinder than it is.

`run_on_master` makes the hosts, runs one command on the master's host, and removes them. That
command may use the functions at the end of this file to watch its link and to disturb an edge host.
"""

import contextlib
import fcntl
import heapq
import itertools
import math
import mmap
import multiprocessing
import os
import random
import select
import shutil
import signal
import struct
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

HOSTS = ["master", "edge1", "edge2", "edge3", "edge4"]
EDGES, SUBNET, MTU = HOSTS[1:], "10.214.0", 32000
ADDRESS = f"{SUBNET}.1:6379"
QUEUE_S, STALL_S = 0.25, 0.2
# This environment variable names the run's own folder, and the namespaces are named after that.
RUN_FOLDER = "EMULATED_HOSTS_FOLDER"
# A file in that folder, with a byte for each host. The carrier discards its packets while it is 1.
CUT_OFF_FILE = "cut-off"
RATES_FILE = "rates"  # Likewise, with each host's Mbit/s as a double.


@dataclass(frozen=True)
class Network:
    mbit_s: tuple[float, ...]  # For each host, each way. With fewer rates there are fewer hosts.
    delay_s: float  # One way.
    stalled: float = 0.0  # The share of stretches of STALL_S in which an edge's packets are held.

    @property
    def hosts(self):
        return HOSTS[: len(self.mbit_s)]


NETWORKS = {
    "lan": Network((1000,) * 5, 0.0002),
    "wifi": Network((400, 200, 200, 100, 50), 0.003, stalled=0.05),
    "far": Network((1000, 500, 500, 500, 500), 0.025, stalled=0.02),
}


def network_of(text):
    if text in NETWORKS:
        return NETWORKS[text]
    *mbit_s, delay_s, stalled = map(float, text.split(","))
    if len(mbit_s) != len(HOSTS):
        raise ValueError(f"a network needs {len(HOSTS)} rates, not {len(mbit_s)}")
    return Network(tuple(mbit_s), delay_s, stalled)


def missing_requirement():
    """Why hosts cannot be emulated on this machine, or None if they can."""
    if os.geteuid() != 0:
        return "emulated hosts need root, to make network namespaces"
    if not os.path.exists("/dev/net/tun"):
        return "emulated hosts need /dev/net/tun, for their links"
    if not shutil.which("ip"):
        return "emulated hosts need the `ip` command of iproute2"
    return None


def address_of(host):
    return f"{SUBNET}.{HOSTS.index(host) + 1}"


def namespace_of(host, folder):
    return f"{Path(folder).name}-{host}"


def ip(*words):
    return subprocess.run(["ip", *words], check=True, capture_output=True, text=True).stdout


def open_tun(name):
    device = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
    fcntl.ioctl(device, 0x400454CA, struct.pack("16sH", name.encode(), 0x1001))  # TUNSETIFF
    return device


def cut_off_flags(folder):
    return shared_file(folder, CUT_OFF_FILE)


def link_rates(folder):
    return memoryview(shared_file(folder, RATES_FILE)).cast("d")


def shared_file(folder, name):
    with open(Path(folder, name), "r+b") as file:
        return mmap.mmap(file.fileno(), 0)


def carry(devices, network, seed, is_cut_off, mbit_s):
    """Each packet waits for its sender's link, the delay and its receiver's link."""
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])  # Slow servers get the last core.
    with contextlib.suppress(PermissionError):
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))
    free_s, due, order = {}, [], itertools.count()

    def through(host, way, size, now_s):
        """When the packet has crossed this host's link, or None if the link's queue is full."""
        start_s = max(now_s, free_s.get((host, way), 0))
        if start_s > now_s + QUEUE_S + STALL_S:
            return None
        stretch = int(start_s / STALL_S)
        if host and random.Random(f"{seed}/{host}/{stretch}").random() < network.stalled:
            start_s = (stretch + 1) * STALL_S
        free_s[host, way] = start_s + size * 8e-6 / mbit_s[host]
        return free_s[host, way]

    while True:
        wait_s = max(0, due[0][0] - time.monotonic()) if due else None
        for device in select.select(devices, [], [], wait_s)[0]:
            packet, sender = os.read(device, MTU), devices.index(device)
            receiver = packet[19] - 1  # From the last byte of an IPv4 destination.
            if packet[0] >> 4 != 4 or not 0 <= receiver < len(devices):
                continue
            if sent_s := through(sender, "up", len(packet), time.monotonic()):
                near_s = sent_s + network.delay_s
                heapq.heappush(due, (near_s, next(order), packet, sender, receiver, False))
        while due and due[0][0] <= time.monotonic():
            now_s, _, packet, sender, receiver, arrived = heapq.heappop(due)
            if is_cut_off[sender] or is_cut_off[receiver]:
                continue  # Checked here, so that packets already on their way are lost too.
            if arrived:
                os.write(devices[receiver], packet)
            elif done_s := through(receiver, "down", len(packet), now_s):
                heapq.heappush(due, (done_s, next(order), packet, sender, receiver, True))


def signal_namespace(name, number):
    for pid in ip("netns", "pids", name).split():
        with contextlib.suppress(ProcessLookupError):
            os.kill(int(pid), number)


@contextlib.contextmanager
def hosts(network, seed, folder):
    """Gives, for each host, the words that run a command there."""
    names, devices = [namespace_of(host, folder) for host in network.hosts], []
    with contextlib.ExitStack() as undo:  # It holds only what has been made, even after a failure.
        for host, name in zip(network.hosts, names, strict=True):
            os.mkdir(f"/dev/shm/{name}")
            undo.callback(shutil.rmtree, f"/dev/shm/{name}", ignore_errors=True)
            ip("netns", "add", name)
            undo.callback(ip, "netns", "delete", name)
            undo.callback(signal_namespace, name, signal.SIGKILL)
            devices.append(open_tun("link0"))
            undo.callback(os.close, devices[-1])
            ip("link", "set", "link0", "netns", name)
            ip("-n", name, "address", "add", f"{address_of(host)}/24", "dev", "link0")
            ip("-n", name, "link", "set", "link0", "mtu", str(MTU), "txqueuelen", "5000", "up")
            ip("-n", name, "link", "set", "lo", "up")
        Path(folder, CUT_OFF_FILE).write_bytes(bytes(len(names)))
        Path(folder, RATES_FILE).write_bytes(struct.pack(f"{len(names)}d", *network.mbit_s))
        fork, shared = (
            multiprocessing.get_context("fork"),
            (cut_off_flags(folder), link_rates(folder)),
        )
        carrier = fork.Process(target=carry, args=(devices, network, seed, *shared))
        carrier.start()
        undo.callback(carrier.kill)
        own_memory = 'mount --bind "/dev/shm/$0" /dev/shm && exec "$@"'
        yield {
            host: ["ip", "netns", "exec", name, "sh", "-c", own_memory, name]
            for host, name in zip(network.hosts, names, strict=True)
        }


def environment(folder):
    """Ray's cloud look-up and usage reports are off, and all nodes share a token."""
    Path(folder, "ray_bootstrap_config.yaml").write_text("{}")
    paths = [os.environ.get("PYTHONPATH"), str(Path(__file__).parent)]
    return os.environ | {
        RUN_FOLDER: folder,
        "HOME": folder,
        "PYTHONPATH": os.pathsep.join(filter(None, paths)),  # So that commands can import this.
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": os.urandom(16).hex(),
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # So that no process looks for a public route.
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",
    }


def start_ray(inside, host, env):
    here = address_of(host)
    options = [f"--address={ADDRESS}"]
    if host == "master":
        options = ["--head", "--port=6379", "--include-dashboard=false"]
        options.append(f"--temp-dir={env['HOME']}/ray")
    options.append(f'--resources={{"{host}": 100}}')
    program = (  # Or Ray would look for a route to a public address.
        "from ray._private import ray_constants, services; ray_constants.ENABLE_RAY_CLUSTER = True;"
        f"services.get_node_ip_address = lambda *_: {here!r};"
        "from ray.scripts.scripts import main; main()"
    )
    options += [f"--node-ip-address={here}", "--disable-usage-stats", "--num-cpus=2"]
    command = [*inside, sys.executable, "-c", program, "start", *options]
    command.append("--object-store-memory=1500000000")
    subprocess.run(command, env=env, check=True, stdout=subprocess.DEVNULL, start_new_session=True)


def run_on_master(command, network, seed=0, **options):
    """Runs a command on new hosts. The options and the result are those of `subprocess.run`."""
    # In /tmp, because the paths of Ray's sockets must be short.
    with (
        tempfile.TemporaryDirectory(prefix="edge", dir="/tmp") as folder,
        hosts(network, seed, folder) as inside,
    ):
        env = environment(folder)
        for host in network.hosts:
            start_ray(inside[host], host, env)
        return subprocess.run([*inside["master"], *command], env=env, **options)


# The rest is for the command on the master's host.


def on_master_host():
    return RUN_FOLDER in os.environ


def own_namespace(host):
    """Hosts are reached only by way of this, so a run cannot touch another run's processes."""
    return namespace_of(host, os.environ[RUN_FOLDER])


def edge_cluster(each_host, edges=EDGES):
    """Each edge host is a station of the same name."""
    import skydot

    stations, nodes = dict.fromkeys(edges, each_host), {host: host for host in edges}
    return skydot.Cluster(stations=stations, nodes=nodes, address=ADDRESS)


def sent_bytes():
    """All that this host has put on its link, by the link's own counter."""
    line = next(each for each in Path("/proc/net/dev").read_text().splitlines() if "link0" in each)
    return int(line.split(":")[1].split()[8])


def set_link_rate(host, mbit_s):
    link_rates(os.environ[RUN_FOLDER])[HOSTS.index(host)] = mbit_s


@contextlib.contextmanager
def cut_off(host):
    """The host runs on, but its packets are discarded without notice, both ways."""
    with cut_off_flags(os.environ[RUN_FOLDER]) as flags:
        flags[HOSTS.index(host)] = 1
        try:
            yield
        finally:
            flags[HOSTS.index(host)] = 0


@contextlib.contextmanager
def frozen(host):
    """The host's processes stand still, while its kernel keeps their connections open."""
    try:
        signal_namespace(own_namespace(host), signal.SIGSTOP)
        yield
    finally:
        signal_namespace(own_namespace(host), signal.SIGCONT)


@contextlib.contextmanager
def killed(host):
    """The host's processes end, its Ray node among them. It does not come back."""
    signal_namespace(own_namespace(host), signal.SIGKILL)
    yield


FAULTS = {"cut off": cut_off, "frozen": frozen, "killed": killed}  # A killed host stays dead.


def run_with_fault(master, a, b, fault, *, after_sent, after_s=math.inf, timeout_s):
    """Runs a product, and gives its result, its seconds, and the second at which the fault began.

    The fault is a context such as `cut_off(host)`. It begins once the master has sent `after_sent`
    times the bytes of A and B, or after `after_s` if that is sooner, and lasts until the job ends.
    """
    enough_bytes = sent_bytes() + after_sent * (a.nbytes + b.nbytes)
    start = time.monotonic()
    job = master.submit(a, b)
    try:
        while sent_bytes() < enough_bytes and time.monotonic() < start + after_s and not job.done():
            assert time.monotonic() < start + timeout_s, "the operands did not leave the master"
            time.sleep(0.002)
        with fault:
            fault_s = time.monotonic() - start
            if job.done():
                job.result()  # The job's own error, if it has one, says more.
                raise AssertionError("the job ended before the fault began")
            return job.result(timeout_s), time.monotonic() - start, fault_s
    finally:
        job.cancel()


def used_hosts(result):
    """The hosts whose results went into a product. None stands for the master."""
    return {copy.station for copy in result.report.copies if copy.fate == "used"}
