"""The follower's reply at any x, its duals and its sensitivities, from functions built once."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import casadi as ca
import numpy as np

from ...model import graph
from ...model.graph import Array
from ...model.lifting import without_kinks
from ...model.model import rows_of
from ...model.problem import Problem
from ...model.scaling import scaling
from ...model.structure import structure
from ...model.symbolic import to_casadi
from ...numerics.buffers import Buffered
from ...numerics.clock import Clock
from ...numerics.interior import END, Easing, Solution, System, follow, settle
from ...numerics.jacobian import sparse_jacobian
from ...numerics.program import Program

# The rows' give, and the pull towards the origin, as shares of the barrier.
GIVE = 1e-4
# The weight of F beside f, in their own units, that settles a tie and moves little else.
TILT = 1e-5
# A reply is tied if a tilt moves it this many units for each unit of tilt, near the path's end.
TIED = 1e6
TIE_BARRIER = 1e-9


def oracle(problem: Problem) -> Oracle:
    return problem.derived("oracle", lambda: Oracle(problem))


def eased(barrier: float) -> Easing:
    """The point of the path at which the reply is smoothed by so much; at zero, its end."""
    return Easing(barrier, GIVE * barrier, GIVE * barrier) if barrier else END


@dataclass(frozen=True, eq=False)
class Answer:
    """A reply at x. The solution's variables are y, and then those that stand for kinks."""

    x: Array
    y: Array
    solution: Solution
    tilt: float = 0.0


class Oracle:
    """Rows in which y does not stand restrict x alone, and are left to the caller."""

    def __init__(self, problem: Problem) -> None:
        facts = structure(problem)
        self.problem = self.smooth = problem
        if facts.follower_kinks or facts.follower_norms:
            self.smooth = problem.derived("without kinks", lambda: without_kinks(problem))
        lower, degree = self.smooth.lower, structure(self.smooth).degree
        self.size = problem.lower.size
        self.kept = degree[lower.inequalities] > 0, degree[lower.equalities] > 0
        self.unit = np.ones(lower.size)
        self.unit[: self.size] = scaling(problem).unit[problem.upper.size :]
        # The last exact reply, which the check asks for next.
        self.last: Answer | None = None

    def _system(self, tilted: bool) -> System:
        """The parameters are x, and with `tilted` the weight of F."""
        model, lower, followers = self.smooth.model, self.smooth.lower, self.problem.followers
        objective, parameters, owners = model.f, model.x, None
        if followers and self.problem.coupled:
            (objective,) = to_casadi([followers.objectives], model.x, model.y)
            owners = followers.owner, followers.row_owner[np.concatenate(self.kept)]
        if tilted:
            weight = model.symbol("tilt")
            objective, parameters = objective + weight * model.F, ca.vertcat(model.x, weight)
        rows = rows_of(model.g, self.kept[0]), rows_of(model.h, self.kept[1])
        bounds = lower.min, lower.max, lower.integer
        return System(Program(model.y, parameters, objective, *rows, *bounds), owners)

    @cached_property
    def system(self) -> System:
        return self._system(tilted=False)

    @cached_property
    def _tilted(self) -> System:
        return self._system(tilted=True)

    @cached_property
    def _leader(self) -> Buffered:
        """F, G, H and the follower's rows in x alone; and their slopes in x and in y."""
        model = self.smooth.model
        alone = rows_of(model.g, ~self.kept[0]), rows_of(model.h, ~self.kept[1])
        rows = ca.densify(ca.vertcat(model.F, model.G, alone[0], model.H, alone[1]))
        slopes = [sparse_jacobian(rows, each) for each in (model.x, model.y)]
        return Buffered([model.x, model.y], [rows, *slopes])

    @property
    def leader_inequalities(self) -> int:
        return self.problem.upper.inequalities.size + int((~self.kept[0]).sum())

    def _first(self, x: Array, hint: Array | None) -> Array:
        """A start within the bounds that the follower's rows set, where it is known convex."""
        box = structure(self.problem).follower_box(x)
        y = self.problem.lower.start if hint is None else hint
        margin = np.minimum(self.unit[: self.size], (box.high - box.low) / 4)
        y = np.clip(y, box.low + margin, box.high - margin)
        return np.r_[y, self.smooth.lower.start[self.size :]]

    def reply(
        self,
        x: Array,
        clock: Clock,
        near: Answer | Array | None = None,
        barrier: float = 0.0,
        tilt: float = 0.0,
    ) -> Answer | None:
        """The reply, smoothed by `barrier`, to f + tilt F. None if there seems to be none.

        `near` is an answer at a nearby x, whose units are then kept, or a guess at y.
        """
        system, parameters = (self._tilted, np.r_[x, tilt]) if tilt else (self.system, x)
        easing, found = eased(barrier), None
        if isinstance(near, Answer):
            found = follow(system, parameters, near.solution, easing, clock)
        if not (found and found.converged or clock.expired):
            start = self._first(x, near.y if isinstance(near, Answer) else near), self.unit
            fresh = follow(system, parameters, start, easing, clock)
            if found and fresh.converged and barrier:
                fresh = follow(system, parameters, replace(fresh, units=found.units), easing, clock)
            found = fresh
        if not (found and found.converged):
            return None
        answer = Answer(x.copy(), found.y[: self.size], found, tilt)
        if not (barrier or tilt):
            self.last = answer
        return answer

    def rescaled(self, answer: Answer) -> Answer:
        """The same answer, in units that suit its own neighbourhood."""
        found = answer.solution
        units = self.system.units(found.y, answer.x, found.units.variables)
        return replace(answer, solution=replace(found, units=units))

    def multipliers(self, answer: Answer) -> Array:
        """Those of the user's g and then h."""
        count, found = self.problem.lower.inequalities.size, answer.solution.multipliers
        every = np.zeros(sum(map(len, self.kept)))
        every[np.concatenate(self.kept)] = found
        return np.r_[np.maximum(every[:count], 0), every[len(self.kept[0]) :]]

    def leader_values(self, answer: Answer) -> Array:
        """F, the inequalities on the leader, and the equalities."""
        return self._leader(answer.x, answer.solution.y)[0].copy()

    def leader_slopes(self, answer: Answer) -> Array:
        """The derivatives in x of `leader_values`, as the reply moves with x."""
        function, carry = self._leader, answer.solution.carry
        assert carry
        function(answer.x, answer.solution.y)
        total = function.dense(1)
        for row in np.unique(self._in_y[0]):
            total[row] += carry(self._slope_in_y(row))[: len(answer.x)]
        return total

    @cached_property
    def _in_y(self) -> tuple[Array, Array]:
        return self._leader.pattern(2)

    def _slope_in_y(self, row: int) -> Array:
        rows, columns = self._in_y
        values = np.nan_to_num(self._leader.outputs[2][rows == row])
        return np.bincount(columns[rows == row], values, len(self.unit))

    def tilt_at(self, answer: Answer, clock: Clock) -> float:
        """The tilt that is as large as f itself, if the leader cares between tied replies;
        otherwise zero."""
        if not self.problem.upper.objective.depends & graph.FOLLOWER:
            return 0.0
        found = follow(self.system, answer.x, answer.solution, eased(TIE_BARRIER), clock)
        if not found.response:
            return 0.0
        self._leader(answer.x, found.y)
        slope, units = self._slope_in_y(0), found.units
        if not 0 < (steepest := np.abs(slope * units.variables).max()) < np.inf:
            return 0.0
        tilt = float(units.objective / steepest)
        gain = -slope @ found.response(tilt * slope) / steepest
        return tilt if gain > TIED else 0.0

    def favoured(self, answer: Answer, clock: Clock) -> Answer:
        """Among the replies that tie with an exact one, the best for the leader's objective."""
        if tilt := self.tilt_at(answer, clock):
            tilted = self.reply(answer.x, clock, answer, tilt=TILT * tilt)
            if tilted and (exact := self.settled(tilted, clock)):
                return min(answer, exact, key=lambda each: self.leader_values(each)[0])
        return answer

    def settled(self, answer: Answer, clock: Clock) -> Answer | None:
        """The exact reply nearest to a tilted one."""
        found = settle(self.system, answer.x, answer.solution, clock)
        if not found.converged:
            return None
        self.last = Answer(answer.x, found.y[: self.size], found)
        return self.last
