"""Branch and cut in x alone. Each reply that the follower could make bounds its profit below."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ....numerics.lattice import step_of
from ....numerics.triplets import Array
from ..integer.master import Master, Ration, Result
from ..integer.milp import WIDEST
from ..integer.points import Points
from ..integer.program import row_factor
from .dominance import Items, own_items, uses_of, with_dominance
from .structure import Target

SOURCE = "interdiction cuts"
# A cut at a fractional x must raise the profit by this share of it.
DEEP_CUT = 1e-3
# The shares of the work for rounding x, and for cuts at a fractional x that need SCIP.
ROUNDING_SHARE, CUTTING_SHARE = 0.1, 0.3
SETTINGS = {"separating/poolfreq": 1, "separating/maxrounds": 2, "separating/maxroundsroot": 100}


class Cuts:
    """One target's inequalities `profit >= constant + slopes @ x`."""

    def __init__(self, target: Target, points: Points, items: Items) -> None:
        self.target, self.items, self.clock = target, items, points.clock
        self.replies = points.replies[target.index]
        self._gains = np.maximum(target.profit, 0) * target.closable
        self._order = np.argsort(-self._gains)[: np.count_nonzero(self._gains)]
        whole = target.block.own.integer.all() and points.form.whole[target.prices.columns].all()
        terms = np.concatenate([target.profit, target.prices.values])
        sizes = np.abs(terms[terms != 0])
        self.step = step_of(sizes) if whole else 0.0
        self.unit = self.step or 1 / row_factor(sizes, sizes > 0)

    def sought(self, x: Array) -> Array | None:
        """The reply whose cut is highest at a fractional x."""
        target = self.target
        profit = (target.profit + target.prices @ x) * (1 - target.closed(x))
        return self.replies.solve(target.room, -profit, self.clock).point

    def filled(self, reply: Array) -> Array:
        """With further items that the rows have room for, as the cut is then no lower anywhere."""
        own, reply = self.target.block.own, reply.copy()
        columns, spare = own.rows.T, self.target.room - own.rows @ reply
        tight = columns.where(columns.values > spare[columns.columns]).counts > 0
        for item in self._order[(~tight & (reply + 1 <= own.high))[self._order]]:
            rows, loads = columns.row(item)
            if (loads <= spare[rows]).all():
                reply[item] += 1
                spare[rows] -= loads
        return reply

    def of(self, reply: Array, x: Array) -> tuple[float, Array]:
        """The follower can make this reply without its closed items, and with stand-ins for
        them where that raises the cut at x."""
        target, found = self.target, self.items
        lost = self._gains * reply
        closed, amounts = target.closed(x)[found.items], reply[found.items]
        gains, idle = self._gains[found.items], amounts == 0
        rises = (closed[:, None] - closed) * gains * found.fits.T * idle * amounts[:, None]
        while rises.size and rises.flat[place := np.argmax(rises)] > 1e-3 * self.unit:
            packed, other = np.divmod(place, len(gains))
            lost[found.items[packed]] -= gains[other] * amounts[packed]
            lost[found.items[other]] += gains[other] * amounts[packed]
            rises[packed], rises[:, other] = 0, 0
        self.clock.meter.work += 0.3 + rises.size / 20_000
        constant = target.profit @ reply - lost @ target.shifts
        return float(constant), target.prices.T @ reply - target.closers.T @ lost


class Tree(Master):
    """The columns are x, and then each target's profit."""

    def __init__(self, points: Points, targets: Sequence[Target]) -> None:
        form, self.split = points.form, points.form.split
        self.targets, uses = targets, uses_of(targets, form.split)
        self.cuts = [Cuts(each, points, own_items(each, uses)) for each in targets if each.weight]
        leader, cost = points.leader, form.cost[: self.split]
        leader = replace(
            leader,
            rows=leader.rows.only(np.arange(self.split)),
            low=points.low,
            high=points.high,
            integer=leader.integer[: self.split],
            products=leader.products[:0],
        )
        for each in self.cuts:
            leader = with_dominance(leader, cost, each.target, each.items)
        floors = np.array([self._least_profit(each.target, points) for each in self.cuts])
        units, whole = (
            np.array([getattr(c, name) for c in self.cuts]) for name in ("unit", "step")
        )
        program = leader.with_columns(floors / units, np.full(len(units), np.inf), whole > 0)
        weights = np.array([each.target.weight for each in self.cuts])
        super().__init__(
            points, program, np.append(cost, weights * units), form.constant, program.integer
        )
        self.exact = bool(form.whole[form.linking].all())
        for variable in self.milp.variables[self.split :]:
            self.model.chgVarBranchPriority(variable, -1)
        self.model.setParams(SETTINGS)
        self._quick = all(each.replies.quick for each in self.cuts)
        self._rounding = Ration(self.clock.meter, ROUNDING_SHARE)
        self._cutting = Ration(self.clock.meter, CUTTING_SHARE)
        self.install(separates=True)

    @staticmethod
    def _least_profit(target: Target, points: Points) -> float:
        """The profit of one reply that is feasible at every x, at its worst."""
        kept = target.profit * ~target.closable
        reply = points.replies[target.index].solve(target.room, -kept, points.clock).point
        if reply is None:
            return -math.inf
        slopes = target.prices.T @ reply
        used = slopes != 0
        return float(
            kept @ reply + slopes[used] @ np.where(slopes > 0, points.low, points.high)[used]
        )

    def _try(self, x: Array) -> list[Array | None]:
        """Consider x, and return each block's reply without its closed items."""
        points = self.points
        answers, hint = points.answers(x), np.zeros(points.form.size)
        for target, answer in zip(self.targets, answers, strict=True):
            if answer.point is not None:
                hint[target.block.columns] = answer.point * (1 - target.closed(x))
        points.consider(points.joined(x, answers, hint), SOURCE)
        self.tighten()
        return [
            None if answers[each.target.index].point is None else hint[each.target.block.columns]
            for each in self.cuts
        ]

    def _add(self, replies: Sequence[Array | None], point: Array, depth: float) -> Any:
        """Add each reply's cut if it is deep enough at the point."""
        model, x, result = self.model, point[: self.split], Result.DIDNOTFIND
        for column, (cuts, reply) in enumerate(zip(self.cuts, replies, strict=True), self.split):
            if reply is None:
                continue
            constant, slopes = cuts.of(cuts.filled(reply), x)
            constant, slopes = constant / cuts.unit, slopes / cuts.unit
            if constant + slopes @ x <= point[column] + depth * (1 + abs(constant)):
                continue
            used = np.flatnonzero(np.abs(slopes) > 1e-12 * np.abs(slopes).max(initial=1))
            sizes = np.append(np.abs(slopes[used]), 1.0)
            self.milp.doubtful |= bool(sizes.max() > WIDEST * sizes.min())
            row = model.createEmptyRowUnspec(lhs=constant, rhs=None, local=False, removable=True)
            model.cacheRowExtensions(row)
            model.addVarToRow(row, self.columns[column], 1.0)
            for index, slope in zip(used.tolist(), slopes[used].tolist(), strict=True):
                model.addVarToRow(row, self.columns[index], -slope)
            model.flushRowExtensions(row)
            empty = model.addCut(row, forcecut=True)
            model.addPoolCut(row)
            model.releaseRow(row)
            if empty:
                return Result.CUTOFF
            result = Result.SEPARATED
        return result

    def separate(self) -> Any:
        if not (self._quick or self._cutting):
            return Result.DIDNOTRUN
        point = self.point()
        with self._cutting:
            return self._add(
                [each.sought(point[: self.split]) for each in self.cuts], point, DEEP_CUT
            )

    def at_fraction(self) -> Any:
        """Round x down, and then up from the highest while the leader's rows allow."""
        if self._rounding:
            with self._rounding:
                points, wanted = self.points, self.point()[: self.split]
                x = points.tidied(
                    np.where(self.program.integer[: self.split], np.floor(wanted + 1e-6), wanted)
                )
                for column in np.argsort(x - wanted)[: np.count_nonzero(wanted > x + 1e-6)]:
                    x[column] += 1
                    x[column] -= not points.allows(x)
                self.clock.meter.work += 0.3
                if points.allows(x):
                    self._try(x)
        return Result.DIDNOTRUN

    def enforce(self) -> Any:
        point, level = self.point(), self.level
        x = self.points.tidied(point[: self.split])
        replies = self._try(x)
        if (result := self._add(replies, point, 3e-7)) != Result.DIDNOTFIND:
            return result
        solved = all(answer.state == "optimal" for answer in self.points.answers(x))
        if not solved or self.settles(level):
            return self.drop(level)
        return self.split_integer(point, level, np.flatnonzero(self.program.integer[: self.split]))
