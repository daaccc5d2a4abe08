"""Stopping a process, for certain."""

import contextlib
import os
import signal
import time
from pathlib import Path


def freeze(process_id):
    """The signal reaches one thread first, and on a busy machine the others run on for a while."""
    os.kill(process_id, signal.SIGSTOP)
    for stat in Path(f"/proc/{process_id}/task").glob("*/stat"):
        with contextlib.suppress(OSError):  # The thread has ended.
            while stat.read_text().rpartition(") ")[2][0] not in "TZ":
                time.sleep(0.001)
