"""Seeded small models with an integer follower, and their answers by enumeration in NumPy."""

import itertools
import math
from dataclasses import dataclass, field

import numpy as np

import bilevel_cli

KINDS = (
    "pure",
    "mixed",
    "families",
    "prices",
    "pessimistic",
    "units",
    "switches",
    "continuous",
    "interdiction",
    "tiers",
)
EPS = 1e-9


@dataclass
class Model:
    """Rows are (a, b, side, equality) for a x + b y <= side. Each objective is (c, d, Q), for
    c x + d y + x Q y. A switch (j, i, on, side, M) says that y[j] <= side unless x[i] is not `on`.
    """

    x_high: np.ndarray
    y_high: np.ndarray
    x_whole: np.ndarray
    y_whole: np.ndarray
    F: tuple
    f: tuple
    leader: list = field(default_factory=list)
    follower: list = field(default_factory=list)
    switches: list = field(default_factory=list)
    pessimistic: bool = False
    x_low: float = 0
    y_low: float = 0

    def candidates(self, x):
        """Every whole y, with its continuous part at each vertex of both levels' rows."""
        whole, free = np.flatnonzero(self.y_whole), np.flatnonzero(~self.y_whole)
        ranges = [np.arange(self.y_low, self.y_high[j] + 1) for j in whole]
        grid = np.zeros((math.prod(map(len, ranges)), len(self.y_high)))
        grid[:, whole] = list(itertools.product(*ranges))
        unit = np.eye(len(self.y_high))
        planes = [(b, side - a @ x) for a, b, side, _ in self.follower + self.leader]
        planes += [(unit[j], end) for j in free for end in (self.y_low, self.y_high[j])]
        planes += [(unit[j], side) for j, _, _, side, _ in self.switches]
        planes = [each for each in planes if each[0][free].any() and each[1] < np.inf]
        found = [] if len(free) else [grid]
        for chosen in itertools.combinations(planes, len(free)) if len(free) else ():
            rows, sides = map(np.array, zip(*chosen, strict=True))
            if abs(np.linalg.det(rows[:, free])) > EPS:
                found.append(grid.copy())
                found[-1][:, free] = np.linalg.solve(rows[:, free], (sides - grid @ rows.T).T).T
        return np.concatenate(found)

    def value(self, x):
        """The leader's objective at x, or infinity."""
        ys = self.candidates(x)
        kept = ((ys >= self.y_low - EPS) & (ys <= self.y_high + EPS)).all(axis=1)
        for j, i, on, side, _ in self.switches:
            kept &= (ys[:, j] <= side + EPS) | (x[i] != on)
        ys = ys[kept & _meets(self.follower, x, ys)]
        if not len(ys):
            return math.inf
        costs = ys @ (self.f[1] + x @ self.f[2])
        ys = ys[costs <= costs.min() + EPS + 1e-15 * abs(costs.min())]
        met, F = _meets(self.leader, x, ys), self.F[0] @ x + ys @ (self.F[1] + x @ self.F[2])
        if self.pessimistic:
            return F.max() if met.all() else math.inf
        return F[met].min(initial=math.inf)

    def least(self):
        """The optimum; with a continuous x, the best on a grid and just beside it."""
        axes = [
            np.arange(self.x_low, high + 1)
            if whole
            else np.clip(
                np.add.outer(np.arange(self.x_low, high + 0.1, 1 / 6), [-1e-6, 0, 1e-6]),
                self.x_low,
                high,
            ).ravel()
            for high, whole in zip(self.x_high, self.x_whole, strict=True)
        ]
        return min(self.value(np.array(x, float)) for x in itertools.product(*axes))


def _meets(rows, x, ys):
    met = np.ones(len(ys), bool)
    for a, b, side, equality in rows:
        excess = a @ x + ys @ b - side
        met &= (np.abs(excess) if equality else excess) <= EPS
    return met


def drawn(kind, random):
    if kind == "interdiction":
        return _interdiction(random)
    if kind == "families" and random.random() < 0.5:
        return _menus(random)
    twists = {kind} | {each for each in ("mixed", "prices") if random.random() < 0.25}
    if kind == "pure":
        twists = set()
    elif kind in ("families", "continuous") and random.random() < 0.2:
        twists.add("pessimistic")
    nx, ny = random.integers(1, 3 if kind == "continuous" else 4), random.integers(1, 4)
    loose = random.integers(1, 3) * ("mixed" in twists)
    ny += loose + (kind == "families")
    grain = random.choice([1, 1, 0.5, 0.1])

    def numbers(*shape, most=6, zeros=0.25):
        values = random.integers(-most, most + 1, shape) * (random.random(shape) > zeros)
        return np.round(values * grain, 1)

    low = -1 if random.random() < 0.15 and kind != "switches" else 0
    x_high, y_high = random.integers(1, 4, nx) * 1.0, random.integers(1, 4, ny) * 1.0
    x_high[: nx * (kind == "switches")] = 1
    x_whole, y_whole = np.arange(nx) >= (kind == "continuous"), np.arange(ny) >= loose
    prices = numbers(nx, ny, most=3, zeros=0.6) * ("prices" in twists)
    F = numbers(nx), numbers(ny, zeros=0.1), prices * random.choice([-1, 0, 1])
    f = np.zeros(nx), numbers(ny, most=2 if "pessimistic" in twists else 6), prices
    model = Model(x_high, y_high, x_whole, y_whole, F, f, x_low=low, y_low=low)
    model.pessimistic = "pessimistic" in twists
    owner = random.integers(0, 3, ny) * (kind == "families")
    x, y = (random.integers(low, high + 1) for high in (x_high, y_high))
    for rows, count in (
        (model.follower, random.integers(1, 5)),
        (model.leader, random.integers(3)),
    ):
        for _ in range(count):
            a, b = numbers(nx), numbers(ny)
            b *= owner == random.choice(owner) if rows is model.follower else random.random() < 0.7
            equality = random.random() < 0.1
            spare = 0 if equality else grain * random.integers(-1, 9)
            if a.any() or b.any():
                rows.append((a, b, round(a @ x + b @ y + spare, 1), equality))
    if kind == "switches":
        for j in random.choice(ny, random.integers(1, 3)):
            size = 10.0 ** random.integers(5, 13)
            side = random.choice([0, 0, 1, 1.3])
            model.switches.append((j, random.integers(nx), random.integers(2), side, size))
            if not y_whole[j] and not prices[:, j].any() and random.random() < 0.7:
                y_high[j], f[1][j] = np.inf, abs(f[1][j]) + 1
    if kind == "tiers":
        tier = 10.0 ** random.integers(3, 11)
        if random.random() < 0.5 or loose:
            F[random.integers(2)][-1] *= tier
        else:
            f[1][-1] *= min(tier, 1e8)
    return model


def _menus(random):
    """Two customers who each pick one of n things, which the leader opens or prices."""
    n, priced = random.integers(2, 4), random.random() < 0.5
    none, unit, each = np.zeros(n), np.eye(2 * n), np.tile(np.eye(n), 2)
    sizes = random.integers(1, 4, 2).repeat(n)
    F = random.integers(-1, 4, n) * 1.0, random.integers(-5, 4, 2 * n) * 1.0, -each * sizes * priced
    f = none, random.integers(-4, 1, 2 * n) * random.choice([1, 0.5]), each * priced
    x_high = np.full(n, 4.0 if priced else random.choice([1.0, 1.0, 2.0]))
    model = Model(x_high, np.ones(2 * n), none == 0, np.ones(2 * n, bool), F, f)
    model.pessimistic = random.random() < 0.5
    for customer in np.eye(2).repeat(n, axis=1):
        model.follower.append((none, customer, 1, random.random() < 0.4))
    if not priced or random.random() < 0.2:
        model.follower += [(-each[:, j], unit[j], 0, False) for j in range(2 * n)]
    if random.random() < 0.3:
        model.leader.append((none, unit[0] + unit[n], 1, False))
    return model


def _interdiction(random):
    n, most = random.integers(2, 6), random.choice([1, 1, 1, 2])
    profit = random.integers(1, 9, n) * random.choice([1, 0.1, 2.5])
    none, unit = np.zeros(n), np.eye(n)
    spelling = random.choice(["room", "switch", "keep", "lost", "lost alone", "dent"])
    dents = np.diag(profit) * {"lost": 1, "lost alone": 1, "dent": 0.5}.get(spelling, 0)
    effort = random.integers(0, 3, n) * (random.random() < 0.3)
    F = effort * 1.0, profit.copy(), -dents * (spelling != "lost alone")
    F[1][:] += random.integers(-2, 3, n) * (random.random() < 0.2)
    whole = np.arange(n) >= (random.random() < 0.2)
    model = Model(np.ones(n), np.full(n, most * 1.0), none == 0, whole, F, (none, -profit, dents))
    model.pessimistic = random.random() < 0.2
    for _ in range(random.choice([1, 1, 2])):
        weights = random.integers(-1 if random.random() < 0.1 else 0, 7, n) * 1.0
        model.follower.append((none, weights, weights.sum() * most // 2, False))
    costs = random.integers(1, 5, n) * 1.0
    budget = costs.sum() // 2
    if spelling == "keep":
        model.follower += [(-most * unit[j], unit[j], 0, False) for j in range(n)]
        model.leader.append((-costs, none, -budget, False))
    else:
        model.leader.append((costs, none, budget, random.random() < 0.1))
    if spelling == "room":
        closers = random.integers(n, size=n) if random.random() < 0.3 else range(n)
        model.follower += [(most * unit[i], unit[j], most, False) for j, i in enumerate(closers)]
    if spelling == "switch":
        model.switches = [(j, j, 1, 0, 10.0 ** random.integers(1, 12)) for j in range(n)]
    return model


def written(model, random, units):
    """The model as a file would have it, the unit of each x, and that of F. With `units`, the
    rows, the objectives and the continuous variables each have one of their own."""

    def unit(least=-3, most=5):
        return 10.0 ** random.integers(least, most + 1) if units else 1.0

    x_units, y_units = ([1.0 if w else unit() for w in ws] for ws in (model.x_whole, model.y_whole))
    xs = [f"(x{i} / {each})" for i, each in enumerate(x_units)]
    ys = [f"(y{j} / {each})" for j, each in enumerate(y_units)]
    pairs = [f"{x} * {y}" for x in xs for y in ys]

    def total(factor, *parts):
        terms = zip(np.concatenate([each.ravel() for each in parts]), xs + ys + pairs, strict=False)
        return " + ".join(f"{factor * c:.15g} * {name}" for c, name in terms if c) or f"0 * {ys[0]}"

    def rows(given):
        factors = [unit(-1) for _ in given]
        return [
            f"{total(factor, a, b)} {'==' if equality else '<='} {factor * side:.15g}"
            for factor, (a, b, side, equality) in zip(factors, given, strict=True)
        ]

    def variables(name, low, highs, wholes, sizes):
        return {
            f"{name}{i}": {"min": low * size, "integer": bool(whole)}
            | ({"max": float(high * size)} if high < np.inf else {})
            for i, (high, whole, size) in enumerate(zip(highs, wholes, sizes, strict=True))
        }

    switches = [
        f"{ys[j]} <= {side} + {size} * {f'(1 - x{i})' if on else f'x{i}'}"
        for j, i, on, side, size in model.switches
    ]
    F_unit = unit(0)
    upper = {
        "variables": variables("x", model.x_low, model.x_high, model.x_whole, x_units),
        "minimize": total(F_unit, *model.F),
        "constraints": rows(model.leader),
    } | ({"ties": "pessimistic"} if model.pessimistic else {})
    lower = {
        "variables": variables("y", model.y_low, model.y_high, model.y_whole, y_units),
        "maximize": total(-unit(), *model.f),
        "constraints": rows(model.follower) + switches,
    }
    return {"upper": upper, "lower": lower}, np.array(x_units), F_unit


def instance(seed):
    random, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    model = drawn(kind, random)
    return model, *written(model, random, kind == "units" or random.random() < 0.1)


def verdict(seed, time_limit=20):
    """`agrees`, or what is `false` or left `open` in the result for this seed."""
    model, file, x_units, F_unit = instance(seed)
    result, least = bilevel_cli.solve(file, time_limit=time_limit), F_unit * model.least()
    near = 1e-6 * (F_unit + abs(least)) if least < math.inf else 0
    if result.status == "infeasible":
        return "agrees" if least == math.inf else f"false: infeasible, but {least} is reached"
    if result.bound is not None and result.bound > least + near:
        return f"false: the bound {result.bound} is above {least}"
    if result.status in ("optimal", "feasible"):
        x = np.array([result.point[f"x{i}"] for i in range(len(x_units))]) / x_units
        true, F = F_unit * model.value(x), result.upper_objective
        if not F >= true - 1e-5 * (F_unit + abs(F)):
            return f"false: {result.status} at {F}, where the true value is {true}"
    return "agrees" if result.status == "optimal" else f"open: {result.status}, against {least}"
