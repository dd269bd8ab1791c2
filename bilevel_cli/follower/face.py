"""A polyhedron of steps from a convex follower's optimal reply that holds every other one.

A row or a bound with a multiplier stays tight at every optimal reply, and the Lagrangian has no
curvature between two of them. For a linear or quadratic program these steps are all ties.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..model import algebra, graph
from ..model.graph import FOLLOWER, Array
from ..model.rewriting import Draft, picked, times
from ..numerics.clock import Clock
from ..numerics.definite import is_semidefinite
from ..numerics.simplex import LinearProgram, Simplex, Vertex
from ..numerics.triplets import Matrix, largest, totals
from ..numerics.uneven import uneven
from .tangent import Tangent

# A reduced cost is a tie below this many tolerances, both as a share of its terms and outright.
# The shares below are rounding errors: of its own terms, and of those of its block.
TIE, OWN_NOISE, BLOCK_NOISE = 0.1, 1e-11, 1e-12
# A Hessian is definite if it stays semidefinite with this share off its diagonal.
DEFINITE = 1e-7


class Face:
    """`owner` has each variable's follower, and no step costs a follower more than `allowed`."""

    def __init__(
        self, tangent: Tangent, multipliers: Array, owner: Array, allowed: Array, tolerance: float
    ) -> None:
        self.y, self.exact = tangent.y, tangent.exact
        lower, rows, y = tangent.problem.lower, tangent.rows, tangent.y
        tight, at_min, at_max = tangent.tight(tolerance)
        terms = tangent.sizes + abs(rows).T @ np.abs(multipliers)
        noise = np.minimum(TIE * tolerance * terms, np.maximum(TIE * tolerance, OWN_NOISE * terms))
        noise += BLOCK_NOISE * tangent.units
        reduced = tangent.gradient + rows.T @ multipliers
        held = (at_min & (reduced > noise)) | (at_max & (reduced < -noise))
        held |= lower.min == lower.max
        pull = np.abs(multipliers) * largest(rows.rows, np.abs(rows.values), len(tight))
        priced = tight & (pull > largest(rows.rows, noise[rows.columns], len(tight)))
        curved, flat = _curvature(tangent.curvature(multipliers * priced), ~held, noise, y)
        self.held = held | curved
        costs = Matrix.of(owner, np.arange(len(y)), reduced * ~self.held, (len(allowed), len(y)))
        # A preference too slight to count still limits how far a tie goes.
        costs = costs.where(np.abs(costs.values) > OWN_NOISE * terms[costs.columns])
        level = np.r_[priced | tangent.equal, np.ones(flat.shape[0], bool)]
        room = np.r_[np.maximum(tangent.slack, 0), np.zeros(flat.shape[0])]
        self.free = np.flatnonzero(~self.held)
        steps = Matrix.stacked([rows, flat, costs]).only(self.free)
        used = np.flatnonzero(steps.counts)
        self.program = LinearProgram(
            np.zeros(len(self.free)),
            steps.take(used),
            np.r_[np.where(level, 0, -np.inf), np.full(len(allowed), -np.inf)][used],
            np.r_[np.where(level, 0, room), allowed / 2][used],
            np.minimum(lower.min - y, 0)[self.free],
            np.maximum(lower.max - y, 0)[self.free],
        )

    @cached_property
    def _simplex(self) -> Simplex:
        return Simplex(self.program)

    def farthest(self, direction: Array, clock: Clock) -> tuple[Vertex, Array]:
        """How the search for the most of `direction` times y ended, and the y where it did."""
        y, own = self.y.copy(), direction[self.free]
        if not own.any():
            return Vertex("solved"), y
        vertex = self._simplex.solve(clock, cost=-own)
        if vertex.solved:
            y[self.free] += vertex.point
        return vertex, y

    def is_a_point(self, clock: Clock) -> bool:
        """Whether no step is left, as a direction without a pattern shows."""
        direction = 1 + uneven(len(self.y))
        ends = (self.farthest(sign * direction, clock) for sign in (1, -1))
        near = OWN_NOISE * np.abs(self.y) + BLOCK_NOISE
        return all(vertex.solved and (np.abs(y - self.y) <= near).all() for vertex, y in ends)

    def as_level(self) -> Draft:
        """A follower whose variables are y, and whose rows are the polyhedron's."""
        program, draft = self.program, Draft(FOLLOWER)
        low, high = self.y.copy(), self.y.copy()
        low[self.free] += program.low
        high[self.free] += program.high
        y = draft.add("y", low, high, self.y)
        if program.rows.shape[0]:
            sides = graph.constant(program.ceilings + program.rows @ self.y[self.free])
            rows = algebra.subtract(times(program.rows, picked(y, self.free)), sides)
            for equal in (False, True):
                at = np.flatnonzero(np.isfinite(program.floors) == equal)
                draft.require("", picked(rows, at), equal)
        return draft


def curves_everywhere(hessian: Matrix, sizes: Array, y: Array, tolerance: float) -> bool:
    """Whether a Hessian leaves no flat direction, beside a gradient of these sizes."""
    return bool(_curvature(hessian, np.ones(len(y), bool), TIE * tolerance * sizes, y)[0].all())


def _curvature(hessian: Matrix, free: Array, noise: Array, y: Array) -> tuple[Array, Matrix]:
    """The variables that curvature alone holds in place, and rows that any step keeps at zero."""
    on_diagonal = hessian.rows == hessian.columns
    diagonal = totals(hessian.rows, hessian.values * on_diagonal, len(y))
    curved = free & (diagonal * (1 + np.abs(y)) > noise)
    among = hessian.where(curved[hessian.rows] & free[hessian.columns])
    shrunk = among.values * np.where(among.rows == among.columns, 1 - DEFINITE, 1)
    if curved[among.columns].all() and is_semidefinite(among.rows, among.columns, shrunk):
        return curved, Matrix.empty(0, len(y))
    return np.zeros(len(y), bool), among.take(np.flatnonzero(curved))
