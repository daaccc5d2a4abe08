"""A job's timeline in the trace format that Perfetto and chrome://tracing open."""

from typing import Any


def chrome_trace(report: dict[str, Any]) -> dict[str, Any]:
    """From `Report.to_dict`. The master and each station is a process, and each copy a thread."""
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
    for thread, copy in enumerate(report["copies"], 1):
        if copy["started_s"] is not None:
            place = track(copy["station"], thread, copy["server"] or f"copy {copy['index']}")
            end_s = enough_s if copy["finished_s"] is None else copy["finished_s"]
            span(f"copy {copy['index']}: {copy['fate']}", copy["started_s"], end_s, place, copy)
    return {"traceEvents": events, "displayTimeUnit": "ms"}
