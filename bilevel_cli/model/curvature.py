"""Degree and convexity of each element of an expression, by composition rules over a box.

The rules are sufficient, not necessary: a flag that is false means "not shown".
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from . import graph
from .graph import Array, Node
from .intervals import Interval, signed_parts
from .powers import convex_powers

# The degree of anything that is not a polynomial of degree two or less.
HIGHER = 3
_REARRANGING = ("take", "concat")


def degrees(order: Sequence[Node], levels: int) -> dict[Node, Array]:
    """Each element's degree in the variables of `levels`: 0, 1, 2 or HIGHER."""

    def visit(node: Node, args: list[Array]) -> Array:
        if not node.depends & levels:
            return np.zeros(node.size)
        return np.broadcast_to(np.minimum(_degree(node, args), HIGHER), node.size)

    return graph.fold(order, visit)


def _degree(node: Node, args: list[Array]) -> Array | float:
    op = node.op
    if op == "variable":
        return 1.0
    if op in _REARRANGING:
        return graph.apply(node, args)
    if op == "sum":
        return args[0].reshape(node.size, -1).max(axis=1)
    if op == "linear":
        pattern = abs(node.data)
        reached = [graph.multiply(pattern, (args[0] > level) * 1.0) > 0 for level in range(HIGHER)]
        return np.sum(reached, axis=0) * 1.0
    if op == "mul":
        return args[0] + args[1]
    highest = np.max(np.broadcast_arrays(*args), axis=0)
    if op == "add":
        return highest
    if op in ("div", "if_else"):
        return np.where(args[1 if op == "div" else 0] == 0, highest, HIGHER)
    if op == "pow" and not node.args[1].depends:
        power = node.args[1].values
        return args[0] * np.where((power >= 0) & (power == np.round(power)), power, HIGHER)
    return HIGHER * (highest.max() if op in graph.REDUCTIONS else highest)


class Flags(NamedTuple):
    """What is known of each element e. The last three also say that e is not negative."""

    convex: Array
    concave: Array
    log_convex: Array
    log_concave: Array
    root_convex: Array

    def signed(self, positive: Array | bool, negative: Array | bool) -> tuple[Array, Array]:
        """Convexity and concavity after a factor of known sign; both signs mean it is zero."""
        zero = positive & negative
        return (
            (positive & self.convex) | (negative & self.concave) | zero,
            (positive & self.concave) | (negative & self.convex) | zero,
        )


def curvatures(
    order: Sequence[Node],
    ranges: dict[Node, Interval],
    degree: dict[Node, Array],
    products: bool = True,
) -> dict[Node, Flags]:
    """The flags of each node, in the variables that `degree` counts. `products` adds the rules
    for products of powers, which cost more than all the others."""
    powers = convex_powers(order, ranges, degree) if products else {}

    def visit(node: Node, args: list[Flags]) -> Flags:
        affine, fixed = degree[node] <= 1, degree[node] == 0
        positive = ranges[node].low >= 0
        found: list[Any] = [np.False_] * len(Flags._fields)
        if args and not fixed.all():
            rule = _Rule(node, args, [ranges[a] for a in node.args], [degree[a] for a in node.args])
            flags = rule.flags()
            found[: len(flags)] = flags
        convex, concave, log_convex, log_concave, root_convex = found
        concave = concave | affine
        return Flags(
            convex | affine | powers.get(node, False),
            concave,
            log_convex | (fixed & positive),
            log_concave | (concave & positive),
            root_convex | (fixed & positive),
        )

    return graph.fold(order, visit)


class _Rule:
    """The composition rule for one node."""

    def __init__(
        self, node: Node, args: list[Flags], ranges: list[Interval], degree: list[Array]
    ) -> None:
        self.node, self.args, self.ranges = node, args, ranges
        self.fixed = [each == 0 for each in degree]
        self.positive = [each.low >= 0 for each in ranges]
        self.negative = [each.high <= 0 for each in ranges]

    def flags(self) -> Sequence[Array]:
        """The leading fields of Flags; the rest are false."""
        if self.node.op in _REARRANGING:
            return [graph.apply(self.node, each) for each in zip(*self.args, strict=True)]
        rule = getattr(self, f"_{self.node.op}", None)
        return rule(*self.args) if rule else []

    def _add(self, *terms: Flags) -> list[Array]:
        every: Any = np.ones(self.node.size, dtype=bool)
        convex = concave = log_convex = root_convex = every
        for sign, term in zip(self.node.data, terms, strict=True):
            convex = convex & (term.convex if sign > 0 else term.concave)
            concave = concave & (term.concave if sign > 0 else term.convex)
            log_convex = log_convex & term.log_convex & (sign > 0)
            root_convex = root_convex & term.root_convex & (sign > 0)
        return [convex, concave, log_convex, np.zeros_like(convex), root_convex]

    def _sum(self, a: Flags) -> list[Array]:
        flags = [np.asarray(each.reshape(self.node.size, -1).all(axis=1)) for each in a]
        flags[3] = np.zeros_like(flags[3])
        return flags

    def _linear(self, a: Flags) -> list[Array]:
        if (a.convex & a.concave).all():
            return []  # The degree says so already.
        positive, negative = signed_parts(self.node.data)

        def holds(where_positive: Array, where_negative: Array) -> Array:
            failures = graph.multiply(positive, ~where_positive * 1.0)
            return failures + graph.multiply(negative, ~where_negative * 1.0) == 0

        never = np.zeros_like(a.convex)
        return [holds(a.convex, a.concave), holds(a.concave, a.convex), holds(a.log_convex, never)]

    def _scaled(self, a: Flags, factor: int) -> list[Array]:
        """The flags of `a` times or over argument `factor`, where that is fixed."""
        positive, negative = self.positive[factor], self.negative[factor]
        flags = [*a.signed(positive, negative), *(each & positive for each in a[2:])]
        return [each & self.fixed[factor] for each in flags]

    def _mul(self, a: Flags, b: Flags) -> list[Array]:
        flags = [p | q for p, q in zip(self._scaled(a, 1), self._scaled(b, 0), strict=True)]
        flags[2] = flags[2] | (a.log_convex & b.log_convex)
        flags[3] = flags[3] | (a.log_concave & b.log_concave)
        flags[0] = flags[0] | flags[2]
        left, right = self.node.args
        if graph.same(left, right):
            square = self._bowl(a)
            flags[0], flags[4] = flags[0] | square, flags[4] | square
        if graph.is_entropy(self.node):
            u = a if right.op == "log" and graph.same(left, right.args[0]) else b
            flags[0] = flags[0] | (u.convex & u.concave)
        return flags

    def _div(self, a: Flags, b: Flags) -> list[Array]:
        flags = self._scaled(a, 1)
        convex, concave = self.positive[1] & b.concave, self.negative[1] & b.convex
        reciprocal = Flags(convex, concave, *a[2:]).signed(self.positive[0], self.negative[0])
        flags[2] = flags[2] | (a.log_convex & b.log_concave)
        flags[3] = flags[3] | (a.log_concave & b.log_convex)
        square_over_concave = a.root_convex & convex
        flags[0] = flags[0] | (self.fixed[0] & reciprocal[0]) | flags[2] | square_over_concave
        flags[1] = flags[1] | (self.fixed[0] & reciprocal[1])
        return flags

    def _bowl(self, a: Flags) -> Array:
        """Whether a convex function with its minimum at 0 is convex in its argument `a`."""
        return (a.convex & (a.concave | self.positive[0])) | (a.concave & self.negative[0])

    def _pow(self, a: Flags, b: Flags) -> list[Array]:
        (base, p), positive = self.ranges, self.positive[0]
        whole = (p.low == p.high) & (p.low == np.round(p.low))
        even, odd = whole & (p.low % 2 == 0), whole & (p.low % 2 == 1)
        # A fractional power is undefined below 0, which cuts a half-space off an affine base.
        within = positive | ((p.low == p.high) & ~whole & a.concave)
        bowl = even & (p.low > 0) & self._bowl(a)
        convex = bowl | ((p.low >= 1) & within & a.convex) | ((p.high <= 0) & within & a.concave)
        concave = (p.low >= 0) & (p.high <= 1) & within & a.concave
        concave |= odd & (p.low > 0) & self.negative[0] & a.concave
        affine = b.convex & b.concave & (base.low > 0)
        growing = (base.low >= 1) & b.convex
        shrinking = (base.low > 0) & (base.high <= 1) & b.concave
        exponential = self.fixed[0] & (affine | growing | shrinking)
        fixed = self.fixed[1]
        convex = (convex | ((p.low >= 0.5) & a.root_convex)) & fixed
        return [
            convex | exponential,
            concave & fixed,
            exponential,
            np.zeros_like(bowl),
            bowl & fixed,
        ]

    def _exp(self, a: Flags) -> list[Array]:
        return [a.convex, np.zeros_like(a.convex), a.convex, a.concave]

    def _log(self, a: Flags) -> list[Array]:
        return [a.log_convex, a.concave | a.log_concave]

    def _sqrt(self, a: Flags) -> list[Array]:
        return [a.root_convex, a.concave]

    def _fabs(self, a: Flags) -> list[Array]:
        return [self._bowl(a), a.signed(self.positive[0], self.negative[0])[1]]

    def _cosh(self, a: Flags) -> list[Array]:
        return [self._bowl(a), np.zeros_like(a.convex), self._bowl(a)]

    def _tanh(self, a: Flags) -> list[Array]:
        return [self.negative[0] & a.convex, self.positive[0] & a.concave]

    _atan = _erf = _tanh

    def _fmax(self, a: Flags, b: Flags) -> list[Array]:
        return [a.convex & b.convex]

    def _fmin(self, a: Flags, b: Flags) -> list[Array]:
        return [np.zeros_like(a.convex), a.concave & b.concave]

    def _norm_2(self, a: Flags) -> list[Array]:
        return [np.atleast_1d(self._bowl(a).all())]

    def _max(self, a: Flags) -> list[Array]:
        return [np.atleast_1d(a.convex.all())]

    _logsumexp = _max

    def _if_else(self, condition: Flags, a: Flags, b: Flags) -> list[Array]:
        return [self.fixed[0] & p & q for p, q in zip(a, b, strict=True)]


def split_quadratic(root: Node, degree: dict[Node, Array]) -> tuple[Node, Node]:
    """`root` as a polynomial of degree two at most, plus the rest.

    The split looks through sums and fixed factors, so that the polynomial's convexity can be
    read from its Hessian, and the rest's from the composition rules.
    """

    def visit(node: Node, args: list[tuple[Node, Node]]) -> tuple[Node, Node]:
        zero = Node("const", (), node.shape, np.zeros(node.size))
        if not node.size or degree[node].max() < HIGHER:
            return node, zero
        if node.op in ("mul", "div"):
            fixed = [not degree[arg].any() for arg in node.args]
            if not (fixed[1] or (fixed[0] and node.op == "mul")):
                return zero, node
            args = [
                (a, a) if keep else b for a, b, keep in zip(node.args, args, fixed, strict=True)
            ]
        elif node.op not in (*_REARRANGING, "add", "sum", "linear"):
            return zero, node
        first, second = (
            graph.operation(node.op, part, node.shape, node.data)
            for part in zip(*args, strict=True)
        )
        return first, second

    return graph.fold(graph.ordered([root]), visit)[root]
