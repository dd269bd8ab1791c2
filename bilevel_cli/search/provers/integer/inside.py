"""Strict inequalities, which a continuous x brings: a reply is lost only beyond its last room.

The tree relaxes them to closed ones, so its bounds hold. Where a node's optimum lies on such an
edge, a point just inside stands in for it.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ....classes import dataclass
from ....numerics.clock import Clock
from ....numerics.triplets import Array, Matrix
from .facts import Term
from .milp import SWITCH, solve_relaxed
from .program import Program, extremes, with_envelopes

# A region with less depth than this is empty, and a point need be no deeper than the last.
EMPTY, SHALLOW, DEEP = 1e-9, 4e-6, 1e-2


def _margin(term: Term) -> float:
    return SHALLOW + 1e-8 * abs(term.side)


def on_edge(terms: Sequence[Term], point: Array) -> bool:
    return any(term.strict and term.at(point) < term.side + _margin(term) / 2 for term in terms)


@dataclass(frozen=True)
class Region:
    """A node: the program in its box, with the terms that led to it."""

    program: Program
    terms: Sequence[Term]
    clock: Clock

    def _deepened(self, program: Program) -> Program:
        """With a last column for the depth, by which every strict term is passed."""
        width, terms = program.width, self.terms
        strict = np.flatnonzero([term.strict for term in terms])
        owners = np.arange(len(terms)).repeat([len(term.columns) for term in terms])
        rows = Matrix.of(
            np.concatenate([owners, strict]),
            np.concatenate([*(term.columns for term in terms), np.full(len(strict), width)]),
            np.concatenate([*(-term.values for term in terms), np.ones(len(strict))]),
            (len(terms), width + 1),
        )
        program = with_envelopes(program).with_columns(np.zeros(1), np.ones(1), np.zeros(1, bool))
        return program.with_rows(rows, -np.array([term.side for term in terms]))

    def _deepest(self, deepened: Program) -> tuple[float, Array | None]:
        """The greatest depth and a point that has it. A failed solve shows no lack of depth."""
        found = solve_relaxed(
            deepened, -np.eye(1, deepened.width, deepened.width - 1)[0], self.clock
        )
        if not found.solved:
            return (0.0 if found.end == "infeasible" else 1.0), None
        return float(found.point[-1]), found.point[:-1]

    def depth(self) -> tuple[bool, Array | None]:
        """Whether the region may hold a point, and its deepest one with integrality relaxed."""
        least, most = extremes(self.program.rows)
        tame = self.program.take(np.flatnonzero(most < SWITCH * least))
        depth, point = self._deepest(self._deepened(tame))
        return depth > EMPTY, point

    def near(
        self, point: Array, cost: Array, lifted: Callable[[Array], Array], allowance: float
    ) -> Array | None:
        """A point inside with the same integers, and a cost about `allowance` higher at most.
        `lifted` gives a point's first columns with their true products."""
        program = self.program
        # The relaxation of a product is true only nearby.
        radius = np.full(program.width, np.inf)
        radius[program.products[:, 1:]] = 4 * DEEP
        radius[program.integer] = 0.0
        centre = np.clip(
            np.where(program.integer, np.round(point), point), program.low, program.high
        )
        low = np.maximum(program.low, centre - radius)
        deepened = self._deepened(
            replace(program, low=low, high=np.minimum(program.high, centre + radius))
        )
        depth = min(DEEP, self._deepest(deepened)[0] / 2)
        margin = max(_margin(term) for term in self.terms if term.strict)
        if depth < margin / 50:
            return None
        deepened = replace(deepened, low=np.append(low, depth))
        found = solve_relaxed(deepened, np.append(cost, 0.0), self.clock)
        if not found.solved:
            return None
        move, share = found.point[:-1] - point, 1.0
        start = lifted(point)
        while share * depth > 2 * margin:
            if cost[: len(start)] @ (lifted(point + share * move) - start) <= allowance:
                break
            share /= 2
        return point + share * move
