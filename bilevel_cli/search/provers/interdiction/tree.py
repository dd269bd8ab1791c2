"""Branch and cut in x alone, with a column for each follower's profit that cuts bound below."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import nullcontext
from typing import Any

import numpy as np

from ....numerics.lattice import step_of
from ....numerics.triplets import Array
from ..integer.closing import Closing
from ..integer.facts import MISS
from ..integer.master import CUTTING_SHARE, DEEP_CUT, Master, Ration, Result
from ..integer.points import Points
from ..integer.profits import ProfitCuts
from ..integer.program import Program, row_factor
from .dominance import with_dominance
from .structure import Target

SOURCE = "interdiction cuts"
# The share of the work for rounding x.
ROUNDING_SHARE = 0.1


class Tree(Master):
    """The columns are x, and then the profit of each block that has a weight, in its own unit."""

    def __init__(self, points: Points, targets: Sequence[Target]) -> None:
        form, self.split, self.targets = points.form, points.form.split, targets
        self._weighted = [index for index, each in enumerate(targets) if each.weight]
        self.cuts = [
            ProfitCuts(targets[index].closing, points.replies[index], points.clock)
            for index in self._weighted
        ]
        self.units, whole = map(
            np.array, zip(*(_unit(c.closing, form.whole) for c in self.cuts), strict=True)
        )
        floors = np.array([_least_profit(each, points) for each in self.cuts]) / self.units
        program = self._leader(points).with_columns(floors, np.full(len(floors), np.inf), whole)
        weights = np.array([targets[index].weight for index in self._weighted])
        cost = np.append(form.cost[: self.split], weights * self.units)
        super().__init__(points, program, cost, form.constant, program.integer)
        self.exact = bool(form.whole[form.linking].all())
        for variable in self.milp.variables[self.split :]:
            self.model.chgVarBranchPriority(variable, -1)
        self._rounding = Ration(self.clock.meter, ROUNDING_SHARE)
        self._cutting = Ration(self.clock.meter, CUTTING_SHARE)
        self.install(separates=True)

    def _leader(self, points: Points) -> Program:
        """The leader's rows over x alone, and those of dominance."""
        rows, x = points.leader, np.arange(self.split)
        leader = Program(
            rows.rows.only(x), rows.sides, rows.crumbs, points.low, points.high, rows.integer[x]
        )
        closings = [each.closing for each in self.targets]
        parts = [part.columns for each in closings for part in (each.closers, each.prices)]
        uses = np.bincount(np.concatenate(parts), minlength=self.split)
        for each in self.cuts:
            leader = with_dominance(leader, points.form.cost[x], each.closing, uses)
        return leader

    def _try(self, x: Array) -> list[Array] | None:
        """Consider x. Returns each weighted block's optimal reply, without its closed items."""
        points = self.points
        answers, hint = points.answers(x), np.zeros(points.form.size)
        for target, answer in zip(self.targets, answers, strict=True):
            if answer.state != "optimal":
                return None
            hint[target.closing.block.columns] = answer.point * (1 - target.closing.closed(x))
        points.consider(points.joined(x, answers, hint), SOURCE)
        self.tighten()
        return [hint[each.closing.block.columns] for each in self.cuts]

    def _add(self, replies: Sequence[Array | None], point: Array, depth: float) -> Any:
        """Add each reply's cut if it is deep enough at the point."""
        x, result = point[: self.split], Result.DIDNOTFIND
        for index, (cuts, reply) in enumerate(zip(self.cuts, replies, strict=True)):
            if reply is None:
                continue
            constant, slopes = cuts.of(reply, x)
            column, unit = self.split + index, self.units[index]
            if constant + slopes @ x > unit * point[column] + depth * (unit + abs(constant)):
                used = np.flatnonzero(np.abs(slopes) > 1e-12 * np.abs(slopes).max(initial=0))
                values = np.append(-slopes[used] / unit, 1.0)
                result = self.cut(np.append(used, column), values, constant / unit)
                if result == Result.CUTOFF:
                    break
        return result

    def separate(self) -> Any:
        point, exactly = self.point(), bool(self._cutting)
        with self._cutting if exactly else nullcontext():
            replies = [each.sought(point[: self.split], exactly) for each in self.cuts]
        return self._add(replies, point, DEEP_CUT)

    def at_fraction(self) -> Any:
        """Round x down, and then up from the highest while the leader's rows allow."""
        if self._rounding:
            with self._rounding:
                points, wanted = self.points, self.point()[: self.split]
                whole = self.program.integer[: self.split]
                x = points.tidied(np.where(whole, np.floor(wanted + 1e-6), wanted))
                for column in np.argsort(x - wanted)[: np.count_nonzero(wanted > x + 1e-6)]:
                    x[column] += 1
                    x[column] -= not points.allows(x)
                self.clock.meter.work += 0.3
                if points.allows(x):
                    self._try(x)
        return Result.DIDNOTRUN

    def enforce(self) -> Any:
        point, level = self.point(), self.level
        replies = self._try(self.points.tidied(point[: self.split]))
        if replies is None or self.settles(level):
            return self.drop(level)
        if (result := self._add(replies, point, MISS)) != Result.DIDNOTFIND:
            return result
        if not self.exact:
            return self.drop(level)
        return self.split_integer(point, level, np.flatnonzero(self.program.integer[: self.split]))


def _unit(closing: Closing, whole: Array) -> tuple[float, bool]:
    """A unit for a block's profit, and whether the profit is always a whole number of them."""
    terms = np.concatenate([closing.profit, closing.prices.values])
    sizes = np.abs(terms[terms != 0])
    stepped = closing.block.own.integer.all() and whole[closing.prices.columns].all()
    step = step_of(sizes) if stepped else 0.0
    return step or 1 / row_factor(sizes, sizes > 0), bool(step)


def _least_profit(cuts: ProfitCuts, points: Points) -> float:
    """The profit of one reply that is feasible at every x, at its worst."""
    closing = cuts.closing
    kept = closing.profit * ~closing.closable
    reply = cuts.replies.solve(closing.room, -kept, points.clock).point
    if reply is None:
        return -math.inf
    slopes = closing.prices.T @ reply
    used = slopes != 0
    return float(kept @ reply + slopes[used] @ np.where(slopes > 0, points.low, points.high)[used])
