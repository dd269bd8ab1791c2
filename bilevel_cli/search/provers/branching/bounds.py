"""Bounds on F over a box of the leader's choices, and at one choice.

Each comes from the tangent plane of a convex Lagrangian, so it holds however the solve ended.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ....follower.engine import FEASIBILITY_TOL, ROUNDING
from ....follower.oracle.engine import charged
from ....follower.oracle.replies import Oracle, eased
from ....follower.oracle.ties import leaning
from ....model.curvature import curvatures
from ....model.graph import FOLLOWER, LEADER, Array
from ....model.intervals import Interval, intervals
from ....model.problem import Constraint, Problem
from ....model.rewriting import ZERO, Draft, picked, substituted
from ....model.scaling import scaling
from ....model.structure import structure
from ....numerics.clock import Clock
from ....numerics.interior import END, Easing, Solution
from ...finders.over_x.landscape import Landscape, Site

# The barrier at which a box's relaxation is near enough to its optimum.
BOX_BARRIER = 1e-8
# The weights of F beside f, where they are equally steep. A bound falls short by about as much.
TILTS = (1e-2, 1e-4, 1e-6)
# The leader's rows rule a choice out if they cost the follower this share of its unit.
CONFLICT = 1e-7


def _convex(source: Oracle, x: Array) -> bool:
    return all(structure(each).follower_convex_at(x) for each in (source.problem, source.smooth))


def _convex_rows(problem: Problem, first: int) -> Problem:
    """The problem without those rows, from constraint `first` on, that may be nonconvex."""
    facts, lower = structure(problem), problem.lower
    ranges = intervals(facts.follower_nodes, facts.leader_box, Interval(lower.min, lower.max))
    flags = curvatures(facts.follower_nodes, ranges, facts.degree)
    rows = list(lower.constraints[:first])
    for each in lower.constraints[first:]:
        node = each.expression
        if node in flags:
            kept = facts.degree[node] <= 1 if each.equality else flags[node].convex
            rows.append(Constraint("", picked(node, np.flatnonzero(kept)), each.equality))
    return Problem("", problem.upper, replace(lower, constraints=tuple(rows)))


def _solved(
    source: Oracle,
    x: Array,
    start: Solution | None,
    easing: Easing,
    clock: Clock,
    bounds: tuple[Array, Array] | None = None,
) -> tuple[float, Solution | None]:
    """A bound on a convex follower's optimum, which is infinite if it has no feasible point; and
    its solution, if the solve found one."""
    system, lower = source.system, source.smooth.lower
    box = structure(source.smooth).follower_box(x)
    low, high = bounds or (lower.min, lower.max)
    low, high = np.maximum(low, box.low), np.minimum(high, box.high)
    if (low > high + FEASIBILITY_TOL).any():
        return math.inf, None
    with np.errstate(all="ignore"):
        found = source.solved(x, clock, start, easing, bounds)
        if not found.converged and system.refutation(found, x, low, high):
            return math.inf, None
        bound = system.lower_bound(found, x, low, high)
    kept = replace(found, sensitivity=None) if found.converged else None
    return (bound if (low <= high).all() else -math.inf), kept


class HighPoint:
    """The least F over a box of x and all feasible y, with integers and nonconvex rows relaxed."""

    def __init__(self, problem: Problem) -> None:
        upper, lower, box = problem.upper, problem.lower, structure(problem).leader_box
        both = Draft(FOLLOWER)
        x = both.add("x", box.low, box.high, upper.start)
        y = both.add("y", lower.min, lower.max, lower.start)
        rows = (*upper.constraints, *lower.constraints)
        F, *moved = substituted([upper.objective, *(each.expression for each in rows)], x, y)
        for each, node in zip(rows, moved, strict=True):
            both.require("", node, each.equality)
        relaxed = Problem("", Draft(LEADER).level(ZERO), both.level(F))
        if not structure(relaxed).follower_convex:
            relaxed = _convex_rows(relaxed, 0)
        self.source = Oracle(relaxed, scaling(problem).unit)
        self.convex = _convex(self.source, np.zeros(0))

    def bound(
        self, low: Array, high: Array, start: Solution | None, clock: Clock
    ) -> tuple[float, Solution | None]:
        if not self.convex:
            return -math.inf, None
        lower, rest = self.source.smooth.lower, slice(len(low), None)
        bounds = np.r_[low, lower.min[rest]], np.r_[high, lower.max[rest]]
        return _solved(self.source, np.zeros(0), start, eased(BOX_BARRIER), clock, bounds)


class ChoiceBounds:
    """An optimal reply has f no larger than any feasible one's, say φ. So for every t > 0 its F
    is at least (min (f + t F) - φ) / t, over the replies that meet both levels' rows. As t falls,
    this tends to the leader's best among the tied replies."""

    def __init__(self, land: Landscape, source: str) -> None:
        self.land, self.source, problem = land, source, land.problem
        leant = leaning(problem, bound=True)
        if not structure(leant).follower_convex:
            leant = _convex_rows(leant, len(problem.lower.constraints))
        self.oracle = Oracle(leant, land.oracle.unit[: problem.lower.size])
        self._last: Solution | None = None
        self._site: Site | None = None
        self._weight = 0.0

    def bound(self, x: Array, cutoff: Callable[[], float]) -> float:
        """A bound on F at x. Unless a rough one reaches `cutoff`, x's best point is offered."""
        land, bound, ceiling = self.land, -math.inf, math.inf
        if self._excluded(x):
            return math.inf
        if self._weight and (bound := self._tilted(x, TILTS[0], ceiling)) >= cutoff():
            return bound
        if not (site := land.visit(x, self._site)):
            return math.inf if self._least(x, 0.0)[0] == math.inf else bound
        self._site, self._weight = site, self._weight or self._even_weight(site)
        land.offer(site, self.source)
        ceiling = self._ceiling(x, site.answer.y, land.oracle.multipliers(site.answer.solution))
        conflict = ceiling + CONFLICT * site.answer.solution.units.objective
        if land.rank(site)[0] and self._least(x, 0.0)[0] > conflict:
            return math.inf
        for tilt in TILTS:
            if (bound := max(bound, self._tilted(x, tilt, ceiling))) >= cutoff():
                break
        return bound

    def _excluded(self, x: Array) -> bool:
        """Whether the rows on x alone rule it out."""
        return self.land.tolerance < self.land.missed_alone(x) < math.inf

    def _even_weight(self, site: Site) -> float:
        """The weight at which F is as steep as f."""
        leader, found = self.land.oracle.leader, self.land.oracle.rescaled(site.answer).solution
        slope = leader.slopes_in_y(site.x, found.y, leader.sharp).get(0, np.zeros(1))
        steepest = float(np.abs(slope * found.units.variables).max())
        return found.units.objective / max(steepest, 1e-3 * (1 + abs(site.values[0])))

    def _least(self, x: Array, weight: float) -> tuple[float, Solution | None]:
        """A bound on f + weight F."""
        parameters = np.r_[x, weight]
        if not _convex(self.oracle, parameters):
            return -math.inf, None
        bound, found = _solved(self.oracle, parameters, self._last, END, self.land.clock)
        self._last = found or self._last
        return bound, found

    def _tilted(self, x: Array, tilt: float, ceiling: float) -> float:
        weight, problem = tilt * self._weight, self.land.problem
        least, found = self._least(x, weight)
        if not found and not math.isfinite(least):
            return least
        if found:
            every, count = self.oracle.multipliers(found), problem.lower.inequalities.size
            equalities = every[self.oracle.problem.lower.inequalities.size :]
            own = np.r_[every[:count], equalities[: problem.lower.equalities.size]]
            ceiling = min(ceiling, self._ceiling(x, found.y[: problem.lower.size], own))
        return (least - ceiling) / weight

    def _ceiling(self, x: Array, y: Array, multipliers: Array) -> float:
        """A value that the follower's optimum does not exceed, from a reply."""
        found = charged(self.land.problem, x, y, multipliers)
        return found[1] + ROUNDING * abs(found[1]) if found else math.inf
