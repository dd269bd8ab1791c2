"""Short steps that would lower a follower's cost. At an optimal reply, something blocks each."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ....numerics.triplets import Array
from .form import Block

# Steps in two variables are listed for a block with at most this many.
PAIRS_UP_TO = 30


def free_costs(block: Block) -> Array:
    """The cost of each variable that has no price and more than one value, or else NaN."""
    plain = (block.cost.prices.counts == 0) & (block.own.low < block.own.high)
    return np.where(plain, block.cost.cost, np.nan)


def short_steps(block: Block) -> Iterator[tuple[Array, Array]]:
    """The variables and moves of each improving step of one, and then two, units."""
    cost = free_costs(block)
    for index in np.flatnonzero(np.abs(cost) > 0):
        yield np.array([index]), -np.sign(cost[[index]])
    whole = np.flatnonzero(block.own.integer & ~np.isnan(cost))
    if len(whole) > PAIRS_UP_TO:
        return
    pairs = whole[np.column_stack(np.triu_indices(len(whole), 1))]
    for moves in np.array([[1.0, -1.0], [-1.0, 1.0], [1.0, 1.0], [-1.0, -1.0]]):
        gains = cost[pairs] @ moves < -1e-9 * np.abs(cost[pairs]).sum(axis=1)
        for pair in pairs[gains]:
            yield pair, moves
