"""A single-level program while the reformulations write it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ....model.polynomials import Polynomials
from ....numerics.arrays import distinct
from ....numerics.mip import MixedProgram
from ....numerics.triplets import Array, Matrix, Products, largest, places, totals
from .conditions import Conditions
from .rows import LARGEST_SIDE, NOBODY, Rows, diagonal

# A binary's coefficient may be this many of its row's units. SCIP's tolerance on integers then
# lets a hundredth of a unit through at most. A larger one becomes a complementary pair.
LARGEST_M = 1e5
# This share of a column's unit is what rounding left of a bound of zero.
FAINT = 1e-9


def combination(*terms: tuple[Array, Array | float]) -> Matrix:
    """Row i is the sum over the terms of `values[i]` times the column `columns[i]`."""
    count = len(terms[0][0])
    columns = np.concatenate([columns for columns, _ in terms])
    values = np.concatenate([values + np.zeros(count) for _, values in terms])
    shape = (count, int(columns.max(initial=-1)) + 1)
    return Matrix.of(np.tile(np.arange(count), len(terms)), columns, values, shape)


class Draft:
    """It begins with the columns z and the multipliers, each with a natural `unit`.

    `least` and `most` are what is known of each column, which may be more than its bounds say.
    Unless a reformulation clears them, the conditions in `primal` and the stationarity of the
    blocks in `dual` are added at the end. `exact` has the blocks whose y is an optimal reply.
    """

    def __init__(self, conditions: Conditions, unit: Array, largest_m: float = LARGEST_M) -> None:
        form, rows = conditions.form, conditions.rows
        self.conditions, self.unit, self.largest_m = conditions, unit, largest_m
        signs, endless = np.where(rows.equality, -np.inf, 0.0), np.full(rows.size, np.inf)
        self.low, self.high = np.append(form.low, signs), np.append(form.high, endless)
        self.least = np.append(conditions.box[0], signs)
        self.most = np.append(conditions.box[1], endless)
        self.integer = np.append(form.integer, np.zeros(rows.size, bool))
        self.primal = ~conditions.is_bound
        self.dual, self.exact = np.ones((2, conditions.count), bool)
        self.pairs = np.zeros((0, 2), int)
        self.objective: list[Polynomials] = []
        self.rows: list[tuple[str, Rows]] = []
        # For the columns that are added here: what they are, and of which subjects.
        self.labels: list[tuple[str, Array]] = []
        # A column with two values is its lower bound plus its step times its switch.
        self._switch = np.where(np.append(form.binary, signs > 0), np.arange(len(unit)), NOBODY)
        self._step = np.ones(len(unit))
        self._caps: list[tuple[Array, Array, Array]] = []
        self._complement: dict[int, int] = {}

    @property
    def width(self) -> int:
        return len(self.low)

    def columns(
        self,
        label: str,
        subjects: Array,
        low: Array | float,
        high: Array | float,
        unit: Array | None = None,
    ) -> Array:
        """A new column for each subject. Without a `unit`, they are integer."""
        first, zero = self.width, np.zeros(len(subjects))
        self.low, self.least = np.append(self.low, low + zero), np.append(self.least, low + zero)
        self.high, self.most = np.append(self.high, high + zero), np.append(self.most, high + zero)
        self.integer = np.append(self.integer, zero + (unit is None) > 0)
        self.unit = np.append(self.unit, 1 + zero if unit is None else unit)
        self.labels.append((label, subjects))
        return np.arange(first, self.width)

    def require(self, label: str, rows: Rows) -> None:
        if rows.size:
            self.rows.append((label, rows))

    def pair(self, first: Array, second: Array) -> None:
        self.pairs = np.concatenate([self.pairs, np.column_stack([first, second])])

    def row_units(self, matrix: Matrix) -> Array:
        sizes = np.abs(matrix.values) * self.unit[matrix.columns]
        return largest(matrix.rows, sizes, matrix.shape[0]) + (matrix.counts == 0)

    def two_valued(self, columns: Array, steps: Array) -> None:
        """Each column is at its lower bound, or one step above that."""
        itself = (self.low[columns] == 0) & (steps == 1)
        self.integer[columns[itself]] = True
        self.high[columns] = np.minimum(self.high[columns], self.low[columns] + steps)
        self._switch[columns], self._step[columns] = columns, steps
        columns, steps = columns[~itself], steps[~itself]
        self._switch[columns] = used = self.columns("used", columns, 0, 1)
        rows = combination((columns, 1.0), (used, -steps))
        self.require("use", Rows.plain(rows, self.low[columns], self.low[columns], columns))

    def cap(self, columns: Array, others: Array, most: Array) -> None:
        """While a two-valued column is raised, the other column is at most this."""
        self._caps.append((self._switch[columns], others, most))

    def only_while(
        self, label: str, sums: Rows, switch: Array, on: Array, least: Array, most: Array
    ) -> None:
        """Each row's sum lies between `least` and `most` while its switch is `on`, and is zero
        otherwise. Limits too large for a coefficient give way to a pair."""
        matrix, unit = sums.linear, self.row_units(sums.linear)
        least, most = (np.where(np.abs(end) < FAINT * unit, 0.0, end) for end in (least, most))
        lone = np.where(matrix.counts == 1, matrix.columns[matrix.starts[:-1]], NOBODY)
        fits = [np.abs(end) <= self.largest_m * unit for end in (least, most)]
        known = (lone != NOBODY) & (least == 0) & (self.low[lone] == 0)
        for sign, end, at in ((-1, least, fits[0] & ~known), (1, most, fits[1])):
            slope = np.where(on == 1, -end, end)[at]
            rows = matrix.take(np.flatnonzero(at)) + combination((switch[at], slope))
            rows = rows.scaled(np.full(len(slope), sign))
            ceilings = sign * np.where(on == 1, 0, end)[at]
            self.require(label, Rows.plain(rows, -np.inf, ceilings, sums.subject[at]))
        paired = ~(fits[0] & fits[1])
        if len(new := np.flatnonzero(paired & (lone == NOBODY))):
            ends = np.minimum(least[new], 0), np.maximum(most[new], 0)
            lone[new] = self.columns(label, sums.subject[new], *ends, unit[new])
            rows = matrix.take(new) + combination((lone[new], -1.0))
            self.require(label, Rows.plain(rows, 0.0, 0.0, sums.subject[new]))
        self.pair(self._is(switch[paired], 1 - on[paired]), lone[paired])

    def _is(self, switch: Array, value: Array) -> Array:
        """Binary columns that are one where each switch has that value."""
        new = np.array(sorted(set(switch[value == 0].tolist()) - set(self._complement)), int)
        if len(new):
            subjects = np.where(new < self.conditions.form.width, new, NOBODY)
            others = self.columns("not", subjects, 0, 1)
            self._complement.update(zip(new.tolist(), others.tolist(), strict=True))
            self.require("not", Rows.plain(combination((new, 1.0), (others, 1.0)), 1, 1, subjects))
        found = switch.copy()
        found[value == 0] = [self._complement[each] for each in switch[value == 0].tolist()]
        return found

    def _without_switches(self, label: str, rows: Rows) -> None:
        """Add rows, of which some may be switched, or hold a big-M that should be a switch."""
        matrix = rows.linear
        whole = self.integer[matrix.columns]
        if whole.any():
            rest = matrix.where(~whole)
            big = np.abs(matrix.values) > LARGEST_M * self.row_units(rest)[matrix.rows]
            big &= whole & (self.low[matrix.columns] == 0) & (self.high[matrix.columns] == 1)
            chosen = (matrix.where(big).counts == 1) & (rest.counts > 0) & rows.is_simple
            chosen &= np.fmin(np.abs(rows.floors), np.abs(rows.ceilings)) <= LARGEST_SIDE
            if chosen.any():
                sides, source = rows.take(chosen).one_sided(equations=False)
                switch = matrix.columns[big & chosen[matrix.rows]][source]
                split = sides.split(sides.linear.columns == switch[sides.linear.rows])
                rows = Rows.stacked([rows.take(~chosen), split])
        switched = rows.switch != NOBODY
        if not switched.any():
            return self.require(label, rows)
        self.require(label, rows.take(~switched))
        rows = rows.take(switched)
        reach = rows.linear.ranges(self.least, self.most)[1] - rows.ceilings
        reach, unit = np.clip(reach, 0, np.abs(rows.slope)), self.row_units(rows.linear)
        reach[reach < FAINT * unit] = 0.0
        fits = reach <= self.largest_m * unit
        column, slope = rows.switch.copy(), np.where(fits, np.copysign(reach, rows.slope), -1.0)
        column[~fits] = self.columns("excess", rows.subject[~fits], 0, np.inf, unit[~fits])
        self.pair(self._is(rows.switch[~fits], rows.on[~fits]), column[~fits])
        linear, ceilings = rows.linear + combination((column, slope)), rows.ceilings + slope.clip(0)
        self.require(label, Rows.plain(linear, -np.inf, ceilings, rows.subject))

    def _linearised(self, rows: Rows) -> Rows:
        """The rows, with a column of its own for each product that has a two-valued factor."""
        _, first, second, _ = rows.products
        exact = (self._switch[first] != NOBODY) | (self._switch[second] != NOBODY)
        if not exact.any():
            return rows
        row, first, second, values = rows.products.where(exact)
        factor, other = np.where(self._switch[second] != NOBODY, (second, first), (first, second))
        width = self.width
        keys, at, index = np.unique(self._switch[factor] * width + other, True, True)
        switch, others = np.divmod(keys, width)
        least = np.maximum(self.low, self.least)[others]
        most = np.minimum(self.high, self.most)[others]
        capped = most.copy()
        for switches, columns, caps in self._caps:
            found = places(keys, switches * width + columns)
            np.minimum.at(capped, found[found >= 0], caps[found >= 0])
        ends, on = (np.minimum(least, 0), np.maximum(capped, 0)), np.ones(len(keys), int)
        product = self.columns("product", factor[at], *ends, self.unit[others])
        for label, sums, state, limit in (
            ("product", combination((product, 1.0)), on, capped),
            ("rest", combination((others, 1.0), (product, -1.0)), 1 - on, most),
        ):
            self.only_while(label, Rows.plain(sums, 0, 0, factor[at]), switch, state, least, limit)
        base = np.where(self._switch[factor] == factor, 0.0, self.low[factor])
        entries = np.append(product[index], other), np.append(self._step[factor], base)
        shape = (rows.size, self.width)
        more = Matrix.of(np.tile(row, 2), entries[0], np.tile(values, 2) * entries[1], shape)
        return replace(rows, linear=rows.linear + more, products=rows.products.where(~exact))

    def finished(self, objective: Polynomials) -> MixedProgram:
        """Add what every block still needs, and spell out the switches and the exact products."""
        conditions = self.conditions
        rows, mu = conditions.rows, conditions.multipliers
        self.require("", rows.take(self.primal))
        kept = conditions.within(self.dual)[conditions.variables]
        self.require("stationary", conditions.stationarity().take(kept))
        self.require("dual", conditions.readings(distinct(conditions.reads.columns)))
        if len(at := np.flatnonzero((rows.switch != NOBODY) & self.dual[conditions.row_block])):
            idle = Rows.plain(diagonal(mu[at], 1.0, self.width), 0, 0, rows.subject[at])
            self.only_while("idle", idle, rows.switch[at], rows.on[at], 0.0 * at, self.high[mu[at]])
        written, self.rows = self.rows, []
        for label, each in written:
            self._without_switches(label, each)
        goal = Rows.plain(objective.linear, 0, -objective.constant, products=objective.products)
        count = len(self.rows)
        first = Rows.stacked([goal, *(each for _, each in self.rows)])
        first = self._linearised(first.held(self.low == self.high, self.low))
        every = Rows.stacked([first, *(each for _, each in self.rows[count:])])
        goal, rest = every.take(np.zeros(1, int)), every.take(np.arange(1, every.size))
        factors = np.concatenate([*every.products[1:3]])
        self.low[factors] = np.maximum(self.low, self.least)[factors]
        self.high[factors] = np.minimum(self.high, self.most)[factors]
        return program_of(rest, goal.linear, goal.products, -goal.ceilings[0], self)


def program_of(
    rows: Rows, cost: Matrix, curved: Products, constant: float, draft: Draft
) -> MixedProgram:
    return MixedProgram(
        cost=totals(cost.columns, cost.values, draft.width),
        rows=replace(rows.linear, shape=(rows.size, draft.width)),
        floors=rows.floors,
        ceilings=rows.ceilings,
        low=draft.low,
        high=draft.high,
        integer=draft.integer,
        constant=float(constant),
        curved=curved,
        products=rows.products,
        pairs=draft.pairs,
    )
