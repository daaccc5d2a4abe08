"""A Ray cluster on loopback whose nodes come and go. Run as a program, this file is one node."""

import json
import os
import signal
import subprocess
import sys
import time

from skydot.cluster._ray.head import kill_session
from skydot.cluster.internal import PrivateRay


class Nodes:
    """The head has no labels. Nodes get the private Ray's settings, so they contact nothing."""

    def __init__(self):
        self._head, self._running = PrivateRay(), []
        self.address = self._head.address()
        self.credentials = {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": self._head.token}

    def add(self, cores, **labels):
        command = [sys.executable, __file__, self.address, str(cores), json.dumps(labels)]
        node = subprocess.Popen(
            command, env=self._head._environment(), stdout=subprocess.PIPE, start_new_session=True
        )
        self._running.append(node)
        with node.stdout:
            node.id = node.stdout.readline().decode().strip()
        return node

    def remove(self, node):
        """Its raylet says goodbye, so that the head knows at once."""
        node.terminate()
        node.wait()
        kill_session(node.pid)
        self._running.remove(node)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for node in self._running:
            kill_session(node.pid)
            node.wait()
        self._head.stop()


def serve(address, cores, labels):
    from ray._private.node import Node
    from ray._private.parameter import RayParams
    from ray._private.resource_isolation_config import ResourceIsolationConfig

    settings = RayParams(
        gcs_address=address,
        node_ip_address="127.0.0.1",
        num_cpus=int(cores),
        num_gpus=0,
        resources={"TPU": 0},
        labels=json.loads(labels),
        object_store_memory=100 << 20,
        include_log_monitor=False,
        resource_isolation_config=ResourceIsolationConfig(),
    )
    node = Node(settings, head=False, shutdown_at_exit=False)
    (raylet,) = node.all_processes["raylet"]
    signal.signal(signal.SIGTERM, lambda *_: raylet.process.terminate())
    print(node.node_id, flush=True)
    while raylet.process.poll() is None:
        time.sleep(0.05)
    os._exit(0)


if __name__ == "__main__":
    serve(*sys.argv[1:])
