"""The process that owns the private Ray: ``python -m skydot.cluster._ray.head FOLDER PARENT``.

It writes Ray's address to FOLDER, and removes Ray and FOLDER when its standard input says so or
its parent is gone, however the parent went.
"""

import contextlib
import ctypes
import os
import select
import shutil
import signal
import sys
import threading
import time
import traceback
from pathlib import Path
from typing import Any

import psutil

ADDRESS_FILE = "address"
_PR_SET_CHILD_SUBREAPER = 36


def kill_session(leader: int) -> None:
    """End every process in the session that ``leader`` began, except this one."""
    give_up = time.monotonic() + 10
    while time.monotonic() < give_up:
        members = []
        for process in psutil.process_iter():
            with contextlib.suppress(OSError, psutil.Error):
                ours = process.pid != os.getpid() and os.getsid(process.pid) == leader
                if ours and process.status() != psutil.STATUS_ZOMBIE:
                    members.append(process)
                    process.kill()
        if not members:
            return
        time.sleep(0.01)


def _wait_for_parent(parent: int) -> None:
    # A forked child of the parent can keep the pipe open, so its end alone would not tell.
    while os.getppid() == parent and not select.select([sys.stdin], [], [], 0.2)[0]:
        pass
    os.kill(os.getpid(), signal.SIGTERM)


def _start_ray(folder: Path) -> Any:
    """Start a node with no dashboard, autoscaler or log forwarding, and return it."""
    if not (Path.home() / "ray_bootstrap_config.yaml").exists():
        raise RuntimeError("without its private HOME, Ray could contact cloud metadata services")
    from ray._private.node import Node
    from ray._private.parameter import RayParams
    from ray._private.resource_isolation_config import ResourceIsolationConfig

    class NodeWithoutDashboard(Node):
        def start_api_server(self, **_: object) -> None:
            """Even when switched off, the dashboard would ask cloud services where it runs."""

    settings = RayParams(
        node_ip_address="127.0.0.1",
        temp_dir=str(folder / "ray"),  # Ray opens this to all users, so it lies in a closed one.
        include_dashboard=False,
        include_log_monitor=False,  # type: ignore[arg-type]
        no_monitor=True,
        # Ray asks a metadata service about any TPU that it finds.
        num_gpus=0,
        resources={"TPU": 0},
        # Or an idle client ends its process a minute after losing Ray.
        _system_config={"gcs_rpc_server_reconnect_timeout_s": 10**9},  # type: ignore[dict-item]
        resource_isolation_config=ResourceIsolationConfig(),
    )
    node = NodeWithoutDashboard(settings, head=True, shutdown_at_exit=False, ray_init_cluster=True)
    draft = folder / "address.part"
    draft.write_text(node.address)
    draft.rename(folder / ADDRESS_FILE)
    return node


def main(folder: Path, parent: int) -> None:
    if sys.platform == "linux":  # Adopt orphans: a container may have no init to bury them.
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    try:
        signal.signal(signal.SIGTERM, lambda *_: sys.exit())
        threading.Thread(target=_wait_for_parent, args=(parent,), daemon=True).start()
        node = _start_ray(folder)
        # Ray is of no use with one part dead, and the rest would take a minute to notice.
        while not node.dead_processes():
            time.sleep(0.02)
    except Exception:
        traceback.print_exc()
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        kill_session(os.getpid())
        signal.alarm(5)  # A killed child can be stuck in the kernel.
        with contextlib.suppress(ChildProcessError):
            while True:
                os.wait()
        shutil.rmtree(folder, ignore_errors=True)
        os._exit(0)


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]))
