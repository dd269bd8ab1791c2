"""The follower's reply at any x, its duals and its sensitivities, from functions built once."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...model.graph import Array
from ...model.lifting import without_kinks
from ...model.model import rows_of
from ...model.problem import Problem
from ...model.scaling import scaling
from ...model.structure import structure
from ...model.symbolic import to_casadi
from ...numerics.clock import Clock
from ...numerics.interior import END, Easing, Solution, System, Units, follow
from ...numerics.program import Program
from .leader import Leader

# The inequalities' leeway, the equalities' give, and the pull towards the origin, as shares of
# the barrier.
EASE = 1e-3, 1e-7, 1e-4
# A reply is tied if a tilt moves it this many units for each unit of tilt, near the path's end.
TIED = 1e6
TIE_BARRIER = 1e-9
# A variable is zero below this share of its unit, and no unit shrinks by more than this factor.
NOISE = 1e-7
SHRINK = 100
# A unit of f is too coarse if it is this many times what the reply itself suggests.
COARSE = 1000


def oracle(problem: Problem) -> Oracle:
    return problem.derived("oracle", lambda: Oracle(problem))


def eased(barrier: float) -> Easing:
    """The point of the path at which the reply is smoothed by so much; at zero, its end."""
    return Easing(barrier, *(share * barrier for share in EASE)) if barrier else END


@dataclass(frozen=True, eq=False)
class Answer:
    """A reply at x. The solution's variables are y, and then those that stand for kinks."""

    x: Array
    y: Array
    solution: Solution


class Oracle:
    """Rows in which y does not stand restrict x alone, and are left to the caller."""

    def __init__(self, problem: Problem, unit: Array | None = None) -> None:
        facts = structure(problem)
        self.problem = self.smooth = problem
        if facts.follower_kinks or facts.follower_norms:
            self.smooth = problem.derived("without kinks", lambda: without_kinks(problem))
        lower, degree = self.smooth.lower, structure(self.smooth).degree
        self.size = problem.lower.size
        self.kept = degree[lower.inequalities] > 0, degree[lower.equalities] > 0
        self.unit = np.ones(lower.size)
        self.unit[: self.size] = scaling(problem).unit[-self.size :] if unit is None else unit
        # The last exact reply, which the check asks for next.
        self.last: Answer | None = None

    @cached_property
    def system(self) -> System:
        model, lower, followers = self.smooth.model, self.smooth.lower, self.problem.followers
        objective, owners = model.f, None
        if followers and self.problem.coupled:
            (objective,) = to_casadi([followers.objectives], model.x, model.y)
            owners = followers.owner, followers.row_owner[np.concatenate(self.kept)]
        rows = rows_of(model.g, self.kept[0]), rows_of(model.h, self.kept[1])
        bounds = lower.min, lower.max, lower.integer
        return System(Program(model.y, model.x, objective, *rows, *bounds), owners)

    @cached_property
    def leader(self) -> Leader:
        return Leader(self.smooth, (~self.kept[0], ~self.kept[1]))

    def first(self, x: Array, hint: Array | None) -> tuple[Array, Array]:
        """A start within the bounds that the follower's rows set, where it is known convex;
        and the variables' units."""
        box = structure(self.problem).follower_box(x)
        y = self.problem.lower.start if hint is None else hint
        margin = np.minimum(self.unit[: self.size], (box.high - box.low) / 4)
        y = np.clip(y, box.low + margin, box.high - margin)
        return np.r_[y, self.smooth.lower.start[self.size :]], self.unit

    def reply(
        self, x: Array, clock: Clock, near: Answer | Array | None = None, barrier: float = 0.0
    ) -> Answer | None:
        """The reply, smoothed by `barrier`; None if there seems to be none.

        `near` is an answer at a nearby x, whose units are then kept, or a guess at y.
        """
        system, easing, found = self.system, eased(barrier), None
        if isinstance(near, Answer):
            found = follow(system, x, near.solution, easing, clock)
        if not ((found and found.converged) or clock.expired):
            start = self.first(x, near.y if isinstance(near, Answer) else near)
            fresh = follow(system, x, start, easing, clock)
            if found and fresh.converged and barrier:
                fresh = follow(system, x, replace(fresh, units=found.units), easing, clock)
            elif fresh.converged and not barrier:
                fresh = self._in_own_units(x, fresh, clock)
            found = fresh
        if not (found and found.converged):
            return None
        answer = Answer(x.copy(), found.y[: self.size], found)
        if not barrier:
            self.last = answer
        return answer

    def _in_own_units(self, x: Array, found: Solution, clock: Clock) -> Solution:
        """An exact solution, found again if a far start made the first units too coarse."""
        units = self._units_near(x, found)
        if COARSE * units.objective > found.units.objective:
            return found
        again = follow(self.system, x, replace(found, units=units), END, clock)
        return again if again.converged else found

    def _units_near(self, x: Array, found: Solution) -> Units:
        unit = found.units.variables.copy()
        for variable in self.smooth.lower.variables:
            sizes = np.abs(found.y[variable.span])
            if len(sizes := sizes[sizes > NOISE * unit[variable.span]]):
                unit[variable.span] = np.minimum(unit[variable.span], sizes.mean())
        return self.system.units(found.y, x, np.maximum(unit, self.unit / SHRINK))

    def rescaled(self, answer: Answer) -> Answer:
        """The same answer, in units that suit its own neighbourhood."""
        units = self._units_near(answer.x, answer.solution)
        return replace(answer, solution=replace(answer.solution, units=units))

    def multipliers(self, found: Solution) -> Array:
        """Those of the user's g and then h."""
        count = self.problem.lower.inequalities.size
        every = np.zeros(sum(map(len, self.kept)))
        every[np.concatenate(self.kept)] = found.multipliers
        return np.r_[np.maximum(every[:count], 0), every[len(self.kept[0]) :]]

    def tie(self, answer: Answer, clock: Clock) -> float:
        """If the leader's functions differ between tied replies, the weight at which F is as
        steep as f; otherwise zero."""
        found = follow(self.system, answer.x, answer.solution, eased(TIE_BARRIER), clock)
        if not found.sensitivity:
            return 0.0
        units, weight, tied = found.units, found.units.objective, False
        for row, slope in self.leader.slopes_in_y(answer.x, found.y, self.leader.sharp).items():
            if 0 < (steepest := np.abs(slope * units.variables).max()) < np.inf:
                moved = found.sensitivity.response(slope * units.objective / steepest)
                tied |= -slope @ moved / steepest > TIED
                weight /= 1 if row else steepest
        return float(weight) if tied else 0.0
