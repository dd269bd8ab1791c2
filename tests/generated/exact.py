"""Small bilevel models with rational data, and their exact optima. No code of the product's."""

import itertools
import math
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np


@dataclass
class Variable:
    """Either bound may be None. Rows must then keep the variable bounded."""

    leader: bool
    low: int | None
    high: int | None
    integer: bool = False


@dataclass
class Row:
    """`terms <= 0`, or `== 0`. `switch` is the variable that carries a big-M, if one does."""

    leader: bool
    terms: dict
    equality: bool = False
    switch: int | None = None


@dataclass
class Model:
    """Both levels minimise. A polynomial maps a sorted tuple of variables to its coefficient."""

    variables: list
    F: dict
    f: dict
    rows: list = field(default_factory=list)

    def where(self, **wanted):
        return [
            j
            for j, each in enumerate(self.variables)
            if all(getattr(each, key) == value for key, value in wanted.items())
        ]

    def inequalities(self, follower_only=False):
        """Whole-number rows (a, b) that read a z <= b, the bounds among them."""
        size, found = len(self.variables), []
        for row in self.rows:
            if not (follower_only and row.leader):
                a, b = [row.terms.get((j,), 0) for j in range(size)], -row.terms.get((), 0)
                found += [(a, b), ([-each for each in a], -b)][: 1 + row.equality]
        for j, each in enumerate(self.variables):
            for sign, end in ((-1, each.low), (1, each.high)):
                if end is not None and not each.integer and not (follower_only and each.leader):
                    found.append(([sign * (k == j) for k in range(size)], sign * end))
        a, b = zip(*found, strict=True) if found else ([[0] * size], [0])
        return np.array(a, dtype=object), np.array(b, dtype=object)


def value(polynomial, point):
    return sum(c * math.prod(point[j] for j in monomial) for monomial, c in polynomial.items())


def assignments(model, indices):
    ranges = (range(model.variables[j].low, model.variables[j].high + 1) for j in indices)
    return [dict(zip(indices, each, strict=True)) for each in itertools.product(*ranges)]


def vertices(a, b, free, settings):
    """Every vertex in the `free` variables of a z <= b, at each setting of the others.

    Cramer's rule runs in whole numbers. The determinants are small enough to round exactly.
    """
    held = list(settings[0])
    scale = math.lcm(*(Fraction(v).denominator for each in settings for v in each.values()))
    fixed = np.array([[int(scale * each[j]) for j in held] for each in settings], dtype=object)
    sides = scale * b[:, None] - (a[:, held] @ fixed.T if held else np.zeros((1, 1), dtype=object))
    if not free:
        return [each for each, side in zip(settings, sides.T, strict=True) if (side >= 0).all()]
    bases = np.array(list(itertools.combinations(range(len(a)), len(free))))
    squares = a[:, free].astype(float)[bases]
    determinants = np.abs(np.round(np.linalg.det(squares)))
    bases, squares, determinants = (v[determinants > 0] for v in (bases, squares, determinants))
    adjugates = np.round(np.linalg.inv(squares) * determinants[:, None, None])
    determinants = determinants.astype(int).astype(object)
    tops = adjugates.astype(int).astype(object) @ sides[bases]
    inside = (a[:, free] @ tops <= determinants[:, None, None] * sides).all(axis=1)
    found = {
        (k, *(Fraction(top, scale * determinants[basis]) for top in tops[basis, :, k]))
        for basis, k in zip(*np.nonzero(inside), strict=True)
    }
    return [settings[k] | dict(zip(free, point, strict=True)) for k, *point in sorted(found)]


def linear_optimum(model):
    """The least F, or None. An optimum lies at a vertex of both levels' rows, so long as the
    leader is all integer or the follower all continuous."""
    leader, own = model.where(leader=True), model.where(leader=False, integer=False)
    choices = assignments(model, model.where(leader=False, integer=True))
    follower, optima = model.inequalities(follower_only=True), {}
    settings = assignments(model, model.where(integer=True))
    points = vertices(*model.inequalities(), model.where(integer=False), settings)
    for point in sorted(points, key=lambda each: value(model.F, each)):
        x = {j: point[j] for j in leader}
        if (key := tuple(x.values())) not in optima:
            replies = vertices(*follower, own, [x | each for each in choices])
            optima[key] = min(value(model.f, each) for each in replies)
        if value(model.f, point) == optima[key]:
            return value(model.F, point)
    return None


def solved(matrix, side):
    """The solution of a square system in fractions; None if it is singular."""
    rows = [[*map(Fraction, row), Fraction(end)] for row, end in zip(matrix, side, strict=True)]
    for k in range(len(rows)):
        pivot = next((i for i in range(k, len(rows)) if rows[i][k]), None)
        if pivot is None:
            return None
        rows[k], rows[pivot] = rows[pivot], rows[k]
        rows[k] = [each / rows[k][k] for each in rows[k]]
        for i, row in enumerate(rows):
            if i != k and row[k]:
                rows[i] = [p - row[k] * q for p, q in zip(row, rows[k], strict=True)]
    return [row[-1] for row in rows]


def least_on_piece(model, ends, signs):
    """The least F along the line through two points at which variable 0 is 0 and 1, where every
    row holds and each of `signs`, given at both points, is at most zero. None if nowhere."""
    a, b = model.inequalities()
    at = [np.array([end[j] for j in range(len(model.variables))], dtype=object) for end in ends]
    low, high = -math.inf, math.inf
    for first, second in [*zip(a @ at[0] - b, a @ at[1] - b, strict=True), *signs]:
        if first == second and first > 0:
            return None
        if first != second:
            root = Fraction(first) / (first - second)
            low, high = (low, min(high, root)) if second > first else (max(low, root), high)
    if low > high:
        return None

    def along(t):
        return value(model.F, at[0] + t * (at[1] - at[0]))

    curvature, trials = along(1) + along(-1) - 2 * along(0), [low, high]
    if curvature > 0:
        trials.append(min(max(Fraction(along(-1) - along(1)) / (2 * curvature), low), high))
    return min(map(along, trials))


def _least(values):
    return min((each for each in values if each is not None), default=None)


def convex_optimum(model):
    """For a strictly convex quadratic follower, and a leader whose only continuous variable is
    the first. On each set of active rows, the reply and its multipliers are affine in that."""
    own, (a, b) = model.where(leader=False), model.inequalities(follower_only=True)
    zero = dict.fromkeys(own, 0)
    hessian = [[model.f.get(tuple(sorted((i, j))), 0) * (1 + (i == j)) for j in own] for i in own]

    def stationary(x, active):
        point = np.array([(x | zero)[j] for j in range(len(model.variables))], dtype=object)
        slopes = [
            Fraction(value(model.f, x | zero | {j: 1}) - value(model.f, x | zero | {j: -1})) / 2
            for j in own
        ]
        rows = a[list(active)][:, own]
        matrix = [[*h, *column] for h, column in zip(hessian, rows.T, strict=True)]
        matrix += [[*row, *[0] * len(active)] for row in rows]
        return solved(matrix, [*(-each for each in slopes), *(b - a @ point)[list(active)]])

    def piece(setting, active):
        xs = [setting | {0: t} for t in (0, 1)]
        found = [stationary(x, active) for x in xs]
        if None in found:
            return None
        ends = [x | dict(zip(own, each, strict=False)) for x, each in zip(xs, found, strict=True)]
        signs = [(-p, -q) for p, q in zip(*(each[len(own) :] for each in found), strict=True)]
        return least_on_piece(model, ends, signs)

    return _least(
        piece(setting, active)
        for setting in assignments(model, model.where(integer=True))
        for count in range(len(own) + 1)
        for active in itertools.combinations(range(len(a)), count)
    )


def concave_optimum(model):
    """For a follower that is a sum of concave terms, each in one variable and between its bounds
    alone. Each variable is at the end that is no worse than the other."""
    own = model.where(leader=False)
    bounds = [(model.variables[j].low, model.variables[j].high) for j in own]

    def piece(setting, corner):
        ends = [setting | {0: t} | dict(zip(own, corner, strict=True)) for t in (0, 1)]
        signs = [
            [value(model.f, end) - value(model.f, end | {j: sum(pair) - end[j]}) for end in ends]
            for j, pair in zip(own, bounds, strict=True)
        ]
        return least_on_piece(model, ends, signs)

    return _least(
        piece(setting, corner)
        for setting in assignments(model, model.where(integer=True))
        for corner in itertools.product(*bounds)
    )
