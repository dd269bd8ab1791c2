"""Reads an interdiction game from the matrices, however it was spelt.

The leader wants the follower's profit low, its own rows hold x alone, and x reaches the follower
only by changing profits or by closing items that the follower can always do without.
"""

from __future__ import annotations

import numpy as np

from ....classes import dataclass
from ....numerics.triplets import Array, Matrix
from ..integer.closing import ClosedAt, Closing, closed_by_rows, spare_items, while_open
from ..integer.form import Block, Form, Share
from ..integer.program import ROUNDING


@dataclass(frozen=True, eq=False)
class Target:
    """A block, which adds `weight` times its profit to F."""

    closing: Closing
    weight: float


def targets(form: Form, pessimistic: bool) -> list[Target] | None:
    """One for each block, or None if this is no interdiction game."""
    rows, (first, second) = form.relaxation.rows, form.pairs.T
    if (rows.columns[rows.rows < form.leader_rows] >= form.split).any():
        return None
    if ((first >= form.split) | (second < form.split)).any():
        return None
    shares, found = form.shares(form.cost), []
    for index, block in enumerate(form.blocks):
        share = shares.get(index) or form.share(index, form.cost)
        if (target := _target(block, share, form.binary, pessimistic)) is None:
            return None
        found.append(target)
    return found if any(each.weight for each in found) else None


def _target(block: Block, share: Share, binary: Array, pessimistic: bool) -> Target | None:
    if (closed_at := closed_by_rows(block, binary)) is None:
        return None
    closed_at = _lost_profits(block, share, binary, pessimistic) | closed_at
    harm, harms = while_open(share, closed_at)
    closing = Closing.of(block, closed_at)
    if closing is None or not _same_places(closing.prices, harms):
        return None
    profits = np.concatenate([closing.profit, closing.prices.values])
    terms = np.concatenate([harm, harms.values if len(harms.values) else 0 * closing.prices.values])
    top = np.argmax(np.abs(profits))
    weight = terms[top] / profits[top] if profits[top] else 0.0
    opposed = (np.abs(terms - weight * profits) <= 10 * ROUNDING * np.abs(terms)).all()
    return Target(closing, weight) if opposed and weight >= 0 else None


def _lost_profits(block: Block, harm: Share, binary: Array, pessimistic: bool) -> ClosedAt:
    """The items that one binary makes worthless, where the reply that counts leaves them out."""
    found, cost = {}, block.cost
    for item in np.flatnonzero(spare_items(block) & (cost.prices.counts == 1)).tolist():
        (column,), (price,) = cost.prices.row(item)
        columns, values = harm.prices.row(item)
        if not binary[column] or (columns != column).any():
            continue
        at = int(price > 0)
        left, felt = cost.cost[item] + at * price, harm.cost[item] + at * values.sum()
        if left > 1e-9 * abs(price) or (left == 0 and (felt <= 0 if pessimistic else felt >= 0)):
            found[item, int(column)] = at
    return found


def _same_places(prices: Matrix, harms: Matrix) -> bool:
    return not len(harms.values) or (
        np.array_equal(prices.rows, harms.rows) and np.array_equal(prices.columns, harms.columns)
    )
