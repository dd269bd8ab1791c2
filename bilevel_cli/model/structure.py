"""What a problem's structure shows: bounds, linearity, smoothness and convexity."""

from __future__ import annotations

from functools import cached_property

import casadi as ca
import numpy as np

from ..numerics.buffers import Buffered
from ..numerics.definite import is_semidefinite
from . import graph
from .curvature import curvatures, degrees, split_quadratic
from .graph import BOTH, FOLLOWER, Array, Node
from .intervals import Interval, intervals
from .problem import Problem
from .symbolic import KINKS, to_casadi

# Constraints that the composition rules leave open are tested one by one, up to this many.
ROWS_TESTED = 200


def structure(problem: Problem) -> Structure:
    return problem.derived("structure", lambda: Structure(problem))


class Structure:
    """Facts about a problem, each worked out when it is first asked for."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._quadratics: dict[tuple[Node, int], tuple[Node, Buffered, bool]] = {}

    @cached_property
    def degree(self) -> dict[Node, Array]:
        """Each element's degree in y: 0, 1, 2, or 3 for anything else."""
        return degrees(self.problem.nodes, FOLLOWER)

    @cached_property
    def joint_degree(self) -> dict[Node, Array]:
        """The same in x and y together."""
        return degrees(self.problem.nodes, BOTH)

    @cached_property
    def follower_nodes(self) -> list[Node]:
        return graph.ordered(self.problem.roots[3:])

    @cached_property
    def follower_linear(self) -> bool:
        """Whether the follower's problem is a linear program at each x."""
        return all((self.degree[root] <= 1).all() for root in self.problem.roots[3:])

    @cached_property
    def follower_kinks(self) -> bool:
        return any(each.op in KINKS and each.depends & FOLLOWER for each in self.follower_nodes)

    @cached_property
    def follower_jumps(self) -> bool:
        """Whether the follower's functions test a condition on y, or can otherwise jump."""
        return any(
            node.depends & FOLLOWER and (node.args[0].depends & FOLLOWER or node.op != "if_else")
            for node in self.follower_nodes
            if node.op in ("if_else", "atan2", *graph.COMPARISONS)
        )

    @cached_property
    def _single_rows(self) -> Buffered:
        """Every constraint, the leader's first, and the Jacobian."""
        model = self.problem.model
        rows = ca.vertcat(model.G, model.g, model.H, -model.H, model.h, -model.h)
        both = ca.vertcat(model.x, model.y)
        return Buffered([model.x, model.y], [rows, ca.jacobian(rows, both)])

    def _tightened(self, box: Interval, x: Array, y: Array, follower: bool) -> Interval:
        """`box` with the bounds that are written as constraints: the follower's, or all."""
        upper, lower = self.problem.upper, self.problem.lower
        degree = self.degree if follower else self.joint_degree
        parts = [upper.inequalities, lower.inequalities]
        parts += [upper.equalities] * 2 + [lower.equalities] * 2
        usable = np.concatenate(
            [
                (degree[part] == 1) & (not follower or index in (1, 4, 5))
                for index, part in enumerate(parts)
            ]
        )
        if not usable.any():
            return box
        values, slopes = self._single_rows(x, y)
        rows, columns = self._single_rows.pattern(1)
        counted = (slopes != 0) & (columns >= (len(x) if follower else 0))
        alone = counted & usable[rows] & (np.bincount(rows, counted, len(values))[rows] == 1)
        rows, columns, slopes = rows[alone], columns[alone], slopes[alone]
        roots = np.concatenate([x, y])[columns] - values[rows] / slopes
        low, high = box.low.copy(), box.high.copy()
        columns -= len(x) if follower else 0
        np.fmax.at(low, columns[slopes < 0], roots[slopes < 0])
        np.fmin.at(high, columns[slopes > 0], roots[slopes > 0])
        return Interval(low, high)

    @cached_property
    def box(self) -> Interval:
        """Bounds on x and y end to end, those written as either level's constraints included."""
        upper, lower = self.problem.upper, self.problem.lower
        box = Interval(np.r_[upper.min, lower.min], np.r_[upper.max, lower.max])
        return self._tightened(box, np.zeros(upper.size), np.zeros(lower.size), follower=False)

    @cached_property
    def leader_box(self) -> Interval:
        return Interval(*(end[: self.problem.upper.size] for end in self.box))

    def follower_box(self, x: Array | None = None) -> Interval:
        """The follower's own bounds at x, those written as its constraints included.

        With no x, the bounds that hold whatever x is.
        """
        upper, lower = self.problem.upper, self.problem.lower
        at = np.full(upper.size, np.nan) if x is None else x
        return self._tightened(Interval(lower.min, lower.max), at, np.zeros(lower.size), True)

    @cached_property
    def follower_convex(self) -> bool:
        """Whether the follower's problem is shown convex at every x within the bounds."""
        return self._convex(None)

    def follower_convex_at(self, x: Array) -> bool:
        box = self.leader_box
        inside = ((box.low <= x) & (x <= box.high)).all()
        return (inside and self.follower_convex) or self._convex(x)

    def _convex(self, x: Array | None) -> bool:
        lower = self.problem.lower
        if lower.integer.any() or (self.degree[lower.equalities] > 1).any():
            return False
        if self.follower_linear:
            return True
        boxes = self.leader_box if x is None else Interval(x, x), self.follower_box(x)
        ranges = intervals(self.follower_nodes, *boxes)
        flags = curvatures(self.follower_nodes, ranges, self.degree)
        unsettled = [
            (root, int(row))
            for root in (lower.objective, lower.inequalities)
            for row in np.flatnonzero(~flags[root].convex)
        ]
        return len(unsettled) <= ROWS_TESTED and all(
            self._convex_by_parts(root, row, x, boxes) for root, row in unsettled
        )

    def _convex_by_parts(
        self, root: Node, row: int, x: Array | None, boxes: tuple[Interval, Interval]
    ) -> bool:
        """A quadratic with a semidefinite Hessian, plus a rest that the rules show convex."""
        if (root, row) not in self._quadratics:
            model = self.problem.model
            quadratic, rest = split_quadratic(root, self.degree)
            if self.degree[root][row] <= 2:
                quadratic, rest = root, graph.constant(np.zeros(root.size))
            (expression,) = to_casadi([quadratic], model.x, model.y)
            hessian = ca.hessian(expression[row], model.y)[0]
            varies = bool(model.x.numel()) and ca.depends_on(hessian, model.x)
            self._quadratics[root, row] = rest, Buffered([model.x, model.y], [hessian]), varies
        rest, function, varies = self._quadratics[root, row]
        if varies and x is None:
            return False
        order = graph.ordered([rest])
        flags = curvatures(order, intervals(order, *boxes), degrees(order, FOLLOWER))
        (values,) = function(self.problem.upper.start if x is None else x, self.problem.lower.start)
        return bool(flags[rest].convex[row]) and is_semidefinite(*function.pattern(0), values)
