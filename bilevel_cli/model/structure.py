"""What a problem's structure shows: bounds, linearity, smoothness and convexity."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..numerics.definite import is_semidefinite
from ..numerics.triplets import Matrix
from . import graph
from .curvature import curvatures, degrees, split_quadratic
from .graph import BOTH, FOLLOWER, KINKS, LEADER, Array, Node
from .intervals import Interval, intervals
from .matrices import polynomials
from .problem import Problem

if TYPE_CHECKING:
    from ..numerics.buffers import Buffered
    from .model import Model

# Constraints that the composition rules leave open are tested one by one, up to this many.
ROWS_TESTED = 200
# So many chords are tried, within this many times the start's size of it. A function must rise
# above one by this share of its values.
CHORDS, CHORD_REACH, BENT = 32, 3.0, 1e-4
PROBED_OPERATIONS = 1000


def structure(problem: Problem) -> Structure:
    return problem.derived("structure", lambda: Structure(problem))


class Structure:
    """Facts about a problem, each worked out when it is first asked for."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._last_convex: tuple[bytes | None, bool] = None, False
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
    def follower_norms(self) -> bool:
        return any(each.op == "norm_2" and each.depends & FOLLOWER for each in self.follower_nodes)

    @cached_property
    def follower_jumps(self) -> bool:
        """Whether the follower's functions test a condition on y, or can otherwise jump."""
        return any(
            node.depends & FOLLOWER and (node.args[0].depends & FOLLOWER or node.op != "if_else")
            for node in self.follower_nodes
            if node.op in ("if_else", "atan2", *graph.JUMPS)
        )

    @cached_property
    def _rows(self) -> tuple[Buffered, Array, Array]:
        """All constraints as inequalities, with their Jacobian; and each one's level and index.

        The index is the row among its level's inequalities, or -1 for half an equality.
        """
        _, G, H, _, g, h = self.problem.roots
        sizes = [each.size for each in (G, H, H, g, h, h)]
        index = [np.full(size, -1) if k % 3 else np.arange(size) for k, size in enumerate(sizes)]
        function = self.problem.compiled(_all_rows)
        return function, np.repeat([LEADER] * 3 + [FOLLOWER] * 3, sizes), np.concatenate(index)

    def linearised(self, point: Array) -> dict[Node, tuple[Matrix, Array]]:
        """The Jacobian in x and y, and the values, of each level's inequalities and equalities."""
        function, size = self._rows[0], self.problem.upper.size
        values, entries = function(point[:size], point[size:])
        whole = Matrix.of(*function.pattern(1), entries, (len(values), len(point)))
        found, first = {}, 0
        for index in (1, 2, 4, 5):
            root = self.problem.roots[index]
            rows = first + np.arange(root.size)
            found[root] = whole.take(rows), values[rows]
            first += root.size * (index % 3)
        return found

    def _bounds(self, level: int, x: Array | None = None) -> tuple[Interval, Array]:
        """The bounds on x and y, and those that constraints on a single variable add.

        Only the constraints of `level` on its own variables count, and with x given, those in
        which x stands too. Also returns the indices of the inequalities that were used.
        """
        upper, lower = self.problem.upper, self.problem.lower
        low, high = np.r_[upper.min, lower.min], np.r_[upper.max, lower.max]
        degree = self.joint_degree if x is None else self.degree
        roots = [self.problem.roots[k] for k in (1, 2, 2, 4, 5, 5)]
        affine = np.concatenate([degree[root] == 1 for root in roots])
        if not affine.any():
            return Interval(low, high), np.zeros(0, dtype=int)
        function, owner, index = self._rows
        values, slopes = function(0 if x is None else x, 0)
        rows, columns = function.pattern(1)
        column_owner = np.where(columns < upper.size, LEADER, FOLLOWER)
        counted = (slopes != 0) & ((x is None) | (column_owner == FOLLOWER))
        alone = counted & (np.bincount(rows, counted, len(values))[rows] == 1)
        alone &= affine[rows] & (owner[rows] & level > 0) & (column_owner & level > 0)
        rows, columns, slopes = rows[alone], columns[alone], slopes[alone]
        ends = -values[rows] / slopes + 0.0
        np.fmax.at(low, columns[slopes < 0], ends[slopes < 0])
        np.fmin.at(high, columns[slopes > 0], ends[slopes > 0])
        crossed = (low > high) & (low - high <= 1e-13 * np.abs(low))  # Only by rounding.
        high[crossed] = low[crossed]
        return Interval(low, high), index[rows[np.isfinite(ends) & (index[rows] >= 0)]]

    def _part(self, box: Interval, level: int) -> Interval:
        size = self.problem.upper.size
        return Interval(*(end[:size] if level == LEADER else end[size:] for end in box))

    @cached_property
    def box(self) -> Interval:
        """Bounds on x and y end to end, those written as either level's constraints included."""
        return self._bounds(BOTH)[0]

    @cached_property
    def leader_box(self) -> Interval:
        return self._part(self.box, LEADER)

    def own_bounds(self, level: int) -> tuple[Interval, Array]:
        """A level's bounds on its own variables, and which of its inequalities they include."""
        box, rows = self._bounds(level)
        inequalities = (self.problem.upper if level == LEADER else self.problem.lower).inequalities
        return self._part(box, level), np.isin(np.arange(inequalities.size), rows)

    def follower_box(self, x: Array | None = None) -> Interval:
        """The follower's own bounds at x, those written as its constraints included.

        With no x, the bounds that hold whatever x is.
        """
        return self._part(self._bounds(FOLLOWER, x)[0], FOLLOWER)

    @cached_property
    def follower_convex(self) -> bool:
        """Whether the follower's problem is shown convex at every x within the bounds."""
        if self._curves_down or self._plainly_convex:
            return not self._curves_down
        return not self._bends_at_start and self._convex(None)

    @cached_property
    def _curves_down(self) -> bool:
        """Whether f is a quadratic with a negative square of y, and so convex at no x."""
        problem = self.problem
        if self.follower_linear or self.joint_degree[problem.lower.objective][0] != 2:
            return False
        if problem.lower.size > ROWS_TESTED:
            return False
        (f,) = polynomials(problem, [problem.lower.objective])
        squares = f and f.products.where(f.products.first == f.products.second)
        return bool(squares and (squares.values[squares.first >= problem.upper.size] < 0).any())

    @cached_property
    def _plainly_convex(self) -> bool:
        """Whether the rules show it over the declared bounds alone, which needs no derivative."""
        lower = self.problem.lower
        if lower.integer.any() or (self.degree[lower.equalities] > 1).any():
            return False
        return self.follower_linear or not (self._bends_at_start or self._plainly_unsettled)

    @cached_property
    def _bends_at_start(self) -> bool:
        return self._is_probed and self._bends(np.clip(self.problem.upper.start, *self.leader_box))

    @cached_property
    def _plainly_unsettled(self) -> list[tuple[Node, int]]:
        upper, lower = self.problem.upper, self.problem.lower
        return self._unsettled((Interval(upper.min, upper.max), Interval(lower.min, lower.max)))

    def _unsettled(self, boxes: tuple[Interval, Interval]) -> list[tuple[Node, int]]:
        """The objective and the inequalities that the rules do not show convex over the boxes."""
        lower, ranges = self.problem.lower, intervals(self.follower_nodes, *boxes)
        for products in (False, True):
            flags = curvatures(self.follower_nodes, ranges, self.degree, products)
            rows = [
                (root, int(row))
                for root in (lower.objective, lower.inequalities)
                for row in np.flatnonzero(~flags[root].convex)
            ]
            if self._are_quadratic(rows):
                break
        return rows

    def _are_quadratic(self, rows: list[tuple[Node, int]]) -> bool:
        return all(self.degree[root][row] <= 2 for root, row in rows)

    def follower_convex_at(self, x: Array) -> bool:
        upper = self.problem.upper
        if self.follower_linear or self.problem.lower.integer.any() or self._curves_down:
            return self.follower_convex
        if ((upper.min <= x) & (x <= upper.max)).all() and self._plainly_convex:
            return True
        box = self.leader_box
        slack = 1e-14 * np.abs(x)
        inside = ((box.low <= x + slack) & (x - slack <= box.high)).all()
        if inside and self.follower_convex:
            return True
        if self._last_convex[0] != x.tobytes():
            bends = self._is_probed and self._bends(x)
            self._last_convex = x.tobytes(), not bends and self._convex(x)
        return self._last_convex[1]

    @cached_property
    def _is_probed(self) -> bool:
        """Whether chords are tried before the rules: on a small follower that is not quadratic."""
        lower = self.problem.lower
        curved = any((self.degree[root] > 2).any() for root in self.problem.roots[3:5])
        small = graph.scalar_operations(self.problem.nodes) <= PROBED_OPERATIONS
        return curved and small and not lower.integer.any()

    def _bends(self, x: Array) -> bool:
        """Whether a curved function of the follower's plainly rises above a chord. The rules
        would then fail too, and take twenty times as long."""
        lower = self.problem.lower
        degree = np.concatenate([self.degree[lower.objective], self.degree[lower.inequalities]])
        low, high = self.follower_box(x)
        if not (low <= high).all():
            return False
        centre = np.clip(lower.start, low, high)
        reach = np.maximum(np.abs(centre), 1) * CHORD_REACH
        low, high = np.maximum(low, centre - reach), np.minimum(high, centre + reach)
        first, last = low + (high - low) * np.random.default_rng(0).random((2, CHORDS, lower.size))
        points = np.concatenate([first, (first + last) / 2, last])
        values = self.problem.compiled(_follower_values).each(x, points)[:, degree > 1]
        a, middle, b = values.reshape(3, CHORDS, -1)
        with np.errstate(all="ignore"):
            return bool((middle - (a + b) / 2 > BENT * (1 + np.abs(a) + np.abs(b))).any())

    def _convex(self, x: Array | None) -> bool:
        lower = self.problem.lower
        if lower.integer.any() or (self.degree[lower.equalities] > 1).any():
            return False
        if self.follower_linear:
            return True
        upper, unsettled = self.problem.upper, self._plainly_unsettled
        boxes = Interval(upper.min, upper.max), Interval(lower.min, lower.max)
        inside = x is None or ((upper.min <= x) & (x <= upper.max)).all()
        # At a given x, a quadratic's Hessian says all, and narrower boxes add nothing.
        if x is None or not (
            inside and self._are_quadratic(unsettled) and len(unsettled) <= ROWS_TESTED
        ):
            boxes = self.leader_box if x is None else Interval(x, x), self.follower_box(x)
            unsettled = self._unsettled(boxes)
        return len(unsettled) <= ROWS_TESTED and all(
            self._convex_by_parts(root, row, x, boxes) for root, row in unsettled
        )

    def _convex_by_parts(
        self, root: Node, row: int, x: Array | None, boxes: tuple[Interval, Interval]
    ) -> bool:
        """A quadratic with a semidefinite Hessian, plus a rest that the rules show convex."""
        if (root, row) not in self._quadratics:
            import casadi as ca

            from ..numerics.buffers import Buffered
            from ..numerics.jacobian import sparse_jacobian
            from .symbolic import to_casadi

            model = self.problem.model
            quadratic, rest = split_quadratic(root, self.degree)
            if self.degree[root][row] <= 2:
                quadratic, rest = root, graph.constant(np.zeros(root.size))
            (expression,) = to_casadi([quadratic], model.x, model.y)
            hessian = sparse_jacobian(ca.gradient(expression[row], model.y), model.y)
            varies = bool(model.x.numel()) and ca.depends_on(hessian, model.x)
            self._quadratics[root, row] = rest, Buffered([model.x, model.y], [hessian]), varies
        rest, function, varies = self._quadratics[root, row]
        if varies and x is None:
            return False
        (values,) = function(self.problem.upper.start if x is None else x, self.problem.lower.start)
        if not is_semidefinite(*function.pattern(0), values):
            return False
        order = graph.ordered([rest])
        flags = curvatures(order, intervals(order, *boxes), degrees(order, FOLLOWER))
        return bool(flags[rest].convex[row])


def _follower_values(model: Model) -> Buffered:
    import casadi as ca

    return model.function([model.x, model.y], [ca.densify(ca.vertcat(model.f, model.g))])


def _all_rows(model: Model) -> Buffered:
    import casadi as ca

    from ..numerics.jacobian import sparse_jacobian

    rows = ca.vertcat(model.G, model.H, -model.H, model.g, model.h, -model.h)
    slopes = sparse_jacobian(rows, ca.vertcat(model.x, model.y))
    return model.function([model.x, model.y], [ca.densify(rows), slopes])
