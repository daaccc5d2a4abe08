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
    """Bounds on each policy's latency and energy.

    ``owners`` gives each policy's UAV, or is None if each flies alone. Only the policies marked as
    ``flown`` put load on the stations.
    """
    jobs, links, tables = playout.records, playout.links, playout.tables
    own = np.arange(len(jobs))
    encode_s, local_s = jobs["encode_s"][:, None, None], jobs["local_s"][:, None, None]
    sending_s = (tables.sent * (encode_s[..., None] + links["send_s"][:, None, None])).sum(axis=3)
    sending_s += tables.local * encode_s
    offloading = tables.sent.sum(axis=3) > 0

    # First count only the first round's copies. If those are certain, no later round adds load.
    for rounds in (1, tables.sent.shape[1]):
        copies = tables.sent[:, :rounds].max(axis=2).sum(axis=1) * flown[:, None]
        back_s = _latest_return_s(playout, copies, owners)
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
    later_s = all_local_s = np.clip(needed, 0, jobs["plain"][:, None]) * (encode_s + local_s)[:, 0]
    for round in reversed(range(tables.local.shape[1])):
        local = tables.local[:, round]
        left = np.maximum(0, missing - local)
        retry_s = np.take_along_axis(np.maximum.accumulate(later_s, axis=1), left, axis=1)
        wait_s = np.where(certain[:, round], back_s[:, round], tables.deadline_s[:, round])
        round_s = sending_s[:, round] + np.maximum(wait_s, local * local_s[:, 0])
        total_s = round_s + retry_s * ~certain[:, round]
        later_s = np.where(offloading[:, round], total_s, all_local_s)
    latency_s = later_s[own, jobs["k"]] + jobs["decode_s"]
    if owners is not None:  # Each other UAV's sending can hold this one up at most once.
        on_air_s = _most_by_owner(owners, sending_s[:, :rounds].max(axis=2).sum(axis=1) * flown)
        latency_s += offloading.any(axis=(1, 2)) * (on_air_s.sum() - on_air_s[owners])
    most_sent = tables.sent.max(axis=2).sum(axis=1)
    radio_j = (most_sent * (links["send_j"] + links["receive_j"])).sum(axis=1)
    return latency_s, jobs["hover_w"] * latency_s + radio_j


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
        service_s = factor * (links["server_s"] + law.shift_s + max(law.samples_s or [0]))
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
