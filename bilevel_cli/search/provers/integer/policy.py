"""A reply whose continuous part moves with x, as an optimal basis would move it.

Any such rule gives a true fact. This one gives finitely many, where a fixed reply would leave a
continuous x to creep away from it.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ....numerics.arrays import distinct
from ....numerics.clock import Clock
from ....numerics.triplets import Array
from .facts import Fact, Term, combined
from .form import Block
from .milp import solve_relaxed

MOST_CELLS = 250_000
NOISE = 1e-9


def moving_reply(block: Block, x: Array, reply: Array, whole: Array, clock: Clock) -> Fact | None:
    """The reply's rule breaks a row or a bound, or y costs no more than the rule does."""
    own, cost = block.own, block.cost.at(x)
    free = np.flatnonzero(~own.integer)
    moved = distinct(block.links.columns)
    if (len(own.sides) + 2 * len(free)) * (len(free) + len(moved)) > MOST_CELLS:
        return None
    low, high = np.where(own.integer, reply, own.low), np.where(own.integer, reply, own.high)
    room = block.room(x)
    found = solve_relaxed(replace(own, sides=room, low=low, high=high), cost, clock)
    if not found.solved:
        return None
    # The rows and then the bounds, as `rows @ y[free] + links @ x[moved]` with its slack.
    y, unit = found.point, np.eye(len(free))
    rows = np.vstack([own.rows.only(free).dense(), unit, -unit])
    links = np.vstack([block.links.only(moved).dense(), np.zeros((2 * len(free), len(moved)))])
    slack = np.concatenate([room - own.rows @ y, (high - y)[free], (y - low)[free]])
    sizes = np.concatenate([own.magnitudes @ np.abs(y), np.abs(y[free]), np.abs(y[free])])
    tight = slack <= NOISE * (np.abs(rows).sum(axis=1) + sizes) / 10
    if (slack < -NOISE * (np.abs(rows).sum(axis=1) + sizes)).any():
        return None
    reduced = (cost - own.rows.T @ found.duals)[free]
    priced = np.abs(np.concatenate([found.duals, reduced, reduced])) > NOISE * np.abs(cost).max()
    basis = _independent(
        rows, np.r_[np.flatnonzero(tight & priced), np.flatnonzero(tight & ~priced)]
    )
    inverse = np.linalg.pinv(rows[basis])
    slopes = _cleaned(
        -inverse @ links[basis],
        np.abs(inverse).max(initial=0) * np.abs(links[basis]).max(axis=0, initial=0) / 1000,
    )
    # The rule's cost is linear in x only while the prices on its moving part stay as they are.
    prices = block.cost.prices
    held = distinct(prices.take(free[slopes.any(axis=1)]).columns)
    if not whole[held].all():
        return None
    drift = _cleaned(links + rows @ slopes, np.abs(links) + np.abs(rows) @ np.abs(slopes))
    terms = [Term.of_literal(2 * j + n, (-1) ** n * x[j] + 1) for j in held for n in (0, 1)]
    for row in np.flatnonzero(drift.any(axis=1) & np.isfinite(slack)):
        side = drift[row] @ x[moved] + (0.0 if tight[row] else slack[row])
        terms.append(combined([(moved, drift[row])], side, strict=True))
    rate = _cleaned(cost[free] @ slopes, np.abs(cost[free]) @ np.abs(slopes))
    cheaper = no_dearer(block, y)
    parts = [(cheaper.columns, cheaper.values), (moved, rate)]
    return Fact.of(combined(parts, cheaper.side + rate @ x[moved]), *terms)


def no_dearer(block: Block, reply: Array) -> Term:
    """f(x, y) <= f(x, reply)."""
    parts = [(columns, -values) for columns, values in block.cost.excess(reply)]
    return combined(parts, -float(block.cost.cost @ reply))


def _cleaned(values: Array, sizes: Array) -> Array:
    return np.where(np.abs(values) > NOISE * sizes, values, 0.0)


def _independent(rows: Array, order: Array) -> list[int]:
    """The rows, in this order, that the earlier ones do not span."""
    chosen, span = [], np.zeros((0, rows.shape[1]))
    for index in order.tolist():
        rest = rows[index] - (span @ rows[index]) @ span
        if (length := np.linalg.norm(rest)) > 1e-7 * np.linalg.norm(rows[index]):
            chosen.append(index)
            span = np.vstack([span, rest / length])
    return chosen
