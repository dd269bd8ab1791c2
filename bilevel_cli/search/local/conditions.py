"""The single-level problem in which the follower's optimality conditions stand for the follower.

    min F  s.t.  G <= 0, H = 0, g <= 0, h = 0,
                 μ₀ ∇f + ∇g μ + ∇h ν = 0 (in the continuous y),  0 <= μ ⊥ -g >= 0

With μ₀ = 1 these are the KKT conditions. They are necessary when the constraints are linear in
y. Otherwise Fritz John's are, with μ₀ + Σμ + Σν² = 1 over the nonlinear constraints alone.
"""

from __future__ import annotations

from functools import cached_property

import casadi as ca
import numpy as np

from ...model import graph
from ...model.graph import Array, Node
from ...model.lifting import Lifting
from ...model.model import rows_of
from ...model.problem import Problem
from ...model.structure import structure
from ...model.symbolic import Symbolic, to_casadi
from ...numerics.buffers import Buffered
from ...numerics.ipopt import LocalSolution
from ...numerics.program import Program

# With more variables than this, nothing dense is formed from the conditions.
DENSE_UP_TO = 400


def has_nonlinear_constraints(problem: Problem) -> bool:
    degree, lower = structure(problem).degree, problem.lower
    curved = any((degree[root] > 1).any() for root in (lower.inequalities, lower.equalities))
    return curved or bool(_lifting(problem).roots)


def conditions(problem: Problem, fritz_john: bool = False, optimality: bool = True) -> Conditions:
    """Without `optimality`, the follower need only be feasible."""
    key = (fritz_john and optimality and has_nonlinear_constraints(problem), optimality)
    return problem.derived(("conditions", key), lambda: Conditions(problem, *key))


def necessary_conditions(problem: Problem) -> Conditions:
    """Conditions that every optimal reply meets."""
    return conditions(problem, fritz_john=True, optimality=_lifting(problem).complete)


def _lifting(problem: Problem) -> Lifting:
    return problem.derived("lifting", lambda: Lifting(problem))


def _stack(nodes: list[Node]) -> Node:
    return graph.operation("concat", nodes, (sum(node.size for node in nodes), 1))


def _indices(variables: list[Node]) -> Array:
    return np.concatenate([np.zeros(0, int), *(v.data + np.arange(v.size) for v in variables)])


class Conditions:
    """`program` has the variables x, y, the lifting's, and the multipliers, in that order.

    It leaves out complementarity: variable `multiplier[k]` times `slacks[k]` must be zero. The
    first slacks are the negated inequalities `slack_rows`; the rest are the distances of the
    variables `slack_variables` from their bounds `slack_bounds`.
    """

    def __init__(self, problem: Problem, fritz_john: bool, optimality: bool) -> None:
        self.problem, self.lifting = problem, _lifting(problem)
        model, lifting, upper, lower = problem.model, self.lifting, problem.upper, problem.lower
        extras = lifting.extras.variables
        self._symbols = [model.x, model.y]
        self._low, self._high = [upper.min, lower.min], [upper.max, lower.max]
        self._add(np.concatenate([np.zeros(0), *(each.min for each in extras)]), np.inf)
        self.primal_size = sum(map(len, self._low))
        self._y = ca.vertcat(*self._symbols[1:])
        parts = (lifting.rows, lifting.weight_sums, lifting.root_values)
        F, G, H, _, g, h, kinks, sums, roots = self._casadi([*lifting.values, *map(_stack, parts)])
        inequalities, equalities = ca.vertcat(kinks, g, G), ca.vertcat(H, h, sums, roots)

        # Where the multipliers of the follower's rows stand, and those of its bounds.
        self._row_multipliers = self._bound_multipliers = np.zeros(0, dtype=int)
        self.multiplier = upper.size + _indices(lifting.weights)
        self.slack_rows = np.arange(kinks.numel())
        self.slack_variables, self.slack_bounds = np.zeros(0, dtype=int), np.zeros(0)
        self._bound_slacks = self.stationarity = self.duality = model.kind(0, 1)
        if optimality:
            equalities = ca.vertcat(equalities, self._optimality(fritz_john))
        self.slacks = ca.vertcat(-rows_of(inequalities, self.slack_rows), self._bound_slacks)
        low, high = np.concatenate(self._low), np.concatenate(self._high)
        integer = np.zeros(len(low), dtype=bool)
        integer[: upper.size + lower.size] = np.r_[upper.integer, lower.integer]
        self.program = Program(
            ca.vertcat(*self._symbols),
            model.kind(0, 1),
            F,
            inequalities,
            equalities,
            low,
            high,
            integer,
        )

    def _casadi(self, nodes: list[Node]) -> list[Symbolic]:
        return to_casadi(nodes, self.problem.model.x, self._y)

    def _add(self, low: Array, high: Array | float) -> tuple[Symbolic, Array]:
        """New variables, and their indices."""
        first = sum(map(len, self._low))
        self._symbols.append(self.problem.model.symbol(f"v{first}", len(low)))
        self._low.append(low)
        self._high.append(np.broadcast_to(high, len(low)))
        return self._symbols[-1], first + np.arange(len(low))

    def _optimality(self, fritz_john: bool) -> Symbolic:
        """Add the multipliers and their pairs, and return the equalities."""
        lifting, lower, size = self.lifting, self.problem.lower, self.problem.upper.size
        f, g, h, roots = self._casadi([*lifting.slopes[3:], _stack(lifting.root_slopes)])
        h = ca.vertcat(h, roots)
        low, high = np.concatenate(self._low)[size:], np.concatenate(self._high)[size:]
        free = np.r_[np.flatnonzero(~lower.integer), _indices(lifting.roots)]
        free = free[low[free] < high[free]]
        degree = structure(self.problem).degree
        g_degree = degree[lower.inequalities]
        h_degree = np.r_[degree[lower.equalities], np.full(roots.numel(), 2)]
        g_rows, h_rows = np.flatnonzero(g_degree), np.flatnonzero(h_degree)
        g_curved, h_curved = (
            (g_degree[g_rows] > 1) & fritz_john,
            (h_degree[h_rows] > 1) & fritz_john,
        )
        mu, mu_at = self._add(np.zeros(len(g_rows)), np.where(g_curved, 1, np.inf))
        nu, nu_at = self._add(np.where(h_curved, -1, -np.inf), np.where(h_curved, 1, np.inf))
        self._row_multipliers = np.r_[mu_at, nu_at]
        self.multiplier = np.r_[self.multiplier, mu_at]
        self.slack_rows = np.r_[self.slack_rows, len(self.slack_rows) + g_rows]
        weight = self._add(np.zeros(1), 1.0)[0] if fritz_john else 1
        lagrangian = weight * f + ca.dot(mu, rows_of(g, g_rows)) + ca.dot(nu, rows_of(h, h_rows))
        for bounds, sign in ((low, 1), (high, -1)):
            at = free[np.isfinite(bounds[free])]
            slack = sign * (rows_of(self._y, at) - ca.DM(bounds[at]))
            on_bound, on_bound_at = self._add(np.zeros(len(at)), np.inf)
            lagrangian -= ca.dot(on_bound, slack)
            self.multiplier = np.r_[self.multiplier, on_bound_at]
            self._bound_multipliers = np.r_[self._bound_multipliers, on_bound_at]
            self.slack_variables = np.r_[self.slack_variables, size + at]
            self.slack_bounds = np.r_[self.slack_bounds, bounds[at]]
            self._bound_slacks = ca.vertcat(self._bound_slacks, slack)
        self.stationarity = rows_of(ca.densify(ca.gradient(lagrangian, self._y)), free)
        if not fritz_john:
            # Zero by complementarity; multiplied out, it is the strong duality of a linear program.
            self.duality = ca.dot(rows_of(self._y, free), self.stationarity) - (lagrangian - f)
            return self.stationarity
        total = weight + ca.dot(ca.DM(g_curved * 1.0), mu) + ca.dot(ca.DM(h_curved * 1.0), nu**2)
        self.stationarity = ca.vertcat(self.stationarity, total - 1)
        return self.stationarity

    @cached_property
    def products(self) -> Symbolic:
        """Each multiplier times its slack."""
        return rows_of(self.program.variables, self.multiplier) * self.slacks

    @cached_property
    def _slacks(self) -> Buffered:
        return Buffered([self.program.variables], [ca.densify(self.slacks)])

    def slacks_at(self, point: Array) -> Array:
        return self._slacks(point)[0].copy()

    @cached_property
    def _stationarity(self) -> Buffered:
        variables = self.program.variables
        outputs = [ca.densify(self.stationarity), ca.jacobian(self.stationarity, variables)]
        return Buffered([variables], outputs)

    def split(self, point: Array) -> tuple[Array, Array]:
        size = self.problem.upper.size
        return point[:size], point[size : size + self.problem.lower.size]

    def start_at_reply(self, x: Array, reply: LocalSolution) -> Array:
        """A full point from a solve of the follower's problem, with its multipliers."""
        point = self.start(x, reply.point)
        if len(reply.multipliers) == len(self._row_multipliers):
            point[self._row_multipliers] = reply.multipliers
            at = self.slack_variables
            sign = np.where(self.slack_bounds == self.program.low[at], -1, 1)
            point[self._bound_multipliers] = sign * reply.bound_multipliers[at - len(x)]
        return np.clip(point, self.program.low, self.program.high)

    def start(self, x: Array, y: Array) -> Array:
        """A full point. Its multipliers fit the constraints that are nearly active."""
        program, starts = self.program, self.lifting.extras.starts
        values = graph.evaluate(graph.ordered(starts), x, y)
        point = np.zeros(len(program.low))
        primal = np.concatenate([x, y, *(values[node] for node in starts)])
        point[: self.primal_size] = np.nan_to_num(primal, nan=1.0, posinf=1.0, neginf=-1.0)
        if self.primal_size < len(point) <= DENSE_UP_TO:
            fitted = np.arange(len(point)) >= self.primal_size
            fitted[self.multiplier[self.slacks_at(point) > 1e-4]] = False
            residual, slopes = self._stationarity(point)[0], self._stationarity.dense(1)[:, fitted]
            if slopes.size and np.isfinite(slopes).all() and np.isfinite(residual).all():
                point[fitted] = np.clip(np.linalg.lstsq(slopes, -residual)[0], -1e4, 1e4)
        return np.clip(point, program.low, program.high)
