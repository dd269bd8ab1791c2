"""Several followers: who owns which variables and rows, and whether they interact."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..classes import dataclass
from . import graph
from .graph import FOLLOWER, Array, Node


@dataclass(frozen=True, eq=False)
class Followers:
    """Element k of `objectives` is what follower k minimises; `senses[k]` is -1 if it maximises.

    `owner` has the follower of each element of y, and `row_owner` that of each of the lower
    level's inequalities and then equalities. A family stays one vector of operations.
    """

    names: Sequence[str]
    objectives: Node
    senses: Array
    owner: Array
    row_owner: Array

    def among(self, numbers: Array) -> Array:
        """A mask of the followers with these numbers."""
        return np.bincount(numbers, minlength=len(self.names)) > 0

    def coupled(self, inequalities: Node, equalities: Node) -> bool:
        roots = (self.objectives, inequalities, equalities)
        whose = np.r_[np.arange(len(self.names)), self.row_owner]
        for sign in (1, -1):  # The last owner in each element, and then the first.
            found = highest(roots, sign * self.owner)
            if (np.concatenate([found[root] for root in roots]) > sign * whose).any():
                return True
        return False


def highest(roots: Sequence[Node], marks: Array) -> dict[Node, Array]:
    """For each element, the highest mark of the elements of y in it, or -inf."""

    def visit(node: Node, args: list[Array]) -> Array:
        if not node.depends & FOLLOWER:
            return np.full(node.size, -np.inf)
        if node.op == "variable":
            return graph.part_of(node, None, marks) * 1.0
        if node.op in ("take", "concat"):
            return graph.apply(node, args)
        if node.op == "sum" or node.op in graph.REDUCTIONS:
            return args[0].reshape(node.size, -1).max(axis=1, initial=-np.inf)
        if node.op == "linear":
            rows, columns = node.data.nonzero()
            given = args[0].reshape((node.data.shape[1], -1), order="F")
            found = np.full((node.data.shape[0], given.shape[1]), -np.inf)
            np.maximum.at(found, rows, given[columns])
            return found.ravel(order="F")
        found = np.broadcast_to(np.max(np.broadcast_arrays(*args), axis=0), node.size)
        if node.op == "mul":  # A factor of zero, as from a test on labels, hides its partner.
            for factor in (each for each in node.args if not each.depends):
                found = np.where(factor.values == 0, -np.inf, found)
        return found

    return graph.fold(graph.ordered(roots), visit)
