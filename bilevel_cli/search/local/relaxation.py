"""Local solves of the single-level problem: complementarity relaxed, and then made exact.

Scholtes' relaxation asks that each multiplier times its slack be at most t, for a shrinking t.
That leaves an error of up to √t, so a last solve holds one of each pair at zero.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np

from ...model.graph import Array
from ...model.symbols import Kit, Symbolic, Symbols, part
from ...numerics.buffers import Buffered
from ...numerics.clock import Clock
from ...numerics.ipopt import LocalSolution
from ...numerics.local import LocalSolver, Means
from ...numerics.projection import project
from .conditions import DENSE_UP_TO, Conditions
from .equations import Equations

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
# On a degenerate branch the equalities are dependent, and MUMPS's delayed pivots then fill in.
_REGULARISED: dict[str, Any] = {"perturb_always_cd": "yes"}
_WARM: dict[str, Any] = {
    "mu_strategy": "adaptive",
    "warm_start_init_point": "yes",
    "warm_start_bound_push": 1e-9,
    "warm_start_slack_bound_push": 1e-9,
    "warm_start_mult_bound_push": 1e-9,
}


def relaxation(conditions: Conditions) -> Relaxation:
    """A small problem that IPOPT has not solved in a hundred steps is better tried afresh."""
    steps = 100 if len(conditions.low) <= DENSE_UP_TO else 300
    return conditions.problem.derived(conditions, lambda: Relaxation(conditions, steps))


def schedule(first: float, factor: float = 1e-2, last: float = 1e-6) -> list[float]:
    values = [first]
    while values[-1] > last * (1 + 1e-9):
        values.append(max(values[-1] * factor, last))
    return values


class _Solvers(Kit):
    def __init__(self, equations: Equations, max_iterations: int, extra: Symbolic = None) -> None:
        self._equations, self._steps, program = equations, max_iterations, equations.program
        if extra is not None:
            program = replace(program, inequalities=ca.vertcat(program.inequalities, extra))
        self._program, self.inequalities = program, program.inequalities.numel()

    @part
    def cold(self) -> LocalSolver:
        rows = ca.vertcat(self._program.inequalities, self._equations.products)
        return LocalSolver(
            replace(self._program, inequalities=rows), tol=1e-6, max_iter=self._steps
        )

    @part
    def warm(self) -> LocalSolver:
        return LocalSolver(self.cold.program, self.cold, tol=1e-7, max_iter=self._steps, **_WARM)

    @part
    def exact(self) -> LocalSolver:
        """It has the penalty's parameter, to share its derivatives, and is solved with zero."""
        weight = self._equations.symbols.symbol("weight")
        penalty = weight * ca.sum1(ca.vertcat(0, self._equations.products))
        program = replace(
            self._program, parameters=weight, objective=self._program.objective + penalty
        )
        large = _REGULARISED if len(program.low) > DENSE_UP_TO else {}
        return LocalSolver(program, tol=1e-11, max_iter=100, **_EXACT, **large)

    @part
    def penalised(self) -> LocalSolver:
        return LocalSolver(self.exact.program, self.exact, tol=1e-6, max_iter=self._steps)

    @part
    def rows(self) -> Buffered:
        """The rows, F, and on a small program the rows' Jacobian."""
        program = self._program
        rows = ca.densify(ca.vertcat(program.inequalities, program.equalities))
        outputs = [rows, ca.densify(program.objective)]
        if len(program.low) <= DENSE_UP_TO:
            outputs.append(ca.jacobian(rows, program.variables))
        return self._equations.symbols.function([program.variables], outputs)


def _shared_solvers(_: Symbols, equations: Equations, max_iterations: int) -> _Solvers:
    return _Solvers(equations, max_iterations)


class Relaxation:
    """The solvers for some conditions, with `extra` further inequalities in the model's symbols."""

    def __init__(self, conditions: Conditions, max_iterations: int, extra: Symbolic = None):
        self.conditions, self._box = conditions, (conditions.low, conditions.high)
        if extra is None:
            equations, dials = conditions.general
            solvers = equations.symbols.made(_shared_solvers, equations, max_iterations)
            self._solvers = solvers if dials is None else solvers.at(dials)
        else:
            self._solvers = _Solvers(conditions.plain, max_iterations, extra)

    @property
    def is_tiny(self) -> bool:
        """Whether the solves can be SQP's, and so are cheap."""
        return self._solvers.exact.has_sqp

    def path(
        self,
        start: Array,
        relaxations: Iterable[float],
        clock: Clock,
        bounds: Bounds | None = None,
        means: Means = "ipopt",
    ) -> Iterator[tuple[float, LocalSolution]]:
        """Each t that binds, and its solution, for as long as they are worth following."""
        count = self._solvers.inequalities
        products = slice(count, count + len(self.conditions.multiplier))
        found: LocalSolution | None = None
        for t in relaxations:
            warm = found is not None and found.converged
            if found and warm and found.rows[products].max(initial=0) < t:
                continue
            solver = self._solvers.warm if warm else self._solvers.cold
            row_high = solver.row_high.copy()
            row_high[products] = t
            failed = found is not None and not warm
            rows = solver.row_low, row_high
            found = solver.solve(found or start, (), clock, bounds or self._box, rows, means)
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
            found = self._solvers.penalised.solve(start, [weight], clock, bounds, None, means)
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
        limit = np.abs(np.concatenate(self._box))
        reach = max(FAR, 2 * limit[np.isfinite(limit)].max(initial=0))
        return not np.abs(np.r_[x, y]).max() < reach

    def held(self, point: Array, bounds: Bounds | None = None) -> Bounds:
        """The bounds, with each integer variable held at the whole number nearest `point`."""
        low, high = bounds or self._box
        whole = np.clip(np.round(point), low, high)
        integer = self.conditions.integer
        return np.where(integer, whole, low), np.where(integer, whole, high)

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
        solver = self._solvers.exact
        row_low = solver.row_low.copy()
        row_low[active] = 0
        found = solver.solve(point, [0], clock, branch, (row_low, solver.row_high), means)
        return replace(found, point=self.snap(found.point, branch, active))

    def sharpen(self, point: Array, clock: Clock, bounds: Bounds) -> Array:
        """A nearby point with products at rounding level, found without choosing a branch. At a
        degenerate vertex, as of a network flow, a branch has more equalities than IPOPT takes."""
        return self._solvers.exact.solve(point, [WEIGHTS[-2]], clock, bounds).point

    def settle(self, point: Array, bounds: Bounds | None = None) -> Array:
        """The nearest point that meets the conditions exactly, with no regard to F."""
        return self.snap(point, *self._branch(point, bounds))

    def objective(self, point: Array) -> float:
        return float(self._solvers.rows(point)[1][0])

    def error(self, point: Array) -> float:
        """The worst violation of any condition, complementarity included."""
        rows, count = self._solvers.rows(point)[0], self._solvers.inequalities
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
        held = self._solvers.rows(point)[0] >= -reach
        held[active] = held[self._solvers.inequalities :] = True

        def system(at: Array) -> tuple[Array, Array]:
            return self._solvers.rows(at)[0][held], self._solvers.rows.dense(2)[held]

        return np.clip(project(system, point, (low < point) & (point < high)), low, high)
