"""Seeded models with a linear follower, their spellings, and their optima by enumeration."""

import itertools
import math
from dataclasses import dataclass, field
from unittest import mock

import numpy as np
from pyscipopt import LP

import bilevel_cli
from bilevel_cli.methods import auto


@dataclass
class Model:
    """The leader minimises `p x + q y + x R y + (r + s x) d` with `G (x, y) <= g`, where d is the
    dual of the follower's first row. The follower minimises `(c + C x) y + y Q y / 2` with
    `(A + T x) y <= b + B x`, or `==` where `equal`. `share` of its payments `y C x` is revenue."""

    x_high: np.ndarray
    integer: np.ndarray
    low: np.ndarray
    high: np.ndarray
    A: np.ndarray
    b: np.ndarray
    equal: np.ndarray
    c: np.ndarray
    more: dict = field(default_factory=dict)

    def __post_init__(self):
        (m, n), k = self.A.shape, len(self.x_high)
        shapes = {"p": k, "q": n, "R": (k, n), "s": k, "G": (0, k + n), "g": 0}
        shapes |= {"C": (n, k), "Q": (n, n), "B": (m, k), "T": (m, n, k), "r": (), "share": ()}
        for name, shape in shapes.items():
            setattr(self, name, np.array(self.more.get(name, np.zeros(shape)), float))


def _general(random, integer, x_high=None):
    n, m, k = random.integers(2, 4), random.integers(1, 4), len(integer)

    def sparse(shape, most=4):
        return random.integers(-most, most + 1, shape) * (random.random(shape) < 0.7)

    low = np.where(random.random(n) < 0.85, random.integers(-1, 1, n), -np.inf)
    high = np.where(random.random(n) < 0.7, random.integers(1, 7, n), np.inf)
    x_high = np.where(integer, 1, random.integers(2, 7, k)) if x_high is None else x_high
    more = {"p": sparse(k), "q": sparse(n), "B": sparse((m, k))}
    if random.random() < 0.35:
        more |= {"G": sparse((1, k + n)), "g": random.integers(0, 9, 1)}
    equal, sides = random.random(m) < 0.2, random.integers(-1, 9, m)
    model = Model(
        x_high, np.array(integer), low, high, sparse((m, n)), sides, equal, sparse(n), more
    )
    return model, sparse


def continuous(random):
    model, sparse = _general(random, [False, random.random() < 0.3])
    if random.random() < 0.4:
        model.C = sparse(model.C.shape, 2)
    return model


def quadratic(random):
    model, sparse = _general(random, [False, random.random() < 0.3])
    root = sparse((2, len(model.c)), 2)
    model.Q, model.C = root.T @ root, sparse(model.C.shape, 2)
    return model


def binary(random):
    model, sparse = _general(random, [True] * 3)
    for name in ("C", "R", "T"):
        if random.random() < 0.3:
            setattr(model, name, sparse(getattr(model, name).shape, 2))
    if random.random() < 0.5:  # One switch for each row, and perhaps a big-M.
        big = 10.0 ** random.integers(4, 10) if np.isfinite(model.high - model.low).all() else 20
        model.B = np.eye(3)[random.integers(0, 3, len(model.b))] * big * ~model.equal[:, None]
        off = (random.random(len(model.b)) < 0.5) & ~model.equal
        model.B[off], model.b = -model.B[off], model.b + big * off
    return model


def opposed(random):
    model = binary(random) if random.random() < 0.5 else _network(random, cut=True)
    weight = random.integers(1, 4)
    model.q, model.R, model.T, model.share = -weight * model.c, -weight * model.C.T, 0 * model.T, 0
    model.G = np.array([[1.0] * 3 + [0] * len(model.c)])
    model.g = random.integers(1, 3, 1)
    return model


def _network(random, cut=False):
    arcs = [(0, 3), *(a for a in itertools.permutations(range(4), 2) if a != (0, 3))]
    arcs = [arcs[0], *(arcs[1 + at] for at in random.choice(11, 5, replace=False))]
    A, volume = np.zeros((4, 6)), random.choice([1, 1, 5])
    for arc, ends in enumerate(arcs):
        A[ends, arc] = 1, -1
    c, b = np.r_[random.integers(5, 15), random.integers(0, 4, 5)], volume * np.r_[1, 0, 0, -1]
    rows = random.permutation(4)[: random.integers(3, 5)]
    A, b, equal = A[rows], b[rows], np.ones(len(rows), bool)
    high = np.full(6, random.choice([np.inf, np.inf, volume, 7]))
    chosen = np.eye(6)[:, 1 + random.choice(5, 3, replace=False)]
    if not cut:
        integer = np.array([False, False, random.random() < 0.2])
        x_high = np.where(integer, 2, random.choice([3, 20, np.inf], 3))
        more = {"C": chosen, "share": random.integers(1, 4)}
        if random.random() < 0.4:
            more |= {"q": random.integers(-1, 3, 6), "p": random.integers(0, 2, 3)}
        return Model(x_high, integer, np.zeros(6), high, A, b, equal, c, more)
    ones = np.ones(3)
    if random.random() < 0.3:
        more = {"C": chosen * random.choice([3, 1e4])}
        return Model(ones, ones > 0, np.zeros(6), high, A, b, equal, c, more)
    caps = random.integers(1, 6, 3)
    more = {"B": np.vstack([np.zeros((len(b), 3)), -np.diag(caps)])}
    A, b, equal = np.vstack([A, chosen.T]), np.r_[b, caps], np.r_[equal, ones < 0]
    return Model(ones, ones > 0, np.zeros(6), high, A, b, equal, c, more)


def priced(random):
    if random.random() < 0.6:
        model = _network(random)
    else:
        A, prices = np.kron(np.eye(2), np.ones(2)), np.tile(np.eye(2), (2, 1))
        more = {"C": prices, "share": 1, "q": random.integers(0, 4, 4)}
        x_high, equal = random.choice([6, np.inf], 2), np.zeros(2, bool)
        bounds = np.zeros(4), np.full(4, random.choice([np.inf, 1, 2]))
        volumes, values = random.integers(1, 4, 2), random.integers(1, 10, 4)
        model = Model(x_high, equal, *bounds, A, volumes, equal, -values, more)
    if random.random() < 0.25:
        width = len(model.x_high) + len(model.c)
        model.G, model.g = random.integers(-1, 2, (1, width)), random.integers(0, 4, 1)
        model.G[0, len(model.x_high) :] *= random.random() < 0.5
    return model


def market(random):
    """Three sellers meet a demand that the leader moves, and the dearest has no limit."""
    A = np.array([[1, 1, 1], random.integers(-1, 3, 3) * [1, 1, 0]])
    moves = [1, -1] if random.random() < 0.7 else [1, 0]
    more = {"B": [moves, [0, random.random() < 0.2]], "p": random.integers(-6, 7, 2)}
    if random.random() < 0.7:
        more |= {"s": np.array(moves) * random.choice([1, 1, -1]), "r": random.integers(-1, 2)}
    if random.random() < 0.4:
        more |= {"q": random.integers(-3, 4, 3)}
    high, c = np.r_[random.integers(1, 5, 2), np.inf], np.r_[random.integers(1, 6, 2), 9]
    b, x_high = np.r_[random.integers(4, 8), random.integers(1, 6)], random.integers(1, 4, 2)
    equal = np.array([True, False])
    return Model(x_high, np.zeros(2, bool), np.zeros(3), high, A, b, equal, c, more)


FAMILIES = (continuous, binary, opposed, priced, market, quadratic)


def drawn(seed):
    """A model, and a problem's document that spells it. Its F is `money` times the model's."""
    random = np.random.default_rng(seed)
    model = FAMILIES[seed % len(FAMILIES)](random)
    return model, *spelt(model, random)


def spelt(model, random):
    (m, n), k = model.A.shape, len(model.x_high)
    rescaled = random.random() < 0.4

    def units(count, most):
        return 10.0 ** (random.integers(-most, most + 1, count) * rescaled)

    x_unit, y_unit, row_unit = np.where(model.integer, 1, units(k, 2)), units(n, 2), units(m, 2)
    money, cost_unit = units(2, 4).tolist()
    x = [f"(x{j} * {unit})" for j, unit in enumerate(x_unit)]
    y = [f"(y{j} * {unit})" for j, unit in enumerate(y_unit)]

    def total(values, *factors):
        names = [" * ".join(each) for each in itertools.product(*factors)]
        terms = [f"{v} * {name}" for v, name in zip(np.ravel(values), names, strict=True) if v]
        return f"({' + '.join(terms) or 0})"

    variables, rows = {}, {}
    for j in range(n):
        ends = {"min": model.low[j] / y_unit[j], "max": model.high[j] / y_unit[j]}
        variables[f"y{j}"] = {key: end for key, end in ends.items() if np.isfinite(end)}
        for key, relation in (("min", ">="), ("max", "<=")):
            if key in variables[f"y{j}"] and random.random() < 0.2:
                rows[f"{key}{j}"] = f"y{j} {relation} {variables[f'y{j}'].pop(key)}"
    reads = bool(model.r or model.s.any())
    for i in range(m):
        left = f"{row_unit[i]} * ({total(model.A[i], y)} + {total(model.T[i], y, x)} + 0 * y0)"
        right = f"{row_unit[i]} * ({model.b[i]} + {total(model.B[i], x)})"
        other = random.random() < 0.3
        if model.equal[i] and other and reads and not i:
            rows["r0"] = f"{right} <= {left} <= {right}"
        elif model.equal[i] and other:
            rows[f"r{i}"], rows[f"s{i}"] = f"{left} <= {right}", f"{left} >= {right}"
        elif other and np.abs(model.B[i]).max() < 1e5:
            variables[f"slack{i}"], rows[f"r{i}"] = {"min": 0}, f"{left} + slack{i} == {right}"
        else:
            rows[f"r{i}"] = f"{left} {'==' if model.equal[i] else '<='} {right}"
    sense, leader_sense = random.choice([1, -1], 2)
    f = f"{total(model.c, y)} + {total(model.C, y, x)} + {total(model.Q / 2, y, y)} + 0 * y0"
    F = f"{total(model.p, x)} + {total(model.q, y)} + 0 * x0"
    F += f" + {total(model.R - model.share * model.C.T, x, y)}"
    if reads:
        F += f" + ({model.r} + {total(model.s, x)}) * dual(r0) * {sense * row_unit[0] / cost_unit}"
    leader = {}
    for j, high in enumerate(model.x_high / x_unit):
        leader[f"x{j}"] = {"min": 0, "integer": bool(model.integer[j])}
        leader[f"x{j}"] |= {"max": high} if np.isfinite(high) else {}
    words, names = {1: "minimize", -1: "maximize"}, list(rows)
    document = {
        "upper": {
            "variables": leader,
            words[leader_sense]: f"{leader_sense * money} * ({F})",
            "constraints": [
                f"{total(row, x + y)} + 0 * x0 <= {side}"
                for row, side in zip(model.G, model.g, strict=True)
            ],
        },
        "lower": {
            "variables": variables,
            words[sense]: f"{sense * cost_unit} * ({f})",
            "constraints": {names[at]: rows[names[at]] for at in random.permutation(len(names))},
        },
    }
    return document, leader_sense * money


def enumerated(model):
    """The least F: infinity if there is no point, and minus infinity if there is no limit.

    An optimal reply has multipliers on some linearly independent set of tight rows. So this takes
    each value of the integers with each such set, and solves the linear program that is left.
    """
    ranges = [
        range(int(h) + 1) if i else [0] for h, i in zip(model.x_high, model.integer, strict=True)
    ]
    return min(
        min(_over_bases(model, np.array(x, float)), default=math.inf)
        for x in itertools.product(*ranges)
    )


def _over_bases(model, whole):
    n, free, eye = len(model.c), ~model.integer, np.eye(len(model.c))
    finite = np.isfinite(np.r_[model.b, model.low, model.high])
    A = np.vstack([model.A + model.T @ whole, -eye, eye])[finite]
    b = np.r_[model.b + model.B @ whole, -model.low, model.high][finite]
    B = np.vstack([model.B, np.zeros((2 * n, len(free)))])[finite][:, free]
    equal = np.r_[model.equal, np.zeros(2 * n, bool)][finite]
    c, C, k = model.c + model.C @ whole, model.C[:, free], int(free.sum())
    steady, equations = not (C.any() or model.Q.any()), np.flatnonzero(equal)
    rank = np.linalg.matrix_rank(A[equal]) if equal.any() else 0

    # The columns are the continuous x, y and the multipliers. With complementarity, the payments
    # are the dual objective less the fixed costs.
    lp, fixed = LP(), model.p @ whole
    endless = lp.infinity()
    cost = np.r_[model.p[free], model.q + whole @ model.R + model.share * model.c, model.share * b]
    for column, high in enumerate(np.r_[model.x_high[free], np.full(n + len(b), np.inf)]):
        lp.addCol([], cost[column], 0 if column < k else -endless, min(high, endless))
    leader = model.G[:, np.r_[free, np.ones(n, bool)]], model.g - model.G[:, : len(free)] @ whole
    stationary = np.c_[C, model.Q, A.T], -c
    for rows, sides, equation in ((np.c_[-B, A], b, 0), (*leader, 0), (*stationary, 1)):
        for row, side in zip(rows, sides, strict=True):
            entries = [(at, value) for at, value in enumerate(row.tolist()) if value]
            lp.addRow(entries, side if equation else -endless, side)

    for size in range(n - rank + 1):
        for chosen in itertools.combinations(np.flatnonzero(~equal), size):
            tight, dual = np.r_[equations, chosen].astype(int), 0.0
            if size and np.linalg.matrix_rank(A[tight]) < rank + size:
                continue
            if steady:
                mu = np.linalg.lstsq(A[tight].T, -c, rcond=None)[0]
                if np.abs(A[tight].T @ mu + c).max() > 1e-9 or (mu[len(equations) :] < -1e-9).any():
                    continue
                dual = -mu[tight == 0].sum()
            for row, side in enumerate(b):
                lp.chgSide(row, side if row in tight else -endless, side)
                lp.chgBound(k + n + row, -endless * equal[row], endless * (row in tight))
            for column, value in enumerate((model.p + dual * model.s)[free]):
                lp.chgObj(column, value)
            value = lp.solve()
            if lp.isOptimal():
                yield value + fixed + dual * (model.r + model.s @ whole)
            elif lp.getDualRay() is None:
                assert lp.getPrimalRay() is not None
                yield -math.inf


def solve_linearly(problem, **settings):
    """With the linear route first, since the smallest models would not reach it."""
    routes = sorted(auto.AUTO, key=lambda route: route.kind != "linear follower")
    with mock.patch.object(auto, "AUTO", tuple(routes)):
        return bilevel_cli.solve(problem, **settings)


def disagreement(result, expected, money):
    """None if the result is the enumeration's; else whether it is "false" or merely "short"."""
    F, bound = (None if v is None else v / money for v in (result.upper_objective, result.bound))
    if result.status == "infeasible":
        return None if expected == math.inf else "false"
    found = result.status in ("optimal", "feasible")
    if expected == math.inf:
        return "false" if found else "short"
    if expected == -math.inf:
        return (
            "false" if bound is not None else None if result.details.get("unbounded") else "short"
        )
    room = 1e-6 * (1 + abs(expected))
    if (found and F < expected - 10 * room) or (bound is not None and bound > expected + room):
        return "false"
    return None if result.status == "optimal" and F < expected + 200 * room else "short"
