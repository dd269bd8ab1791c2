"""A problem's first derivatives at a point, with every constraint scaled to a unit gradient."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from ..classes import dataclass
from ..methods.newton.systems import derivatives
from ..model.graph import Array
from ..model.problem import Level, Problem
from ..numerics.buffers import Buffered

# A constraint is active within this distance of its boundary, plus this share of its variables.
ACTIVE_DISTANCE, ACTIVE_SHARE = 1e-5, 1e-8
# Gradients are also measured up to this far away in each variable. One that is below this share
# of those has vanished: y^2 <= 0 has no usable gradient at y = 1e-6.
PROBE, VANISHING = 0.1, 1e-3


@dataclass(frozen=True)
class Constraints:
    """One level's inequalities and then its equalities, each divided by `scale`.

    `values` is exactly zero where `active`; `normals` has the gradients in (x, y) as its rows.
    """

    level: Level
    inequality: Array
    scale: Array
    values: Array
    normals: Any
    active: Array

    def violated(self, tolerance: float) -> bool:
        """Whether one is missed by more than `tolerance`, and by more than the active distance."""
        return bool((np.abs(self.values * self.scale)[self.active] > tolerance).any())

    def label(self, row: int) -> str:
        count = int(self.inequality.sum())
        if row < count:
            return self.level.inequality_label(row)
        return self.level.equality_label(row - count)


def row_norms(matrix: Any) -> Array:
    return np.sqrt(np.asarray(matrix.power(2).sum(axis=1)).ravel())


def unit_rows(matrix: Any) -> Any:
    """The matrix with each row scaled to length one; a zero row stays."""
    norms = row_norms(matrix)
    return scaled_rows(matrix, 1 / np.where(norms > 0, norms, 1))


def scaled_rows(matrix: Any, factors: Array) -> Any:
    scaled = sparse.csr_matrix(matrix, dtype=float, copy=True)
    scaled.data *= np.repeat(factors, np.diff(scaled.indptr))
    return scaled


def _first_order(problem: Problem) -> Buffered:
    """F, f, the leader's constraints and the follower's, and their Jacobian."""
    model, parts = problem.model, derivatives(problem)
    values = ca.vertcat(model.F, model.f, parts.upper.values, parts.lower.values)
    gradients = [ca.gradient(each, parts.point).T for each in (model.F, model.f)]
    jacobian = ca.vertcat(*gradients, parts.upper.jacobian, parts.lower.jacobian)
    return Buffered([parts.point], [ca.densify(values), jacobian])


class Site:
    """`upper_scale` is the size of ∇F here and nearby, and `lower_scale` that of ∇_y f."""

    def __init__(self, problem: Problem, x: Array, y: Array) -> None:
        self.problem, self.x, self.y, self.leader = problem, x, y, len(x)
        self.point = np.r_[x, y]
        self._function = problem.derived("first order", lambda: _first_order(problem))
        self._jacobian = self._at(self.point)
        self._values = self._function.outputs[0].copy()
        self.defined = bool(np.isfinite(np.r_[self._values, self._jacobian.data]).all())
        random = np.random.default_rng(0)
        shape = (2, len(self.point))
        self._directions = random.uniform(0.5, 1, shape) * random.choice((-1, 1), shape)
        self._probes = [
            self._at(self.point + sign * PROBE * direction)
            for direction in self._directions
            for sign in (1, -1)
        ]
        self.upper_gradient, self.lower_gradient = self._jacobian[:2].toarray()
        self.upper_scale = self.objective_scale(0, slice(None))
        self.lower_scale = self.objective_scale(1, slice(self.leader, None))
        self.upper, self.lower = self._constraints()

    def _at(self, point: Array) -> Any:
        self._function(point)
        return self._function.sparse(1).tocsr()

    def objective_scale(self, row: int, columns: slice) -> float:
        """The largest entry of part of a gradient, here or typically nearby; 1 if there is none."""
        here, *nearby = (
            np.abs(each[row].toarray()[0, columns]).max(initial=0)
            for each in (self._jacobian, *self._probes)
        )
        finite = sorted(size for size in nearby if np.isfinite(size))
        return float(max(here, finite[(len(finite) - 1) // 2] if finite else 0)) or 1.0

    def _constraints(self) -> tuple[Constraints, Constraints]:
        blocks, nearby = [], np.zeros(len(self._values))
        for columns in (slice(self.leader), slice(self.leader, None)):
            block = self._jacobian[:, columns]
            around = np.fmin.reduce([row_norms(each[:, columns]) for each in self._probes])
            around[~np.isfinite(around)] = 0
            blocks.append(scaled_rows(block, row_norms(block) >= VANISHING * around))
            nearby = np.hypot(nearby, around)
        jacobian = sparse.hstack(blocks, format="csr")
        scale = row_norms(jacobian)
        scale = np.where(scale > 0, scale, np.where(nearby > 0, nearby, 1))
        normals, values = scaled_rows(jacobian, 1 / scale), self._values / scale
        normals.eliminate_zeros()
        near = np.abs(values) <= ACTIVE_DISTANCE + ACTIVE_SHARE * (abs(normals) @ abs(self.point))
        parts, levels, first = derivatives(self.problem), [], 2
        for level, rows in ((self.problem.upper, parts.upper), (self.problem.lower, parts.lower)):
            span = slice(first, first + rows.size)
            inequality = np.arange(rows.size) < rows.inequalities
            active = near[span] | (values[span] > 0) | ~inequality
            kept = np.where(near[span], 0.0, values[span])
            levels.append(Constraints(level, inequality, scale[span], kept, normals[span], active))
            first += rows.size
        return levels[0], levels[1]

    @cached_property
    def kinked(self) -> bool:
        """Whether the gradient of an objective or an active constraint jumps at the point.

        A smooth gradient changes ten times less over a tenth of the distance.
        """
        short, long = (
            row_norms(self._at(self.point + step) - self._at(self.point - step))
            for step in np.outer((ACTIVE_DISTANCE, 10 * ACTIVE_DISTANCE), self._directions[0])
        )
        scale = np.r_[self.upper_scale, self.lower_scale, self.upper.scale, self.lower.scale]
        used = np.r_[True, True, self.upper.active, self.lower.active]
        return bool((used & (short > long / 2) & (short > VANISHING * scale)).any())
