"""The scheme by brute force, from a scenario's raw numbers, sharing no code with the planner."""

import itertools
import math
import random
from functools import cache


def small_scenario(seed):
    draw = random.Random(seed)
    homes = [f"cs{n}" for n in range(draw.choice([1, 2, 2]))]
    s, t = draw.choice([(1, 1), (2, 1), (2, 1), (1, 2)])

    def law(key, value):
        count = draw.randint(1, 2)
        weights = [draw.uniform(0.1, 1) for _ in range(count)]
        return {
            key: [{home: value() for home in homes} for _ in range(count)],
            "probabilities": [weight / sum(weights) for weight in weights],
            "independent": draw.random() < 0.3,
        }

    def place():
        return {"x_m": draw.uniform(0, 600), "y_m": draw.uniform(0, 600)}

    bases = draw.randint(1, 2)
    return {
        "accounting": draw.choice(["published", "physical"]),
        "stages": draw.choice([2, 3, 3, 4, 4] if len(homes) == 2 else [3, 4, 5]),
        "code": {"s": s, "t": t},
        "prices": {
            "crash_penalty": draw.uniform(0, 4),
            "hover_per_j": draw.choice([1e-6, 1e-5, 1e-4]),
            "shortfall_penalty": draw.choice([0, 0.3, 20]),
        },
        "weather": {
            "strong_wind_probability": draw.uniform(0, 0.5),
            "independent": draw.random() < 0.3,
        },
        "demand": law("sizes", lambda: [draw.choice([120, 240, 480]) for _ in range(3)]),
        "shortfall": law("copies_lost", lambda: draw.choice([0, 1, 1, 2, 4])),
        "uav_types": [
            {
                "name": "small",
                "battery_mah": 2375,
                "clock_hz": draw.uniform(2e8, 8e8),
                "mass_kg": 8,
            },
            {"name": "large", "battery_mah": 5200, "clock_hz": 1e9, "mass_kg": 12},
        ],
        "charging_stations": [{"name": home, **place()} for home in homes],
        "base_stations": [
            {
                "name": f"bs{n}",
                "servers": draw.randint(1, 7 if bases == 1 else 4 - len(homes) // 2),
                "subscription_per_period": draw.choice([0, 0.1, 1]),
                "price_per_copy": draw.uniform(0, 0.1),
                **place(),
            }
            for n in range(bases)
        ],
    }


def outcomes(section, key, homes):
    listed = list(zip(section["probabilities"], section[key], strict=True))
    if not section["independent"]:
        return [(p, [table[home] for home in homes]) for p, table in listed]
    return [
        (
            math.prod(p for p, _ in each),
            [table[home] for (_, table), home in zip(each, homes, strict=True)],
        )
        for each in itertools.product(listed, repeat=len(homes))
    ]


def stage_cost(data, home, uav, size, first, local, sent):
    published = data["accounting"] == "published"
    (m, n, p), s, t = size, data["code"]["s"], data["code"]["t"]
    k, tick = t * t * (2 * s - 1), 80 / uav["clock_hz"]
    compute, encode = tick * m * n * p / (s * t * t), tick * (m * n + n * p) / 2
    decode = tick * m * p * k * math.log2(k) ** 2 if first and (published or any(sent)) else 0
    own = compute + encode * (published or not first)
    cost, sending, returning = 0.5 * (local * own + decode), 0, 0
    for base, count in zip(data["base_stations"], sent, strict=True):
        squared = (home["x_m"] - base["x_m"]) ** 2 + (home["y_m"] - base["y_m"]) ** 2 + 80**2
        rate = 2e6 * math.log2(1 + 0.032 * 1e-6 / squared / 1e-13)
        send = 4 * (m * n + n * p) / (s * t) / rate / (2 if published else 1)
        cost += count * (
            0.5 * (send + encode) + 0.5 * 0.032 * 4 * m * p / t**2 / rate + base["price_per_copy"]
        )
        sending += count * (encode + send)
        returning += count * 4 * m * p / t**2 / rate
    weight = uav["mass_kg"] * (1 if published else 9.81)
    power = 0.012 / 8 * 1.225 * 0.05 * 0.79 * 210**3 + 1.1 * weight**1.5 / (2 * 0.79 * 1.225) ** 0.5
    if published:
        hover = k * k * compute if first or any(sent) else 0
    else:
        waiting = sending + max(k * compute, returning) if any(sent) else 0
        hover = max(local * own, waiting) + decode
    return cost + data["prices"]["hover_per_j"] * power * hover


def phase_two(data, fleet):
    homes, bases = data["charging_stations"], data["base_stations"]
    names = [home["name"] for home in homes]
    published, last = data["accounting"] == "published", data["stages"]
    k = data["code"]["t"] ** 2 * (2 * data["code"]["s"] - 1)
    plain = k if published else data["code"]["t"] ** 2 * data["code"]["s"]
    losses = outcomes(data["shortfall"], "copies_lost", names)

    @cache
    def options(y, sizes, stage, state, servers):
        """Each order's own cost and its state in each loss scenario; None has left the tree."""
        if state is None:
            return [(0, (0,) * len(bases), (None,) * len(losses))]
        have, local_before, need = state
        found = []
        for local, *sent in itertools.product(range(5), *(range(n + 1) for n in servers)):
            made, futures = local + sum(sent), []
            if stage == 2:  # Fewer than k are the plain copies, each of which is then needed.
                need = k if made >= k else plain
            useful = have + made if need == k else min(need, have + made)
            for _, lost in losses if stage < last else []:
                gone = (
                    max(0, lost[y] - local_before - local) if published else min(lost[y], sum(sent))
                )
                if gone > sum(sent):
                    break
                kept = min(k, useful - gone), min(4, local_before + local) * published, need
                futures.append(kept if lost[y] else None)
            else:
                if have + made >= need:
                    cost = stage_cost(data, homes[y], fleet[y], sizes[y], stage == 2, local, sent)
                    cost += data["prices"]["shortfall_penalty"] * (
                        stage == last > 2 and have < need
                    )
                    found.append((cost, tuple(sent), tuple(futures)))
        return found

    @cache
    def best(sizes, stage, states, servers):
        least = math.inf
        for orders in itertools.product(
            *(options(y, sizes, stage, each, servers) for y, each in enumerate(states))
        ):
            if all(sum(order[1][f] for order in orders) <= n for f, n in enumerate(servers)):
                cost = sum(order[0] for order in orders)
                for case, (p, _) in enumerate(losses if stage < last and cost < least else []):
                    cost += p * best(
                        sizes, stage + 1, tuple(order[2][case] for order in orders), servers
                    )
                least = min(least, cost)
        return least

    totals = []
    for chosen in itertools.product([0, 1], repeat=len(bases)):
        servers = tuple(base["servers"] * each for base, each in zip(bases, chosen, strict=True))
        total = sum(
            base["subscription_per_period"] * each for base, each in zip(bases, chosen, strict=True)
        )
        for p, sizes in outcomes(data["demand"], "sizes", names):
            total += p * best(tuple(map(tuple, sizes)), 2, ((0, 0, k),) * len(homes), servers)
        totals.append(total)
    return min(totals)


def least_cost(data, joint_types):
    names = [home["name"] for home in data["charging_stations"]]
    types, strong = data["uav_types"], data["weather"]["strong_wind_probability"]
    winds = data["weather"] | {"probabilities": [strong, 1 - strong]}
    winds["at"] = [dict.fromkeys(names, True), dict.fromkeys(names, False)]

    def phase_one(reserved):
        crash = strong * (7.8 + data["prices"]["crash_penalty"])
        return sum(5.2 if kind else 2.375 + crash for kind in reserved)

    second = cache(lambda flying: phase_two(data, [types[kind] for kind in flying]))

    def total(reserved):
        return phase_one(reserved) + sum(
            p * second(tuple(map(max, reserved, map(int, wind))))
            for p, wind in outcomes(winds, "at", names)
        )

    choices = list(itertools.product([0, 1], repeat=len(names)))
    return min(map(total, choices)) if joint_types else total(min(choices, key=phase_one))
