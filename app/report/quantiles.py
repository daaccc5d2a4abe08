"""The quantiles of latency that summaries give."""

QUANTILES = {"p50": 0.5, "p95": 0.95, "p99": 0.99}


def meaningful_quantiles(jobs: int) -> list[str]:
    """Those worth showing: the median, and any that at least one job is expected to exceed."""
    return [name for name, q in QUANTILES.items() if q <= 0.5 or jobs * (1 - q) > 1 - 1e-9]
