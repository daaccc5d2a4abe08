"""Random trials of a job in rounds, whose first round is a wave that its policy orders."""

import numpy as np

from skydot._base.words import counted
from skydot.runtime._core import tuning
from skydot.runtime._core.limits import Needs
from skydot.runtime._core.messages import Compute, SetTimer
from skydot.runtime._core.sizes import CopySizes
from skydot.runtime._strategies.rounds import Rounds

from .conditions import Conditions
from .schedule import JobTrials
from .wave_times import WaveTimes


def round_trials(known: Conditions, rounds: Rounds) -> tuple[JobTrials, str]:
    """The trials of a job that has not begun, and its first orders in words."""
    sizes, commands = CopySizes(rounds.setup.code, rounds.setup.shape), rounds.handle(0.0, ())
    copies = [each for each in commands if isinstance(each, Compute)]
    at_station: dict[str | None, list[int]] = {}
    for number, name in enumerate(known.names):
        at_station.setdefault(name.rpartition("/")[0], []).append(number)
    offloaded = [each for each in copies if each.station in at_station]
    k, local = sizes.code.threshold, sum(not each.station for each in copies)
    text = f"rounds of {sizes.code}, beginning with {counted(len(copies), 'copy', 'copies')}"
    text += f" ({local} on the master)" * bool(local) + f", of which {k} must come back"

    from_servers = min(len(offloaded), k - local)
    local_s = (k - max(0, from_servers)) * sizes.operations() / known.master.rate
    local_s += known.master.copy_s(sizes.operand_bytes) + known.master.finish_s(sizes.product_bytes)
    if from_servers <= 0:
        return JobTrials(np.full(tuning.TRIALS, local_s), Needs(0, 0, 0, local_s)), text
    works, allowed = [e.work for e in offloaded], [at_station[e.station] for e in offloaded]
    wave = WaveTimes(known, sizes, works, from_servers, True, allowed)
    wave.deadline_s = max(each.after_s for each in commands if isinstance(each, SetTimer))
    times_s, needs = wave.trials(len(works))
    needs = needs._replace(master_s=max(needs.master_s, local_s))
    return JobTrials(np.maximum(times_s, local_s), needs), text
