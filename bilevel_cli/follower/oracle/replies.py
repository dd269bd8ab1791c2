"""The follower's reply at any x, its duals and its sensitivities, from functions built once."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ...classes import dataclass
from ...model.graph import Array, scalar_operations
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
# A reply is tied if a tilt moves it this many units for each unit of tilt.
TIED = 1e4
# A variable is zero below this share of its unit, and no unit shrinks by more than this factor.
NOISE = 1e-7
SHRINK = 100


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
        if (facts.follower_kinks or facts.follower_norms) and not problem.coupled:
            self.smooth = problem.derived("without kinks", lambda: without_kinks(problem))
        lower, degree = self.smooth.lower, structure(self.smooth).degree
        self.size = problem.lower.size
        self.kept = degree[lower.inequalities] > 0, degree[lower.equalities] > 0
        self.unit = np.ones(lower.size)
        self.unit[: self.size] = scaling(problem).unit[-self.size :] if unit is None else unit
        # The last exact reply, which the check asks for next.
        self.last: Answer | None = None
        # Rows (b, a): to first order, the follower has no feasible reply unless b + a x <= 0.
        self.walls: list[Array] = []

    @cached_property
    def system(self) -> System:
        model, lower, followers = self.smooth.model, self.smooth.lower, self.problem.followers
        objective, owners = model.f, None
        if followers and self.problem.coupled:
            (objective,) = to_casadi([followers.objectives], model.x, model.y)
            owners = followers.owner, followers.row_owner[np.concatenate(self.kept)]
        rows = rows_of(model.g, self.kept[0]), rows_of(model.h, self.kept[1])
        bounds = lower.min, lower.max, lower.integer
        operations = scalar_operations(structure(self.smooth).follower_nodes)
        return System(Program(model.y, model.x, objective, *rows, *bounds), operations, owners)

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
        start = near.solution if isinstance(near, Answer) else near
        if not (found := self.solved(x, clock, start, eased(barrier))).converged:
            self._note_wall(x, found)
            return None
        answer = Answer(x.copy(), found.y[: self.size], found)
        if not barrier:
            self.last = answer
        return answer

    def _note_wall(self, x: Array, found: Solution) -> None:
        """If the multipliers show that there is no reply, so do they at any x near this one."""
        system, lower = self.system, self.smooth.lower
        if missed := system.refutation(found, x, lower.min, lower.max):
            weights = np.r_[np.zeros(system.size), found.multipliers]
            normal = system.pullback(found.y, x, found.multipliers, weights)[0]
            if 0 < (size := np.abs(normal).max(initial=0)) < np.inf:
                self.walls.append(np.r_[missed - normal @ x, normal] / size)

    def solved(
        self,
        x: Array,
        clock: Clock,
        near: Solution | Array | None,
        easing: Easing,
        bounds: tuple[Array, Array] | None = None,
    ) -> Solution:
        """A point of the path, from a warm start and then a cold one; or where the last ended.

        Along the path the units stay those of `near`, since they say what the barrier means. At
        its end, and from a cold start, they are fitted to the solution.
        """
        run = partial(follow, self.system, x, easing=easing, clock=clock, bounds=bounds)
        warm = near if isinstance(near, Solution) else None
        found = run(warm) if warm else None
        ends = bounds or (self.smooth.lower.min, self.smooth.lower.max)
        if not (
            found and (found.converged or clock.expired or self.system.refutation(found, x, *ends))
        ):
            found = run(self.first(x, near.y[: self.size] if isinstance(near, Solution) else near))
        if not found.converged:
            return found
        units = warm.units if warm and easing != END else self._units_near(x, found)
        if units is found.units or (easing == END and not found.units.misfit(units)):
            return found
        again = run(replace(found, units=units))
        return again if again.converged else found

    def _units_near(self, x: Array, found: Solution) -> Units:
        """Each variable's typical size, where that is less than a far start made its unit."""
        unit = self.unit.copy()
        for variable in self.smooth.lower.variables:
            sizes, before = np.abs(found.y[variable.span]), found.units.variables[variable.span]
            if len(sizes := sizes[sizes > NOISE * before]):
                unit[variable.span] = np.minimum(
                    np.maximum(before, unit[variable.span]), sizes.mean()
                )
        return self.system.units(
            found.y, x, np.maximum(unit, np.minimum(found.units.variables, self.unit / SHRINK))
        )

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

    def tie(self, answer: Answer) -> float:
        """If the leader's functions differ between the replies that tie with an exact one, the
        weight at which F is as steep as f; otherwise zero."""
        found = answer.solution
        assert found.sensitivity
        units, weight, tied = found.units, found.units.objective, False
        for row, slope in self.leader.slopes_in_y(answer.x, found.y, self.leader.sharp).items():
            if 0 < (steepest := np.abs(slope * units.variables).max()) < np.inf:
                moved = found.sensitivity.response(slope * units.objective / steepest)
                tied |= -slope @ moved / steepest > TIED
                weight /= 1 if row else steepest
        return float(weight) if tied else 0.0
