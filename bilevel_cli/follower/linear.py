"""The best reply of a follower that is a linear or mixed-integer linear program at a fixed x.

A convex quadratic follower is settled too where the hint is its optimum: by convexity, the
linear program with the gradient there as its costs bounds every reply. A large sparse one's optimum
is first sought by active sets, which also give that program's duals.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..model.graph import Array
from ..model.matrices import FixedFollower, follower_at, matrices
from ..model.problem import Problem
from ..numerics.arrays import distinct
from ..numerics.clock import Clock
from ..numerics.definite import is_semidefinite
from ..numerics.mip import MixedProgram, Tree, spread
from ..numerics.simplex import LinearProgram, Simplex, Vertex
from ..numerics.triplets import components, totals
from .engine import FEASIBILITY_TOL, LARGE, PRECISION, REPLY_VIOLATION, ROUNDING, Reply, allowed_gap

# A hint is a quadratic follower's optimum if no reply can gain this share of f's variation.
STATIONARY = 1e-11
# A quadratic follower is sparse with so few entries for each variable.
SPARSE = 30
# A continuous x counts as at least this large, so that a price of 1e-17 is taken for a tie.
LEAST_SIZE = 1e-4
# Where a cost is no polynomial, its terms are sized by moving x this share of itself.
NUDGE = 1e-6
# A reply is fragile if missing the rows by the tolerance is worth this share of f's variation.
FRAGILE_GAIN = 0.1
# SCIP's effort on one follower. Work is repeatable; the time is a last resort.
SCIP_WORK, QUICK_WORK, SCIP_SECONDS = 40_000, 200, 60.0
# With coefficients further apart than this in one row, SCIP's bound is not trusted.
MOST_SPREAD = 1e7
# Independent blocks with integers are solved apart, in at most this many groups.
MOST_GROUPS = 64
_SETTINGS = {"Presolve": "FAST", "Heuristics": "FAST", "Separating": "FAST"}


def linear_reply(
    problem: Problem,
    x: Array,
    hint: Array | None = None,
    seed: int = 0,
    clock: Clock | None = None,
    tolerance: float = FEASIBILITY_TOL,
    quick: bool = False,
) -> Reply | None:
    """None if the follower is of another kind at this x, or the numerics leave it open."""
    follower = follower_at(problem, x)
    if follower is None or not len(follower.cost):
        return None
    if hint is not None and not np.isfinite(hint).all():
        hint = None
    solver = _Solver(problem, follower, x, hint, clock or Clock(), min(tolerance, FEASIBILITY_TOL))
    if follower.integer.any():
        return solver.mixed(quick) if follower.is_linear else None
    return solver.linear() if follower.is_linear else solver.quadratic()


def program_of(follower: FixedFollower) -> LinearProgram:
    """The follower without its integrality and its quadratic terms."""
    return LinearProgram(
        follower.cost, follower.rows, follower.floors, follower.sides, follower.min, follower.max
    )


def cost_sizes(problem: Problem, x: Array, cost: Array) -> Array:
    """The size of the terms in each of the follower's costs, which at a tie add up to nothing."""
    f, upper = matrices(problem).f, problem.upper
    # An integer is exact, so a large multiple of one leaves no error behind.
    least = LEAST_SIZE * np.minimum(1.0, upper.max - upper.min)
    weight = np.where(upper.integer, 1e-3 * np.abs(x), np.maximum(np.abs(x), least))
    if f is None:
        here, there = (follower_at(problem, x + k * NUDGE * weight) for k in (0, 1))
        return np.abs(cost) + (np.abs(there.cost - here.cost) / NUDGE if here and there else 0.0)
    _, first, second, values = f.products
    priced = (first < upper.size) & (second >= upper.size)
    moved = np.abs(values[priced]) * weight[first[priced]]
    return np.abs(cost) + totals(second[priced] - upper.size, moved, len(cost))


class _Solver:
    def __init__(
        self,
        problem: Problem,
        follower: FixedFollower,
        x: Array,
        hint: Array | None,
        clock: Clock,
        tolerance: float,
    ) -> None:
        self.problem, self.follower, self.hint = problem, follower, hint
        self.clock, self.tolerance = clock, tolerance
        self.sizes = cost_sizes(problem, x, follower.cost)
        cost = np.where(np.abs(follower.cost) > ROUNDING * self.sizes, follower.cost, 0.0)
        self.program = replace(program_of(follower), cost=cost)

    def _scale(self, y: Array | None) -> float:
        """How much f changes over a step of each variable's own size."""
        follower = self.follower
        at = np.zeros(len(follower.cost)) if y is None else y
        step = np.minimum(np.maximum(1, np.abs(at)), np.maximum(0, follower.max - follower.min))
        slopes = self.sizes if follower.is_linear else abs(follower.hessian) @ step + self.sizes
        return float(np.linalg.norm(slopes * step)) or 1.0

    def _slack(self, y: Array) -> float:
        scale = self._scale(y)
        return allowed_gap(self.follower.value(y), scale, self.tolerance) / 2 + PRECISION * scale

    def _missed(self, y: Array) -> float:
        """The worst violation of a row or a bound, beyond the rounding of its terms."""
        program, values = self.program, self.program.rows @ y
        rounding = ROUNDING * (abs(program.rows) @ np.abs(y))
        rows = np.maximum(program.floors - values, values - program.ceilings) - rounding
        return float(np.concatenate([rows, program.low - y, y - program.high]).max())

    def _widened(self) -> LinearProgram | None:
        """The program with room for a hint that is a reply but for rounding. A leader often leaves
        the follower a single point, and rounding then leaves none."""
        if self.hint is None:
            return None
        program = self.program
        hint = np.clip(self.hint, program.low, program.high)
        if self._missed(hint) > REPLY_VIOLATION / 2:
            return None
        values = program.rows @ hint
        floors, ceilings = np.minimum(program.floors, values), np.maximum(program.ceilings, values)
        return replace(program, floors=floors, ceilings=ceilings)

    def _solved(self, cost: Array, sizes: Array) -> tuple[Simplex, LinearProgram, Vertex]:
        program = replace(self.program, cost=cost)
        simplex = Simplex(program)
        vertex = simplex.solve(self.clock, sizes=sizes)
        if vertex.end in ("infeasible", "failed") and (wider := self._widened()):
            program = replace(wider, cost=cost)
            vertex = simplex.solve(self.clock, sides=(wider.floors, wider.ceilings), sizes=sizes)
        return simplex, program, vertex

    def _infeasible(self, route: str) -> Reply:
        return Reply(None, math.inf, math.inf, "infeasible", route, self._scale(self.hint))

    def linear(self) -> Reply | None:
        simplex, program, vertex = self._solved(self.program.cost, self.sizes)
        if vertex.end == "infeasible":
            return self._infeasible("duality") if simplex.refutes(vertex, program) else None
        if vertex.end == "unbounded":
            return self._unbounded(simplex, vertex)
        if not vertex.solved or self._missed(vertex.point) > REPLY_VIOLATION:
            return None
        shortfall = simplex.shortfall(vertex.point, vertex.duals, program, self.sizes)
        if shortfall > self._slack(vertex.point):
            return None
        return self._proved(vertex.point, shortfall, -simplex.signed(vertex.duals))

    @cached_property
    def _is_convex(self) -> bool:
        hessian = self.follower.hessian
        return is_semidefinite(hessian.rows, hessian.columns, hessian.values)

    def quadratic(self) -> Reply | None:
        follower, hint, size = self.follower, self.hint, len(self.follower.cost)
        no_duals = None if len(follower.sides) else np.zeros(0)
        if size < LARGE or follower.hessian.size + follower.rows.size > SPARSE * size:
            return self._stationary(hint, no_duals)
        if no_duals is not None and (reply := self._stationary(hint, no_duals)):
            return reply
        if self._is_convex:
            from ..numerics.interior.active_set import by_active_sets

            start = np.zeros(size) if hint is None else hint
            found = by_active_sets(program_of(follower), follower.hessian, start, self.clock)
            if found and (reply := self._stationary(*found)):
                return reply
        return self._stationary(hint, None) if no_duals is None else None

    def _stationary(self, y: Array | None, duals: Array | None) -> Reply | None:
        """y, if it is shown optimal by these duals, or without them by the simplex method's."""
        follower, hessian = self.follower, self.follower.hessian
        if y is None or self._missed(y) > REPLY_VIOLATION / 100 or not self._is_convex:
            return None
        sizes = self.sizes + abs(hessian) @ np.abs(y)
        gradient = follower.cost + hessian @ y
        room = allowed_gap(follower.value(y), self._scale(y), self.tolerance) / 2
        step = np.minimum(np.maximum(1, np.abs(y)), follower.max - follower.min)
        noise = np.abs(gradient) <= STATIONARY * sizes
        if np.abs(gradient[noise]) @ step[noise] > room / 100:
            return None
        gradient[noise] = 0.0
        if duals is None:
            simplex, program, vertex = self._solved(gradient, sizes)
            if not vertex.solved:
                return None
            duals = vertex.duals
        else:
            simplex = Simplex(program := replace(self.program, cost=gradient))
        # What the verification takes for rounding is measured against the gradient, not its terms.
        shortfall = simplex.shortfall(y, duals, program)
        if not shortfall <= min(STATIONARY * self._scale(y), room):
            return None
        return self._proved(y, shortfall, -simplex.signed(duals), "convexity")

    def _proved(
        self, y: Array, shortfall: float, multipliers: Array, route: str = "linear duality"
    ) -> Reply:
        value, scale, found = self.follower.value(y), self._scale(y), matrices(self.problem)
        # Only a row whose slope in y moves with x can be a tiny multiple of itself.
        steady = all(rows and rows.is_linear for rows in (found.g, found.h))
        fragile = not steady and FEASIBILITY_TOL * np.abs(multipliers).max(initial=0) > (
            FRAGILE_GAIN * scale
        )
        bound = value - max(0.0, shortfall)
        return Reply(y, value, bound, "proved", route, scale, bool(fragile), multipliers)

    def _unbounded(self, simplex: Simplex, vertex: Vertex) -> Reply | None:
        """A reply along the ray that is plainly better than the hint."""
        program, ray = self.program, vertex.ray
        start = simplex.solve(self.clock, np.zeros(len(program.cost)))
        if ray is None or not start.solved or not (slope := -program.cost @ ray) > 0:
            return None
        y, value = start.point, self.follower.value(start.point)
        rival = value if self.hint is None else min(value, self.follower.value(self.hint))
        gain = value - rival + abs(rival) + self._scale(y)
        drift, room = program.rows @ ray, 1e-12 * (abs(program.rows) @ np.abs(ray))
        leaves = (drift > room) | ((drift < -room) & np.isfinite(program.floors))
        blocked = np.isfinite(np.where(ray > 0, program.high, program.low))
        y = np.clip(y + ray * gain / slope, program.low, program.high)
        if leaves.any() or (np.abs(ray[blocked]) > ROUNDING * np.abs(ray).max()).any():
            return None
        route = "a ray of the linear program"
        return Reply(y, self.follower.value(y), -math.inf, "unbounded", route, self._scale(y))

    def mixed(self, quick: bool) -> Reply | None:
        """Each group of independent blocks by SCIP, then the rest by the simplex method."""
        program, integer = self._widened() or self.program, self.follower.integer
        low = np.where(integer, np.ceil(program.low - ROUNDING), program.low)
        high = np.where(integer, np.floor(program.high + ROUNDING), program.high)
        matrix, (height, width) = program.rows, program.rows.shape
        empty = matrix.counts == 0
        if (low > high).any() or (np.maximum(program.floors, -program.ceilings)[empty] > 0).any():
            return self._infeasible("its bounds")
        group = components(matrix.rows, height + matrix.columns, height + width) % MOST_GROUPS
        clock, y, shortfall = self.clock.within(SCIP_SECONDS), np.zeros(width), 0.0
        model = None
        for each in distinct(group[height:]):
            rows = np.flatnonzero((group[:height] == each) & ~empty)
            at = np.flatnonzero(group[height:] == each)
            sides = program.floors[rows], program.ceilings[rows]
            part = MixedProgram(
                program.cost[at], matrix.take(rows).only(at), *sides, low[at], high[at], integer[at]
            )
            tree = Tree(part, _SETTINGS, model=model)
            end, model = tree.run(clock, QUICK_WORK if quick else SCIP_WORK, (0, 0)), tree.model
            trusted = spread(tree.scaled.rows) <= MOST_SPREAD
            if end == "infeasible" and trusted and self._widened() is None:
                return self._infeasible("SCIP")
            if end not in ("solved", "paused") or (point := self._exact(tree)) is None:
                return None
            y[at] = point
            shortfall += part.value(point) - tree.bound(point) if trusted else math.inf
        if self._missed(y) > REPLY_VIOLATION:
            return None
        value, closed = self.follower.value(y), shortfall <= self._slack(y)
        route = "SCIP's global bound" if closed else "SCIP's bound did not close"
        bound = value - max(0.0, shortfall)
        return Reply(y, value, bound, "proved" if closed else "unknown", route, self._scale(y))

    def _exact(self, tree: Tree) -> Array | None:
        """SCIP's best point with its integers whole, and the best values of the rest."""
        part = tree.program
        for point in tree.points():
            whole = np.round(point)
            if part.integer.all():
                return whole
            shift = part.rows @ (whole * part.integer)
            rest = np.flatnonzero(~part.integer)
            sides = part.floors - shift, part.ceilings - shift
            bounds = part.low[rest], part.high[rest]
            program = LinearProgram(part.cost[rest], part.rows.only(rest), *sides, *bounds)
            if (vertex := Simplex(program).solve(self.clock)).solved:
                whole[rest] = vertex.point
                return whole
        return None
