"""A direction in x that turns some ties into strict preferences, or a proof that there is none."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ....classes import dataclass
from ....model.graph import Array
from ....model.polynomials import Polynomials
from ....model.rewriting import value_of
from ....numerics.clock import Clock
from ....numerics.simplex import LinearProgram, Simplex
from ....numerics.triplets import Matrix
from .master import NOISE, Preference
from .slopes import Slopes, linearised

# A row of the follower's is tight within this share of 1 and its terms.
TIGHT = 1e-7
# The share of a move over which its cost is measured.
SHORT = 1e-6


@dataclass(frozen=True)
class Move:
    """A step in x, and what it costs the leader to first order."""

    step: Array
    loss: float


class Margins:
    """Linear programs in a step from (x, y), with the integers held, and a last variable: the least
    of the preferences. `replies` has some of the leader's rows, each with its own worst reply."""

    def __init__(
        self,
        slopes: Slopes,
        x: Array,
        y: Array,
        replies: Sequence[tuple[int, Array]],
        wanted: Sequence[Preference],
    ) -> None:
        self.problem = problem = slopes.problem
        self.slopes, self.x, self.replies = slopes, x, replies
        self.wanted, self.z = wanted, np.r_[x, y]
        functions = Polynomials.stacked([slopes.leader, slopes.rows])
        jacobian, sizes = linearised(functions, self.z), [root.size for root in problem.roots]
        kind = np.repeat(list("FGHgh"), sizes[:3] + sizes[4:])
        kept = np.flatnonzero(
            (kind != "F") & ~np.r_[slopes.partial, np.zeros(slopes.rows.size, bool)]
        )
        self.rows, self.values, kind = jacobian.take(kept), functions(self.z)[kept], kind[kept]
        self.equal, self.followers = (kind == "H") | (kind == "h"), kind == "g"
        self.curved = np.bincount(functions.products.rows, minlength=functions.size)[kept] > 0
        self.gradient = slopes.gradient(0, x, y)
        upper, lower = problem.upper, problem.lower
        moves = np.r_[~upper.integer, np.ones(lower.size, bool)]
        self.low = np.where(moves, np.minimum(np.r_[upper.min, lower.min] - self.z, 0), 0)
        self.high = np.where(moves, np.maximum(np.r_[upper.max, lower.max] - self.z, 0), 0)

    def _program(
        self, rows: Matrix, sides: tuple[Array, Array], low: Array, high: Array
    ) -> LinearProgram:
        costs = np.array([each.cost[1:] for each in self.wanted])
        costs /= (np.abs(costs) * (1 + np.abs(self.x)) * (self.high > self.low)[: len(self.x)]).max(
            axis=1
        )[:, None]
        (at, columns), count, last = costs.nonzero(), len(costs), len(self.z)
        margins = Matrix.of(
            np.r_[at, np.arange(count)],
            np.r_[columns, np.full(count, last)],
            np.r_[-costs[at, columns], np.ones(count)],
            (count, last + 1),
        )
        floors, ceilings = (
            np.r_[np.full(count, -np.inf), sides[0]],
            np.r_[np.zeros(count), sides[1]],
        )
        matrix, cost = Matrix.stacked([margins, rows]), np.r_[np.zeros(last), -1.0]
        return LinearProgram(cost, matrix, floors, ceilings, np.r_[low, -np.inf], np.r_[high, 1])

    def move(self, clock: Clock) -> Move | None:
        """A cheap step with half the widest margin, which meets the rows to first order. If it can,
        it keeps the follower's tight rows and bounds tight, so that y stays optimal."""
        return self._move(clock, TIGHT) or self._move(clock, -np.inf)

    def _move(self, clock: Clock, tight: float) -> Move | None:
        split, reach = len(self.x), 1 + np.abs(self.z)
        near = tight * (1 + abs(self.rows) @ np.abs(self.z))
        level = self.equal | (self.followers & (self.values >= -near))
        free = np.minimum(-self.low, self.high) > tight * reach
        free[:split], reach[split:] = True, np.inf
        bounds = (np.where(free, np.clip(end, -reach, reach), 0) for end in (self.low, self.high))
        others, room = self._other_targets()
        sides = (
            np.r_[np.where(level, 0, -np.inf), np.full(len(room), -np.inf)],
            np.r_[np.where(level, 0, np.maximum(-self.values, 0)), room],
        )
        program = self._program(Matrix.stacked([self.rows, others]), sides, *bounds)
        simplex = Simplex(program)
        widest = simplex.solve(clock)
        if not widest.solved or widest.point[-1] <= NOISE:
            return None
        low = np.r_[program.low[:-1], widest.point[-1] / 2]
        cheapest = simplex.solve(clock, np.r_[self.gradient, 0], bounds=(low, program.high))
        step = (cheapest if cheapest.solved else widest).point[:-1]
        here, there = (
            self.problem.values(*np.split(z, [split])).F for z in (self.z, self.z + SHORT * step)
        )
        return Move(step[:split], (there - here) / SHORT)

    def _other_targets(self) -> tuple[Matrix, Array]:
        """The slopes in x of the leader's rows, each at its own worst reply; and their slack."""
        x, slopes = self.x, self.slopes
        rows = np.array([slopes.gradient(row, x, y)[: len(x)] for row, y in self.replies])
        rows = rows.reshape(len(self.replies), len(x))
        room = [max(0.0, -value_of(slopes.targets, x, y)[row]) for row, y in self.replies]
        shape = len(room), len(self.z)
        at, columns = rows.nonzero()
        return Matrix.of(at, columns, rows[at, columns], shape), np.array(room)

    def conflict(self, clock: Clock) -> tuple[list[Preference], Array] | None:
        """Preferences that the linear rows let no point have at once, and the integers whose
        values that rests on."""
        linear = np.flatnonzero(~self.curved)
        equal, room = self.equal[linear], np.maximum(-self.values[linear], 0)
        sides = np.where(equal, 0, -np.inf), np.where(equal, 0, room)
        program = self._program(self.rows.take(linear), sides, self.low, self.high)
        simplex = Simplex(program)
        vertex = simplex.solve(clock)
        if not vertex.solved:
            return None
        duals = simplex.signed(vertex.duals)
        if vertex.point[-1] + simplex.shortfall(vertex.point, duals) > NOISE:
            return None
        reduced = simplex.reduced_costs(program.cost, duals)[: len(self.x)]
        integers = np.flatnonzero(self.problem.upper.integer & (reduced != 0))
        return [each for each, dual in zip(self.wanted, duals, strict=False) if dual], integers
