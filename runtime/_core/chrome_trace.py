"""A job's timeline in the trace format that Perfetto and chrome://tracing open."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

from .phases import phases_of


@dataclass
class _Lane:
    place: dict[str, int]
    free_s: float = 0.0


def chrome_trace(report: dict[str, Any]) -> dict[str, Any]:
    """From `Report.to_dict`. The master and each station is a process, and each copy a thread.

    A stream's tiles share a thread with their server's earlier ones, if those are over. A copy's
    phases are drawn inside it.
    """
    events: list[dict[str, Any]] = []
    processes: dict[str | None, int] = {}

    def track(station: str | None, thread: int, name: str) -> dict[str, int]:
        if station not in processes:
            processes[station] = len(processes) + 1
            label = {"name": station or "master"}
            events.append(
                {"ph": "M", "name": "process_name", "pid": processes[station], "args": label}
            )
        place = {"pid": processes[station], "tid": thread}
        events.append({"ph": "M", "name": "thread_name", "args": {"name": name}} | place)
        return place

    def span(name: str, start_s: float, end_s: float, place: dict[str, int], args: object) -> None:
        timing = {"ts": 1e6 * start_s, "dur": 1e6 * max(0, end_s - start_s)}
        events.append({"ph": "X", "name": name, "args": args} | timing | place)

    enough_s, master = report["elapsed_s"] - report["decode_s"], track(None, 0, "rounds")
    ends_s = [each["started_s"] for each in report["rounds"][1:]] + [enough_s]
    for round, end_s in zip(report["rounds"], ends_s, strict=True):
        span(f"round {round['number']}", round["started_s"], end_s, master, round)
    span("decode", enough_s, report["elapsed_s"], master, {})
    lanes: defaultdict[object, list[_Lane]] = defaultdict(list)
    started = (copy for copy in report["copies"] if copy["started_s"] is not None)
    for thread, copy in enumerate(sorted(started, key=lambda copy: copy["started_s"]), 1):
        start_s, tile = copy["started_s"], copy.get("cells") is not None
        own = lanes[copy["server"]] if tile else []
        lane = next((each for each in own if each.free_s <= start_s), None)
        if lane is None:
            name = copy["server"] or ("tiles" if tile else f"copy {copy['index']}")
            own.append(lane := _Lane(track(copy["station"], thread, name)))
        lane.free_s = enough_s if copy["finished_s"] is None else copy["finished_s"]
        span(f"copy {copy['index']}: {copy['fate']}", start_s, lane.free_s, lane.place, copy)
        for phase, (from_s, until_s) in phases_of(copy).items():
            if until_s > from_s:
                span(phase, from_s, until_s, lane.place, {})
    return {"traceEvents": events, "displayTimeUnit": "ms"}
