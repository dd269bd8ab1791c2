"""A quadratic model that falls into many parts, each small enough to have its faces visited.

Setting up a solver would take several times as long for each.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ....model.graph import Array
from ....model.matrices import matrices
from ....model.problem import Problem
from ....numerics import faces
from ....numerics.clock import Clock
from ....numerics.triplets import Matrix, components, grouped, totals
from ...stage import Stage, Turn
from .conditions import Conditions, is_quadratic
from .faces import MOST_PAIRS, MOST_VARIABLES, VISITED, least_point

SOURCE = "enumeration of each part's active sets"
# The faces that a part may be expected to have, on average.
EXPECTED = 100
# The faces that a unit of work (see Meter) visits.
FACES_A_UNIT = 15
# The kinds of row, in the order in which a part has them.
_EQUALITY, _SLACK, _MULTIPLIER, _LEADERS = range(4)


class _Part(NamedTuple):
    """`columns` are its places in x and y. The matrices are in (1, z), as `Faces` takes them."""

    columns: Array
    quadratic: Array
    rows: Array
    equalities: int
    pairs: int


class SmallParts(Stage):
    @classmethod
    def applies(cls, problem: Problem) -> bool:
        upper, lower = problem.upper, problem.lower
        if upper.size + lower.size <= MOST_VARIABLES or not is_quadratic(problem):
            return False
        if (labels := _labels(problem)) is None:
            return False
        (of, of_G, of_g), count = labels, int(labels[0].max()) + 1
        bounds = np.isfinite([np.r_[upper.min, lower.min], np.r_[upper.max, lower.max]]).sum(axis=0)
        x, y = slice(upper.size), slice(upper.size, None)
        pairs = np.bincount(of_g, minlength=count) + totals(of[y], bounds[y], count)
        rows = pairs + np.bincount(of_G, minlength=count) + totals(of[x], bounds[x], count)
        if pairs.max() > MOST_PAIRS:
            return False
        shapes = np.c_[pairs, rows, np.bincount(of[x], minlength=count)].astype(int)
        expected = [
            2**own * sum(math.comb(every, held) for held in range(free + 1))
            for own, every, free in shapes.tolist()
        ]
        return max(expected) <= VISITED / 4 and sum(expected) <= EXPECTED * count

    def run(self, turn: Turn) -> bool:
        """Whatever a part leaves undecided is for the next route."""
        ledger, conditions = self.ledger, Conditions(self.problem)
        point, bound, count = np.full(conditions.primal, np.nan), conditions.constant, 0
        known: dict[tuple[bytes, bytes, int, int, int], faces.Least | None] = {}
        for part in _parts(conditions):
            if turn.clock.expired:
                self._offer_some(point)
                return False
            shape = part.equalities, part.pairs, len(part.columns)
            key = part.quadratic.tobytes(), part.rows.tobytes(), *shape
            if key not in known:
                known[key] = _least(part, turn.clock)
            if (least := known[key]) is None:
                return False
            point[part.columns] = least.point[: len(part.columns)]
            bound, count = bound + least.value, count + 1
        x, y = np.split(point, [conditions.split])
        ledger.recognise(f"{count} independent parts, each solved on its own")
        ledger.offer(x, y, SOURCE)
        ledger.prove(min(bound, self.problem.values(x, y).F), SOURCE)
        return False

    def _offer_some(self, point: Array) -> None:
        """The best point, with the parts that have been solved in place of its own."""
        if best := self.ledger.best:
            both = np.where(np.isnan(point), np.r_[best.x, best.y], point)
            self.ledger.offer(both[: len(best.x)], both[len(best.x) :], SOURCE)


def _labels(problem: Problem) -> tuple[Array, Array, Array] | None:
    """The part of each variable, and of each row of G and of g. None if a part is too large, or
    a row holds no variable."""
    found, size = matrices(problem), problem.upper.size + problem.lower.size
    assert found.F and found.f and found.G and found.g and found.H and found.h
    rows = Matrix.stacked([each.linear for each in (found.G, found.g, found.H, found.h)])
    if not ((rows.counts > 0) & (rows.counts <= MOST_VARIABLES)).all():
        return None
    some = rows.columns[rows.starts[:-1]]
    priced = found.f.products.where(found.f.products.second >= found.split)
    first = np.concatenate([some[rows.rows], found.F.products.first, priced.first])
    second = np.concatenate([rows.columns, found.F.products.second, priced.second])
    of = components(first, second, size)
    if np.bincount(of).max() > MOST_VARIABLES:
        return None
    return of, of[some[: found.G.size]], of[some[found.G.size :][: found.g.size]]


def _rows(conditions: Conditions) -> tuple[Matrix, Array, Array]:
    """All the conditions as `rows @ z - sides`, which is zero or at most that; and their kinds."""
    program, own, width = conditions.program, conditions.g.size, len(conditions.program.cost)
    below, above = (
        np.flatnonzero(np.isfinite(ends[: conditions.split]))
        for ends in (program.low, program.high)
    )
    singles = (
        (conditions.bounded, conditions.signs, conditions.ends, _SLACK),
        (conditions.primal + np.arange(conditions.pairs), -1.0, 0.0, _MULTIPLIER),
        (below, -1.0, program.low[below], _LEADERS),
        (above, 1.0, program.high[above], _LEADERS),
    )
    kind = np.where(np.isfinite(program.floors), _EQUALITY, _LEADERS)
    kind[:own] = _SLACK
    rows, sides, kinds = [program.rows], [program.ceilings], [kind]
    for columns, sign, ends, name in singles:
        count = len(columns)
        signs = sign * np.ones(count)
        rows.append(Matrix(np.arange(count), columns, signs, (count, width)))
        sides.append(signs * ends)
        kinds.append(np.full(count, name))
    return Matrix.stacked(rows), np.concatenate(sides), np.concatenate(kinds)


def _parts(conditions: Conditions) -> Iterator[_Part]:
    """Within a part all keep their order, so that its k-th slack and multiplier are a pair."""
    program, (rows, sides, kinds) = conditions.program, _rows(conditions)
    hessian, width = program.hessian, len(program.cost)
    # A row of stationarity may be empty. Then it goes with the first column.
    some = np.zeros(len(sides), int)
    some[rows.rows] = rows.columns
    slacks, multipliers = (some[kinds == kind] for kind in (_SLACK, _MULTIPLIER))
    of = components(
        np.r_[some[rows.rows], hessian.rows, slacks],
        np.r_[rows.columns, hessian.columns, multipliers],
        width,
    )
    count, order = int(of.max()) + 1, np.argsort(kinds, kind="stable")
    column_place, row_place = np.zeros(width, int), np.zeros(len(sides), int)
    members = (of, of[some[order]], of[rows.columns], of[hessian.rows])
    for columns, at, entries, bends in zip(*(grouped(it, count) for it in members), strict=True):
        at = order[at]
        column_place[columns], row_place[at] = 1 + np.arange(len(columns)), np.arange(len(at))
        quadratic = np.zeros((1 + len(columns),) * 2)
        quadratic[0, 1:] = quadratic[1:, 0] = program.cost[columns] / 2
        places = column_place[hessian.rows[bends]], column_place[hessian.columns[bends]]
        quadratic[places] = hessian.values[bends] / 2
        table = np.zeros((len(at), 1 + len(columns)))
        table[:, 0] = -sides[at]
        places = row_place[rows.rows[entries]], column_place[rows.columns[entries]]
        table[places] = rows.values[entries]
        equalities, pairs = np.bincount(kinds[at], minlength=2)[:2].tolist()
        yield _Part(columns[columns < conditions.primal], quadratic, table, equalities, pairs)


def _least(part: _Part, clock: Clock) -> faces.Least | None:
    if not (seen := len(part.columns)):
        return None
    least, visited = least_point(part.quadratic, part.rows, part.equalities, part.pairs, seen)
    clock.meter.work += visited / FACES_A_UNIT
    return least
