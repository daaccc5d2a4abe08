"""Upper bounds on a job's latency and energy, for limits that must always hold.

Any copy may fail to come back, unless its station never loses one and its delays are bounded. An
order is *certain* if all its copies must be back by its deadline, even behind every other copy that
the station could hold. A certain order ends the job. Any other may use up its whole deadline and
gain only its local copies.

The bounds take no account of admission rules, so policies under hard limits have none.
"""

import numpy as np

from skydot._base.arrays import Array, Doubles, Integers
from skydot.planner._model.scenario import latency_at

from .playout import Playout


def worst_cases(playout: Playout, owners: Integers | None, flown: Array) -> tuple[Doubles, Doubles]:
    """Bounds on each policy's latency, and on what its period takes from the battery.

    ``owners`` gives each policy's UAV, or is None if each flies alone. Only the policies marked as
    ``flown`` put load on the stations.
    """
    jobs, links, tables = playout.records, playout.links, playout.tables
    own = np.arange(len(jobs))
    local_s = (jobs["local_s"] + jobs["encode_s"])[:, None, None]
    coding_s = np.maximum(jobs["encode_s"], jobs["pack_s"])[:, None]
    sizes = _most_uploaded(playout)
    sending_s = (sizes * (coding_s + links["send_s"])[:, None, None]).sum(axis=3)
    offloading = tables.sent.sum(axis=3) > 0

    # First count only the first round's copies. If those are certain, no later round adds load.
    for rounds in (1, tables.sent.shape[1]):
        copies = tables.sent[:, :rounds].max(axis=2).sum(axis=1) * flown[:, None]
        back_s = _latest_return_s(playout, copies, owners) + links["round_trip_s"]
        # A result waits, at worst, for all others that are sent to any UAV.
        returning_s = (copies * links["receive_s"]).sum(axis=1, keepdims=True)
        back_s += returning_s if owners is None else _most_by_owner(owners, returning_s[:, 0]).sum()
        back_s = np.where(tables.sent > 0, back_s[:, None, None], 0).max(axis=3)
        certain = back_s <= tables.deadline_s * (1 + 1e-12)
        if owners is not None and certain[own, 0, jobs["k"]][flown].all():
            break
        if owners is None and rounds == 1:
            first = certain[:, 0], back_s[:, 0]
    if owners is None:
        certain[:, 0], back_s[:, 0] = first

    # Go backward through the rounds. `later_s` is the worst time from there on, by copies missing.
    missing = np.arange(tables.local.shape[2])
    needed = missing - tables.plain_savings(jobs["k"], jobs["plain"])[:, None]
    later_s = all_local_s = np.clip(needed, 0, jobs["plain"][:, None]) * local_s[:, 0]
    for round in reversed(range(tables.local.shape[1])):
        local = tables.local[:, round]
        left = np.maximum(0, missing - local)
        retry_s = np.take_along_axis(np.maximum.accumulate(later_s, axis=1), left, axis=1)
        wait_s = np.where(certain[:, round], back_s[:, round], tables.deadline_s[:, round])
        round_s = np.maximum(sending_s[:, round] + wait_s, local * local_s[:, 0])
        total_s = round_s + retry_s * ~certain[:, round]
        later_s = np.where(offloading[:, round], total_s, all_local_s)
    latency_s = np.where(
        offloading[own, 0, jobs["k"]],
        later_s[own, jobs["k"]] + jobs["decode_s"],
        jobs["plain"] * jobs["local_s"] + jobs["assemble_s"],
    )
    if owners is not None:  # Each other UAV's sending can hold this one up at most once.
        on_air_s = _most_by_owner(owners, sending_s[:, :rounds].max(axis=2).sum(axis=1) * flown)
        latency_s += offloading.any(axis=(1, 2)) * (on_air_s.sum() - on_air_s[owners])
    radio_j = sizes.max(axis=2).sum(axis=1) * links["send_j"]
    radio_j += tables.sent.max(axis=2).sum(axis=1) * links["receive_j"]
    hover_j = jobs["hover_w"] * np.maximum(latency_s, jobs["airborne_s"])
    return latency_s, hover_j + radio_j.sum(axis=1)


def _most_uploaded(playout: Playout) -> Doubles:
    """Bounds on what each order sends over each link, in whole copies.

    A station that mixes is taken to get all of A and B in the first round, if it is ever used.
    """
    jobs, sent = playout.records, playout.tables.sent
    mixes = playout.tables.mixes & (playout.links["can_mix"] > 0)
    operands = (jobs["s"] * jobs["t"])[:, None] * sent.any(axis=(1, 2))
    sizes = np.where(mixes[:, None, None], 0.0, sent)
    sizes[:, 0] += (mixes * operands)[:, None]
    return sizes


def _latest_return_s(playout: Playout, copies: Integers, owners: Integers | None) -> Doubles:
    """How long after being sent ``copies`` are certainly back, by policy and link, or infinity."""
    scenario, links = playout.jobs[0].scenario, playout.links
    back_s = np.full(links.shape, np.inf)
    for number in np.unique(links["station"][copies > 0]).tolist():
        base, here = scenario.base_stations[number], links["station"] == number
        law = latency_at(scenario, base)
        if not law or law.loss_probability or law.outage_probability:
            continue
        if law.mean_s or law.pareto_shape:  # These delays have no upper bound.
            continue
        factor = law.scale * (law.slow_factor if law.slow_probability else 1)
        factor /= min(base.server_speeds or [1])
        compute_s = links["server_s"] + playout.tables.mixes * links["mix_s"]
        service_s = factor * (compute_s + law.shift_s + max(law.samples_s or [0]))
        held = copies
        if owners is not None:
            held = _most_by_owner(owners, (copies * here).sum(axis=1)).sum()
            service_s = service_s[here & (copies > 0)].max()
        back_s = np.where(here, np.ceil(held / base.servers) * service_s, back_s)
    return back_s


def _most_by_owner(owners: Integers, values: Array) -> Array:
    most = np.zeros(owners.max() + 1, values.dtype)
    np.maximum.at(most, owners, values)
    return most
