"""Local solves of the single-level problem: complementarity relaxed, and then made exact.

Scholtes' relaxation asks that each multiplier times its slack be at most t, for a shrinking t.
That leaves an error of up to √t, so a last solve holds one of each pair at zero.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from ...model.graph import Array
from ...model.symbolic import Symbolic
from ...numerics.buffers import Buffered
from ...numerics.clock import Clock
from ...numerics.ipopt import LocalSolution
from ...numerics.local import LocalSolver, Means
from ...numerics.projection import project
from .conditions import DENSE_UP_TO, Conditions

Bounds = tuple[Array, Array]

# A point further than this from the origin, in natural units, has run off.
FAR = 1e7
WEIGHTS = (1e1, 1e2, 1e3, 1e4, 1e5)
# With every product below this, a point shows which branch it is on.
COMPLEMENTARY = 1e-6
_EXACT: dict[str, Any] = {
    "acceptable_tol": 1e-9,
    "acceptable_iter": 3,
    "mu_init": 1e-6,
    "bound_push": 1e-6,
    "bound_frac": 1e-6,
    "bound_relax_factor": 1e-11,
}
_WARM: dict[str, Any] = {
    "mu_strategy": "adaptive",
    "warm_start_init_point": "yes",
    "warm_start_bound_push": 1e-9,
    "warm_start_slack_bound_push": 1e-9,
    "warm_start_mult_bound_push": 1e-9,
}


def relaxation(conditions: Conditions) -> Relaxation:
    """A small problem that IPOPT has not solved in a hundred steps is better tried afresh."""
    steps = 100 if len(conditions.program.low) <= DENSE_UP_TO else 300
    return conditions.problem.derived(conditions, lambda: Relaxation(conditions, steps))


def schedule(first: float, factor: float = 1e-2, last: float = 1e-6) -> list[float]:
    values = [first]
    while values[-1] > last * (1 + 1e-9):
        values.append(max(values[-1] * factor, last))
    return values


class Relaxation:
    """The solvers for some conditions, with `extra` further inequalities."""

    def __init__(self, conditions: Conditions, max_iterations: int, extra: Symbolic = None):
        self.conditions, self.max_iterations = conditions, max_iterations
        program = conditions.program
        if extra is not None:
            program = replace(program, inequalities=ca.vertcat(program.inequalities, extra))
        self.program = program

    @cached_property
    def _cold(self) -> LocalSolver:
        rows = ca.vertcat(self.program.inequalities, self.conditions.products)
        program = replace(self.program, inequalities=rows)
        return LocalSolver(program, tol=1e-6, max_iter=self.max_iterations)

    @cached_property
    def _warm(self) -> LocalSolver:
        cold, steps = self._cold, self.max_iterations
        return LocalSolver(cold.program, cold, tol=1e-7, max_iter=steps, **_WARM)

    @cached_property
    def _exact(self) -> LocalSolver:
        """It has the penalty's parameter, to share its derivatives, and is solved with zero."""
        weight = self.conditions.problem.model.symbol("weight")
        objective = self.program.objective + weight * ca.sum1(
            ca.vertcat(0, self.conditions.products)
        )
        program = replace(self.program, parameters=weight, objective=objective)
        return LocalSolver(program, tol=1e-11, max_iter=100, **_EXACT)

    @cached_property
    def _penalised(self) -> LocalSolver:
        return LocalSolver(self._exact.program, self._exact, tol=1e-6, max_iter=self.max_iterations)

    def path(
        self,
        start: Array,
        relaxations: Iterable[float],
        clock: Clock,
        bounds: Bounds | None = None,
        means: Means = "ipopt",
    ) -> Iterator[tuple[float, LocalSolution]]:
        """Each t that binds, and its solution, for as long as they are worth following."""
        count = self.program.inequalities.numel()
        products = slice(count, count + self.conditions.products.numel())
        found: LocalSolution | None = None
        for t in relaxations:
            warm = found is not None and found.converged
            if found and warm and found.rows[products].max(initial=0) < t:
                continue
            solver = self._warm if warm else self._cold
            row_high = solver.row_high.copy()
            row_high[products] = t
            failed = found is not None and not warm
            rows = solver.row_low, row_high
            found = solver.solve(found or start, (), clock, bounds, rows, means)
            yield t, found
            if (failed and not found.converged) or self.ran_off(found.point) or clock.expired:
                return

    def penalised(
        self, start: Array, clock: Clock, bounds: Bounds, means: Means
    ) -> Iterator[LocalSolution]:
        """Add the products to F with a growing weight, and give each solution where they vanish.

        That keeps the degenerate rows out of the constraints, and on large models takes a tenth of
        the iterations. It is less sure, as the penalised problem can be unbounded.
        """
        for weight in WEIGHTS:
            found = self._penalised.solve(start, [weight], clock, bounds, None, means)
            if self.ran_off(found.point):
                continue
            start = found.point
            products = self.conditions.slacks_at(start) * start[self.conditions.multiplier]
            if products.max(initial=0) < COMPLEMENTARY:
                yield found
            if not found.converged:
                return

    def ran_off(self, point: Array) -> bool:
        x, y = self.conditions.split(point)
        limit = np.abs(np.r_[self.program.low, self.program.high])
        reach = max(FAR, 2 * limit[np.isfinite(limit)].max(initial=0))
        return not np.abs(np.r_[x, y]).max() < reach

    def held(self, point: Array, bounds: Bounds | None = None) -> Bounds:
        """The bounds, with each integer variable held at the whole number nearest `point`."""
        low, high = bounds or (self.program.low, self.program.high)
        whole = np.clip(np.round(point), low, high)
        return np.where(self.program.integer, whole, low), np.where(
            self.program.integer, whole, high
        )

    def _branch(self, point: Array, bounds: Bounds | None) -> tuple[Bounds, Array]:
        """The bounds and the active rows that make the smaller of each pair zero."""
        conditions = self.conditions
        low, high = self.held(point, bounds)
        active = conditions.slacks_at(point) < point[conditions.multiplier]
        high[conditions.multiplier[~active]] = 0
        on_rows, on_bounds = np.split(active, [len(conditions.slack_rows)])
        fixed = conditions.slack_variables[on_bounds]
        low[fixed] = high[fixed] = conditions.slack_bounds[on_bounds]
        return (low, high), conditions.slack_rows[on_rows]

    def finish(
        self, point: Array, clock: Clock, bounds: Bounds | None = None, means: Means = "ipopt"
    ) -> LocalSolution:
        """The best point on the branch that `point` lies nearest."""
        branch, active = self._branch(point, bounds)
        row_low = self._exact.row_low.copy()
        row_low[active] = 0
        found = self._exact.solve(point, [0], clock, branch, (row_low, self._exact.row_high), means)
        return replace(found, point=self.snap(found.point, branch, active))

    def sharpen(self, point: Array, clock: Clock, bounds: Bounds) -> Array:
        """A nearby point with products at rounding level, found without choosing a branch. At a
        degenerate vertex, as of a network flow, a branch has more equalities than IPOPT takes."""
        return self._exact.solve(point, [WEIGHTS[-2]], clock, bounds).point

    def settle(self, point: Array, bounds: Bounds | None = None) -> Array:
        """The nearest point that meets the conditions exactly, with no regard to F."""
        return self.snap(point, *self._branch(point, bounds))

    @cached_property
    def _rows(self) -> Buffered:
        program = self.program
        rows = ca.densify(ca.vertcat(program.inequalities, program.equalities))
        outputs = [rows, ca.densify(program.objective)]
        if len(program.low) <= DENSE_UP_TO:
            outputs.append(ca.jacobian(rows, program.variables))
        return Buffered([program.variables], outputs)

    def objective(self, point: Array) -> float:
        return float(self._rows(point)[1][0])

    def error(self, point: Array) -> float:
        """The worst violation of any condition, complementarity included."""
        rows, count = self._rows(point)[0], self.program.inequalities.numel()
        pairs = np.minimum(self.conditions.slacks_at(point), point[self.conditions.multiplier])
        worst = np.concatenate([rows[:count], np.abs(rows[count:]), pairs]).max(initial=0)
        return float(worst) if np.isfinite(worst) else np.inf

    def snap(self, point: Array, bounds: Bounds, active: Array) -> Array:
        """Put what is nearly active exactly so. An interior-point method stops short of that,
        and a leader can turn a small slack in the conditions into a large gain."""
        point = np.clip(point, *bounds)
        if len(point) > DENSE_UP_TO or not np.isfinite(point).all():
            return point
        objective, error = self.objective(point), self.error(point)
        best = point
        for reach in (1e-5, 1e-8, 0.0):
            snapped = self._projected(point, bounds, active, reach)
            worse = self.objective(snapped) - objective > 1e-8 * (1 + abs(objective))
            if (reached := self.error(snapped)) <= 1e-13 and not worse:
                return snapped
            if reached < error:
                best, error = snapped, reached
        return best

    def _projected(self, point: Array, bounds: Bounds, active: Array, reach: float) -> Array:
        low, high = bounds
        point = np.where(point <= low + reach, low, np.where(point >= high - reach, high, point))
        held = self._rows(point)[0] >= -reach
        held[active] = held[self.program.inequalities.numel() :] = True

        def system(at: Array) -> tuple[Array, Array]:
            return self._rows(at)[0][held], self._rows.dense(2)[held]

        return np.clip(project(system, point, (low < point) & (point < high)), low, high)
