"""The leader's functions of x and y, and their derivatives as the reply moves with x."""

from __future__ import annotations

from functools import cached_property

import casadi as ca
import numpy as np

from ...model import algebra, graph
from ...model.graph import KINKS, LEADER, Array, Node, constant
from ...model.model import rows_of
from ...model.problem import Problem
from ...model.symbolic import to_casadi
from ...numerics.buffers import Buffered
from ...numerics.interior import Solution
from ...numerics.jacobian import sparse_jacobian

# No kink is narrower than this, which is too little to change a value.
LEAST_WIDTH = 1e-100
# The curvature needs the reply's whole Jacobian in x, of at most so many numbers.
TANGENTS = 5_000_000


class Leader:
    """F; the inequalities, with the follower's that hold x alone; and the equalities likewise.

    Each kink of F is rounded off over its own element of `widths`.
    """

    def __init__(self, problem: Problem, alone: tuple[Array, Array]) -> None:
        model, objective = problem.model, problem.upper.objective
        self._order = graph.ordered([objective])
        self._kinks = [each for each in self._order if each.op in KINKS]
        widths, F = model.symbol("widths", len(self._kinks)), model.F
        if self._kinks:
            softened = _softened(self._order, self._kinks, problem.upper.size)
            (F,) = to_casadi([softened], ca.vertcat(model.x, widths), model.y)
        inequalities = ca.vertcat(model.G, rows_of(model.g, alone[0]))
        rows = ca.densify(ca.vertcat(F, inequalities, model.H, rows_of(model.h, alone[1])))
        self.inequalities, self._F = inequalities.numel(), F
        self._symbols = [model.x, model.y, widths]
        self._values = Buffered(self._symbols, [rows])
        self._slopes = Buffered(self._symbols, [sparse_jacobian(rows, model.x)])
        self._in_y = Buffered(self._symbols, [sparse_jacobian(rows, model.y)])
        self._rows, self._columns = self._in_y.pattern(0)
        self.sharp = np.full(len(self._kinks), LEAST_WIDTH)

    def widths(self, x: Array, y: Array) -> Array:
        """How far the point typically is from each kink."""
        values = graph.evaluate(self._order, x, y)
        sides = [[values[arg] for arg in each.args] for each in self._kinks]
        apart = [
            a[0].max() - a[0] if kink.op == "max" else a[0] - (a[1] if len(a) > 1 else 0)
            for kink, a in zip(self._kinks, sides, strict=True)
        ]
        return np.array([np.abs(each).mean() for each in apart]) + LEAST_WIDTH

    def values(self, x: Array, y: Array, widths: Array) -> Array:
        return self._values(x, y, widths)[0].copy()

    def slopes_in_y(self, x: Array, y: Array, widths: Array) -> dict[int, Array]:
        """The gradient in y of each function that holds y."""
        values = np.nan_to_num(self._in_y(x, y, widths)[0])
        return {
            row: np.bincount(self._columns, values * (self._rows == row), len(y))
            for row in np.unique(self._rows).tolist()
        }

    def slopes(self, x: Array, reply: Solution, widths: Array) -> Array:
        assert reply.sensitivity
        self._slopes(x, reply.y, widths)
        total = self._slopes.dense(0)
        for row, slope in self.slopes_in_y(x, reply.y, widths).items():
            total[row] += reply.sensitivity.carry(slope)
        return total

    @cached_property
    def _bend(self) -> Buffered:
        both = ca.vertcat(*self._symbols[:2])
        direction = type(both).sym("direction", both.numel())
        product = ca.gradient(ca.dot(ca.gradient(self._F, both), direction), both)
        return Buffered([*self._symbols, direction], [ca.densify(product)])

    def tangents(self, x: Array, reply: Solution) -> Array | None:
        """A row for each element of x: the reply's derivative in it. None if they are too many."""
        assert reply.sensitivity
        if len(x) * len(reply.y) > TANGENTS:
            return None
        return np.array([reply.sensitivity.tangent(each) for each in np.eye(len(x))])

    def along(self, x: Array, y: Array, tangents: Array, widths: Array) -> tuple[Array, Array]:
        """The values and their slopes in x, where y moves along `tangents`."""
        self._slopes(x, y, widths)
        total = self._slopes.dense(0)
        for row, slope in self.slopes_in_y(x, y, widths).items():
            total[row] += tangents @ slope
        return self.values(x, y, widths), total

    def curvature(self, x: Array, reply: Solution, widths: Array) -> Array:
        """F's Hessian in x if the reply went on along its tangents, as in Gauss-Newton."""
        if (tangents := self.tangents(x, reply)) is None:
            return np.zeros((len(x), len(x)))
        moves = np.c_[np.eye(len(x)), tangents]
        bent = np.array([self._bend(x, reply.y, widths, each)[0].copy() for each in moves])
        return np.nan_to_num(moves @ bent.T, posinf=0, neginf=0)


def _softened(order: list[Node], kinks: list[Node], offset: int) -> Node:
    """The last node of `order`, with its kinks' widths as the leader's variables from `offset`."""
    places = {kink: offset + index for index, kink in enumerate(kinks)}

    def visit(node: Node, args: list[Node]) -> Node:
        if node not in places:
            return graph.rebuilt(node, args)
        width = graph.variable(LEADER, places[node], 1)

        def flat(op: str, *parts: Node, data: object = None) -> Node:
            return graph.operation(op, parts, (max(each.size for each in parts), 1), data)

        def magnitude(u: Node) -> Node:
            squares = (flat("pow", each, constant(2)) for each in (u, width))
            return flat("sqrt", flat("add", *squares, data=(1, 1)))

        if node.op == "max":
            return flat("mul", algebra.reduce("logsumexp", flat("div", args[0], width)), width)
        if node.op == "fabs":
            return magnitude(args[0])
        apart = magnitude(flat("add", *args, data=(1, -1)))
        twice = flat("add", *args, apart, data=(1, 1, 1 if node.op == "fmax" else -1))
        return flat("mul", twice, constant(0.5))

    return graph.fold(order, visit)[order[-1]]
