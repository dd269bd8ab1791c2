"""Seeded tables for the bundled models with linear followers.

Each function takes a size from 1 to 4 and a generator, and returns each file's rows as dicts.
Size 4 has ten times the variables of size 3.
"""

import itertools

import numpy as np

HOURS = [f"h{hour:02}" for hour in range(24)]
# A day with a morning and an evening peak, between 0.5 and 1.
DAY = 0.5 + np.exp(-(((np.arange(24)[:, None] - [8, 19]) / 3.5) ** 2)) @ [0.3, 0.5]


def whole(random, low, high):
    return int(random.integers(low, high + 1))


def market(size, random):
    """A ring with a few chords. Every bus has a dear reserve, so that any demand can be met."""
    buses = [f"B{number + 1}" for number in range((6, 10, 16, 160)[size - 1])]
    ends = list(itertools.pairwise([*buses, buses[0]]))
    ends += [tuple(random.choice(buses, 2, replace=False)) for _ in range(len(buses) // 6)]
    peaks = dict(zip(buses, random.uniform(25, 95, len(buses)), strict=True))
    plants = [
        (f"plant{number}", random.choice(buses), whole(random, 10, 90), whole(random, 55, 105))
        for number in range(len(buses))
    ]
    plants += [(f"reserve{bus}", bus, whole(random, 180, 260), 300) for bus in buses]
    battery = {"bus": max(peaks, key=peaks.get), "power": 25, "energy": 100, "eta": 0.9}
    return {
        "buses": [{"bus": bus} for bus in buses],
        "lines": [
            {"line": f"L{number}", "from": start, "to": end}
            | {"x": whole(random, 5, 30) / 100, "cap": whole(random, 45, 105)}
            for number, (start, end) in enumerate(ends)
        ],
        "gens": [
            dict(zip(("gen", "bus", "cost", "pmax"), plant, strict=True))
            | {"own": int(number < len(buses) and number % 4 == 0)}
            for number, plant in enumerate(plants)
        ],
        "stores": [{"store": "battery"} | battery],
        "demand": [
            {"hour": hour} | {bus: round(share * peak, 1) for bus, peak in peaks.items()}
            for hour, share in zip(HOURS, DAY, strict=True)
        ],
    }


def roads(size, random):
    """A grid of streets, with a fast tolled road along one row and one column."""
    side, count = ((5, 8), (6, 12), (7, 16), (12, 51))[size - 1]
    places = list(itertools.product(range(side), repeat=2))

    def name(place):
        return f"r{place[0]}c{place[1]}"

    arcs, trips, middle = [], [], side // 2
    for start, end in itertools.permutations(places, 2):
        steps = abs(start[0] - end[0]) + abs(start[1] - end[1])
        if steps >= side:
            trips.append({"origin": name(start), "destination": name(end)})
        elif steps == 1:
            fast = middle == start[0] == end[0] or middle == start[1] == end[1]
            cost = whole(random, 2, 5) if fast else whole(random, 7, 15)
            ends = {"arc": f"{name(start)}-{name(end)}", "from": name(start), "to": name(end)}
            arcs.append(ends | {"cost": cost, "tolled": int(fast)})
    return {
        "nodes": [{"node": name(place)} for place in places],
        "arcs": arcs,
        "trips": [
            {"trip": f"trip{at}"} | trips[at] | {"volume": whole(random, 10, 50)}
            for at in random.choice(len(trips), count, replace=False)
        ],
    }


def maxflow(size, random):
    """Layers, each wholly joined to the next. The arcs at the source and the sink are safe."""
    width, depth = ((4, 4), (7, 7), (10, 16), (22, 32))[size - 1]
    inner = [[f"l{layer}n{node}" for node in range(width)] for layer in range(depth)]
    layers, arcs = [["source"], *inner, ["sink"]], []
    for tails, heads in itertools.pairwise(layers):
        exposed = len(tails) == len(heads)
        for tail, head in itertools.product(tails, heads):
            cap = whole(random, 2, 15) if exposed else 11 * width
            ends = {"arc": f"{tail}-{head}", "from": tail, "to": head}
            arcs.append(ends | {"cap": cap, "exposed": int(exposed)})
    return {"nodes": [{"node": node} for layer in layers for node in layer], "arcs": arcs}


def tariff(size, random):
    """Each household has a favourite hour, and minds every hour's distance from it."""
    homes = [f"home{number}" for number in range((5, 7, 10, 100)[size - 1])]
    habits = [(home, whole(random, 7, 21), random.uniform(0.005, 0.016)) for home in homes]
    day = list(zip(HOURS, DAY, strict=True))
    return {
        "spot": [{"hour": hour, "spot": round(0.18 * share - 0.05, 4)} for hour, share in day],
        "households": [
            {"household": home, "energy": whole(random, 5, 14), "pmax": whole(random, 15, 35) / 10}
            for home in homes
        ],
        "baseload": [
            {"hour": hour} | {home: round(share * random.uniform(0.7, 1.5), 2) for home in homes}
            for hour, share in day
        ],
        "discomfort": [
            {"household": home, "hour": hour}
            | {"value": round(rate * abs((at - favourite + 12) % 24 - 12), 4)}
            for home, favourite, rate in habits
            for at, hour in enumerate(HOURS)
        ],
    }


def shop(size, random):
    count, buyers = ((4, 20), (6, 40), (8, 60), (16, 300))[size - 1]
    products = [f"product{number}" for number in range(count)]
    customers = [{"customer": f"customer{number}"} for number in range(buyers)]
    return {
        "products": [{"product": each, "cost": whole(random, 1, 7)} for each in products],
        "customers": [each | {"size": whole(random, 5, 40)} for each in customers],
        "values": [
            each | {product: whole(random, 5, 30) for product in products} for each in customers
        ],
    }
