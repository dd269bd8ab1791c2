"""Reads an interdiction game from the matrices, however it was spelt.

The leader wants the follower's profit low, its own rows hold x alone, and x reaches the follower
only by changing profits or by closing items that the follower can always do without.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ....numerics.triplets import Array, Matrix, totals
from ..integer.form import Block, Form, Share
from ..integer.program import ROUNDING, extremes


@dataclass(frozen=True, eq=False)
class Target:
    """A block whose profit is `(profit + prices @ x) @ y`, and adds `weight` times that to F.

    Item j is closed where `(closers @ x + shifts)[j]`, which counts its closers, is not zero.
    No such item has a price. `room` has the sides of the block's rows with every item open.
    """

    index: int
    block: Block
    weight: float
    profit: Array
    prices: Matrix
    closers: Matrix
    shifts: Array
    room: Array

    @property
    def closable(self) -> Array:
        return self.closers.counts > 0

    def closed(self, x: Array) -> Array:
        return np.clip(self.closers @ x + self.shifts, 0, 1)


def targets(form: Form, pessimistic: bool) -> list[Target] | None:
    """The blocks that matter to the leader, or None if this is no interdiction game."""
    program, split = form.relaxation, form.split
    rows = program.rows
    if (rows.columns[rows.rows < form.leader_rows] >= split).any():
        return None
    first, second = form.pairs.T
    if ((first >= split) | (second < split)).any():
        return None
    binary = (program.integer & (program.low >= 0) & (program.high <= 1))[:split]
    shares, found = form.shares(form.cost), []
    for index, block in enumerate(form.blocks):
        none = Share(
            block.columns, 0 * block.cost.cost, Matrix.empty(len(block.columns), split), first[:0]
        )
        if (target := _target(index, block, shares.get(index, none), binary, pessimistic)) is None:
            return None
        found.append(target)
    return found if any(each.weight for each in found) else None


def _target(
    index: int, block: Block, share: Share, binary: Array, pessimistic: bool
) -> Target | None:
    own = block.own
    # An item can be dropped from any reply if no row needs it.
    spare = (own.low == 0) & (totals(own.rows.columns, own.rows.values < 0, own.width) == 0)
    if (closing := _closing_rows(block, binary, spare)) is None:
        return None
    closed_at, room = closing
    closed_at |= _lost_profits(block.cost, share, binary, spare, closed_at, pessimistic)
    (cost, prices), (harm, harms) = (_while_open(each, closed_at) for each in (block.cost, share))
    items, columns = np.array(list(closed_at), int).reshape(-1, 2).T
    if prices.counts[items].any() or not _same_places(prices, harms):
        return None
    own_terms = np.concatenate([cost, prices.values])
    terms = np.concatenate([harm, harms.values if len(harms.values) else 0 * prices.values])
    top = np.argmax(np.abs(own_terms))
    weight = -terms[top] / own_terms[top] if own_terms[top] else 0.0
    if weight < 0 or (np.abs(terms + weight * own_terms) > 10 * ROUNDING * np.abs(terms)).any():
        return None
    at = np.array(list(closed_at.values()), float)
    closers = Matrix.of(items, columns, 2 * at - 1, prices.shape)
    gains = prices.scaled(-np.ones(own.width))
    return Target(
        index, block, weight, -cost, gains, closers, totals(items, 1 - at, own.width), room
    )


def _closing_rows(
    block: Block, binary: Array, spare: Array
) -> tuple[dict[tuple[int, int], int], Array] | None:
    """For each item and closer, the value that closes it; and the sides with all open. None
    unless every row with x in it has one binary, at one of whose values only zeros fit."""
    own, links = block.own, block.links
    if (links.counts > 1).any() or not binary[links.columns].all():
        return None
    slopes = totals(links.rows, links.values, len(own.sides))
    tight = (own.sides - np.maximum(slopes, 0)) + own.crumbs
    least = extremes(own.rows)[0]
    closed_at: dict[tuple[int, int], int] = {}
    for row, column in zip(links.rows.tolist(), links.columns.tolist(), strict=True):
        items = own.rows.row(row)[0]
        most = least[row] * (1 - 1e-6 if own.integer[items].all() else 1e-12)
        if not (spare[items].all() and -1e-12 * least[row] <= tight[row] <= most):
            return None
        for item in items.tolist():
            if closed_at.setdefault((item, column), int(slopes[row] > 0)) != (slopes[row] > 0):
                return None
    return closed_at, (own.sides - np.minimum(slopes, 0)) + own.crumbs


def _lost_profits(
    cost: Share,
    harm: Share,
    binary: Array,
    spare: Array,
    closed_at: dict[tuple[int, int], int],
    pessimistic: bool,
) -> dict[tuple[int, int], int]:
    """The items that one binary makes worthless, where the reply that counts leaves them out."""
    found, prices = {}, cost.prices
    for item in np.flatnonzero(spare & (prices.counts == 1)).tolist():
        (column,), (price,) = prices.row(item)
        columns, values = harm.prices.row(item)
        if not binary[column] or (item, column) in closed_at or (columns != column).any():
            continue
        at = int(price > 0)
        left, felt = cost.cost[item] + at * price, harm.cost[item] + at * values.sum()
        if left > 1e-9 * abs(price) or (left == 0 and (felt <= 0 if pessimistic else felt >= 0)):
            found[item, int(column)] = at
    return found


def _while_open(share: Share, closed_at: dict[tuple[int, int], int]) -> tuple[Array, Matrix]:
    """A share's costs and other prices, with each closer at the value that leaves its item open."""
    prices = share.prices
    places = zip(prices.rows.tolist(), prices.columns.tolist(), strict=True)
    at = np.array([closed_at.get(place, -1) for place in places], int)
    cost = share.cost + totals(prices.rows, prices.values * (at == 0), len(share.cost))
    return cost, prices.where(at < 0)


def _same_places(prices: Matrix, harms: Matrix) -> bool:
    return not len(harms.values) or (
        np.array_equal(prices.rows, harms.rows) and np.array_equal(prices.columns, harms.columns)
    )
