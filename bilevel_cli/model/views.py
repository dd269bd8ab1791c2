"""Each follower's own view of a game: its variables are free, and the others' are given."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ..classes import dataclass
from ..numerics.arrays import distinct
from ..numerics.triplets import Matrix, runs
from . import algebra, graph
from .followers import Followers, highest
from .graph import FOLLOWER, Array, Node
from .problem import Level, Problem
from .rewriting import ZERO, Draft, joined, picked, times


@dataclass(frozen=True, eq=False)
class Group:
    """Some followers as one: the sum of `objectives`, in which none sees another's variables.

    `columns` and `rows` say where the problem's y and rows stand in the game's. The problem's x
    is the game's x, and then the elements `read` of the game's y, which the members take as given.
    """

    problem: Problem
    objectives: Node
    columns: Array
    rows: Array
    read: Array

    def given(self, x: Array, y: Array) -> Array:
        return np.concatenate([x, y[self.read]])


def followers_of(problem: Problem) -> Followers:
    """The problem's followers, be there only one."""
    lower = problem.lower
    rows = lower.inequalities.size + lower.equalities.size
    owners = np.zeros(lower.size, int), np.zeros(rows, int)
    alone = Followers(("the follower",), lower.objective, np.array([lower.sense]), *owners)
    return problem.followers or alone


def group_of(problem: Problem, members: Array | None = None) -> Group:
    """The followers with these numbers, given in order, or all of them."""
    followers = followers_of(problem)
    count = len(followers.names)
    chosen = np.arange(count) if members is None else members
    if len(chosen) == count and not problem.coupled:
        every = np.arange(len(followers.owner)), np.arange(len(followers.row_owner))
        return Group(problem, followers.objectives, *every, np.zeros(0, int))
    return problem.derived(("group", chosen.tobytes()), lambda: _group(problem, followers, chosen))


def _group(problem: Problem, followers: Followers, members: Array) -> Group:
    lower, split = problem.lower, problem.lower.inequalities.size
    columns = np.flatnonzero(followers.among(members)[followers.owner])
    rows = np.flatnonzero(followers.among(members)[followers.row_owner])
    first, second = rows[rows < split], rows[rows >= split]
    wanted = (
        (followers.objectives, members, members),
        (lower.inequalities, first, followers.row_owner[first]),
        (lower.equalities, second - split, followers.row_owner[second]),
    )
    views = _Views(problem, followers, wanted)
    leader, follower = Draft.parameters(problem), Draft(FOLLOWER)
    views.build(follower.copy(lower, columns), columns, leader.copy(lower, views.read))
    objectives, inequalities, equalities = (views.of(*each) for each in wanted)
    follower.require("", inequalities)
    follower.require("", equalities, equality=True)
    levels: tuple[Level, Level] = leader.level(ZERO), follower.level(algebra.total(objectives))
    return Group(Problem("", *levels), objectives, columns, rows, views.read)


class _Views:
    """Elements of nodes, each as one follower sees it.

    One pass down the graph finds which pairs of an element and a viewer are wanted, and one pass
    up makes a node of each node's pairs. So a family stays a few vector operations. An element
    that holds none of its viewer's variables looks alike to all, and is made once.
    """

    def __init__(
        self, problem: Problem, followers: Followers, wanted: Sequence[tuple[Node, Array, Array]]
    ) -> None:
        roots, self.owner = [each[0] for each in wanted], followers.owner
        self.nobody = len(followers.names)
        self.last, self.first = problem.derived(
            "owners", lambda: (highest(roots, self.owner), highest(roots, -self.owner))
        )
        self.order = [node for node in graph.ordered(roots) if node.depends & FOLLOWER]
        self.keys: dict[Node, Array] = {}
        self.made: dict[Node, Node] = {}
        asked: dict[Node, list[Array]] = defaultdict(list)
        for root, elements, viewers in wanted:
            asked[root].append(self._key(root, elements, viewers))
        read = [np.zeros(0, int)]
        for node in reversed(self.order):
            if len(keys := distinct(np.concatenate([np.zeros(0, int), *asked.pop(node, [])]))):
                self.keys[node] = keys
                elements, viewers = np.divmod(keys, self.nobody + 1)
                if node.op == "variable":
                    read.append(node.data + elements[viewers == self.nobody])
                for arg, *pairs in self._needs(node, elements, viewers):
                    asked[arg].append(self._key(arg, *pairs))
        self.read = distinct(np.concatenate(read))

    def _key(self, node: Node, elements: Array, viewers: Array) -> Array:
        sees = (-self.first[node][elements] <= viewers) & (viewers <= self.last[node][elements])
        return elements * (self.nobody + 1) + np.where(sees, viewers, self.nobody)

    @staticmethod
    def _needs(node: Node, elements: Array, viewers: Array) -> list[tuple[Node, Array, Array]]:
        """The pairs of each argument that these pairs of a node are made from."""
        if node.op == "take":
            return [(node.args[0], node.data[elements], viewers)]
        if node.op == "concat":
            tops = np.cumsum([0, *(arg.size for arg in node.args)])
            cuts = np.searchsorted(elements, tops)
            return [
                (arg, elements[start:end] - top, viewers[start:end])
                for arg, top, start, end in zip(node.args, tops, cuts, cuts[1:], strict=False)
                if end > start
            ]
        if node.op == "linear":
            rows = _matrix_rows(node, elements)
            return [(node.args[0], rows.columns, viewers[rows.rows])]
        if node.op == "sum" or node.op in graph.REDUCTIONS:
            length = node.args[0].size // node.size
            run, terms = runs(elements * length, np.full(len(elements), length))
            return [(node.args[0], terms, viewers[run])]
        return [(arg, elements * (arg.size > 1), viewers) for arg in node.args]

    def build(self, own: Node, columns: Array, given: Node) -> None:
        """`own` stands for the `columns` of y to their owners, and `given` for `read` to others."""
        for node in filter(self.keys.__contains__, self.order):
            elements, viewers = np.divmod(self.keys[node], self.nobody + 1)
            if node.op != "variable":
                self.made[node] = self._operation(node, elements, viewers)
                continue
            at, others = node.data + elements, viewers == self.nobody
            place = np.where(
                others, own.size + np.searchsorted(self.read, at), np.searchsorted(columns, at)
            )
            self.made[node] = picked(joined([own, given]) if others.any() else own, place)

    def _operation(self, node: Node, elements: Array, viewers: Array) -> Node:
        needs = self._needs(node, elements, viewers)
        if node.op == "linear":
            rows = _matrix_rows(node, elements)
            shape = len(elements), len(rows.values)
            spread = Matrix(rows.rows, np.arange(shape[1]), rows.values, shape)
            return times(spread, self.of(*needs[0]))
        if node.op in ("take", "concat"):
            return joined([self.of(*each) for each in needs])
        args = [arg if arg.size == 1 and not arg.depends & FOLLOWER else self.of(arg, *pairs)
                for arg, *pairs in needs]  # fmt: skip
        if node.op in graph.REDUCTIONS:
            parts = np.arange(args[0].size).reshape(len(elements), -1)
            return joined([algebra.reduce(node.op, picked(args[0], part)) for part in parts])
        return graph.operation(node.op, args, (len(elements), 1), node.data)

    def of(self, node: Node, elements: Array, viewers: Array) -> Node:
        if not len(elements):
            return joined([])
        if not node.depends & FOLLOWER:
            return picked(node, elements)
        keys = self._key(node, elements, viewers)
        return picked(self.made[node], np.searchsorted(self.keys[node], keys))


def _matrix_rows(node: Node, elements: Array) -> Matrix:
    """The weights on the argument's elements, for some elements of a `linear` node."""
    height, width = node.data.shape
    rows, columns = node.data.nonzero()
    values = np.asarray(node.data[rows, columns]).ravel() if len(rows) else np.zeros(0)
    found = Matrix.of(rows, columns, values, (height, width)).take(elements % height)
    shifted = found.columns + width * (elements // height)[found.rows]
    return Matrix(found.rows, shifted, found.values, (len(elements), node.args[0].size))
