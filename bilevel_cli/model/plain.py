"""An optimistic model with coupled followers or duals, as one with neither.

**Coupled followers.** The leader also picks a copy of whatever the followers read of each other,
each follower sees the others through the copy, and the leader's constraints equate the two. The
followers are then independent. This needs no convexity.

**Duals.** A row whose dual is read becomes g + s = 0, with a slack s >= 0 of the follower's if it
is an inequality. The leader picks its multiplier m and must see the row met, and the follower
minimises f + m (g + s) over its other rows. For a convex follower that holds exactly where y is
optimal and m is a dual. Complementarity is left to the follower's choice of s, so that the
provers branch on it as on any other.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..numerics.triplets import Matrix
from . import algebra, graph
from .duals import read_duals
from .graph import FOLLOWER, LEADER, Array
from .problem import Problem
from .rewriting import Draft, joined, picked, rows_of, times
from .views import followers_of, group_of


def why_not_plain(problem: Problem, who: str) -> str | None:
    """A sentence on why `who`, which knows one optimistic follower, does not apply; or None.

    Independent followers are no obstacle: they are one follower with the sum as its objective.
    """
    if problem.coupled:
        cause = "the followers depend on each other's variables, so their sum is not their problem"
    elif problem.duals:
        cause = "the leader reads the follower's duals"
    elif problem.pessimistic:
        cause = "ties are pessimistic"
    else:
        return None
    return f"{who} is for one optimistic follower, or several independent ones. Here {cause}."


class PlainForm:
    """`problem` is the equivalent. Its x and its y begin with the original's."""

    def __init__(self, original: Problem) -> None:
        self._original, self._group = original, group_of(original)
        self._leader, self._follower = Draft.of(original, LEADER), Draft(FOLLOWER)
        lower, read = self._group.problem.lower, self._group.read
        y = self._follower.copy(lower)
        copy = self._leader.copy(lower, read)
        self._leader.require("the copy", algebra.subtract(copy, picked(y, read)), equality=True)
        priced = np.zeros(len(self._group.rows), dtype=bool)
        priced[read_duals(original).columns] = True
        split = lower.inequalities.size
        self._follower.require("", picked(lower.inequalities, np.flatnonzero(~priced[:split])))
        kept = picked(lower.equalities, np.flatnonzero(~priced[split:]))
        self._follower.require("", kept, equality=True)
        followers, objectives = followers_of(original), self._group.objectives
        owner = np.r_[followers.owner, followers.row_owner[:split][priced[:split]]]
        if original.duals:
            payers, count = followers.row_owner[priced], int(priced.sum())
            shape = objectives.size, count
            paid = Matrix.of(payers, np.arange(count), np.ones(count), shape)
            bills = times(paid, self._price(np.flatnonzero(priced)))
            objectives = algebra.add([objectives, bills], [1, 1])
        self.problem = Problem(
            original.name,
            self._leader.level(original.upper.objective, original.upper.sense),
            self._follower.level(algebra.total(objectives)),
            followers=original.followers
            and replace(
                followers,
                objectives=objectives,
                owner=owner,
                row_owner=followers.row_owner[~priced],
            ),
        )

    def _price(self, rows: Array) -> graph.Node:
        """Hand these rows to the leader, and return what is paid for each."""
        original, leader = self._original, self._leader
        signed = rows < original.lower.inequalities.size
        multipliers = leader.add("multiplier", np.where(signed, 0, -np.inf))
        slack = self._follower.add("slack", np.zeros(signed.sum()))
        slack = joined([slack, graph.constant(np.zeros((~signed).sum()))])
        seen, true = (
            algebra.add([picked(rows_of(each.lower), rows), slack], [1, 1])
            for each in (self._group.problem, original)
        )
        duals = read_duals(original).only(rows)
        read = graph.variable(LEADER, original.duals[0].offset, duals.shape[0])
        leader.require("the priced rows", true, equality=True)
        leader.require("the duals", algebra.subtract(read, times(duals, multipliers)), True)
        return algebra.elementwise("mul", multipliers, seen)

    def original(self, x: Array, y: Array) -> tuple[Array, Array]:
        return x[: self._original.upper.size], y[: self._original.lower.size]

    def lifted(self, x: Array, y: Array) -> tuple[Array, Array]:
        """A start for the equivalent."""
        x, upper, lower = self._group.given(x, y), self.problem.upper, self.problem.lower
        return np.r_[x, upper.start[len(x) :]], np.r_[y, lower.start[len(y) :]]
