"""A block in which x only closes items that the follower can do without, or changes profits."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ....classes import dataclass
from ....numerics.triplets import Array, Matrix, largest, totals
from .form import Block, Share
from .program import extremes

# Items are compared with each other only up to this many, and in this many rows.
MOST_ITEMS, MOST_ROWS = 600, 200
# For an item and a binary x, the value of that x which closes the item.
ClosedAt = dict[tuple[int, int], int]


@dataclass(frozen=True, eq=False)
class Items:
    """Items with one closer each. Closing `items[k]` takes `columns[k]` up if `signs[k]` is 1, and
    down if it is -1. `fits[a, b]` says that item a can stand in for item b in any reply."""

    items: Array
    columns: Array
    signs: Array
    fits: Array


@dataclass(frozen=True, eq=False)
class Closing:
    """The block's profit is `(profit + prices @ x) @ y`.

    Item j is closed where `(closers @ x + shifts)[j]`, which counts its closers, is not zero.
    No such item has a price. `room` has the sides of the block's rows with every item open.
    """

    block: Block
    profit: Array
    prices: Matrix
    closers: Matrix
    shifts: Array
    room: Array

    @classmethod
    def of(cls, block: Block, closed_at: ClosedAt) -> Closing | None:
        own, links = block.own, block.links
        cost, prices = while_open(block.cost, closed_at)
        items, columns = np.array(list(closed_at), int).reshape(-1, 2).T
        if prices.counts[items].any():
            return None
        at = np.array(list(closed_at.values()), float)
        closers = Matrix.of(items, columns, 2 * at - 1, prices.shape)
        room = own.sides - totals(links.rows, np.minimum(links.values, 0), len(own.sides))
        shifts = totals(items, 1 - at, own.width)
        return cls(
            block, -cost, prices.scaled(-np.ones(own.width)), closers, shifts, room + own.crumbs
        )

    @property
    def closable(self) -> Array:
        return self.closers.counts > 0

    def closed(self, x: Array) -> Array:
        return np.clip(self.closers @ x + self.shifts, 0, 1)

    @cached_property
    def items(self) -> Items:
        closers, own = self.closers, self.block.own
        shared = np.flatnonzero(own.rows.counts > 1)
        kept = closers.counts[closers.rows] == 1
        kept &= (np.cumsum(kept) <= MOST_ITEMS) & (len(shared) <= MOST_ROWS)
        items = closers.rows[kept]
        alone = own.rows.where((own.rows.counts[own.rows.rows] == 1) & (own.rows.values > 0))
        caps = -largest(alone.columns, -self.room[alone.rows] / alone.values, own.width, -np.inf)
        caps = np.minimum(own.high, np.where(own.integer, np.floor(caps + 1e-9), caps))
        loads = own.rows.take(shared).only(items).dense()
        fits = no_greater(np.vstack([loads, -caps[items], own.integer[items]]))
        return Items(items, closers.columns[kept], closers.values[kept], fits)


def no_greater(table: Array) -> Array:
    """Whether column a is nowhere greater than column b, for each a and b."""
    found = np.ones((table.shape[1],) * 2, bool)
    for row in table:
        found &= row[:, None] <= row
    return found


def spare_items(block: Block) -> Array:
    """Which items can be dropped from any reply, as no row needs them."""
    own = block.own
    return (own.low == 0) & (totals(own.rows.columns, own.rows.values < 0, own.width) == 0)


def closed_by_rows(block: Block, binary: Array) -> ClosedAt | None:
    """None unless every row with x in it has one binary, at one of whose values only zeros fit."""
    own, links = block.own, block.links
    if (links.counts > 1).any() or not binary[links.columns].all():
        return None
    slopes = totals(links.rows, links.values, len(own.sides))
    tight = (own.sides - np.maximum(slopes, 0)) + own.crumbs
    least, spare = extremes(own.rows)[0], spare_items(block)
    closed_at: ClosedAt = {}
    for row, column in zip(links.rows.tolist(), links.columns.tolist(), strict=True):
        items = own.rows.row(row)[0]
        most = least[row] * (1 - 1e-6 if own.integer[items].all() else 1e-12)
        if not (spare[items].all() and -1e-12 * least[row] <= tight[row] <= most):
            return None
        for item in items.tolist():
            if closed_at.setdefault((item, column), int(slopes[row] > 0)) != (slopes[row] > 0):
                return None
    return closed_at


def while_open(share: Share, closed_at: ClosedAt) -> tuple[Array, Matrix]:
    """A share's costs and other prices, with each closer at the value that leaves its item open."""
    prices = share.prices
    places = zip(prices.rows.tolist(), prices.columns.tolist(), strict=True)
    at = np.array([closed_at.get(place, -1) for place in places], int)
    cost = share.cost + totals(prices.rows, prices.values * (at == 0), len(share.cost))
    return cost, prices.where(at < 0)
