"""The relaxation for a linear follower: copies of it, and cuts from their harmful steps."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from ....model import algebra, graph
from ....model.graph import FOLLOWER, LEADER, Array, Node
from ....model.problem import Problem
from ....model.rewriting import dot, joined, picked, substituted, times
from ....numerics.lattice import step_of
from ....numerics.triplets import Matrix
from ..pessimistic.relaxation import Relaxation
from .slopes import Slopes
from .tilts import tilts

# A sum this small beside its terms is what a simplex solver leaves of zero.
NOISE = 1e-9
# Steps that agree to this many digits are the same.
DIGITS = 7


@dataclass(frozen=True, eq=False)
class Scenario:
    """A copy `y` of the follower that breaks its ties towards the most of `slopes @ (1, x)` times
    y. One of the leader's targets, `row`, is held down there."""

    row: int
    y: Node
    slopes: Matrix


@dataclass(frozen=True, eq=False)
class Preference:
    """`cost @ (1, x) > 0`: the follower strictly dislikes a step. The relaxation can only ask
    for `>=`, where `switch` is 1."""

    cost: Array
    switch: Node

    @property
    def off(self) -> Node:
        return algebra.subtract(graph.constant(1), self.switch)


class Master(Relaxation):
    """Where F is linear in y, the problem's own y is its scenario. Others are added when needed."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.slopes, self.tilted = Slopes(problem), False
        self.scenarios: list[Scenario] = []
        self.x = joined([graph.constant(1), graph.variable(LEADER, 0, problem.upper.size)])
        if slopes := self.slopes.of_target(0):
            self._keep(Scenario(0, graph.variable(FOLLOWER, 0, problem.lower.size), slopes))
        self._steps: dict[Hashable, Preference | None] = {}
        self._preferences: dict[bytes, Preference] = {}
        self._stated: set[Hashable] = set()

    def _keep(self, scenario: Scenario) -> Scenario:
        self.scenarios.append(scenario)
        if (tilt := tilts(self.slopes, scenario.slopes)).any():
            slopes = scenario.slopes.where(tilt[scenario.slopes.rows] > 0).scaled(-tilt)
            self.objectives.append(dot(times(slopes, self.x), scenario.y))
            self.tilted = True
        return scenario

    def add_scenario(self, row: int, slopes: Matrix) -> Scenario:
        y = self.follower.copy(self.source.lower)
        target = picked(self.slopes.targets, np.array([row]))
        target, f, g, h = substituted([target, *self.source.roots[3:]], y=y)
        self.objectives.append(f)
        self.follower.require("", g)
        self.follower.require("", h, equality=True)
        self.either([target if row else algebra.subtract(target, self.epigraph())])
        return self._keep(Scenario(row, y, slopes))

    def forbid(self, scenario: Scenario, step: Array, x: Array) -> Preference | None:
        """A step that is a tie at x, and that a scenario would take. At its reply, a row or a bound
        blocks the step, or the follower dislikes it, or the scenario gains nothing by it.

        Returns the dislike if that can be as slight as the leader pleases.
        """
        step, upper = step / np.abs(step).max(), self.source.upper
        step[np.abs(step) < NOISE] = 0
        moving, free = self.slopes.in_coefficients(step), upper.min < upper.max
        if (free & ~upper.integer)[moving].any() or not self.slopes.is_tie(step, x):
            return None
        key = scenario, _rounded(np.r_[step, x[moving]])
        if key not in self._steps:
            harm = _along(scenario.slopes, step)
            terms = self._blocked(scenario, step, x)
            terms += [self._affine(harm)] if harm[1:].any() else []
            cost, preference = _along(self.slopes.costs, step), None
            cost[0] = -cost[1:] @ x  # It is a tie at x, but for rounding.
            linking = np.flatnonzero((cost[1:] != 0) & free)
            if not upper.integer[linking].all():
                preference = self._preference(cost, step, x)
            elif least := step_of(cost[1:][linking]):
                terms.append(self._affine(np.r_[least - cost[0], -cost[1:]] / least))
            else:
                terms += self.differing(x, linking)
            self.either(terms, [preference.switch] if preference else [])
            self._steps[key] = preference
        return self._steps[key]

    def _preference(self, cost: Array, step: Array, x: Array) -> Preference:
        """Steps that are disliked together share a switch, and so share each exclusion. Where a
        step is disliked its reverse is an improvement, which every reply must have blocked."""
        cost = cost / np.abs(cost[1:]).max()
        if (key := _rounded(cost, DIGITS + 3)) not in self._preferences:
            self._preferences[key] = Preference(cost, self.switch(self._affine(-cost)))
        preference = self._preferences[key]
        for scenario in self.scenarios:
            if self._is_new(scenario, preference, _rounded(step)):
                self.either(self._blocked(scenario, -step, x), [preference.off])
        return preference

    def exclude(self, preferences: list[Preference], x: Array, integers: Array) -> None:
        """These cannot all be strict while these integers are as in x."""
        if self._is_new(frozenset(preferences), _rounded(np.r_[integers, x[integers]])):
            self.either(self.differing(x, integers), [each.off for each in preferences])

    def _is_new(self, *key: Hashable) -> bool:
        new = key not in self._stated
        self._stated.add(key)
        return new

    def _affine(self, coefficients: Array) -> Node:
        at = np.flatnonzero(coefficients)
        return dot(graph.constant(coefficients[at]), picked(self.x, at))

    def _blocked(self, scenario: Scenario, step: Array, x: Array) -> list[Node]:
        """Terms of which one holds wherever the step cannot be taken: the slack of each row and
        bound that it uses up, and any change in the integers that its rows' slopes depend on."""
        lower, y = self.source.lower, scenario.y
        use = _along(self.slopes.matrix(x).T, step)[: lower.inequalities.size]
        (g,) = substituted([lower.inequalities], y=y)
        terms = [algebra.negate(picked(g, each)) for each in np.flatnonzero(use > 0)[:, None]]
        ends = np.where(step > 0, lower.max, lower.min)
        for j in np.flatnonzero((step != 0) & np.isfinite(ends)):
            way = 1 if step[j] > 0 else -1
            terms.append(
                algebra.add([graph.constant(ends[j]), picked(y, np.array([j]))], [way, -way])
            )
        return terms + self.differing(x, self.slopes.in_coefficients(step))


def _along(slopes: Matrix, step: Array) -> Array:
    """The step times the matrix, with zero in place of what cancels."""
    found = slopes.T @ step
    return np.where(np.abs(found) > NOISE * (abs(slopes).T @ np.abs(step)), found, 0.0)


def _rounded(values: Array, digits: int = DIGITS) -> bytes:
    return (values.round(digits) + 0.0).tobytes()
