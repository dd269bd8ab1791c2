"""The relaxation for a linear follower: copies of it, and cuts from their harmful steps."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np

from ....classes import dataclass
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
    """A copy of the follower that breaks its ties towards the most of `slopes @ (1, x)` times
    y. One of the leader's targets, `row`, is held down there."""

    row: int
    slopes: Matrix


@dataclass(frozen=True, eq=False)
class Preference:
    """`cost @ (1, x) > 0`: the follower strictly dislikes a step. The relaxation can only ask
    for `>=`, with a switch that stands for the rest."""

    cost: Array


class Master(Relaxation):
    """Where F is linear in y, the problem's own y is its scenario. Any other has a reply of its own
    from its first cut on."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.slopes, self.tilted = Slopes(problem), False
        self.replies: dict[Scenario, Node] = {}
        self.x = joined([graph.constant(1), graph.variable(LEADER, 0, problem.upper.size)])
        if slopes := self.slopes.of_target(0):
            self._keep(Scenario(0, slopes), graph.variable(FOLLOWER, 0, problem.lower.size))
        self._preferences: dict[bytes, Preference] = {}
        self._switches: dict[Preference, Node] = {}
        self._stated: set[Hashable] = set()

    def _keep(self, scenario: Scenario, y: Node) -> None:
        self.replies[scenario] = y
        if (tilt := tilts(self.slopes, scenario.slopes)).any():
            slopes = scenario.slopes.where(tilt[scenario.slopes.rows] > 0).scaled(-tilt)
            self.objectives.append(dot(times(slopes, self.x), y))
            self.tilted = True

    def add(self, scenario: Scenario) -> None:
        y = self.follower.copy(self.source.lower)
        target = picked(self.slopes.targets, np.array([scenario.row]))
        target, f, g, h = substituted([target, *self.source.roots[3:]], y=y)
        self.objectives.append(f)
        self.follower.require("", g)
        self.follower.require("", h, equality=True)
        self.either([target if scenario.row else algebra.subtract(target, self.epigraph())])
        self._keep(scenario, y)

    def _cost(self, step: Array, x: Array) -> tuple[Array, Array]:
        """What a tied step costs the follower as x moves, and the variables that move it."""
        upper, cost = self.source.upper, _along(self.slopes.costs, step)
        cost[0] = -cost[1:] @ x  # It is a tie at x, but for rounding.
        return cost, np.flatnonzero((cost[1:] != 0) & (upper.min < upper.max))

    def preference(self, step: Array, x: Array) -> Preference | None:
        """The dislike of a step that is a tie at x, if that can be as slight as the leader pleases.

        Steps that are disliked together share one, and so share each exclusion.
        """
        cost, linking = self._cost(step, x)
        if self.source.upper.integer[linking].all():
            return None
        cost /= np.abs(cost[1:]).max()
        return self._preferences.setdefault(_rounded(cost, DIGITS + 3), Preference(cost))

    def _switch(self, preference: Preference) -> Node:
        if preference not in self._switches:
            self._switches[preference] = self.switch(self._affine(-preference.cost))
        return self._switches[preference]

    def _off(self, preference: Preference) -> Node:
        return algebra.subtract(graph.constant(1), self._switch(preference))

    def forbid(self, scenario: Scenario, step: Array, x: Array) -> None:
        """A step that is a tie at x, and that a scenario would take. At its reply, a row or a bound
        blocks the step, or the follower dislikes it, or the scenario gains nothing by it."""
        upper, moving = self.source.upper, self.slopes.in_coefficients(step)
        if ((upper.min < upper.max) & ~upper.integer)[moving].any():
            return
        if not self._is_new(scenario, _rounded(np.r_[step, x[moving]])):
            return
        harm, (cost, linking) = _along(scenario.slopes, step), self._cost(step, x)
        terms = self._blocked(scenario, step, x)
        terms += [self._affine(harm)] if harm[1:].any() else []
        if preference := self.preference(step, x):
            self.either(terms, [self._switch(preference)])
            # The reverse of a disliked step is an improvement, which a reply must have blocked.
            for each in dict.fromkeys([next(iter(self.replies)), scenario]):
                if self._is_new(each, preference, _rounded(step)):
                    self.either(self._blocked(each, -step, x), [self._off(preference)])
        elif least := step_of(cost[1:][linking]):
            self.either([*terms, self._affine(np.r_[least - cost[0], -cost[1:]] / least)])
        else:
            self.either(terms + self.differing(x, linking))

    def exclude(self, preferences: list[Preference], x: Array, integers: Array) -> None:
        """These cannot all be strict while these integers are as in x."""
        if self._is_new(frozenset(preferences), _rounded(np.r_[integers, x[integers]])):
            self.either(self.differing(x, integers), [self._off(each) for each in preferences])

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
        lower, y = self.source.lower, self.replies[scenario]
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
