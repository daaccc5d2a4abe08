"""The default master behind a real slow link, beside all-local and all-offload. Needs root.

Three Ray nodes live in network namespaces, and a token bucket limits the master's link.
"""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

HOSTS = Path(__file__).resolve().parents[1] / "tests/hosts"


def main():
    sys.path.insert(0, str(HOSTS))
    import network

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rate", default="50mbit")
    parser.add_argument("--size", default="1000")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(dir="/tmp") as folder, network.namespaces():
        env = network.environment(Path(folder))
        for host in network.HOSTS:
            network.start_ray(host, env)
        script = [sys.executable, HOSTS / "slow_link.py", options.rate, options.size]
        figures = json.loads(subprocess.check_output([*network.inside("head"), *script], env=env))
    times_s = {name: [job["s"] for job in jobs] for name, jobs in figures.items()}
    best_s = min(statistics.median(times_s[name]) for name in ("all-local", "all-offload"))
    for name, own_s in times_s.items():
        after = max(job["bytes_s_after"] for job in figures[name])
        print(
            f"{name:12} median {statistics.median(own_s):.3f} s; ÷ the better: median "
            f"{statistics.median(own_s) / best_s:.2f}, first {own_s[0] / best_s:.2f}, worst "
            f"{max(own_s) / best_s:.2f}; a second later at most {after / 1e3:.0f} kB/s"
        )


if __name__ == "__main__":
    main()
