"""Opposed levels: the leader optimises the follower's dual objective, and asks for no optimality.

This is valid for a linear block whose variables the leader minds only as a negative multiple of
the block's own objective, or not at all. The leader then chooses the optimal dual of its own
accord. The right-hand sides must move with binaries alone, so that the dual objective is linear.
"""

from __future__ import annotations

import numpy as np

from .....numerics.triplets import Array, totals
from ..draft import Draft
from ..trading import medians, summed, weighted
from .duality import moved_continuously


def by_opposition(draft: Draft, blocks: Array) -> Array:
    conditions = draft.conditions
    form, block, prices = conditions.form, conditions.block, conditions.prices
    blocks = blocks & ~(conditions.curved | conditions.read | conditions.watched)
    blocks &= ~(conditions.multiplied | moved_continuously(conditions))
    if not blocks.any():
        return blocks
    F, costed = form.F, np.flatnonzero(form.cost)
    ratios = totals(F.linear.columns, F.linear.values, form.width)[costed] / form.cost[costed]
    weights = -medians(block[costed], ratios, conditions.count)
    # A block with no fixed cost shows its weight in the products.
    inside = F.products.where(block[F.products.second] >= 0)
    paid = totals(block[inside.second], np.abs(inside.values), conditions.count)
    charged = totals(block[prices.rows], np.abs(prices.values), conditions.count)
    weights = np.where(conditions.blocks_of(costed) | (charged == 0), weights, paid / charged)
    rest = summed([F, weighted(conditions.gaps, weights)])
    left = np.concatenate([rest.linear.columns, *rest.products[1:3]])
    blocks &= (weights >= 0) & ~conditions.blocks_of(left[left < form.width])
    draft.objective.append(weighted(conditions.gaps, weights * blocks))
    draft.exact[blocks] = False
    # The primal rows stay, to rule out an x that leaves no reply, unless there is no such x.
    draft.primal[(blocks & _always_feasible(draft))[conditions.row_block]] = False
    return blocks


def _always_feasible(draft: Draft) -> Array:
    """The blocks in which the point nearest to zero is a reply at every x."""
    conditions = draft.conditions
    form, rows = conditions.form, conditions.rows
    activity = conditions.own @ np.clip(0, form.low, form.high)
    least, most = conditions.given.ranges(form.low, form.high)
    broken = (activity + most > rows.ceilings) | (activity + least < rows.floors)
    return ~conditions.blocks_of_rows(broken)
