"""A model with a linear follower as matrices, with the follower split into independent blocks."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from ....classes import dataclass
from ....model.matrices import matrices
from ....model.polynomials import NO_INDICES, Polynomials
from ....model.problem import Problem
from ....numerics.arrays import distinct
from ....numerics.triplets import Array, Matrix, components, starts_of, totals
from .program import (
    Program,
    column_units,
    implied_bounds,
    with_envelopes,
    without_loose_switches,
)

# A side of this size has lost digits that a tolerance would notice.
LARGE_SIDE = 1e6
# Each block costs some work at every x. So more than the first number are merged into the second.
MOST_BLOCKS, MERGED_BLOCKS = 3000, 50


def has_integer_follower(problem: Problem) -> bool:
    """Whether the follower has integers, linear rows, and costs that are at most affine in x,
    under a leader whose functions are at most quadratic."""
    if not problem.lower.integer.any() or problem.coupled or problem.duals:
        return False
    found = matrices(problem)
    if not (found.linear_follower and found.g and found.h and found.F and found.G and found.H):
        return False
    if not (found.g.is_linear and found.h.is_linear):
        return False
    # The worst of the tied replies must be a linear program's.
    leader = (found.F, found.G, found.H) if problem.pessimistic else ()
    return all((each.products.first < found.split).all() for each in leader)


@dataclass(frozen=True, eq=False)
class Share:
    """The part of a function that holds one block's y: `(cost + prices @ x) @ y`.

    Each entry of `prices` is the coefficient of one of the columns `products`.
    """

    columns: Array
    cost: Array
    prices: Matrix
    products: Array

    @property
    def priced(self) -> bool:
        return bool(len(self.products))

    def at(self, x: Array) -> Array:
        return self.cost + self.prices @ x if self.priced else self.cost

    @cached_property
    def row(self) -> tuple[Array, Array]:
        """Its columns and their coefficients, among those of the whole form."""
        used = self.cost != 0
        columns = np.concatenate([self.columns[used], self.products])
        return columns, np.concatenate([self.cost[used], self.prices.values])

    def excess(self, reply: Array) -> list[tuple[Array, Array]]:
        """The terms of its value at y less its value at a reply, but for `-cost @ reply`."""
        prices = self.prices
        return [self.row, (prices.columns, -prices.values * reply[prices.rows])]


@dataclass(frozen=True, eq=False)
class Block:
    """One follower: minimise `cost` over the `columns` of y, where `own` holds once `links @ x`
    is taken off its sides. These are the relaxation's `rows`. Its bounds are the stated ones, and
    those that a tightened big-M rests on."""

    columns: Array
    rows: Array
    own: Program
    links: Matrix
    cost: Share

    @cached_property
    def linked(self) -> Array:
        return self.links.counts > 0

    def room(self, x: Array) -> Array:
        """The rows' sides at this x."""
        return (self.own.sides - self.links @ x) + self.own.crumbs


class Form:
    """The columns are x, then y from `split`, then from `size` the products that any function has.

    A column's value times its unit is the user's. `relaxation` has both levels' rows, which keep
    the user's units; the first `leader_rows` are the leader's. F is `constant + cost @ u`.
    """

    def __init__(self, problem: Problem) -> None:
        found = matrices(problem)
        F, G, H, f, g, h = (found.F, found.G, found.H, found.f, found.g, found.h)
        assert F and G and H and f and g and h
        self.split, self.size = found.split, found.split + problem.lower.size
        f = replace(f, products=f.products.where(f.products.second >= self.split))
        lifted, self.pairs = _lifted(Polynomials.stacked([F, f, G, H, g, h]))
        program, followed = _stated(problem, lifted, (G, H, g, h))
        self.units = self._units(program)
        program = replace(
            program,
            rows=program.rows.scaled(columns=self.units),
            low=program.low / self.units,
            high=program.high / self.units,
        )
        self.constant = float(F.constant[0])
        self.cost, costs = lifted.take(np.arange(2)).dense() * self.units
        program = _without_fixed(program, self.split)
        # A follower's row without y only limits the leader.
        followed &= totals(program.rows.rows, program.rows.columns >= self.split, len(followed)) > 0
        leader, follower = (program.take(np.flatnonzero(each)) for each in (~followed, followed))
        follower = self._tightened(follower, leader)
        self.leader_rows = len(leader.sides)
        self.blocks = self._blocks(follower, costs)
        both = replace(
            follower,
            rows=Matrix.stacked([leader.rows, follower.rows]),
            sides=np.concatenate([leader.sides, follower.sides]),
            crumbs=np.concatenate([leader.crumbs, follower.crumbs]),
        )
        self.relaxation = self._completed(both)

    def _units(self, program: Program) -> Array:
        units = column_units(program)[: self.size]
        return np.concatenate([units, units[self.pairs].prod(axis=1)])

    def _tightened(self, follower: Program, leader: Program) -> Program:
        """The follower with its big-Ms cut down, for any x that the leader's own rows allow."""
        rows = leader.rows
        alone = totals(rows.rows, rows.columns >= self.split, rows.shape[0]) == 0
        own = leader.take(np.flatnonzero(alone))
        low, high = implied_bounds(own)
        boxed = replace(follower, low=low, high=high)
        # What y's rows imply of x is left out, as the facts must hold for any x in the box.
        ours = np.arange(follower.width) >= self.split
        implied = np.where(ours, implied_bounds(boxed), (low, high))
        tight = without_loose_switches(replace(boxed, low=implied[0], high=implied[1]))
        changed = follower.rows.rows[tight.rows.values != follower.rows.values]
        needed = np.zeros(follower.width, bool)
        needed[follower.rows.take(distinct(changed)).columns] = True
        low, high = np.where(needed, implied[0], low), np.where(needed, implied[1], high)
        return replace(tight, low=low, high=high)

    def _blocks(self, follower: Program, costs: Array) -> list[Block]:
        """Also notes the block that owns each element of y, and the element's place in it."""
        rows, count = follower.rows, self.size - self.split
        own = rows.where(rows.columns >= self.split)
        links = rows.only(np.arange(self.split))
        first = own.columns[own.starts[:-1]] - self.split
        self.owner = components(first[own.rows], own.columns - self.split, count)
        total = int(self.owner.max()) + 1
        if total > MOST_BLOCKS:
            self.owner, total = self.owner * MERGED_BLOCKS // total, MERGED_BLOCKS
        self._members = _groups(self.owner, total)
        self.place = np.zeros(count, int)
        for members in self._members:
            self.place[members] = np.arange(len(members))
        shares, blocks = self.shares(costs), []
        for index, its in enumerate(_groups(self.owner[first], total)):
            columns = self.split + self._members[index]
            part = own.take(its)
            local = self.place[part.columns - self.split]
            program = Program(
                Matrix(part.rows, local, part.values, (len(its), len(columns))),
                follower.sides[its],
                follower.crumbs[its],
                follower.low[columns],
                follower.high[columns],
                follower.integer[columns],
            )
            share = shares.get(index) or self.share(index, costs)
            blocks.append(Block(columns, self.leader_rows + its, program, links.take(its), share))
        return blocks

    def shares(self, function: Array) -> dict[int, Share]:
        """The share of each block that has one, in a function that is linear in y."""
        mixed = np.flatnonzero((function[self.size :] != 0) & (self.pairs[:, 1] >= self.split))
        owners = self.owner[self.pairs[mixed, 1] - self.split]
        present = distinct(np.append(owners, self.owner[function[self.split : self.size] != 0]))
        return {k: self.share(k, function, mixed[owners == k]) for k in present.tolist()}

    def share(self, block: int, function: Array, pairs: Array = NO_INDICES) -> Share:
        """A block's share of a function, whose products with that block's y are these pairs."""
        columns = self.split + self._members[block]
        pairs = pairs[np.argsort(self.pairs[pairs, 1], kind="stable")]
        first, second = self.pairs[pairs].T
        shape = (len(columns), self.split)
        prices = Matrix(self.place[second - self.split], first, function[self.size + pairs], shape)
        return Share(columns, function[columns], prices, self.size + pairs)

    def _completed(self, both: Program) -> Program:
        """Both levels' rows with the bounds that they imply, and the rows of the products."""
        low, high = implied_bounds(both)
        first, second = self.pairs.T
        with np.errstate(invalid="ignore"):
            corners = np.array([a[first] * b[second] for a in (low, high) for b in (low, high)])
        corners = np.where(np.isnan(corners), 0.0, corners)
        low = np.concatenate([low[: self.size], np.min(corners, axis=0)])
        high = np.concatenate([high[: self.size], np.max(corners, axis=0)])
        both = without_loose_switches(replace(both, low=low, high=high))
        products = np.column_stack([np.arange(self.size, both.width), self.pairs])
        return with_envelopes(replace(both, products=products))

    @cached_property
    def whole(self) -> Array:
        """Which columns take only whole values, the products among them."""
        integer = self.relaxation.integer[: self.size]
        return np.concatenate([integer, integer[self.pairs].all(axis=1)])

    @cached_property
    def binary(self) -> Array:
        program = self.relaxation
        return program.integer & (program.low >= 0) & (program.high <= 1)

    @cached_property
    def linking(self) -> Array:
        """The columns of x that some follower sees."""
        seen = [part.columns for each in self.blocks for part in (each.links, each.cost.prices)]
        return distinct(np.concatenate(seen))

    def lifted(self, point: Array) -> Array:
        """x and y, followed by their true products."""
        point = point[: self.size]
        return np.concatenate([point, point[self.pairs].prod(axis=1)]) if len(self.pairs) else point

    def to_user(self, point: Array) -> tuple[Array, Array]:
        point = (point * self.units[: len(point)])[: self.size]
        return point[: self.split], point[self.split :]

    def from_user(self, x: Array, y: Array) -> Array:
        return self.lifted(np.concatenate([x, y]) / self.units[: self.size])


def form_of(problem: Problem) -> Form:
    return problem.derived("integer form", lambda: Form(problem))


def _groups(labels: Array, count: int) -> list[Array]:
    return np.split(np.argsort(labels, kind="stable"), starts_of(labels, count)[1:-1])


def _lifted(functions: Polynomials) -> tuple[Matrix, Array]:
    """The functions as rows, with a further column for each pair of variables in a product."""
    linear, (rows, first, second, values) = functions.linear, functions.products
    size = linear.shape[1]
    keys, column = np.unique(first * size + second, return_inverse=True)
    lifted = Matrix.of(
        np.concatenate([linear.rows, rows]),
        np.concatenate([linear.columns, size + column]),
        np.concatenate([linear.values, values]),
        (functions.size, size + len(keys)),
    )
    return lifted, np.column_stack(np.divmod(keys, size))


def _stated(
    problem: Problem, lifted: Matrix, parts: tuple[Polynomials, ...]
) -> tuple[Program, Array]:
    """G, H, g and h as inequalities in the user's units, and which of them are the follower's."""
    upper, lower = problem.upper, problem.lower
    extra = lifted.shape[1] - upper.size - lower.size
    integer = np.concatenate([upper.integer, lower.integer, np.zeros(extra, bool)])
    low = np.concatenate([upper.min, lower.min, np.full(extra, -np.inf)])
    high = np.concatenate([upper.max, lower.max, np.full(extra, np.inf)])
    low = np.where(integer, np.ceil(low - 1e-9), low) + 0.0
    high = np.where(integer, np.floor(high + 1e-9), high) + 0.0
    kinds = np.repeat(np.arange(4), [part.size for part in parts])
    rows = lifted.take(2 + np.arange(len(kinds)))
    sides = -np.concatenate([part.constant for part in parts])
    crumbs = np.zeros(len(sides))
    if (large := np.abs(sides) > LARGE_SIDE).any():
        # The user's own rows, with every switch on, still have the digits.
        on = 1.0 * (integer & (low >= 0) & (high == 1))
        at = problem.values(on[: upper.size], on[upper.size : upper.size + lower.size])
        lost = -np.concatenate([at.G, at.H, at.g, at.h]) - (sides - rows @ on)
        crumbs = np.where(large & (np.abs(lost) < 1e-15 * np.abs(sides)), lost, 0.0)
    order = np.concatenate([np.arange(len(kinds)), np.flatnonzero(kinds % 2)])
    signs = np.where(np.arange(len(order)) < len(kinds), 1.0, -1.0)
    rows = rows.take(order).scaled(signs)
    program = Program(rows, signs * sides[order], signs * crumbs[order], low, high, integer)
    return program, kinds[order] >= 2


def _without_fixed(program: Program, split: int) -> Program:
    """The leader's variables that have one value, moved to the sides."""
    rows = program.rows
    fixed = ((program.low == program.high) & (np.arange(program.width) < split))[rows.columns]
    sides = program.sides - rows.where(fixed) @ program.low
    restored = program.crumbs * (np.abs(sides) < LARGE_SIDE)
    crumbs = program.crumbs - restored
    return replace(program, rows=rows.where(~fixed), sides=sides + restored, crumbs=crumbs)
