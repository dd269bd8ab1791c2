"""Items that a leader need never close before others."""

from __future__ import annotations

import numpy as np

from ....numerics.arrays import distinct
from ....numerics.triplets import Array, Matrix
from ..integer.closing import MOST_ROWS, Closing, no_greater
from ..integer.program import Program


def with_dominance(leader: Program, cost: Array, closing: Closing, uses: Array) -> Program:
    """Some optimum closes an item only if it closes each that is worth no less, needs no more
    room, and costs no more to close: exchanging the two never helps the follower.

    `uses` counts the items and prices in which each x has a part.
    """
    found = closing.items
    columns, signs = found.columns, found.signs
    efforts = leader.rows.T.take(columns).T
    used = distinct(efforts.rows)
    if len(used) > MOST_ROWS or len(columns) < 2:
        return leader
    table = np.vstack([efforts.take(used).dense(), cost[columns]]) * signs
    ahead = found.fits & no_greater(np.vstack([table, -closing.profit[found.items]]))
    free = (leader.low < leader.high)[columns] & (uses[columns] == 1)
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
