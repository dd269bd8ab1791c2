"""The followers' KKT conditions, in independent blocks."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from ....model.polynomials import Polynomials
from ....numerics.triplets import Array, Matrix, Products, components, marked
from .boxes import Box
from .form import Form
from .rows import NOBODY, Rows, diagonal


class Conditions:
    """Each of `rows` is an equation or has a ceiling alone, and has a multiplier.

    They come from the rows of the form that `source` names, and then from its bounds. The columns
    of a single-level program begin with z and then `multipliers`. A block is a set of conditions
    and of one follower's variables that has nothing to do with the rest, once x is given.
    """

    def __init__(self, form: Form, box: Box) -> None:
        self.form, self.box, width = form, box, form.width
        at = np.flatnonzero(np.isfinite(form.own_low) | np.isfinite(form.own_high))
        bounds = Rows.plain(diagonal(at, 1.0, width), form.own_low[at], form.own_high[at], at)
        both = Rows.stacked([form.rows, replace(bounds, owner=form.owner[at])])
        self.rows, self.source = both.one_sided()
        rows = self.rows
        self.is_bound = self.source >= form.rows.size
        self.is_upper = np.arange(rows.size) < np.isfinite(both.ceilings).sum()
        self.multipliers = width + np.arange(rows.size)
        self.width = width + rows.size
        owned = form.owned(rows)
        self.own, self.given = rows.linear.where(owned), rows.linear.where(~owned)
        # In a product, the leader's variable comes first.
        mine = form.owner[rows.products.second] == rows.owner[rows.products.rows]
        self.coefficients = rows.products.where(mine)
        self.variables = np.flatnonzero(form.owner != NOBODY)
        self.curvature = form.curvature

        first = [self.own.columns, self.coefficients.second, self.curvature.rows]
        second = [width + self.own.rows, width + self.coefficients.rows, self.curvature.columns]
        part = components(np.concatenate(first), np.concatenate(second), self.width)
        inside = np.concatenate([self.variables, self.multipliers])
        # The block of each column, multipliers included.
        self.block = np.full(self.width, NOBODY)
        names, self.block[inside] = np.unique(part[inside], return_inverse=True)
        self.count, self.row_block = len(names), self.block[width:]

    def blocks_of(self, *columns: Array) -> Array:
        """A mask of the blocks that hold any of these columns."""
        return marked(self.block[np.concatenate(columns)], self.count + 1)[:-1]

    def blocks_of_rows(self, rows: Array) -> Array:
        return marked(self.row_block[rows], self.count)

    def within(self, blocks: Array) -> Array:
        """A mask of the columns in these blocks."""
        return np.append(blocks, False)[self.block]

    @cached_property
    def prices(self) -> Matrix:
        """The slopes of each variable's cost in the variables that its follower takes as given."""
        slopes, owner = self.form.slopes, self.form.owner
        return slopes.where(owner[slopes.rows] != owner[slopes.columns])

    @cached_property
    def linking(self) -> Array:
        """A mask of the leader's variables that stand in a follower's problem."""
        rows, switch = self.rows, self.rows.switch
        columns = [self.prices.columns, rows.columns, switch[switch != NOBODY]]
        return marked(np.concatenate(columns), self.width) & (
            np.arange(self.width) < self.form.split
        )

    @cached_property
    def curved(self) -> Array:
        return self.blocks_of(self.curvature.rows)

    @cached_property
    def priced(self) -> Array:
        return self.blocks_of(self.prices.rows)

    @cached_property
    def shifted(self) -> Array:
        """The blocks with given variables on their right-hand sides, switches apart."""
        return self.blocks_of_rows(self.given.rows)

    @cached_property
    def switched(self) -> Array:
        return self.blocks_of_rows(self.rows.switch != NOBODY)

    @cached_property
    def multiplied(self) -> Array:
        """The blocks with products in their rows."""
        return self.blocks_of_rows(self.rows.products.rows)

    @cached_property
    def reads(self) -> Matrix:
        """The reading of those duals that stand somewhere in the leader's problem."""
        form, reads = self.form, self.rows.reads
        columns = [form.leader.columns, form.F.linear.columns, *form.F.products[1:3]]
        used = marked(np.concatenate(columns), form.width)
        return reads.where((used | np.isfinite(form.low) | np.isfinite(form.high))[reads.columns])

    @cached_property
    def read(self) -> Array:
        """The blocks of which the leader reads a dual."""
        return self.blocks_of_rows(self.reads.rows)

    @cached_property
    def watched(self) -> Array:
        """The blocks whose variables are in the leader's rows, or in another follower's problem."""
        rows, _, second, _ = self.rows.products
        others = second[self.block[second] != self.row_block[rows]]
        return self.blocks_of(
            self.form.leader.columns, self.given.columns, self.prices.columns, others
        )

    def stationarity(self) -> Rows:
        """For each variable, its marginal cost plus the multipliers times its coefficients is 0."""
        form, own, (rows, first, second, values) = self.form, self.own.T, self.coefficients
        shape = (form.width, self.width)
        linear = form.slopes + Matrix(own.rows, self.multipliers[own.columns], own.values, shape)
        products = Products(second, first, self.multipliers[rows], values).tidied()
        every = Rows.plain(linear, -form.cost, -form.cost, np.arange(form.width), products)
        return every.take(self.variables)

    def readings(self, duals: Array) -> Rows:
        """Each of these columns is the dual that it stands for."""
        reads = self.rows.reads.T.take(duals)
        shape = (len(duals), self.width)
        sums = Matrix(reads.rows, self.multipliers[reads.columns], reads.values, shape)
        return Rows.plain(sums + diagonal(duals, -1.0, self.width), 0.0, 0.0, duals)

    def identities(self, alpha: Array, beta: Array) -> Polynomials:
        """For each block, a sum that is zero wherever the conditions hold: `alpha` times each
        multiplier times its row, and `beta` times each variable times its stationarity.

        In a block with products in its rows, the weights must be opposite, so that those cancel.
        """
        form, block, mu, own, given = self.form, self.block, self.multipliers, self.own, self.given
        slopes, y = form.slopes, self.variables
        columns = np.concatenate([y, mu])
        values = np.concatenate([(beta * form.cost)[y], -alpha * self.rows.ceilings])
        linear = Matrix.of(block[columns], columns, values, (self.count, self.width))
        inner = np.concatenate([slopes.rows, mu[given.rows], mu[own.rows]])
        outer = np.concatenate([slopes.columns, given.columns, own.columns])
        weights = [beta[slopes.rows], alpha[given.rows], alpha[own.rows] + beta[own.columns]]
        values = np.concatenate(weights) * np.concatenate([slopes.values, given.values, own.values])
        products = Products(block[inner], outer, inner, values).where(values != 0).tidied()
        return Polynomials(np.zeros(self.count), linear, products)

    @cached_property
    def gaps(self) -> Polynomials:
        """Each block's cost less its dual objective: at least zero, and zero just at an optimum."""
        return self.identities(-np.ones(self.rows.size), np.ones(self.form.width))
