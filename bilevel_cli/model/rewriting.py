"""Pieces for stating one problem in terms of another."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..numerics.triplets import Matrix
from . import algebra, graph
from .graph import FOLLOWER, LEADER, Array, Node
from .intervals import Interval
from .problem import Constraint, Level, Problem, Variable

ZERO = graph.constant(0)


def value_of(root: Node, x: Array, y: Array) -> Array:
    return graph.evaluate(graph.ordered([root]), x, y)[root]


def substituted(roots: Sequence[Node], x: Node | None = None, y: Node | None = None) -> list[Node]:
    """The roots with the elements of `x` or `y` in place of that level's variables."""
    levels = {level: node for level, node in ((LEADER, x), (FOLLOWER, y)) if node is not None}

    def visit(node: Node, args: list[Node]) -> Node:
        if not node.depends & sum(levels):
            return node
        if node.op != "variable":
            return graph.operation(node.op, args, node.shape, node.data)
        whole = levels[node.depends]
        if whole.op == "variable":
            return graph.variable(whole.depends, whole.data + node.data, node.size)
        return algebra.take(whole, node.data + np.arange(node.size))

    found = graph.fold(graph.ordered(roots), visit)
    return [found[root] for root in roots]


def picked(node: Node, elements: Array) -> Node:
    """Some elements as a column. All of them in order are the node itself, which keeps patterns
    such as u log u in sight."""
    whole = node.shape == (len(elements), 1) and (elements == np.arange(node.size)).all()
    return node if whole and not node.is_sparse else algebra.take(node, elements)


def joined(parts: Sequence[Node]) -> Node:
    parts = [part for part in parts if part.size]
    size = sum(part.size for part in parts)
    return parts[0] if len(parts) == 1 else graph.operation("concat", parts, (size, 1))


def times(matrix: Matrix, node: Node) -> Node:
    if not len(matrix.values):
        return graph.constant(np.zeros(matrix.shape[0]))
    factor = algebra.scattered(matrix.rows, matrix.columns, matrix.values, matrix.shape)
    return graph.operation("linear", [node], (matrix.shape[0], 1), factor.matrix)


def dot(first: Node, second: Node) -> Node:
    return algebra.total(algebra.elementwise("mul", first, second)) if first.size else ZERO


def rows_of(level: Level) -> Node:
    """A level's inequalities and then its equalities."""
    return joined([level.inequalities, level.equalities])


class Draft:
    """A level in the making. Every variable is an ordinary one, whatever it was copied from."""

    def __init__(self, which: int) -> None:
        self.which, self.size = which, 0
        self.variables: list[Variable] = []
        self.constraints: list[Constraint] = []
        self.box = Interval(np.zeros(0), np.zeros(0))

    @classmethod
    def of(cls, problem: Problem, which: int) -> Draft:
        """One that begins with the variables and the constraints of one of a problem's levels."""
        draft, level = cls(which), problem.upper if which == LEADER else problem.lower
        draft.variables = [replace(each, dual_of=None) for each in level.variables]
        draft.constraints, draft.size = list(level.constraints), level.size
        draft.box = Interval(level.min, level.max)
        return draft

    @classmethod
    def parameters(cls, problem: Problem) -> Draft:
        """The leader's variables alone, for a problem that is asked only for its reply."""
        draft = cls.of(problem, LEADER)
        draft.constraints = []
        return draft

    def add(
        self,
        name: str,
        low: Array,
        high: Array | float = np.inf,
        start: Array | float = 0.0,
        integer: bool = False,
    ) -> Node:
        """New variables, as many as `low` has elements."""
        high, first = high + np.zeros(len(low)), self.size
        if len(low):
            start = np.clip(start, low, high)
            self.variables.append(Variable(f"{name} {first}", first, low, high, start, integer))
        self.size += len(low)
        self.box = Interval(np.append(self.box.low, low), np.append(self.box.high, high))
        return graph.variable(self.which, first, len(low)) if len(low) else joined([])

    def copy(self, level: Level, elements: Array | None = None) -> Node:
        """New variables like some elements of a level's, given in order, or like all of them."""
        elements = np.arange(level.size) if elements is None else elements
        first = self.size
        for own in np.split(elements, np.flatnonzero(np.diff(level.integer[elements])) + 1):
            integer = bool(level.integer[own].any())
            self.add("copy", level.min[own], level.max[own], level.start[own], integer)
        return graph.variable(self.which, first, len(elements)) if len(elements) else joined([])

    def require(self, name: str, rows: Node, equality: bool = False) -> None:
        if rows.size:
            self.constraints.append(Constraint(name, rows, equality))

    def level(self, objective: Node, sense: int = 1) -> Level:
        return Level(tuple(self.variables), objective, sense, "", tuple(self.constraints))
