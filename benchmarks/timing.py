"""Timing that compares fairly on a noisy machine."""

import statistics
import time


def median_seconds(contenders, repeats):
    """Median time of each named function. They take turns, so drift hits all alike."""
    times = {name: [] for name in contenders}
    for _ in range(repeats + 1):
        for name, run in contenders.items():
            time.sleep(0.15)  # BLAS threads spin for a while after a call.
            start = time.perf_counter()
            kept = run()
            times[name].append(time.perf_counter() - start)
            del kept
    return {name: statistics.median(each[1:]) for name, each in times.items()}
