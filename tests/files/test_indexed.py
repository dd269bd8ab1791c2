"""Indexed expressions against plain Python loops, on seeded random sets and data."""

import math
import random
from itertools import accumulate, product
from types import SimpleNamespace

import numpy as np
import pytest

import bilevel_cli
from bilevel_cli.files.reader import build_problem
from bilevel_cli.model import algebra


def draw(seed):
    """A network with generators and hours, as a document and as plain Python values."""
    rng = random.Random(seed)
    nodes = [f"n{k}" for k in range(rng.randint(3, 5))]
    nodes = nodes if seed % 3 else [10 * k + 3 for k in range(len(nodes))]
    rng.shuffle(nodes)
    pairs = rng.sample([(i, j) for i in nodes for j in nodes if i != j], len(nodes) + 2)
    arcs = [[i, j, rng.randint(1, 9)] for i, j in pairs]
    kinds = ["wind", "gas", *rng.choices(["wind", "gas", "coal"], k=3)]
    gens = [[f"G{k}", rng.choice(nodes), 10 + 7 * k, kind] for k, kind in enumerate(kinds)]
    rng.shuffle(gens)
    hours = list(range(1, rng.randint(4, 6)))
    demand = {(t, n): rng.randint(1, 50) for t in hours for n in nodes}
    rows = [[n, t, value] for (t, n), value in demand.items()]
    rng.shuffle(rows)
    document = {
        "sets": {
            "NODE": nodes,
            "ARC": {"rows": [["from", "to", "cost"], *arcs], "key": ["from", "to"]},
            "GEN": {"rows": [["gen", "bus", "cost", "kind"], *gens]},
            "HOUR": "range(1, last + 1)",
            "DAY": ["mon", "tue", "wed"],
            "CHEAP": "[g for g in GEN if g.cost < limit]",
            "PAIR": "[(i, j) for i in NODE for j in NODE if ord(i) < ord(j)]",
            "OUT[n in NODE]": "[a for a in ARC if a.from == n]",
        },
        "parameters": {
            "last": hours[-1],
            "limit": 25,
            "demand[HOUR, NODE]": {"rows": [["node", "hour", "value"], *rows]},
            "weight[DAY]": {"wed": 3, "mon": 1, "tue": 2},
            "home[g in GEN]": "g.bus",
        },
        "definitions": {
            "up[i in NODE, j in NODE if (i, j) in ARC]": "w[i, j]",
            "margin": "price - GEN.cost",
            "net[n in NODE, t in HOUR]": NET,
        },
        "upper": {"variables": {"price[GEN]": {}, "bid[CHEAP, HOUR]": {}}, "minimize": "0"},
        "lower": {
            "variables": {
                "out[GEN, HOUR]": {},
                "flow[ARC]": {},
                "z[DAY, NODE, HOUR]": {},
                "w[i in NODE, j in NODE if i != j]": {},
            },
            "minimize": "0",
        },
    }
    known = SimpleNamespace(NODE=nodes, HOUR=hours, DAY=["mon", "tue", "wed"], demand=demand)
    known.ARC, known.length = pairs, {(i, j): cost for i, j, cost in arcs}
    known.GEN, known.CHEAP = [row[0] for row in gens], [row[0] for row in gens if row[2] < 25]
    known.bus, known.cost, known.kind = ({row[0]: row[k] for row in gens} for k in (1, 2, 3))
    known.weight = {"mon": 1, "tue": 2, "wed": 3}
    entries = {
        "price": known.GEN,
        "bid": product(known.CHEAP, hours),
        "out": product(known.GEN, hours),
        "flow": pairs,
        "z": product(known.DAY, nodes, hours),
        "w": ((i, j) for i in nodes for j in nodes if i != j),
    }
    for name, keys in entries.items():
        setattr(known, name, {key: rng.uniform(0.5, 2) for key in keys})
    x = [*known.price.values(), *known.bid.values()]
    y = [value for name in ("out", "flow", "z", "w") for value in getattr(known, name).values()]
    return document, vars(known), x, y


def step(labels, label, steps):
    return labels[(labels.index(label) + steps) % len(labels)]


NET = "sum(out[g, t] for g in GEN if g.bus == n) - demand[t, n]"
# A header, an expression, and the same in Python as a list.
CASES = [
    ("n in NODE, t in HOUR", "net[n, t]",
     "sum(out[g, t] for g in GEN if bus[g] == n) - demand[t, n] for n in NODE for t in HOUR"),
    ("t in HOUR, g in CHEAP", "bid[g, t] * out[g][t] * g.cost",
     "bid[g, t] * out[g, t] * cost[g] for t in HOUR for g in CHEAP"),
    ("g in GEN, t in HOUR", "out[g, t - 1] + 2 * out[g, t + 2] + t",
     "out[g, step(HOUR, t, -1)] + 2 * out[g, step(HOUR, t, 2)] + t for g in GEN for t in HOUR"),
    ("g in GEN, t in range(2, last + 1)", "out[g, t - 1] / (t - 1)",
     "out[g, t - 1] / (t - 1) for g in GEN for t in HOUR[1:]"),
    ("d in DAY[1:], n in NODE", "z[d - 1, n, last] - z[next(d), n, first(HOUR)]",
     "z[step(DAY, d, -1), n, HOUR[-1]] - z[step(DAY, d, 1), n, 1] for d in DAY[1:] for n in NODE"),
    ("n in NODE", "sum(flow[a] for a in ARC if a.from == n) - sum(flow[a] for a"
    " in ARC if n == a.to)",
     "sum(flow[a] * ((a[0] == n) - (a[1] == n)) for a in ARC) for n in NODE"),
    ("n in NODE", "sum(flow[n, j] for (n, j) in ARC) + sum(flow[i, j] for i, j in ARC if j == n)",
     "sum(flow[a] for a in ARC if n in a) for n in NODE"),
    ("n in NODE", "sum(a.cost * flow[a] for a in ARC if a.from == n or a.to == n)",
     "sum(length[a] * flow[a] for a in ARC if n in a) for n in NODE"),
    ("n in NODE", "sum(w[a] for a in ARC if n in (a.from, a.to)) + len(OUT[n])",
     "sum(w[a] + (a[0] == n) for a in ARC if n in a) for n in NODE"),
    ("i in NODE", "sum(flow[i, j] * w[j, i] for j in NODE if (i, j) in ARC)",
     "sum(flow[a] * w[a[::-1]] for a in ARC if a[0] == i) for i in NODE"),
    ("n in NODE, a in OUT[n]", "flow[a] * demand[1, a.to]",
     "flow[a] * demand[1, a[1]] for n in NODE for a in ARC if a[0] == n"),
    ("(i, j) in ARC", "flow[i, j] - w[j, i] + ((j, i) in ARC)",
     "flow[i, j] - w[j, i] + ((j, i) in ARC) for i, j in ARC"),
    ("p in PAIR", "w[p] + sum(flow[a] for a in ARC if a == p)",
     "w[i, j] + flow.get((i, j), 0) for k, i in enumerate(NODE) for j in NODE[k + 1 :]"),
    ("i in NODE, j in NODE if (i, j) not in ARC and i != j", "w[i, j]",
     "w[i, j] for i in NODE for j in NODE if i != j and (i, j) not in ARC"),
    ("i in NODE, j in NODE", "sum(flow[a] for a in ARC if a.from == i and a.to == j) + (i == j)",
     "flow.get((i, j), 0) + (i == j) for i in NODE for j in NODE"),
    ("n in NODE", "sum(sum(out[g, 1] for g in GEN if g.bus == a.to) for a in ARC if a.from == n)",
     "sum(out[g, 1] for g in GEN for a in ARC if a == (n, bus[g])) for n in NODE"),
    ("n in NODE", "sum(out[g, t] for g in GEN, t in HOUR if demand[t, n] > 25 if home[g] == n)",
     "sum(out[g, t] for g, t in out if demand[t, n] > 25 and bus[g] == n) for n in NODE"),
    ("g in GEN", "if_else(g in CHEAP, bid[g, 2], g.cost) + z['mon', home[g], 1]",
     "bid.get((g, 2), cost[g]) + z['mon', bus[g], 1] for g in GEN"),
    ("t in HOUR", "if_else(t == first(HOUR), 7, sum(out[:, t - 1]))",
     "7 if t == 1 else sum(out[g, t - 1] for g in GEN) for t in HOUR"),
    ("g in GEN if g.kind in ['wind', 'coal'] or g.cost > 30", "margin[g]",
     "price[g] - cost[g] for g in GEN if kind[g] != 'gas' or cost[g] > 30"),
    ("g in GEN", "sum(price[h] for h in GEN if h.kind == g.kind and h != g) + price['G0']",
     "sum(price[h] for h in GEN if kind[h] == kind[g] and h != g) + price['G0'] for g in GEN"),
    ("d in DAY", "sum(weight[e] * sum(z[e, :, :]) for e in DAY if e <= d) / len(NODE)",
     "sum(weight[k[0]] * z[k] for k in z if weight[k[0]] <= weight[d]) / len(NODE) for d in DAY"),
    ("g in GEN", "out[g, :] @ HOUR + dot(out[g, :], demand[:, g.bus])",
     "sum(out[g, t] * (t + demand[t, bus[g]]) for t in HOUR) for g in GEN"),
    ("g in CHEAP", "cumsum(out[g, :] - bid[g, :])",
     "v for g in CHEAP for v in accumulate(out[g, t] - bid[g, t] for t in HOUR)"),
    ("t in HOUR", "sum(out[CHEAP, t]) + sum(out[['G1', 'G0'], t]) + mean(out[g, t] for g in GEN)",
     "sum(out[g, t] * ((g in CHEAP) + (g in ('G0', 'G1')) + 0.2) for g in GEN) for t in HOUR"),
    ("i in NODE", "sum(w[i, :]) * prod(w[j, i] for j in NODE if j != i)",
     "sum(w[a] for a in w if a[0] == i) * math.prod(w[a] for a in w if a[1] == i) for i in NODE"),
    ("t in HOUR", "max(out['G0', s] for s in HOUR if s <= t) - min(demand[s, n]"
    " for s in range(1, t + 1), n in NODE)",
     "max(out['G0', s] for s in HOUR[:t]) - min(demand[k] for k in demand if"
     " k[0] <= t) for t in HOUR"),
    ("n in NODE if any(g.bus == n for g in GEN)",
     "z['wed', n, 2] * len([g for g in GEN if g.bus == n])",
     "z['wed', n, 2] * list(bus.values()).count(n) for n in NODE if n in bus.values()"),
    ("n in NODE", "sum(price[g] for g in GEN if g.cost < 0) + all(g.bus != n"
    " for g in CHEAP) * z['mon', n, 1]",
     "all(bus[g] != n for g in CHEAP) * z['mon', n, 1] for n in NODE"),
    ("g in diff(GEN, CHEAP)", "price[g] * GEN.cost[g] + sum(price * (GEN.kind == 'gas'))",
     "price[g] * cost[g] + sum(price[h] for h in GEN if kind[h] == 'gas') for g"
     " in GEN if g not in CHEAP"),
    ("i in NODE", "sum(up[i, :]) + sum(flow[a] for a in ARC if a[1] == i)",
     "sum(w[a] * (a[0] == i and a in ARC) + flow.get(a, 0) * (a[1] == i) for a in w)"
     " for i in NODE"),
    ("", "out - price", "out[g, t] - price[g] for g in GEN for t in HOUR"),
    ("", "out.T @ margin", "sum(out[g, t] * (price[g] - cost[g]) for g in GEN) for t in HOUR"),
    ("", "z['tue', :, :] * demand.T", "z['tue', n, t] * demand[t, n] for n in NODE for t in HOUR"),
]  # fmt: skip


@pytest.mark.parametrize("seed", range(6))
def test_indexed_expressions_are_their_loops(seed, monkeypatch):
    if seed % 2:
        monkeypatch.setattr(algebra, "SPARSE_FROM", 0)
    document, known, x, y = draw(seed)
    document["lower"]["constraints"] = {
        f"c{at}[{header}]" if header else f"c{at}": f"{text} <= 0"
        for at, (header, text, _) in enumerate(CASES)
    }
    problem = build_problem(document)
    found = problem.values(x, y).g
    names = known | {"step": step, "math": math, "accumulate": accumulate}
    for constraint, (_, text, python) in zip(problem.lower.constraints, CASES, strict=True):
        own, found = np.split(found, [constraint.expression.size])
        np.testing.assert_allclose(own, eval(f"[{python}]", names), 1e-12, 1e-12, err_msg=text)
        assert len(constraint.block.layout.cells) == len(own), text


def test_pass_by_pass_gives_the_same(monkeypatch):
    document, _, x, y = draw(1)
    document["lower"]["constraints"] = {
        f"c{at}[{header}]": f"{text} <= 0" for at, (header, text, _) in enumerate(CASES) if header
    }
    at_once = build_problem(document).values(x, y).g
    monkeypatch.setattr("bilevel_cli.files.expressions.frame.Frame.attempt", lambda *_: None)
    del document["parameters"]["home[g in GEN]"]
    document["parameters"]["home[GEN]"] = {
        row[0]: row[1] for row in document["sets"]["GEN"]["rows"][1:]
    }
    np.testing.assert_allclose(build_problem(document).values(x, y).g, at_once, 1e-12, 1e-12)


def test_a_conditional_sum_costs_its_matches():
    """The product of the sets is 4e8, which is past every limit."""
    count = 20_000
    problem = build_problem(
        {
            "sets": {"NODE": f"range({count})", "ARC": f"[(i, (i + 1) % {count}) for i in NODE]"},
            "upper": {"minimize": "0"},
            "lower": {
                "variables": {"flow[ARC]": {}},
                "minimize": "0",
                "constraints": {
                    "kept[n in NODE]": "sum(flow[i, j] for (i, j) in ARC if i == n)"
                    " == sum(flow[i, n] for i in NODE if (i, n) in ARC)"
                },
            },
        }
    )
    flow = np.arange(count) ** 2.0
    assert problem.values([], flow).h.tolist() == (flow - np.roll(flow, 1)).tolist()
    assert len(problem.nodes) < 20


def test_a_slice_of_one_entry_lends_its_set_to_no_other_mention():
    document = {
        "sets": {"I": ["a", "b"], "J": ["p", "q"], "ONE": "[j for j in J if j == 'p']"},
        "definitions": {"part": "x['a', ONE]", "entry": "x['a', 'p']"},
        "upper": {"variables": {"x[I, J]": {}}, "minimize": "entry"},
        "lower": {"variables": {"y": {}}, "minimize": "y^2"},
    }
    definitions = bilevel_cli.load(document).definitions
    assert definitions["part"].layout.shape == (1,) and definitions["entry"].layout is None
