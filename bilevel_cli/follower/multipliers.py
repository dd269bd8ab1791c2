"""The multipliers that make a reply stationary: a polyhedron, searched by linear programs."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..model import algebra, graph
from ..model.graph import Array, Node
from ..model.rewriting import Draft, picked, times
from ..numerics.clock import Clock
from ..numerics.simplex import LinearProgram, Simplex
from ..numerics.triplets import Matrix, largest
from .tangent import Tangent

# A reply has no multipliers if the best leave more than this many tolerances of its gradient.
STATIONARY = 10
# Beside what the best leave, others may leave this many tolerances.
LEEWAY = 0.1
# With at most so many variables, least squares is tried first. It must find the rows independent
# by this margin, and leave at most this share of the gradient.
FEW, INDEPENDENT, EXACT = 30, 1e-6, 1e-13


class Multipliers:
    """Only a tight row has one, and an inequality's is not negative.

    The caller sees those of the rows `place`. Each of these, times its slack, is at most `allowed`.
    """

    def __init__(
        self, tangent: Tangent, place: Array, allowed: Array, tolerance: float, clock: Clock
    ) -> None:
        self._tolerance, self._clock, self._gradient = tolerance, clock, tangent.gradient
        tight, self._at_min, self._at_max = tangent.tight(tolerance)
        rows, at = tangent.rows, np.flatnonzero(tight)
        self._slopes, self._sizes = rows.take(at).T, np.maximum(tangent.sizes, tangent.units)
        most = np.full(len(tight), np.inf)
        loose = (tangent.slack[place] > 0) & ~tangent.equal[place]
        most[place[loose]] = allowed[loose] / tangent.slack[place[loose]]
        self._bounds = np.where(tangent.equal[at], -np.inf, 0), most[at]
        seen = np.flatnonzero(tight[place])
        shape = len(place), len(at)
        self._seen = Matrix(seen, np.searchsorted(at, place[seen]), np.ones(len(seen)), shape)
        # A natural size for each row's multiplier.
        steepest = largest(rows.rows, np.abs(rows.values) / tangent.units[rows.columns], len(tight))
        self.units = 1 / np.where(steepest > 0, steepest, 1)[place]

    def _sides(self, room: Array | float) -> tuple[Array, Array]:
        """At a bound, the bound's own multiplier takes up the rest."""
        return (
            np.where(self._at_max, -np.inf, -self._gradient - room),
            np.where(self._at_min, np.inf, -self._gradient + room),
        )

    def _fitted(
        self, rows: Matrix, sides: tuple[Array, Array], soft: Array, sizes: Array
    ) -> tuple[Array, Array] | None:
        """The multipliers that miss the `soft` rows least, each measured against its size, and
        meet the others. Also returns the misses."""
        (height, width), count = rows.shape, len(soft)
        if not width + count:
            met = (sides[0] <= 0).all() and (sides[1] >= 0).all()
            return (np.zeros(0), np.zeros(0)) if met else None
        matrix = Matrix.of(
            np.r_[rows.rows, soft, soft],
            np.r_[rows.columns, width + np.arange(2 * count)],
            np.r_[rows.values, sizes, -sizes],
            (height, width + 2 * count),
        )
        cost = np.r_[np.zeros(width), np.ones(2 * count)]
        low = np.r_[self._bounds[0], np.zeros(2 * count)]
        high = np.r_[self._bounds[1], np.full(2 * count, np.inf)]
        vertex = Simplex(LinearProgram(cost, matrix, *sides, low, high)).solve(self._clock)
        if not vertex.solved:
            return None
        return vertex.point[:width], sizes * vertex.point[width:].reshape(2, count).sum(axis=0)

    def _left(self, found: Array) -> Array:
        """What some multipliers leave of the gradient, worked out afresh."""
        (floors, ceilings), values = self._sides(0), self._slopes @ found
        return np.maximum(0, np.maximum(floors - values, values - ceilings))

    def _is_stationary(self, found: Array) -> bool:
        return bool((self._left(found) <= STATIONARY * self._tolerance * self._sizes).all())

    def _only(self) -> Array | None:
        """The multipliers of a few independent rows, which need no linear program."""
        free = ~(self._at_min | self._at_max)
        if not self._slopes.shape[1] <= free.sum() <= len(free) <= FEW:
            return None
        matrix = self._slopes.dense()[free] / self._sizes[free, None]
        lengths = np.abs(matrix).max(axis=0)
        if not (np.isfinite(matrix).all() and lengths.all()):
            return None
        wanted = -self._gradient[free] / self._sizes[free]
        found, _, rank, _ = np.linalg.lstsq(matrix / lengths, wanted, INDEPENDENT)
        found = np.clip(np.where(np.abs(found) > EXACT, found / lengths, 0), *self._bounds)
        fits = rank == len(found) and (self._left(found) <= EXACT * self._sizes).all()
        return found if fits else None

    @cached_property
    def _best(self) -> Array | None:
        every = np.arange(len(self._sizes))
        if not self._slopes.shape[1]:
            found = np.zeros(0)
        elif (only := self._only()) is not None:
            found = only
        elif fitted := self._fitted(self._slopes, self._sides(0), every, self._sizes):
            found = fitted[0]
        else:
            return None
        return found if self._is_stationary(found) else None

    @property
    def some(self) -> Array | None:
        """Any one set of multipliers, or None if the reply has none."""
        return None if self._best is None else self._seen @ self._best

    def nearest(self, terms: Matrix, wanted: Array) -> Array | None:
        """The multipliers for which `terms` times them comes nearest to `wanted`."""
        place = np.full(terms.shape[1], -1)
        place[self._seen.rows] = self._seen.columns
        rows = Matrix.stacked([self._slopes, terms.moved(place, self._slopes.shape[1])])
        soft = len(self._sizes) + np.arange(len(wanted))
        sizes = np.abs(wanted) + abs(terms) @ self.units
        sizes[sizes == 0] = 1

        def within(room: Array | float) -> tuple[Array, Array] | None:
            floors, ceilings = (np.r_[side, wanted] for side in self._sides(room))
            fitted = self._fitted(rows, (floors, ceilings), soft, sizes)
            return fitted if fitted and self._is_stationary(fitted[0]) else None

        fitted = within(0)
        if fitted is None and self._best is not None:
            fitted = within(self._left(self._best) + LEEWAY * self._tolerance * self._sizes)
        return None if fitted is None else self._seen @ fitted[0]

    def highest(self, weights: Array) -> Array | None:
        """The multipliers whose weighted sum is highest, or None if that has no limit."""
        if self._best is None or not len(self._best):
            return self.some
        sides = self._sides(self._left(self._best))
        program = LinearProgram(-(self._seen.T @ weights), self._slopes, *sides, *self._bounds)
        vertex = Simplex(program).solve(self._clock)
        return self._seen @ vertex.point if vertex.solved else None

    def as_variables(self, draft: Draft) -> Node:
        """The multipliers as variables of a level, with the rows that make them such."""
        assert self._best is not None
        variables = draft.add("multiplier", *self._bounds, self._best)
        floors, ceilings = self._sides(self._left(self._best))
        values = times(self._slopes, variables)
        for sign, side in ((-1, floors), (1, ceilings)):
            at = np.flatnonzero(np.isfinite(side) & (self._slopes.counts > 0))
            if len(at):
                terms = [picked(values, at), graph.constant(side[at])]
                draft.require("stationarity", algebra.add(terms, [sign, -sign]))
        return times(self._seen, variables)
