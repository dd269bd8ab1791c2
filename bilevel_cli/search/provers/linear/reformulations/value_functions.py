"""The value functions of blocks with one parameter each, by Eisner and Severance's method.

Two tangents of a convex piecewise linear function cross at a corner of it, or under a piece that is
not yet known. The blocks are independent, so one linear program serves them all in each round.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .....classes import dataclass
from .....numerics.clock import Clock
from .....numerics.simplex import LinearProgram, Simplex
from .....numerics.triplets import Array, Matrix, totals
from ..conditions import Conditions

MOST_ROUNDS = 600
# A point is on a tangent if it is this near, beside the terms of the block's cost.
ON_LINE = 1e-11


@dataclass(frozen=True)
class Curve:
    """The ends of the pieces, the slope of each, and the value where the first begins."""

    ends: Array
    slopes: Array
    first: float


class Tangent(NamedTuple):
    at: float
    value: float
    slope: float
    noise: float

    def meets(self, other: Tangent) -> bool:
        rise = self.slope * (other.at - self.at)
        return other.value - self.value - rise <= self.noise + other.noise

    def crossing(self, right: Tangent) -> float:
        above = right.value - self.value - right.slope * (right.at - self.at)
        return self.at + above / (self.slope - right.slope)


def value_functions(
    conditions: Conditions,
    blocks: Array,
    direction: Array,
    limits: tuple[Array, Array],
    clock: Clock,
) -> dict[int, Curve]:
    """Each block's least cost as its rows move by t times `direction`, or minus that as its costs
    do, wherever t is within the limits and leaves it a reply. A block whose function was not found
    is left out."""
    form, names = conditions.form, np.flatnonzero(blocks)
    place = np.cumsum(blocks) - 1
    y = np.flatnonzero(conditions.within(blocks)[: form.width])
    at = np.flatnonzero(blocks[conditions.row_block] & ~conditions.is_bound)
    t, shape = len(y) + np.arange(len(names)), (len(at), len(y) + len(names))
    shifts, prices = direction[conditions.multipliers[at]], direction[y]
    moves = Matrix.of(np.arange(len(at)), t[place[conditions.row_block[at]]], shifts, shape)
    program = LinearProgram(
        np.append(form.cost[y], 0.0 * t),
        conditions.own.take(at).only(y) + moves,
        conditions.rows.floors[at],
        conditions.rows.ceilings[at],
        np.append(form.low[y], limits[0][names]),
        np.append(form.high[y], limits[1][names]),
    )
    simplex, owner = Simplex(program), place[conditions.block[y]]

    def tangents(where: Array) -> list[Tangent] | None:
        bounds = np.append(form.low[y], where), np.append(form.high[y], where)
        charged = np.append(prices * where[owner], 0.0 * t)
        cost, magnitudes = program.cost + charged, np.abs(program.cost) + np.abs(charged)
        if not (vertex := simplex.solve(clock, cost, bounds=bounds, sizes=magnitudes)).solved:
            return None
        reply = vertex.point[: len(y)]
        terms = (cost[: len(y)] * reply, magnitudes[: len(y)] * np.abs(reply), prices * reply)
        values, sizes, taxed = (totals(owner, each, len(t)) for each in terms)
        taxed[np.abs(taxed) < ON_LINE * totals(owner, np.abs(terms[2]), len(t))] = 0.0
        values[conditions.priced[names]] *= -1
        slopes = simplex.reduced_costs(cost, vertex.duals)[t] - taxed
        noise = ON_LINE * (sizes + np.abs(slopes * where))
        return list(map(Tangent, *(each.tolist() for each in (where, values, slopes, noise))))

    ends = []
    for sign, limit in ((1.0, program.low[t]), (-1.0, program.high[t])):
        found = tangents(limit)
        if found is None:
            farthest = simplex.solve(clock, np.append(0.0 * y, sign + 0.0 * t))
            found = tangents(farthest.point[t]) if farthest.solved else None
        if found is None:
            return {}
        ends.append(found)
    searches = list(map(_Search, *ends))
    for _ in range(MOST_ROUNDS):
        wanted = [search.next() for search in searches]
        if not any(search.ahead for search in searches):
            break
        if (found := tangents(np.array(wanted))) is None:
            return {}
        for search, tangent in zip(searches, found, strict=True):
            if search.ahead:
                search.ahead.append(tangent)
    return {
        int(name): search.curve()
        for name, search in zip(names, searches, strict=True)
        if search.slopes and not search.ahead
    }


class _Search:
    """The pieces from the left end up to `left`, and the tangents that are still `ahead`."""

    def __init__(self, left: Tangent, right: Tangent) -> None:
        self.left, self.ahead, self.first = left, [right], left.value
        self.ends: list[float] = [left.at]
        self.slopes: list[float] = []

    def next(self) -> float:
        """Go right as far as the function is known, and say where to look next."""
        while self.ahead:
            left, right = self.left, self.ahead[-1]
            if not (left.meets(right) or right.meets(left)) and left.slope < right.slope:
                return min(max(left.crossing(right), left.at), right.at)
            slope = left.slope if left.meets(right) else right.slope
            if self.slopes and slope - self.slopes[-1] <= ON_LINE * abs(slope):
                self.ends[-1] = right.at
            elif right.at - left.at > ON_LINE * (abs(left.at) + abs(right.at)):
                self.ends.append(right.at)
                self.slopes.append(slope)
            self.left = self.ahead.pop()
        return self.left.at

    def curve(self) -> Curve:
        return Curve(np.array(self.ends), np.array(self.slopes), self.first)
