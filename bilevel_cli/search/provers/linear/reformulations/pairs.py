"""Complementary pairs: of each inequality's slack and its multiplier, one is zero.

This is valid for every block, and needs no bound on any multiplier.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .....numerics.triplets import Array
from ..draft import Draft, combination
from ..rows import NOBODY


def by_pairs(draft: Draft, blocks: Array) -> Array:
    conditions = draft.conditions
    rows = conditions.rows
    chosen = blocks[conditions.row_block] & ~rows.equality
    # A variable with a bound of zero is its own slack.
    own = chosen & conditions.is_bound & (rows.ceilings == 0)
    draft.pair(conditions.multipliers[own], rows.subject[own])

    at = np.flatnonzero(chosen & ~own)
    rows = rows.take(at)
    always = rows.switch == NOBODY
    low, unit = np.where(always, 0, -np.inf), draft.row_units(rows.linear)
    slack = draft.columns("slack", rows.subject, low, np.inf, unit)
    linear, nobody = rows.linear + combination((slack, 1.0)), np.full(len(at), NOBODY)
    draft.require("", replace(rows, linear=linear, floors=rows.ceilings, switch=nobody))
    draft.primal[at[always]] = False
    draft.pair(conditions.multipliers[at], slack)
    return blocks
