"""Each claim of the paper's section VI, tested against the studies' rows."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise

from ._studies import SIZES, STAGES, TABLE_IV, Row

ASSUMPTIONS = {
    "positions": "each base station is nearer to three charging stations; cs1 is 548 m from bs1",
    "losses": "a shortfall loses k copies, less one for each copy computed locally so far",
    "prices": "a subscription costs $1, and reaching the last stage short costs $100",
    "demand": "sizes 240, 360, 480 and 1080 are equally likely",
    "types": "mass, blade speed and clock rise evenly with size over the paper's ranges",
    "one-station": "figure 12's one base station has all 60 servers",
    "even-odds": "in figure 18 a shortfall has probability 0.5, as a sure one leaves EVF no error",
    "fresh-evf": "in figure 18 EVF is solved again at each price",
}
_TASK = ("positions", "losses", "prices", "demand")


@dataclass(frozen=True)
class Claim:
    section: str
    claim: str
    verdict: str
    assumptions: tuple[str, ...]
    finding: str

    @property
    def label(self) -> str:
        if self.verdict == "reproduced under an assumption":
            return f"Reproduced, assuming {', '.join(self.assumptions)}"
        assuming = f", assuming {', '.join(self.assumptions)}" * bool(self.assumptions)
        return self.verdict.capitalize() + assuming


def check_claims(studies: Mapping[str, list[Row]]) -> list[Claim]:
    return [
        *_phase_one(studies["figure_10"], studies["figure_11"]),
        *_structure(studies["figure_12"]),
        *_stages(studies["figure_13"], studies["table_iv"]),
        *_hovering(studies["figure_14"]),
        *_shortfalls(studies["figure_15"]),
        *_threshold(studies["figure_16"], studies["thresholds"]),
        *_types(studies["figure_17"]),
        *_schemes(studies["figure_18"]),
    ]


def _claim(
    section: str,
    claim: str,
    holds: bool,
    finding: str,
    why_not: str = "",
    assuming: tuple[str, ...] = _TASK,
) -> Claim:
    if not holds:
        return Claim(section, claim, "not reproduced", assuming, f"{finding} {why_not}".strip())
    verdict = "reproduced under an assumption" if assuming else "reproduced"
    return Claim(section, claim, verdict, assuming, finding)


def _where(rows: list[Row], **wanted: object) -> list[Row]:
    return [row for row in rows if all(row[key] == value for key, value in wanted.items())]


def _column(rows: list[Row], key: str, **wanted: object) -> list[float]:
    return [row[key] for row in _where(rows, **wanted)]


def _never_falls(values: Iterable[float]) -> bool:
    return all(later >= earlier - 1e-9 for earlier, later in pairwise(values))


def _rises(values: Iterable[float]) -> bool:
    return all(later > earlier + 1e-6 for earlier, later in pairwise(values))


def _listed(values: Iterable[float]) -> str:
    return ", ".join(f"{value:.4g}" for value in values)


def _phase_one(penalties: list[Row], weathers: list[Row]) -> Iterator[Claim]:
    switch = min(_column(penalties, "penalty", type="large"))
    small = max(_column(penalties, "penalty", type="small"))
    yield _claim(
        "VI-A1",
        "A low crash penalty favours the small UAV, and a high one the large.",
        penalties[0]["type"] == "small" and small < switch,
        f"Small up to ${small:g}, large from ${switch:g}.",
        assuming=(),
    )
    yield _claim(
        "VI-A1",
        "The switch comes at a penalty of $1.5.",
        small < 1.5 <= switch,
        f"It comes between ${small:g} and ${switch:g}.",
        "The paper's own prices put it at (5.2 − 2.375)/0.3 − 7.8 = 1.617.",
        assuming=(),
    )
    calm = {row["type"] for row in _where(weathers, wind_probability=0)}
    yield _claim(
        "VI-A2",
        "With no strong wind, all reserve the small UAV.",
        calm == {"small"},
        f"They reserve: {', '.join(sorted(calm))}.",
        assuming=(),
    )
    windy = min(_column(weathers, "wind_probability", type="large", penalty=0))
    yield _claim(
        "VI-A2",
        "From a wind probability of 0.5, all reserve the large UAV whatever the penalty.",
        all(row["type"] == "large" for row in weathers if row["wind_probability"] >= 0.5),
        f"Even with no penalty they do from {windy:g}.",
        assuming=(),
    )


def _structure(rows: list[Row]) -> Iterator[Claim]:
    second, third = _column(rows, "stage_2"), _column(rows, "stage_3")
    best = min(rows, key=lambda row: row["cost"])
    yield _claim(
        "VI-B1",
        "Offloading more raises stage 2's cost and lowers stage 3's; the optimum lies between.",
        _rises(second)
        and _never_falls(third[::-1])
        and third[-1] < third[0]
        and best not in (rows[0], rows[-1]),
        f"The total is least at {best['offloaded']} copies.",
        assuming=(*_TASK, "one-station"),
    )
    yield _claim(
        "VI-B1",
        "The optimum is where neither stage's cost is lowest.",
        best["stage_2"] > min(second) and best["stage_3"] > min(third),
        f"At the optimum stage 3 costs ${best['stage_3']:.4g}, and its least is ${min(third):.4g}.",
        "Covering a certain loss at once avoids both a second hover and the penalty.",
        assuming=(*_TASK, "one-station"),
    )


def _stages(costs: list[Row], table: list[Row]) -> Iterator[Claim]:
    def split(row: Row) -> tuple[int, ...]:
        return row["local_2"], row["offload_2"], row["local_3"], row["offload_3"]

    for stages, name in (((3,), "z = 3"), ((4,), "z = 4"), ((5, 6), "z = 5 and 6")):
        rows = [row for row in table if row["z"] in stages]
        other = [row for row in rows if split(row) != TABLE_IV[row["z"]][row["size"]]]
        tied = all(row["table_cost"] <= row["cost"] + 1e-6 for row in rows)
        differences = "; ".join(
            "at {size}, {local_2} local and {offload_2} + {offload_3} offloaded".format(**row)
            for row in other
        )
        yield _claim(
            "VI-B2",
            f"Table IV's copies for {name}.",
            tied,
            f"{len(rows) - len(other)} of {len(rows)} sizes match"
            + (f"; {differences}{', which costs the same' * tied}." if other else "."),
            "The table's copies cost ${table_cost:.4g}, and ours ${cost:.4g}.".format(**rows[0]),
        )
    servers = [
        [max(_column(table, f"servers_{base}", z=z)) for z in STAGES] for base in ("bs1", "bs2")
    ]
    yield _claim(
        "VI-B2",
        "UAVs offload to the nearer base station, which takes 24 servers at each until z = 5.",
        servers == [[24, 24, 0, 0]] * 2 and all(_column(table, "nearest")),
        f"For z = 3 to 6 they use {_listed(servers[0])} at bs1, and {_listed(servers[1])} at bs2.",
    )
    subscribed = [_where(table, z=z)[0]["subscriptions"] or "none" for z in STAGES]
    yield _claim(
        "VI-B2",
        "UAV 1 subscribes only to base station 1, and from z = 5 to none (Table IV).",
        subscribed == ["bs1", "bs1", "none", "none"],
        f"For z = 3 to 6: {', '.join(subscribed)}.",
    )
    local, total = _column(costs, "local"), _column(costs, "cost")
    yield _claim(
        "VI-B2",
        "More stages mean more local work and more cost, until from z = 5 all is local.",
        _rises(local[:3])
        and _rises(total[:3])
        and abs(total[3] - total[2]) < 1e-6
        and not any(_column(costs, "offloaded")[2:]),
        f"For z = 3 to 6 the cost is ${_listed(total)}.",
    )


def _hovering(rows: list[Row]) -> Iterator[Claim]:
    changed = [z for z in STAGES if len(set(_column(rows, "local", z=z))) > 1]
    yield _claim(
        "VI-B3",
        "Dearer hovering raises the network's cost, and changes the UAV's decisions.",
        all(_rises(_column(rows, "cost", z=z)) for z in STAGES) and bool(changed),
        f"At z = 3 it is ${_listed(_column(rows, 'cost', z=3))} for 1 to 3 times the price. "
        f"Decisions change at z = {_listed(changed) or 'none'}.",
    )
    factors = _column(rows, "hover_factor", z=4, offloaded=0)
    yield _claim(
        "VI-B3",
        "All work is local at z = 4 with 2.5 times the hovering cost, and from z = 5.",
        2.5 in factors and not any(row["offloaded"] for row in rows if row["z"] >= 5),
        f"At z = 4 it is for factors {_listed(factors)}.",
    )


def _shortfalls(rows: list[Row]) -> Iterator[Claim]:
    safe = _where(rows, probability=0)
    yield _claim(
        "VI-B4",
        "With no shortfalls the UAV offloads, and z makes no difference.",
        len({round(row["cost"], 6) for row in safe}) == 1 and not any(_column(safe, "local")),
        f"For z = 3 to 6 the cost is ${_listed(_column(safe, 'cost'))}.",
    )
    early = [[row["local"] + row["offloaded"] for row in _where(rows, z=z)] for z in STAGES]
    yield _claim(
        "VI-B4",
        "Likelier shortfalls bring more copies, local or offloaded, in the earlier stage.",
        all(map(_never_falls, early))
        and all(_never_falls(_column(rows, "local", z=z)) for z in STAGES)
        and all(_column(rows, "local", z=z)[-1] > _column(rows, "local", z=z)[0] for z in STAGES),
        "From probability 0 to 1, stage 2's copies over the four sizes go "
        + ", ".join(
            f"{each[0]} to {each[-1]} at z = {z}" for z, each in zip(STAGES, early, strict=True)
        )
        + ", and more of them are local.",
    )
    growth = max(
        b / a - 1
        for a, b in zip(_column(rows, "cost", z=5), _column(rows, "cost", z=6), strict=True)
    )
    yield _claim(
        "VI-B4",
        "The cost rises sharply from z = 5 to z = 6.",
        growth > 0.2,
        f"It rises by at most {growth:.0%}.",
        "More scenarios are each less likely, and local work caps the expected cost.",
    )
    (last,) = _where(rows, z=6, probability=1)
    yield _claim(
        "VI-B4",
        "At z = 6 with certain shortfalls, all work is local.",
        last["offloaded"] == 0,
        f"{last['local']} copies are local and {last['offloaded']} offloaded.",
    )


def _threshold(rows: list[Row], formula: list[Row]) -> Iterator[Claim]:
    yield _claim(
        "VI-B5",
        "With m = 4, s from 1 to 5 takes k from 16 to 6.",
        [math.ceil(k) for k in _column(formula, "k")][::4] == [16, 6],
        f"Equation 1 gives {_listed(_column(formula, 'k'))}. As 3 and 5 do not divide 4, figure 16 "
        "has only the other three codes.",
        assuming=(),
    )
    costs = _column(rows, "cost")
    shares = [row["offloaded"] / (row["offloaded"] + row["local"]) for row in rows]
    yield _claim(
        "VI-B5",
        "The cost is highest at s = 1.",
        costs[0] == max(costs),
        f"It is ${_listed(costs)}.",
        "Hovering dominates, and equation 25 makes it proportional to k²/(st²): 16, 18 and 12.25.",
    )
    yield _claim(
        "VI-B5",
        "Stage 1's cost is constant and stage 3's is zero, and offloading grows with s.",
        len(set(_column(rows, "stage_1"))) == 1
        and not any(_column(rows, "stage_3"))
        and _rises(shares),
        f"Of stage 2's copies it offloads {', '.join(f'{each:.0%}' for each in shares)}.",
    )
    local = [rows[0][f"local_at_{size}"] for size in SIZES[:3]]
    yield _claim(
        "VI-B5",
        "At s = 1, most copies are local for sizes 240, 360 and 480.",
        min(local) > rows[0]["k"] / 2,
        f"{_listed(local)} of 16 are.",
        "It turns on how losses grow with k and on the UAV's distance, which the paper omits.",
    )


def _types(rows: list[Row]) -> Iterator[Claim]:
    cheapest = {
        min(rows, key=lambda row: row[key])["type"] for key in ("phase_one", "phase_two", "cost")
    }
    yield _claim(
        "VI-B6",
        "The large UAV is the cheapest in each phase and overall.",
        cheapest == {"large"},
        f"Small, medium and large cost ${_listed(_column(rows, 'cost'))}.",
        assuming=(*_TASK, "types"),
    )


def _schemes(rows: list[Row]) -> Iterator[Claim]:
    assuming, offloading = (
        (*_TASK, "even-odds", "fresh-evf"),
        [row for row in rows if row["sip_offloaded"]],
    )
    yield _claim(
        "VI-C",
        "SIP costs less than EVF and the random scheme, at any price at which it offloads.",
        bool(offloading)
        and all(row["sip"] < min(row["evf"], row["random"]) - 1e-6 for row in offloading),
        "At the paper's price they cost ${sip:.4g}, ${evf:.4g} and ${random:.4g}.".format(
            **rows[0]
        ),
        assuming=assuming,
    )
    offloaded = _column(rows, "evf_offloaded")
    yield _claim(
        "VI-C",
        "EVF cannot adapt to the price.",
        len(set(offloaded)) == 1,
        f"Its offloaded copies go from {offloaded[0]} to {offloaded[-1]}.",
        "It would not if it were solved only once, which may be what the paper means.",
        assuming=assuming,
    )
