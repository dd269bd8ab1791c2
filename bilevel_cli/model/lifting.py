"""Kinks and roots as extra variables, so that what is left is smooth."""

from __future__ import annotations

from dataclasses import field, replace

import numpy as np

from ..classes import dataclass
from . import algebra, graph
from .graph import FOLLOWER, KINKS, Array, Node, constant
from .intervals import Interval, intervals
from .problem import Constraint, Problem, Variable
from .structure import structure


@dataclass
class Extras:
    """Variables that follow y. Each has a node, in the original variables, to start from."""

    offset: int
    variables: list[Variable] = field(default_factory=list)
    starts: list[Node] = field(default_factory=list)

    def add(self, start: Node, low: float = -np.inf) -> Node:
        least, most, first = (np.full(start.size, end) for end in (low, np.inf, max(low, 1.0)))
        self.variables.append(Variable("", self.offset, least, most, first))
        self.starts.append(start)
        self.offset += start.size
        return graph.variable(FOLLOWER, self.offset - start.size, start.size)


def _sides(node: Node, args: list[Node]) -> list[Node]:
    """What a kink is the largest of, or for `fmin` the smallest."""
    return [*args, algebra.negate(args[0])] if node.op == "fabs" else args


def _floor(node: Node) -> float:
    fixed = [arg.values.min() for arg in node.args if not arg.depends and node.op == "fmax"]
    return 0.0 if node.op == "fabs" else max(fixed, default=-np.inf)


def _flat(op: str, *args: Node, data: object = None) -> Node:
    return graph.operation(op, args, (max(arg.size for arg in args), 1), data)


def _beyond(node: Node, side: Node, extreme: Node) -> Node:
    """Rows that are at most zero when `extreme` is at least as extreme as `side`."""
    return _flat("add", side, extreme, data=(-1, 1) if node.op == "fmin" else (1, -1))


def _signs(argument: Interval) -> Array:
    """1 or -1 for each element whose sign is known, and otherwise 0."""
    return np.where(argument.low >= 0, 1.0, np.where(argument.high <= 0, -1.0, 0.0))


def without_kinks(problem: Problem) -> Problem:
    """Replace the follower's |u|, norms and max by a variable at least as large; min likewise.

    The new follower is a relaxation of the old, and an exact one where the composition rules
    show the old one convex. Its variables begin with y.
    """
    lower = problem.lower
    extras = Extras(lower.size)
    rows: list[Constraint] = []
    facts, anywhere = structure(problem), np.full(problem.upper.size, np.inf)
    ranges: dict[Node, Interval] = {}
    if any(node.op == "fabs" for node in facts.follower_nodes):
        ranges = intervals(
            facts.follower_nodes, Interval(-anywhere, anywhere), facts.follower_box()
        )

    def lift(node: Node, args: list[Node]) -> Node:
        if node.op not in (*KINKS, "norm_2") or not node.depends & FOLLOWER:
            return graph.rebuilt(node, args)
        if node.op == "fabs" and (sign := _signs(ranges[node.args[0]])).any():
            # Of known sign it is no kink, and may stand where a larger value would be a gain.
            signed, open_ = _flat("mul", args[0], constant(sign)), np.flatnonzero(sign == 0)
            if not len(open_):
                return signed
            rest = _flat("fabs", algebra.take(node.args[0], open_))
            ranges[rest.args[0]] = Interval(*(end[open_] for end in ranges[node.args[0]]))
            both = algebra.vertcat([signed, lift(rest, [algebra.take(args[0], open_)])])
            place = np.where(sign == 0, node.size + np.cumsum(sign == 0) - 1, np.arange(node.size))
            return algebra.take(both, place)
        if node.op == "norm_2":  # |u|²/t <= t is convex, and smooth inside t > 0.
            length = extras.add(node, 0)
            ratio = _flat("div", algebra.total(_flat("pow", args[0], constant(2))), length)
            rows.append(Constraint("", algebra.subtract(ratio, length)))
            return length
        extreme = extras.add(node, _floor(node))
        rows.extend(Constraint("", _beyond(node, side, extreme)) for side in _sides(node, args))
        return extreme

    lifted = graph.fold(facts.follower_nodes, lift)
    constraints = (
        Constraint("", lifted[lower.inequalities]),
        Constraint("", lifted[lower.equalities], equality=True),
        *rows,
    )
    smooth = replace(
        lower,
        variables=(*lower.variables, *extras.variables),
        objective=lifted[lower.objective],
        constraints=constraints,
    )
    return Problem("", problem.upper, smooth)


class Lifting:
    """An exact smooth form of a problem, for writing the follower's optimality conditions.

    A kink t = max(u_i) becomes u_i <= t with weights w_i that sum to one, each complementary to
    its row. `values` has t in its place. `slopes` has the sum of w_i u_i, whose gradient at fixed
    w runs over the kink's subgradients.

    A root r = u^p whose u can reach zero has no derivative there. It becomes a variable of the
    follower's, with the smooth equality r^(1/p) = u.
    """

    def __init__(self, problem: Problem) -> None:
        self.extras = Extras(problem.lower.size)
        self.rows: list[Node] = []
        self.weights: list[Node] = []
        self.weight_sums: list[Node] = []
        self.roots: list[Node] = []
        self.root_values: list[Node] = []
        self.root_slopes: list[Node] = []
        # Whether the follower's functions are now differentiable wherever they are defined.
        self.complete = not structure(problem).follower_jumps
        self._ranges = _edge_ranges(problem)
        lifted = graph.fold(problem.nodes, self._visit)
        self.values, self.slopes = zip(*(lifted[root] for root in problem.roots), strict=True)

    def _visit(self, node: Node, args: list[tuple[Node, Node]]) -> tuple[Node, Node]:
        values, slopes = [arg[0] for arg in args], [arg[1] for arg in args]
        if node.op in KINKS:
            return self._kink(node, values, slopes)
        if node in self._ranges and reaches_edge(node, self._ranges[node]):
            if node.op in ("sqrt", "norm_2") or (node.op == "pow" and not node.args[1].depends):
                return self._root(node, values, slopes)
            self.complete = False
        if all(a is b is c for a, b, c in zip(node.args, values, slopes, strict=True)):
            return node, node
        return graph.rebuilt(node, values), graph.rebuilt(node, slopes)

    def _kink(self, node: Node, values: list[Node], slopes: list[Node]) -> tuple[Node, Node]:
        extreme = self.extras.add(node, _floor(node))
        weights = []
        for side, lifted in zip(_sides(node, list(node.args)), _sides(node, values), strict=True):
            self.rows.append(_beyond(node, lifted, extreme))
            weights.append(self.extras.add(_flat("eq", side, node), 0))
        self.weights += weights
        terms = [_flat("mul", w, u) for w, u in zip(weights, _sides(node, slopes), strict=True)]
        total, slope = (
            algebra.total(each[0]) if node.op == "max" else _flat("add", *each, data=(1, 1))
            for each in (weights, terms)
        )
        self.weight_sums.append(algebra.subtract(total, constant(1)))
        return extreme, slope

    def _root(self, node: Node, values: list[Node], slopes: list[Node]) -> tuple[Node, Node]:
        power = node.args[1].values if node.op == "pow" else np.array([0.5])
        fractional = power != np.round(power)
        if not (fractional & (power > 0)).all():
            self.complete = False
            return graph.rebuilt(node, values), graph.rebuilt(node, slopes)
        inner = np.minimum(power, 1)  # Above 1 only the edge needs stating: r = u, and r >= 0.
        outer = power / inner
        root = self.extras.add(_flat("pow", node, constant(1 / outer)), 0)
        self.roots.append(root)
        for rows, (base, *_) in ((self.root_values, values), (self.root_slopes, slopes)):
            if node.op == "norm_2":
                base = algebra.total(_flat("pow", base, constant(2)))
            rows.append(_flat("add", _flat("pow", root, constant(1 / inner)), base, data=(1, -1)))
        value = root if (outer == 1).all() else _flat("pow", root, constant(outer))
        return value, value


def _has_edge(node: Node) -> bool:
    if node.op == "pow" and not node.args[1].depends:
        power = node.args[1].values
        return bool(((power != np.round(power)) & (power > 0)).any())
    return node.op in ("sqrt", "norm_2", "asin", "acos", "pow")


def _edge_ranges(problem: Problem) -> dict[Node, Interval]:
    """The range of the argument of each function of y whose domain has an edge."""
    facts = structure(problem)
    edged = [n for n in facts.follower_nodes if _has_edge(n) and n.args[0].depends & FOLLOWER]
    if not edged:
        return {}
    ranges = intervals(facts.follower_nodes, facts.leader_box, facts.follower_box())
    return {node: ranges[node.args[0]] for node in edged}


def reaches_edge(node: Node, argument: Interval) -> bool:
    """Whether the argument can reach a place where the function has no derivative."""
    low, high = argument
    if node.op in ("asin", "acos"):
        return bool((low <= -1).any() or (high >= 1).any())
    if node.op == "norm_2":
        return bool(((low <= 0) & (high >= 0)).all())
    smooth_at_zero: Array | bool = False
    if node.op == "pow" and not node.args[1].depends:
        smooth_at_zero = node.args[1].values >= 1
    return bool(((low < 0) | ((low == 0) & ~np.asarray(smooth_at_zero))).any())
