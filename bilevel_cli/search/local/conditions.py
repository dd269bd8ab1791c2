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
from ...model.graph import Array, Node, constant
from ...model.lifting import Lifting
from ...model.problem import Problem
from ...model.structure import structure
from ...model.symbolic import symbol_type, to_casadi
from ...model.symbols import Symbols
from ...numerics.ipopt import LocalSolution
from .equations import Equations, Optimality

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
    """The variables are x, y, the lifting's, and the multipliers, from `low` to `high`.

    The equations leave out complementarity: variable `multiplier[k]` times `slacks[k]` must be
    zero. The first slacks are the negated inequalities `slack_rows`; the rest are the distances of
    the variables `slack_variables` from their bounds `slack_bounds`.
    """

    def __init__(self, problem: Problem, fritz_john: bool, optimality: bool) -> None:
        self.problem, self.lifting = problem, _lifting(problem)
        lifting, upper, lower = self.lifting, problem.upper, problem.lower
        self.low, self.high = np.r_[upper.min, lower.min], np.r_[upper.max, lower.max]
        extras = lifting.extras.variables
        self._add(np.concatenate([np.zeros(0), *(each.min for each in extras)]), np.inf)
        self.primal_size = len(self.low)
        F, G, H, _, g, h = lifting.values
        parts = [_stack(each) for each in (lifting.rows, lifting.weight_sums, lifting.root_values)]
        self._roots = [F, G, H, g, h, *parts]

        # Where the multipliers of the follower's rows stand, and those of its bounds.
        self._row_multipliers = self._bound_multipliers = np.zeros(0, dtype=int)
        self.multiplier = upper.size + _indices(lifting.weights)
        self.slack_rows = np.arange(parts[0].size)
        self.slack_variables, self.slack_bounds = np.zeros(0, dtype=int), np.zeros(0)
        self._optimality = self._add_multipliers(fritz_john) if optimality else None
        self.integer = np.zeros(len(self.low), dtype=bool)
        self.integer[: upper.size + lower.size] = np.r_[upper.integer, lower.integer]

    def _add(self, low: Array, high: Array | float) -> Array:
        """New variables' indices."""
        first = len(self.low)
        self.low = np.concatenate([self.low, low])
        self.high = np.concatenate([self.high, np.broadcast_to(high, len(low))])
        return first + np.arange(len(low))

    def _add_multipliers(self, fritz_john: bool) -> Optimality:
        lifting, lower, size = self.lifting, self.problem.lower, self.problem.upper.size
        roots = _stack(lifting.root_slopes)
        low, high = self.low[size:], self.high[size:]
        free = np.r_[np.flatnonzero(~lower.integer), _indices(lifting.roots)]
        free = free[low[free] < high[free]]
        degree = structure(self.problem).degree
        degrees = (
            degree[lower.inequalities],
            np.r_[degree[lower.equalities], np.full(roots.size, 2)],
        )
        g_rows, h_rows = map(np.flatnonzero, degrees)
        g_curved, h_curved = ((each[each > 0] > 1) & fritz_john for each in degrees)
        mu = self._add(np.zeros(len(g_rows)), np.where(g_curved, 1, np.inf))
        nu = self._add(np.where(h_curved, -1, -np.inf), np.where(h_curved, 1, np.inf))
        self._add(np.zeros(int(fritz_john)), 1.0)
        below, above = (free[np.isfinite(bounds[free])] for bounds in (low, high))
        self._row_multipliers = np.r_[mu, nu]
        self._bound_multipliers = self._add(np.zeros(len(below) + len(above)), np.inf)
        self.multiplier = np.r_[self.multiplier, mu, self._bound_multipliers]
        self.slack_rows = np.r_[self.slack_rows, len(self.slack_rows) + g_rows]
        self.slack_variables = size + np.r_[below, above]
        self.slack_bounds = np.r_[low[below], high[above]]
        self._roots += [*lifting.slopes[3:], roots, constant(low[below]), constant(high[above])]
        return Optimality(fritz_john, g_rows, h_rows, g_curved, h_curved, free, below, above)

    @cached_property
    def plain(self) -> Equations:
        """In the symbols of the problem's `model`, with its own numbers."""
        model = self.problem.model
        extras = self.primal_size - self.problem.upper.size - self.problem.lower.size
        y = ca.vertcat(model.y, model.symbol("extras", extras))
        symbols = Symbols(model.kind, model.x, y, to_casadi(self._roots, model.x, y))
        return Equations(symbols, self.multiplier, self.slack_rows, self._optimality)

    @cached_property
    def general(self) -> tuple[Equations, Array | None]:
        """The equations that other values of the parameters share, and this problem's dials."""
        if not self.problem.varies:
            return self.plain, None
        from ...model.sharing import shared

        size, kind = self.problem.upper.size, symbol_type(self.problem.nodes)
        symbols, dials = shared(self._roots, kind, size, self.primal_size - size)
        return symbols.made(Equations, self.multiplier, self.slack_rows, self._optimality), dials

    @cached_property
    def _functions(self) -> Equations:
        equations, dials = self.general
        return equations if dials is None else equations.at(dials)

    def slacks_at(self, point: Array) -> Array:
        return self._functions.slacks_at(point)[0].copy()

    def split(self, point: Array) -> tuple[Array, Array]:
        size = self.problem.upper.size
        return point[:size], point[size : size + self.problem.lower.size]

    def start_at_reply(self, x: Array, reply: LocalSolution) -> Array:
        """A full point from a solve of the follower's problem, with its multipliers."""
        point = self.start(x, reply.point)
        if len(reply.multipliers) == len(self._row_multipliers):
            point[self._row_multipliers] = reply.multipliers
            at = self.slack_variables
            sign = np.where(self.slack_bounds == self.low[at], -1, 1)
            point[self._bound_multipliers] = sign * reply.bound_multipliers[at - len(x)]
        return np.clip(point, self.low, self.high)

    def start(self, x: Array, y: Array) -> Array:
        """A full point. Its multipliers fit the constraints that are nearly active."""
        starts = self.lifting.extras.starts
        values = graph.evaluate(graph.ordered(starts), x, y)
        point = np.zeros(len(self.low))
        primal = np.concatenate([x, y, *(values[node] for node in starts)])
        point[: self.primal_size] = np.nan_to_num(primal, nan=1.0, posinf=1.0, neginf=-1.0)
        if self.primal_size < len(point) <= DENSE_UP_TO:
            fitted = np.arange(len(point)) >= self.primal_size
            fitted[self.multiplier[self.slacks_at(point) > 1e-4]] = False
            stationarity = self._functions.stationarity_at
            residual, slopes = stationarity(point)[0], stationarity.dense(1)[:, fitted]
            if slopes.size and np.isfinite(slopes).all() and np.isfinite(residual).all():
                point[fitted] = np.clip(np.linalg.lstsq(slopes, -residual)[0], -1e4, 1e4)
        return np.clip(point, self.low, self.high)
