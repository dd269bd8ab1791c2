"""A problem's functions as sparse matrices, and the followers' program at a fixed x."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..classes import dataclass
from ..numerics.triplets import Matrix, totals
from . import graph
from .graph import FOLLOWER, LEADER, Array, Node
from .polynomials import Polynomials, Terms, expand
from .problem import Problem

# A follower with more variables is too large to keep for the next question.
REMEMBERED_UP_TO = 20_000


@dataclass(frozen=True, eq=False)
class Matrices:
    """F, G, H, f, g and h in z = (x, y), where y begins at `split`.

    A function is None unless each of its rows is a polynomial of degree at most 2.
    """

    split: int
    F: Polynomials | None
    G: Polynomials | None
    H: Polynomials | None
    f: Polynomials | None
    g: Polynomials | None
    h: Polynomials | None

    def _linear_in_y(self, *functions: Polynomials | None) -> bool:
        return all(each and (each.products.first < self.split).all() for each in functions)

    @property
    def is_linear(self) -> bool:
        """Whether every function is linear in x and y together."""
        functions = (self.F, self.G, self.H, self.f, self.g, self.h)
        return all(each and each.is_linear for each in functions)

    @property
    def linear_follower(self) -> bool:
        """Whether f, g and h are all polynomials, and linear in y."""
        return self._linear_in_y(self.f, self.g, self.h)

    @property
    def quadratic_follower(self) -> bool:
        """Whether f, g and h are all polynomials, with g and h linear in y."""
        return self.f is not None and self._linear_in_y(self.g, self.h)


@dataclass(frozen=True, eq=False)
class FixedFollower:
    """Minimise `constant + cost @ y + y @ hessian @ y / 2` between `min` and `max`, where
    `rows @ y` is at most `sides` in the first `inequalities` rows (g) and equal in the rest (h).
    """

    constant: float
    cost: Array
    hessian: Matrix
    rows: Matrix
    sides: Array
    inequalities: int
    min: Array
    max: Array
    integer: Array

    @property
    def is_linear(self) -> bool:
        return not len(self.hessian.values)

    @cached_property
    def floors(self) -> Array:
        """The least that each row may be."""
        return np.where(np.arange(len(self.sides)) < self.inequalities, -np.inf, self.sides)

    def value(self, y: Array) -> float:
        return float(self.constant + (self.cost + self.hessian @ y / 2) @ y)


def polynomials(problem: Problem, roots: Sequence[Node]) -> list[Polynomials | None]:
    """Any nodes of the problem's graph in z = (x, y). None for one of a degree above 2."""
    split, width = problem.upper.size, problem.upper.size + problem.lower.size

    def visit(node: Node, args: list[Terms | None]) -> Terms | None:
        if node.op == "variable":
            return Terms.variables(node.data + split * (node.depends == FOLLOWER), node.size)
        return expand(node, args)

    order = problem.nodes if roots is problem.roots else graph.ordered(roots)
    found = graph.fold(order, visit)
    return [terms.finished(width) if (terms := found[root]) else None for root in roots]


def matrices(problem: Problem) -> Matrices:
    def build() -> Matrices:
        return Matrices(problem.upper.size, *polynomials(problem, problem.roots))

    return problem.derived("matrices", build)


class AtFixedLeader:
    """Nodes as polynomials in y, for one x after another.

    x goes into the graph before anything is multiplied out. So it may enter in any way, and
    `5.3 + 1e12 * (1 - x)` is exactly 5.3 at x = 1. What holds no x is worked out once.
    """

    def __init__(self, roots: Sequence[Node], size: int) -> None:
        self.roots, self.size = roots, size
        order = graph.ordered(roots)
        self.moving = [node for node in order if node.depends & LEADER]
        steady = graph.fold((node for node in order if not node.depends & LEADER), self._steady)
        needed = [*roots, *(arg for node in self.moving for arg in node.args)]
        self.steady = {node: steady[node] for node in needed if node in steady}

    @staticmethod
    def _steady(node: Node, args: list[Terms | None]) -> Terms | None:
        return (
            Terms.variables(node.data, node.size) if node.op == "variable" else expand(node, args)
        )

    def __call__(self, x: Array) -> list[Polynomials | None]:
        found = dict(self.steady)
        with np.errstate(all="ignore"):
            for node in self.moving:
                if node.op == "variable":
                    found[node] = Terms(graph.part_of(node, x, None))
                else:
                    found[node] = expand(node, [found[arg] for arg in node.args])
        return [terms.finished(self.size) if (terms := found[r]) else None for r in self.roots]


def follower_at(problem: Problem, x: Array) -> FixedFollower | None:
    """`problem.lower` at x, if it has linear rows and an objective of degree at most 2 there."""
    x = np.asarray(x, float)
    if problem.lower.size > REMEMBERED_UP_TO:
        return _follower_at(problem, x)
    # The check, the duals and the worst case each ask about the same x.
    last: dict[bytes, FixedFollower | None] = problem.derived("last follower", dict)
    if (key := x.tobytes()) not in last:
        last.clear()
        last[key] = _follower_at(problem, x)
    return last[key]


def _follower_at(problem: Problem, x: Array) -> FixedFollower | None:
    lower = problem.lower
    fixed = problem.derived("fixed follower", lambda: AtFixedLeader(problem.roots[3:], lower.size))
    f, g, h = fixed(x)
    if not (f and g and h and g.is_linear and h.is_linear):
        return None
    return FixedFollower(
        constant=float(f.constant[0]),
        cost=totals(f.linear.columns, f.linear.values, lower.size),
        hessian=f.products.hessian(lower.size),
        rows=Matrix.stacked([g.linear, h.linear]),
        sides=-np.concatenate([g.constant, h.constant]),
        inequalities=g.size,
        min=lower.min,
        max=lower.max,
        integer=lower.integer,
    )
