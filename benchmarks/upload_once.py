"""What uploading A and B once saves: the adaptive plan with that choice, and the best one without.

A station may mix copies only if it has the memory for A and B. So the rival plan is made for
stations whose memory is just below that for each size. Both are then flown on the same draws.
"""

from skydot import fly, load_scenario, plan

JOBS = 20_000
SURE = {"shift_s": 0.5}
PAPER_LOSSES = {"latency": SURE | {"loss_probability": 0.25}, "prices.shortfall_penalty": 0}
CASES = {
    "stragglers": ("stragglers", {}),
    "stragglers, a tenth of the bandwidth": ("stragglers", {"uav_types.*.bandwidth_hz": 2e5}),
    "stragglers, nothing late or lost": ("stragglers", {"latency": SURE}),
    "stragglers, fast links": ("stragglers", {"base_stations.*.link_rate_bit_s": 1e9}),
    "paper, a quarter of the copies lost": ("paper", PAPER_LOSSES),
}


def means(name, changes, may_upload):
    """A job's latency, energy and cost, as means over the scenario's sizes."""
    demand, sums = load_scenario(name, changes).demand, [0.0, 0.0, 0.0]
    for size, chance in zip(demand.sizes, demand.probabilities, strict=True):
        side = size if isinstance(size, int) else size[0]
        memory = {} if may_upload else {"base_stations.*.memory_bytes": 16 * side**2}
        scenario = load_scenario(name, changes | memory | {"demand": {"sizes": [size]}})
        mission = fly(scenario, plan(scenario), simulate=True, jobs=JOBS // len(demand.sizes))
        own = sum(mission.by_kind[kind].cost for kind in ("local", "offload", "decode", "hover"))
        found = mission.mean_latency_s, mission.realised_energy_j, own
        sums = [total + chance * each for total, each in zip(sums, found, strict=True)]
    return sums


if __name__ == "__main__":
    for title, (name, changes) in CASES.items():
        without, ours = (means(name, changes, may_upload) for may_upload in (False, True))
        parts = (
            f"{before:.3g} -> {after:.3g} {unit} ({after / before - 1:+.0%})"
            for before, after, unit in zip(without, ours, ("s", "J", "$"), strict=True)
        )
        print(f"{title:38}", ", ".join(parts), flush=True)
