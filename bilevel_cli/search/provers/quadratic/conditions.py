"""The KKT conditions of a follower with a quadratic f and linear constraints, as matrices."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ....model.graph import Array
from ....model.matrices import matrices
from ....model.polynomials import Polynomials
from ....model.problem import Problem
from ....numerics.convex_quadratic import QuadraticProgram
from ....numerics.triplets import Matrix, totals


def is_quadratic(problem: Problem) -> bool:
    """Whether a model is continuous, with linear constraints and objectives of degree 2 at most."""
    if problem.has_integers or not problem.is_plain:
        return False
    found = matrices(problem)
    rows = (found.G, found.H, found.g, found.h)
    return bool(found.F and found.f) and all(each and each.is_linear for each in rows)


def hessian_of(function: Polynomials, width: int) -> Matrix:
    _, first, second, values = function.products
    return Matrix.of(np.r_[first, second], np.r_[second, first], np.tile(values, 2), (width, width))


def _slopes(function: Polynomials, width: int) -> Array:
    return totals(function.linear.columns, function.linear.values, width)


class Conditions:
    """The program's variables are x, y, and the multipliers of g, of y's finite bounds and of h.

    Pair k is the k-th of those multipliers, and the slack of its row or bound.
    """

    def __init__(self, problem: Problem) -> None:
        upper, lower, found = problem.upper, problem.lower, matrices(problem)
        F, G, H, f, g, h = found.F, found.G, found.H, found.f, found.g, found.h
        assert F and G and H and f and g and h
        self.split, self.primal, self.g = upper.size, upper.size + lower.size, g
        below, above = (
            np.flatnonzero(np.isfinite(lower.min)),
            np.flatnonzero(np.isfinite(lower.max)),
        )
        self.bounded = upper.size + np.r_[below, above]
        self.ends = np.r_[lower.min[below], lower.max[above]]
        self.signs = np.repeat([-1.0, 1.0], [len(below), len(above)])
        count = len(self.ends)
        bounds = Matrix(np.arange(count), self.bounded, self.signs, (count, self.primal))
        normals = Matrix.stacked([g.linear, bounds, h.linear])
        self.pairs, width = g.size + count, self.primal + normals.shape[0]

        curvature = hessian_of(f, self.primal)
        gradient = Matrix.of(
            np.r_[curvature.rows, normals.columns],
            np.r_[curvature.columns, self.primal + normals.rows],
            np.r_[curvature.values, normals.values],
            (self.primal, width),
        ).take(np.arange(self.split, self.primal))
        functions = (g, G, h, H)
        sides = -np.concatenate(
            [*(each.constant for each in functions), _slopes(f, self.primal)[self.split :]]
        )
        self.constant = float(F.constant[0])
        self.program = QuadraticProgram(
            cost=_slopes(F, width),
            hessian=hessian_of(F, width),
            rows=Matrix.stacked([*(each.linear for each in functions), gradient]),
            floors=np.where(np.arange(len(sides)) < g.size + G.size, -np.inf, sides),
            ceilings=sides,
            low=np.r_[upper.min, lower.min, np.zeros(self.pairs), np.full(h.size, -np.inf)],
            high=np.r_[upper.max, lower.max, np.full(normals.shape[0], np.inf)],
        )

    def slacks(self, point: Array) -> Array:
        return np.r_[-self.g(point), self.signs * (self.ends - point[self.bounded])]

    def multipliers(self, point: Array) -> Array:
        return point[self.primal : self.primal + self.pairs]

    def on_branch(self, tight: Array) -> QuadraticProgram:
        """With no slack in the pairs that are `tight`, and no multiplier in the others."""
        program = self.program
        floors, low, high = program.floors.copy(), program.low.copy(), program.high.copy()
        rows, held = np.flatnonzero(tight[: self.g.size]), tight[self.g.size :]
        floors[rows] = program.ceilings[rows]
        low[self.bounded[held]] = high[self.bounded[held]] = self.ends[held]
        high[self.primal + np.flatnonzero(~tight)] = 0.0
        return replace(program, floors=floors, low=low, high=high)

    def snapped(self, point: Array, tight: Array) -> tuple[Array, Array]:
        """x and y, exactly on the bounds that are `tight`."""
        both, held = point[: self.primal].copy(), tight[self.g.size :]
        both[self.bounded[held]] = self.ends[held]
        return both[: self.split], both[self.split :]
