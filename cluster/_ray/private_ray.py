"""A private Ray on loopback, with a token of its own, that contacts nothing.

It runs under a process of its own (`head`), so that Ray's settings, its HOME and its habit of
dying with the thread that started it never touch the caller.
"""

import contextlib
import os
import secrets
import shutil
import site
import stat
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from skydot._base.errors import ClusterError

from .head import ADDRESS_FILE, kill_session

_START_TIMEOUT_S = 120
# A socket path ends at 107 bytes (103 on macOS), and Ray's session folder takes up to 70.
_LONGEST_TEMP_ROOT = 16


class PrivateRay:
    def __init__(self) -> None:
        """Begin starting Ray; `address` waits for it."""
        self.token = secrets.token_hex(32)
        self._folder = Path(tempfile.mkdtemp(prefix="skydot-", dir=_temp_root()))  # Mode 0700.
        # A second guard beside leaving out the dashboard: with this file it asks no cloud service.
        (self._folder / "ray_bootstrap_config.yaml").write_text("{}")
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        self._process = subprocess.Popen(
            [sys.executable, "-m", "skydot.cluster._ray.head", str(self._folder), str(os.getpid())],
            stdin=subprocess.PIPE,
            stdout=self._log,
            stderr=self._log,
            cwd=self._folder,
            env=self._environment(),
            start_new_session=True,
        )

    def _environment(self) -> dict[str, str]:
        inherited = {
            name: value
            for name, value in os.environ.items()
            if not name.startswith(("RAY_AUTH", "RAY_ADDRESS", "RAY_REDIS", "RAY_USAGE"))
        }
        return inherited | {
            "HOME": str(self._folder),
            "PYTHONUSERBASE": site.getuserbase(),
            "PYTHONPATH": os.pathsep.join(_import_path()),
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN": self.token,
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # Loopback only, on Linux too.
            "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
            "RAY_USAGE_STATS_ENABLED": "0",
        }

    def address(self) -> str:
        file, give_up = self._folder / ADDRESS_FILE, time.monotonic() + _START_TIMEOUT_S
        while not file.exists():
            if not self.running() or time.monotonic() > give_up:
                self._log.seek(0)
                lines = self._log.read().decode(errors="replace").strip().splitlines()
                raise ClusterError(
                    f"Ray did not start: {lines[-1] if lines else 'it gave no reason'}"
                )
            time.sleep(0.02)
        return file.read_text()

    def running(self) -> bool:
        return self._process.poll() is None

    def stop(self) -> None:
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.communicate(b"stop", timeout=10)
        # In case the head was stuck or killed before it could clean up.
        kill_session(self._process.pid)
        self._process.wait()
        shutil.rmtree(self._folder, ignore_errors=True)
        self._log.close()


def _temp_root() -> str:
    """The usual folder for temporary files, unless it is too long or others could rename ours."""
    root = tempfile.gettempdir()
    mode = os.stat(root).st_mode
    unsafe = mode & (stat.S_IWGRP | stat.S_IWOTH) and not mode & stat.S_ISVTX
    return "/tmp" if unsafe or len(os.fsencode(root)) > _LONGEST_TEMP_ROOT else root


def _import_path() -> list[str]:
    """Ours, without the script's folder, whose files could shadow what Ray imports."""
    package_root = str(Path(sys.modules["skydot"].__path__[0]).parent)
    script_folder = None if sys.flags.safe_path else os.path.abspath(sys.path[0])
    paths = [os.path.abspath(entry) for entry in sys.path]
    return [path for path in paths if path != script_folder or path == package_root]
