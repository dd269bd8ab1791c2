"""Both levels' functions as polynomials, with a new column for each `max`, `min` and `abs`.

A maximum becomes a column that is at least each of its arguments, and is chosen by the level whose
function holds it. That is exact if the level gains nothing from a larger one: it stands only with
positive coefficients, in an objective or on the low side of inequalities. A minimum is the reverse.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ....classes import dataclass
from ....model import graph
from ....model.graph import FOLLOWER, KINKS, Array, Node
from ....model.matrices import Matrices, matrices
from ....model.polynomials import Polynomials, Terms, expand
from ....model.problem import Problem
from ....numerics.triplets import Matrix
from .rows import diagonal


@dataclass(frozen=True, eq=False)
class Epigraphs:
    """The `functions` in z = (x, y, new columns), of which the follower's come first. `rows` has
    each level's new inequalities, the leader's first."""

    functions: Matrices
    kinks: Sequence[Node] = ()
    followers_own: int = 0
    rows: tuple[Polynomials, Polynomials] | None = None

    @property
    def size(self) -> int:
        return sum(kink.size for kink in self.kinks)

    def completed(self, x: Array, y: Array) -> Array:
        """A point with its new columns."""
        values = graph.evaluate(graph.ordered(self.kinks), x, y)
        return np.concatenate([x, y, *(values[kink] for kink in self.kinks)])


def epigraphs(problem: Problem) -> Epigraphs:
    """Where no exact epigraph exists, a function with kinks stays None."""
    return problem.derived("epigraphs", lambda: _lifted(problem) or Epigraphs(matrices(problem)))


class _Lifter:
    def __init__(self, problem: Problem) -> None:
        self.split, self.width = problem.upper.size, problem.upper.size + problem.lower.size
        self.kinks: list[Node] = []
        self.signs: list[Array] = [np.zeros(self.width)]
        # What a column's multiple by its sign is at least, with that column for each element.
        self.sides: list[tuple[Terms, Array]] = []

    def level(self, roots: Sequence[Node], own: int) -> list[Terms | None]:
        def visit(node: Node, args: list[Terms | None]) -> Terms | None:
            if node.op == "variable":
                return Terms.variables(
                    node.data + self.split * (node.depends == FOLLOWER), node.size
                )
            if node.op in KINKS and node.depends & own and all(args):
                return self._column(node, [arg for arg in args if arg])
            return expand(node, args)

        found = graph.fold(graph.ordered(roots), visit)
        return [found[root] for root in roots]

    def _column(self, node: Node, args: list[Terms]) -> Terms:
        first, sign = self.width, np.array([-1.0 if node.op == "fmin" else 1.0])
        for side in [args[0], args[0].times(-sign)] if node.op == "fabs" else args:
            side = side if node.op == "max" else side.spread(node.size)
            self.sides.append((side.times(sign), first + np.arange(side.size) % node.size))
        self.kinks.append(node)
        self.signs.append(sign.repeat(node.size))
        self.width += node.size
        return Terms.variables(first, node.size)


def _lifted(problem: Problem) -> Epigraphs | None:
    if not any(node.op in KINKS for node in problem.nodes):
        return None
    lifter = _Lifter(problem)
    lower = lifter.level(problem.roots[3:], FOLLOWER)
    own, count = sum(kink.size for kink in lifter.kinks), len(lifter.sides)
    if own and problem.coupled:
        return None
    upper = lifter.level(problem.roots[:3], graph.BOTH)
    width, signs = lifter.width, np.concatenate(lifter.signs)
    every = [*upper, *lower, *(side for side, _ in lifter.sides)]
    found = [done for terms in every if terms and (done := terms.finished(width))]
    if len(found) < len(every):
        return None
    for index, each in enumerate(found):
        pulls = signs[each.linear.columns] * each.linear.values
        if (pulls != 0 if index in (2, 5) else pulls < 0).any() or signs[
            each.products.second
        ].any():
            return None
    rows = [
        Polynomials(each.constant, each.linear + diagonal(at, -signs[at], width), each.products)
        for each, (_, at) in zip(found[6:], lifter.sides, strict=True)
    ]
    none = Polynomials(
        np.zeros(0), Matrix.empty(0, width), found[0].products.where(np.zeros(0, int))
    )
    leader, follower = (Polynomials.stacked([none, *each]) for each in (rows[count:], rows[:count]))
    if (follower.products.first >= lifter.split).any():
        return None
    return Epigraphs(Matrices(lifter.split, *found[:6]), lifter.kinks, own, (leader, follower))
