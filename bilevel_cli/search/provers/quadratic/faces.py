"""A model with so few constraints that every face of its KKT conditions can be visited.

That takes less time than setting up a solver, and F need not be convex.
"""

from __future__ import annotations

import math

import numpy as np

from ....model.graph import Array
from ....model.problem import Level, Problem
from ....numerics import faces
from ...stage import Stage, Turn
from .conditions import Conditions, is_quadratic

SOURCE = "enumeration of the follower's active sets"
MOST_VARIABLES = MOST_PAIRS = 8
# The faces that a model may be expected to have, and those that are visited before giving up.
EXPECTED, VISITED = 250, 1000
# Multiplying out leaves too few digits of the small terms beside a number past this.
LARGEST = 1e9


def _inequalities(level: Level) -> int:
    return level.inequalities.size + int(np.isfinite([level.min, level.max]).sum())


class Faces(Stage):
    @classmethod
    def applies(cls, problem: Problem) -> bool:
        upper, lower = problem.upper, problem.lower
        if upper.size + lower.size > MOST_VARIABLES or (pairs := _inequalities(lower)) > MOST_PAIRS:
            return False
        rows = pairs + _inequalities(upper)
        expected = 2**pairs * sum(math.comb(rows, count) for count in range(upper.size + 1))
        return expected <= EXPECTED and is_quadratic(problem)

    def run(self, turn: Turn) -> bool:
        conditions = Conditions(self.problem)
        quadratic, (equalities, inequalities) = _objective(conditions), _rows(conditions)
        rows = np.vstack([equalities, inequalities])
        least, _ = least_point(
            quadratic, rows, len(equalities), conditions.pairs, conditions.primal
        )
        if least is not None:  # Otherwise the next route explains why there is no point.
            x, y = np.split(least.point[: conditions.primal], [conditions.split])
            self.ledger.offer(x, y, SOURCE)
            self.ledger.prove(min(least.value, self.problem.values(x, y).F), SOURCE)
        return False


def least_point(
    quadratic: Array, rows: Array, equalities: int, pairs: int, seen: int
) -> tuple[faces.Least | None, int]:
    """The least point, if there is one that rounding cannot have made; and the faces that deciding
    so took. The rows begin with the equalities, the pairs' slacks and the pairs' multipliers."""
    if max(np.abs(rows).max(initial=0), np.abs(quadratic).max()) > LARGEST:
        return None, 0
    paired = [(k, k + pairs) for k in range(equalities, equalities + pairs)]
    search = faces.Faces(quadratic, rows, equalities, paired, seen, VISITED)
    try:
        least = search.least()
    except faces.Undecided:
        return None, 0
    return least if least and np.abs(least.point).max() <= LARGEST else None, VISITED - search.left


def _objective(conditions: Conditions) -> Array:
    """The matrix of F in (1, z)."""
    program = conditions.program
    matrix = np.empty((1 + len(program.cost),) * 2)
    matrix[0, 0], matrix[1:, 1:] = conditions.constant, program.hessian.dense() / 2
    matrix[0, 1:] = matrix[1:, 0] = program.cost / 2
    return matrix


def _rows(conditions: Conditions) -> tuple[Array, Array]:
    """In (1, z): the equalities; and the pairs' slacks, their multipliers and the leader's
    inequalities, each of which is at most zero."""
    program, split, own = conditions.program, conditions.split, conditions.g.size
    rows = np.column_stack([-program.ceilings, program.rows.dense()])
    equal, units = np.isfinite(program.floors), np.eye(rows.shape[1])

    def bounds(at: Array, signs: Array | float, ends: Array) -> Array:
        return ((units[1 + at].T - np.outer(units[0], ends)) * signs).T

    below, above = (np.isfinite(ends[:split]).nonzero()[0] for ends in (program.low, program.high))
    inequalities = [
        rows[:own],
        bounds(conditions.bounded, conditions.signs, conditions.ends),
        -units[1 + conditions.primal :][: conditions.pairs],
        rows[~equal][own:],
        bounds(below, -1.0, program.low[below]),
        bounds(above, 1.0, program.high[above]),
    ]
    return rows[equal], np.vstack(inequalities)
