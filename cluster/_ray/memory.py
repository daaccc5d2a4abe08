"""Ray's memory monitor, in terms that Skydot's users can act on."""

import os
import re

_USAGE = re.compile(r"([\d.]+)GB(?: used)? / ([\d.]+)GB")
_THRESHOLD = re.compile(r"threshold of (?:\d+B \(([\d.]+)%|(0\.\d+))")
_SETTING = "RAY_memory_usage_threshold"
_SERVER_GB = 0.07


def memory_shortage(ray_error: str, servers_to_start: int) -> str | None:
    """What to say if the monitor ended a server; None for any other error."""
    usage = _USAGE.search(ray_error)
    if not usage or "low on memory" not in ray_error:
        return None
    used_gb, total_gb = float(usage[1]), float(usage[2])
    stated = _THRESHOLD.search(ray_error)
    if stated:
        share = float(stated[1]) / 100 if stated[1] else float(stated[2])
    else:
        share = float(os.environ.get(_SETTING, 0.95))
    short_gb = max(0.0, used_gb - share * total_gb) + servers_to_start * _SERVER_GB
    advice = f"free some, or use fewer servers ({_SERVER_GB:g} GB each)"
    if _SETTING in os.environ:
        advice += f", or raise {_SETTING}, which is set to {os.environ[_SETTING]}"
    return (
        f"memory is about {short_gb:.2f} GB short, as {used_gb:g} of its machine's {total_gb:g} GB "
        f"is in use and Ray allows {share:.0%}; {advice}"
    )
