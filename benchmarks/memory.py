"""The most memory that this process and its children add while something runs."""

import contextlib
import select
import subprocess
import sys
import time

import psutil


def used_bytes(pids):
    """Shared pages count once, and files' pages not at all."""
    with open("/proc/meminfo") as file:
        total = next(int(line.split()[1]) for line in file if line.startswith("Shmem:"))
    for process in pids:
        with contextlib.suppress(OSError, StopIteration), open(f"/proc/{process}/status") as file:
            total += next(int(line.split()[1]) for line in file if line.startswith("RssAnon:"))
    return 1024 * total


def family(pid):
    root = psutil.Process(pid)
    return [each.pid for each in (root, *root.children(recursive=True))]


def measured(run):
    """Its result, its seconds, and its peak in bytes above the size before it."""
    command = [sys.executable, __file__, str(psutil.Process().pid)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as watcher:
        watcher.stdout.readline()
        start = time.perf_counter()
        result = run()
        elapsed_s = time.perf_counter() - start
        return result, elapsed_s, int(watcher.communicate(b"\n")[0])


if __name__ == "__main__":
    pids = family(int(sys.argv[1]))
    idle = peak = used_bytes(pids)
    print(flush=True)
    while not select.select([sys.stdin], [], [], 0.02)[0]:
        peak = max(peak, used_bytes(pids))
    print(peak - idle)
