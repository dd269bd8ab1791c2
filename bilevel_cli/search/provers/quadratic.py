"""A large model with a convex quadratic F, a quadratic f and linear constraints.

Every optimal reply then meets the follower's KKT conditions, which are linear but for
complementarity. Without it they leave a convex program, whose value bounds F. With one of each
pair held at zero they leave another, whose solution is a point. Where the first solution is
complementary already, as is common when the leader tracks a target, that is the proof.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...follower.reply import best_reply
from ...model.graph import Array
from ...model.matrices import matrices
from ...model.polynomials import Polynomials
from ...model.problem import Problem
from ...numerics.convex_quadratic import QuadraticProgram, solve_quadratic
from ...numerics.definite import is_semidefinite
from ...numerics.triplets import Matrix, totals
from ..ledger import Ledger
from ..stage import Stage, Turn

RELAXATION = "the convex relaxation of the KKT conditions"
BRANCHES = "convex programs on the follower's active sets"
# A smaller model goes straight to branch and bound.
LEAST_VARIABLES = 500
# A slack or a multiplier counts as zero below this share of the largest of its kind.
ZERO = 1e-7


def _hessian(function: Polynomials, width: int) -> Matrix:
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

        curvature = _hessian(f, self.primal)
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
            hessian=_hessian(F, width),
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


def _vanish(values: Array) -> Array:
    return values <= ZERO * max(1.0, values.max(initial=0))


class Quadratic(Stage):
    def __init__(self, ledger: Ledger) -> None:
        super().__init__(ledger)
        self.conditions = Conditions(self.problem)

    @classmethod
    def applies(cls, problem: Problem) -> bool:
        size = problem.upper.size + problem.lower.size
        if size < LEAST_VARIABLES or problem.has_integers or not problem.is_plain:
            return False
        found = matrices(problem)
        if not (found.F and found.f) or found.F.is_linear:
            return False
        if not all(each and each.is_linear for each in (found.G, found.H, found.g, found.h)):
            return False
        hessian = _hessian(found.F, size)
        return is_semidefinite(hessian.rows, hessian.columns, hessian.values)

    def run(self, turn: Turn) -> bool:
        conditions, ledger = self.conditions, self.ledger
        ledger.recognise("a convex quadratic objective over linear KKT conditions")
        if (found := solve_quadratic(conditions.program, turn.clock)) is None:
            return False
        ledger.prove(conditions.constant + conditions.program.bound(*found), RELAXATION)
        point = found[0]
        slacks, multipliers = conditions.slacks(point), conditions.multipliers(point)
        if (_vanish(slacks) | _vanish(multipliers)).all():
            ledger.offer(*conditions.snapped(point, slacks < multipliers), RELAXATION)
        if not ledger.done:
            self._descend(point, turn)
        return False

    def _descend(self, point: Array, turn: Turn) -> None:
        """From the follower's reply to a point's x, cross to a neighbouring branch wherever both
        of a pair vanish, for as long as that gains."""
        conditions, ledger = self.conditions, self.ledger
        x, y = point[: conditions.split], point[conditions.split : conditions.primal]
        reply = best_reply(self.problem, x, y, ledger.request.seed, turn.clock, quick=True)
        if reply.y is None:
            return
        tight, F = _vanish(conditions.slacks(np.r_[x, reply.y])), np.inf
        while not ledger.done:
            branch = conditions.on_branch(tight)
            if (found := solve_quadratic(branch, turn.clock)) is None:
                return
            point, before, F = found[0], F, branch.value(found[0])
            ledger.offer(*conditions.snapped(point, tight), BRANCHES)
            both = _vanish(conditions.slacks(point)) & _vanish(conditions.multipliers(point))
            if not both.any() or before - F < ledger.precision / 10:
                return
            tight = tight ^ both
