"""Strong duality: a feasible reply costs no more than the objective of a feasible dual.

This is valid for a linear block in which every variable of the leader's is binary, wherever it
stands: each product with one of them has an exact linear form.
"""

from __future__ import annotations

import numpy as np

from .....numerics.triplets import Array, largest, smallest
from ..conditions import Conditions
from ..draft import Draft
from ..rows import Rows, taken

# With terms further apart than this, a tolerance on their sum would hide the small ones.
MOST_SPREAD = 1e6


def by_duality(draft: Draft, blocks: Array) -> Array:
    conditions = draft.conditions
    binary, prices, (rows, first, second, _) = (
        conditions.form.binary,
        conditions.prices,
        conditions.rows.products,
    )
    cubic = conditions.block[second] != conditions.row_block[rows]
    blocks = blocks & ~conditions.curved & ~moved_continuously(conditions)
    blocks &= ~conditions.blocks_of(prices.rows[~binary[prices.columns]])
    blocks &= ~conditions.blocks_of_rows(rows[cubic | ~binary[first]])
    if blocks.any():
        blocks &= narrow(draft)
        close_gaps(draft, blocks)
    return blocks


def moved_continuously(conditions: Conditions) -> Array:
    """The blocks with a variable that is not binary on a right-hand side."""
    given = conditions.given
    return conditions.blocks_of_rows(given.rows[~conditions.form.binary[given.columns]])


def narrow(draft: Draft) -> Array:
    """The blocks whose strong duality a solver's tolerance leaves meaningful."""
    gaps, unit = draft.conditions.gaps, draft.unit
    (blocks, first, second, values), linear = gaps.products, gaps.linear
    sizes = np.append(linear.values * unit[linear.columns], values * unit[first] * unit[second])
    blocks, sizes = np.append(linear.rows, blocks), np.abs(sizes)
    return largest(blocks, sizes, gaps.size) <= MOST_SPREAD * smallest(blocks, sizes, gaps.size)


def close_gaps(draft: Draft, blocks: Array) -> None:
    gaps, at = draft.conditions.gaps, np.flatnonzero(blocks)
    products = taken(gaps.products, at, gaps.size)
    draft.require("duality", Rows.plain(gaps.linear.take(at), -np.inf, 0.0, products=products))
