"""The relaxation for a linear follower: a reply for each target, and cuts from harmful steps."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ....model import algebra, graph
from ....model.graph import FOLLOWER, LEADER, Array, Node
from ....model.problem import Problem
from ....model.rewriting import dot, picked, substituted
from ....numerics.lattice import step_of
from ....numerics.triplets import Matrix
from ..pessimistic.relaxation import Relaxation
from .slopes import Slopes
from .tilts import tilts

# A sum this small beside its terms is what a simplex solver leaves of zero.
NOISE = 1e-9


@dataclass(frozen=True, eq=False)
class Preference:
    """`cost @ (1, x) > 0`: the follower strictly dislikes a step. The relaxation can only ask
    for `>=`, where `switch` is 1."""

    cost: Array
    switch: Node


class Master(Relaxation):
    """Target 0 is F, and its reply is the problem's own y. Any other target is a row of the
    leader's, which must hold at a copy of the follower that is added when it is first needed."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.slopes = Slopes(problem)
        self.replies = {0: graph.variable(FOLLOWER, 0, problem.lower.size)}
        self.tilted = self._tilt(0)
        self._steps: dict[tuple[int, bytes], Preference | None] = {}
        self._exclusions: set[tuple[frozenset[Preference], bytes]] = set()

    def target(self, target: int, y: Node) -> Node:
        return substituted([picked(self.slopes.targets, np.array([target]))], y=y)[0]

    def _tilt(self, target: int) -> bool:
        if self.slopes.is_curved(target):
            return False
        if (tilt := tilts(self.slopes, target)).any():
            y = algebra.elementwise("mul", graph.constant(tilt), self.replies[target])
            self.objectives.append(algebra.negate(self.target(target, y)))
        return bool(tilt.any())

    def add_reply(self, target: int) -> None:
        lower = self.source.lower
        y = self.replies[target] = self.follower.copy(lower)
        f, g, h = substituted(self.source.roots[3:], y=y)
        self.objectives.append(f)
        self.follower.require("", g)
        self.follower.require("", h, equality=True)
        self._tilt(target)
        self.either([self.target(target, y)])

    def forbid(self, target: int, step: Array, x: Array) -> Preference | None:
        """A step that is a tie at x, and raises a target. At a worst reply, a row or a bound blocks
        it, or the follower dislikes it, or it does not raise the target. For a target that is
        linear in y, this holds however short the step.

        Returns the dislike if that can be as slight as the leader pleases.
        """
        length = np.abs(step).max() * self.slopes.is_curved(target)
        step, upper = step / np.abs(step).max(), self.source.upper
        step[np.abs(step) < NOISE] = 0
        moving = self.slopes.in_coefficients(step)
        if not (self._whole[moving].all() and self.slopes.is_tie(step, x)):
            return None
        key = target, (np.r_[step, length, x[moving]].round(7) + 0.0).tobytes()
        if key not in self._steps:
            terms = [*self._blocked(target, step, length, x), *self.differing(x, moving)]
            terms += self._harmless(target, step, length)
            cost, preference = _along(self.slopes.costs, step), None
            linking = np.flatnonzero((cost[1:] != 0) & (upper.min < upper.max))
            cost[0] = -cost[1:] @ x  # It is a tie at x, but for rounding.
            if not upper.integer[linking].all():
                preference = Preference(cost, self.switch(self._affine(-cost)))
            elif least := step_of(cost[1:][linking]):
                terms.append(self._affine(np.r_[least - cost[0], -cost[1:]] / least))
            else:
                terms += self.differing(x, linking)
            self.either(terms, [preference.switch] if preference else [])
            self._steps[key] = preference
        return self._steps[key]

    def exclude(self, preferences: list[Preference], x: Array, integers: Array) -> None:
        """These cannot all be strict while these integers are as in x."""
        key = frozenset(preferences), np.r_[integers, x[integers]].tobytes()
        if key not in self._exclusions:
            self._exclusions.add(key)
            off = [algebra.subtract(graph.constant(1), each.switch) for each in preferences]
            self.either(self.differing(x, integers), off)

    @property
    def _whole(self) -> Array:
        """Which of the leader's variables cannot move by a little."""
        upper = self.source.upper
        return upper.integer | (upper.min == upper.max)

    def _affine(self, coefficients: Array) -> Node:
        at, x = np.flatnonzero(coefficients[1:]), graph.variable(LEADER, 0, len(coefficients) - 1)
        terms = dot(graph.constant(coefficients[1:][at]), picked(x, at))
        return algebra.add([terms, graph.constant(coefficients[0])], [1, 1])

    def _harmless(self, target: int, step: Array, length: float) -> list[Node]:
        """The rate at which the step raises the target, unless that is always positive."""
        if not length:
            harm = _along(self.slopes.of_target(target), step)
            return [self._affine(harm)] if harm[1:].any() else []
        y = self.replies[target]
        there = self.target(target, algebra.add([y, graph.constant(length * step)], [1, 1]))
        rise = algebra.subtract(there, self.target(target, y))
        return [algebra.elementwise("div", rise, graph.constant(length))]

    def _blocked(self, target: int, step: Array, length: float, x: Array) -> list[Node]:
        """For each row and bound that the step uses up, the slack that is left after it."""
        lower, y = self.source.lower, self.replies[target]
        use = _along(self.slopes.matrix(x).T, step)[: lower.inequalities.size]
        (g,) = substituted([lower.inequalities], y=y)
        slacks = [
            algebra.subtract(graph.constant(-length * use[each]), picked(g, each))
            for each in np.flatnonzero(use > 0)[:, None]
        ]
        ends = np.where(step > 0, lower.max, lower.min)
        for j in np.flatnonzero((step != 0) & np.isfinite(ends)):
            way = 1 if step[j] > 0 else -1
            pair = [graph.constant(ends[j] - length * step[j]), picked(y, np.array([j]))]
            slacks.append(algebra.add(pair, [way, -way]))
        return slacks


def _along(slopes: Matrix, step: Array) -> Array:
    """The step times the matrix, with zero in place of what cancels."""
    found = slopes.T @ step
    return np.where(np.abs(found) > NOISE * (abs(slopes).T @ np.abs(step)), found, 0.0)
