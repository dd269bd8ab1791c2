"""Items that a leader need never close before others."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ....numerics.arrays import distinct
from ....numerics.triplets import Array, Matrix, largest
from ..integer.program import Program
from .structure import Target

MOST_ITEMS, MOST_ROWS = 600, 200


@dataclass(frozen=True, eq=False)
class Items:
    """A target's items that have a closer to themselves. Closing `items[k]` takes `columns[k]` up
    if `signs[k]` is 1, and down if it is -1. `fits[a, b]` says that item a can stand in for item b
    in any reply."""

    items: Array
    columns: Array
    signs: Array
    fits: Array


def own_items(target: Target, uses: Array) -> Items:
    """`uses` counts the items and prices in which each x has a part."""
    closers, own = target.closers, target.block.own
    kept = (closers.counts[closers.rows] == 1) & (uses[closers.columns] == 1)
    shared = np.flatnonzero(own.rows.counts > 1)
    kept &= (np.cumsum(kept) <= MOST_ITEMS) & (len(shared) <= MOST_ROWS)
    items = closers.rows[kept]
    alone = own.rows.where((own.rows.counts[own.rows.rows] == 1) & (own.rows.values > 0))
    caps = -largest(alone.columns, -target.room[alone.rows] / alone.values, own.width, -np.inf)
    caps = np.minimum(own.high, np.where(own.integer, np.floor(caps + 1e-9), caps))
    loads = own.rows.take(shared).only(items).dense()
    fits = _no_greater(np.vstack([loads, -caps[items], own.integer[items]]))
    return Items(items, closers.columns[kept], closers.values[kept], fits)


def uses_of(targets: Sequence[Target], width: int) -> Array:
    columns = [part.columns for each in targets for part in (each.closers, each.prices)]
    return np.bincount(np.concatenate(columns), minlength=width)


def with_dominance(leader: Program, cost: Array, target: Target, found: Items) -> Program:
    """Some optimum closes an item only if it closes each that is worth no less, needs no more
    room, and costs no more to close. Exchanging the two never helps the follower."""
    columns, signs = found.columns, found.signs
    efforts = leader.rows.only(columns)
    used = distinct(efforts.rows)
    if len(used) > MOST_ROWS or len(columns) < 2:
        return leader
    efforts_by_row = np.vstack([efforts.take(used).dense(), cost[columns]]) * signs
    ahead = found.fits & _no_greater(np.vstack([efforts_by_row, -target.profit[found.items]]))
    free = leader.low[columns] < leader.high[columns]
    ahead &= free[:, None] & free
    ahead &= ~np.tril(ahead & ahead.T)  # Of two that are alike, the first goes first.
    ahead &= (ahead * 1.0) @ ahead == 0
    better, worse = np.nonzero(ahead)
    count = len(better)
    rows = Matrix.of(
        np.tile(np.arange(count), 2),
        np.concatenate([columns[worse], columns[better]]),
        np.concatenate([signs[worse], -signs[better]]),
        (count, leader.width),
    )
    return leader.with_rows(rows, (signs[worse] - signs[better]) / 2)


def _no_greater(table: Array) -> Array:
    """Whether column a is nowhere greater than column b, for each a and b."""
    found = np.ones((table.shape[1],) * 2, bool)
    for row in table:
        found &= row[:, None] <= row
    return found
