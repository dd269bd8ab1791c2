"""A smooth follower's derivatives at a point. Those of a linear or quadratic program come from its
matrices, so that CasADi is imported only for the others."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..classes import dataclass
from ..model.graph import LEADER, Array
from ..model.matrices import follower_at
from ..model.problem import Problem
from ..model.structure import structure
from ..numerics.definite import is_semidefinite
from ..numerics.triplets import Matrix, components, totals
from ..numerics.uneven import uneven

if TYPE_CHECKING:
    from ..model.model import Model
    from ..numerics.buffers import Buffered

# A row or a bound is tight within this many tolerances, and this share of its terms.
TIGHT, TIGHT_SHARE = 10, 1e-9
# The step, as a share of 1 + |z|, that shows how large the gradient's terms are.
PROBE = 1e-6


@dataclass(frozen=True, eq=False)
class Tangent:
    """f's `gradient` and the slopes of the `rows`, g and then h, at `y`.

    `sizes` is about how large each element of the gradient would be if its terms did not cancel.
    `curvature` gives the Lagrangian's Hessian for some multipliers. The tangent is `exact` for a
    program with linear rows and an objective of degree 2 at most.
    """

    problem: Problem
    y: Array
    gradient: Array
    sizes: Array
    rows: Matrix
    slack: Array
    curvature: Callable[[Array], Matrix]
    exact: bool

    @cached_property
    def equal(self) -> Array:
        return np.arange(len(self.slack)) >= self.problem.lower.inequalities.size

    def tight(self, tolerance: float) -> tuple[Array, Array, Array]:
        """Which rows, lower bounds and upper bounds hold with equality."""
        lower, y, near = self.problem.lower, self.y, TIGHT * tolerance
        rows = self.equal | (self.slack <= near + TIGHT_SHARE * (abs(self.rows) @ np.abs(y)))
        room = near * np.minimum(1, lower.max - lower.min) + TIGHT_SHARE * np.abs(y)
        return rows, y - lower.min <= room, lower.max - y <= room

    @cached_property
    def blocks(self) -> Array:
        """A number for each variable, the same for those that rows join."""
        rows = self.rows
        return components(rows.columns, rows.columns[rows.starts[rows.rows]], len(self.y))

    @cached_property
    def units(self) -> Array:
        """For each variable, a typical size of the gradient in its block: the geometric mean, which
        one huge penalty moves little."""
        counted, count = self.sizes > 0, len(self.y)
        logs = totals(self.blocks[counted], np.log(self.sizes[counted]), count)
        return np.exp(logs / np.maximum(totals(self.blocks, counted * 1.0, count), 1))[self.blocks]


def is_smooth(problem: Problem) -> bool:
    facts = structure(problem)
    return not (facts.follower_kinks or facts.follower_norms or facts.follower_jumps)


def is_convex_at(problem: Problem, x: Array) -> bool:
    facts = structure(problem)
    if problem.lower.integer.any() or facts.follower_linear:
        return not problem.lower.integer.any()
    if program := follower_at(problem, x):
        return is_semidefinite(
            program.hessian.rows, program.hessian.columns, program.hessian.values
        )
    return facts.follower_convex_at(x)


def tangent_at(problem: Problem, x: Array, y: Array) -> Tangent | None:
    """None where a derivative is not finite."""
    step_x, step_y = (
        PROBE * (1 + np.abs(z)) * (1 + uneven(len(z), draw)) for draw, z in enumerate((x, y))
    )
    step_x *= ~problem.upper.integer * bool(problem.lower.objective.depends & LEADER)
    program = follower_at(problem, x)
    if program is None:
        slopes = _Slopes(problem)
        beside = [
            slopes(x + step_x, y)[0],
            *(slopes(x, y + sign * step_y)[0] for sign in (1, -1)),
        ]
        gradient, rows, slack = slopes(x, y)
    else:
        moved = (follower_at(problem, x + step_x) if step_x.any() else None) or program
        gradient = program.cost + program.hessian @ y
        beside = [moved.cost + moved.hessian @ y, gradient + abs(program.hessian) @ step_y]
        rows, slack = program.rows, program.sides - program.rows @ y
    if not all(np.isfinite(each).all() for each in (gradient, rows.values, slack)):
        return None
    change = np.nan_to_num(np.abs(np.array(beside) - gradient), posinf=0).max(axis=0)

    def curvature(multipliers: Array) -> Matrix:
        return program.hessian if program else slopes.curvature(x, y, multipliers)

    sizes = np.abs(gradient) + change / PROBE
    return Tangent(problem, y, gradient, sizes, rows, slack, curvature, program is not None)


class _Slopes:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.first = problem, problem.compiled(_first_order)

    def __call__(self, x: Array, y: Array) -> tuple[Array, Matrix, Array]:
        gradient, slopes, values = self.first(x, y)
        rows = Matrix.of(*self.first.pattern(1), slopes, (len(values), len(y)))
        return gradient.copy(), rows, -values

    def curvature(self, x: Array, y: Array, multipliers: Array) -> Matrix:
        second = self.problem.compiled(_second_order)
        (values,) = second(x, y, multipliers)
        return Matrix.of(*second.pattern(0), values, (len(y), len(y)))


def _first_order(model: Model) -> Buffered:
    import casadi as ca

    from ..numerics.jacobian import sparse_jacobian

    rows, gradient = ca.vertcat(model.g, model.h), ca.densify(ca.gradient(model.f, model.y))
    outputs = [gradient, sparse_jacobian(rows, model.y), ca.densify(rows)]
    return model.function([model.x, model.y], outputs)


def _second_order(model: Model) -> Buffered:
    import casadi as ca

    from ..numerics.jacobian import sparse_jacobian

    rows = ca.vertcat(model.g, model.h)
    multipliers = model.symbol("multipliers", rows.numel())
    gradient = ca.gradient(model.f + ca.dot(multipliers, rows), model.y)
    return model.function([model.x, model.y, multipliers], [sparse_jacobian(gradient, model.y)])
