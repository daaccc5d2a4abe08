"""One call that tries a user's own code, policy or straggler model."""

import contextlib
import itertools
import statistics
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from skydot._base.cards import card
from skydot._base.errors import InputError, ShortfallError
from skydot._parts import name_of
from skydot.cluster.internal import Draws, draw, server_names, station_sizes, straggler_model
from skydot.cluster.stragglers import Effect, Model, Trip, parse
from skydot.coding import Code, PolyDot
from skydot.coding.internal import check_code, is_decodable, only_plain, relative_error, weights_of
from skydot.runtime import Policy
from skydot.runtime.internal import Hardware, check_policy, simulate_rounds

_SETS, _JOBS = 40, 100
_SHAPE = 512, 512, 512
_WORLDS = {
    "calm": "delay:100ms",
    "slow copies": "delay:100ms + slow:30,0.2",
    "losses": "delay:100ms + drop:0.3",
    "crashes": "delay:100ms + crash:0.3",
    "no answers": "drop:1",
}


@dataclass(frozen=True, repr=False)
class Findings:
    """What `check` measured of a part that passed."""

    name: str
    facts: dict[str, str]

    def __repr__(self) -> str:
        return "\n  ".join([f"{self.name} passed", *(f"{k}: {v}" for k, v in self.facts.items())])

    def _repr_html_(self) -> str:
        return card(f"{self.name} passed", self.facts)


def check(part: Code | Policy | Model, *, stations: Mapping[str, int] | None = None) -> Findings:
    """Try your own code, policy or straggler model, with no Ray, and say how it behaves.

    It raises `InputError`, naming the fault, for a code that does not decode, a policy that fails
    or never orders enough, a model that does nothing, and a code or model that is not repeatable.
    ``stations`` are the servers to try a policy or model on; by default four each at bs1 and bs2.

    >>> check(PolyDot(s=2, t=2)).facts["any 12 results decode"]
    '100% of 40 random sets'
    """
    places = station_sizes(8, 2) if stations is None else station_sizes(None, stations)
    if isinstance(part, Code):
        facts = _of_code(check_code(part))
    elif isinstance(part, Policy):
        facts = _of_policy(check_policy(part), places)
    elif isinstance(part, Model):
        facts = _of_model(straggler_model(part, places), places)
    else:
        hint = "; make one by calling the class" * isinstance(part, type)
        raise InputError(f"check takes a Code, a Policy or a straggler Model, got {part!r}{hint}")
    return Findings(name_of(part), facts)


@contextlib.contextmanager
def _blaming(part: object, when: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        cause = error if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        raise InputError(f"{name_of(part)} failed {when}: {cause}") from error


def _of_code(code: Code) -> dict[str, str]:
    k, rng = code.threshold, np.random.default_rng(0)
    count = k if only_plain(code) else 3 * k + 4
    for index in range(count):
        with _blaming(code, f"for copy {index}"):
            weights_of(code, index)
            repeats = all(map(np.array_equal, code.weights(index), code.weights(index)))
        if not repeats:
            raise InputError(
                f"{name_of(code)} gives copy {index} other weights each time; "
                "seed any random numbers with the index"
            )
    if not is_decodable(code, frozenset(range(count))):
        raise InputError(
            f"{name_of(code)} cannot decode: all of its first {count} results together do not "
            "give the product, or are too ill-conditioned to, so the master would do every job"
        )

    if only_plain(code):
        return {"results needed": f"all {k}, since no copy stands in for another"}

    rows, inner, columns = (4 * parts for parts in code.grid)
    a, b = rng.normal(size=(rows, inner)), rng.normal(size=(inner, columns))
    job = code.encode(a, b)
    results = [np.matmul(*job.copy(index)) for index in range(count)]
    needed, errors = [], []
    for _ in range(_SETS):
        order = rng.permutation(count).tolist()
        for size in range(k, count + 1):
            with contextlib.suppress(ShortfallError):
                product = job.decode({index: results[index] for index in order[:size]})
                needed.append(size)
                errors.append(relative_error(product, a @ b, a, b))
                break
        else:
            raise InputError(
                f"{name_of(code)} is too ill-conditioned: even {count} results miss the tolerance"
            )
    facts = {
        f"any {k} results decode": f"{needed.count(k) / _SETS:.0%} of {_SETS} random sets",
        "results needed": f"{statistics.mean(needed):.3g} on average, and at most {max(needed)}",
        "worst error against NumPy": f"{max(errors):.0e}",
    }
    if needed.count(k) < _SETS / 2:
        facts["caution"] = (
            f"its threshold of {k} is seldom enough. Products will be right, "
            "but the master has to wait for more results"
        )
    return facts


def _of_policy(policy: Policy, stations: Mapping[str, int]) -> dict[str, str]:
    facts = {}
    for name, text in _WORLDS.items():
        with _blaming(policy, f"under {text}, on {dict(stations)}"):
            code = check_code(policy.code_for(_SHAPE) or PolyDot())
            reports = [
                simulate_rounds(code, policy, 1, _SHAPE, stations, Hardware(), Draws(model, 0, job))
                for model in [parse(text)]
                for job in range(_JOBS)
            ]
        fallbacks = statistics.mean(each.rounds[-1].fallback for each in reports)
        if name == "calm" and fallbacks == 1:
            raise InputError(
                f"{name_of(policy)} leaves every job to the master's fallback, even when nothing "
                f"goes wrong; {code} needs {code.threshold} copies, ordered and waited for"
            )
        facts[name] = (
            f"{statistics.mean(each.elapsed_s for each in reports):.2f} s and "
            f"{statistics.mean(len(each.copies) for each in reports):.1f} copies a job, "
            f"{fallbacks:.0%} fallbacks"
        )
    return facts


def _of_model(model: Model, stations: Mapping[str, int]) -> dict[str, str]:
    trips = [
        Trip(0, job, round, station, place, server, 1 << 20, at_s=job)
        for job, round in itertools.product(range(1, 2 * _JOBS), (1, 2))
        for station, count in stations.items()
        for place, server in enumerate(server_names(station, count))
    ]
    with _blaming(model, "in apply"):
        effects = [draw(model, trip) for trip in trips]
        repeats = effects == [draw(model, trip) for trip in reversed(trips)][::-1]
        times_s = [e.uplink_s + e.duration_s(e.occupied_s(0.1)) for e in effects]
    if not repeats:
        raise InputError(
            f"{name_of(model)} treats the same copy differently each time, so schemes would not "
            "meet the same trouble; draw from trip.uniform(), and keep no state"
        )
    if all(each == Effect() for each in effects):
        raise InputError(
            f"{name_of(model)} did nothing to {len(trips):,} copies on {dict(stations)}; "
            "its apply(effect, trip) has to change the effect"
        )
    if not np.isfinite(times_s).all():
        raise InputError(f"{name_of(model)} gives infinite times; set effect.dropped instead")
    median_s, p99_s = np.quantile(times_s, [0.5, 0.99])
    return {
        "0.1 s of work takes": f"{median_s:.3g} s at the median, and {p99_s:.3g} s at p99",
        "lost": f"{statistics.mean(bool(e.dropped or e.crash) for e in effects):.1%} of copies",
        "other work queues behind it": "yes"
        if any(e.paces or e.uplink_s for e in effects)
        else "no",
    }
