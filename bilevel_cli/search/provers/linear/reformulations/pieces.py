"""One number links the levels: list the pieces of the block's value function.

This is valid for a linear block whose right-hand sides move along one direction only, by a bounded
t = w x. Its least cost v(t) is convex and piecewise linear, and its slope σ is a sum of
multipliers. The points (t, σ) form a staircase, along which v and the constant term of the dual
objective are both linear. A reply is optimal just if it costs v, and a dual if it has that term.

A block whose costs move along one direction, as with a tax, is the mirror image. Then -v is convex,
its slope is minus the quantity taxed, and the reply and the dual change places.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .....model.polynomials import Polynomials
from .....numerics.clock import Clock
from .....numerics.triplets import Array, Matrix, Products, largest, marked, smallest, totals
from ..conditions import Conditions
from ..draft import Draft, combination
from ..rows import NOBODY, Rows
from .duality import moved_continuously, narrow
from .value_functions import Curve, value_functions

PARALLEL = 1e-12
# The slopes at the ends of t's range are found from this share of it beyond them.
BEYOND = 1e-3


def by_pieces(
    draft: Draft, blocks: Array, traded: Polynomials, elsewhere: Array, clock: Clock
) -> Array:
    """`traded` is the objective, and `elsewhere` has the columns in the leader's rows."""
    conditions = draft.conditions
    priced = conditions.priced
    blocks = blocks & np.where(priced, ~conditions.shifted, moved_continuously(conditions))
    blocks &= ~conditions.curved
    blocks &= ~conditions.switched & ~conditions.multiplied
    if not blocks.any():
        return blocks
    direction, weights, single = _links(conditions)
    low, high = weights.ranges(*conditions.box)
    blocks &= single & np.isfinite(high - low) & (high > low) & narrow(draft)
    if not blocks.any():
        return blocks
    minded = np.concatenate([traded.linear.columns, *traded.products[1:3], elsewhere])
    dual = priced | conditions.read | conditions.blocks_of(minded[minded >= conditions.form.width])
    margin = BEYOND * (high - low) * dual
    curves = value_functions(conditions, blocks, direction, (low - margin, high + margin), clock)
    # Where the follower's own rows end the range, the duals there have no limit.
    curves = {
        block: curve
        for block, curve in curves.items()
        if not dual[block] or (curve.ends[0] < low[block] and curve.ends[-1] > high[block])
    }
    blocks = marked(np.array(list(curves), int), conditions.count)
    if blocks.any():
        _write(draft, curves, dual & blocks, direction, weights, traded, elsewhere)
    return blocks


def _links(conditions: Conditions) -> tuple[Array, Matrix, Array]:
    """The slope in its block's t of each variable's cost and of each multiplier's row, each
    block's w, and the blocks where those say it all."""
    given = Matrix.stacked([conditions.prices, conditions.given])
    block, size = conditions.block, conditions.width
    moved = np.flatnonzero(given.counts)
    leading = smallest(block[moved], moved * 1.0, conditions.count, size).astype(int)
    weights = Matrix.stacked([given, Matrix.empty(1, 0)]).take(leading)
    direction = np.zeros(size)
    first = given.starts[moved]
    direction[moved] = given.values[first] / weights.values[weights.starts[block[moved]]]
    expected = weights.take(block[moved]).scaled(-direction[moved])
    actual = given.take(moved)
    rest = actual + expected
    sizes = smallest(actual.rows, np.abs(actual.values), len(moved))
    wrong = rest.rows[np.abs(rest.values) > PARALLEL * sizes[rest.rows]]
    return direction, weights, ~conditions.blocks_of(moved[wrong])


def _multiples(groups: Array, values: Array, of: Array, count: int) -> tuple[Array, Array]:
    """In each group, the factor from `of` to `values`, and whether there is one."""
    ratios = (values / of)[(values != 0) | (of != 0)]
    groups = groups[(values != 0) | (of != 0)]
    least, most = smallest(groups, ratios, count), largest(groups, ratios, count, -np.inf)
    empty = least > most
    fits = empty | (np.isfinite(most - least) & (most - least <= PARALLEL * np.abs(most)))
    return np.where(fits & ~empty, most, 0.0), fits


def _staircases(draft: Draft, curves: dict[int, Curve], dual: Array) -> tuple[Array, list[Matrix]]:
    """Steps that fill up in order. Returns each block's t, σ, v and t σ - v: where they begin,
    and what the steps add."""
    starts, steps, owners = np.zeros((4, draft.conditions.count)), [], []
    for block, curve in curves.items():
        t, slope = curve.ends, curve.slopes
        starts[:, block] = t[0], slope[0], curve.first, t[0] * slope[0] - curve.first
        widths, rises = np.diff(t), np.diff(slope)
        moves = np.zeros((4, 2 * len(slope) - 1))
        moves[0, ::2], moves[2, ::2] = widths, widths * slope
        moves[1, 1::2], moves[3, 1::2] = rises, rises * t[1:-1]
        moves[np.abs(moves) < PARALLEL * np.abs(moves).sum(axis=1, keepdims=True)] = 0.0
        steps.append(moves if dual[block] else moves[:, ::2])
        owners += [block] * steps[-1].shape[1]
    owner, nobody = np.array(owners), np.full(len(owners), NOBODY)
    filled = draft.columns("step", nobody, 0, 1, np.ones(len(owner)))
    inner = np.flatnonzero(owner[1:] == owner[:-1])
    passed = draft.columns("passed", nobody[inner], 0, 1)
    for less, more in ((filled[inner + 1], passed), (passed, filled[inner])):
        draft.require("order", Rows.plain(combination((less, 1.0), (more, -1.0)), -np.inf, 0.0))
    shape = (starts.shape[1], draft.width)
    return starts, [Matrix.of(owner, filled, each, shape) for each in np.hstack(steps)]


def _write(
    draft: Draft,
    curves: dict[int, Curve],
    dual: Array,
    direction: Array,
    weights: Matrix,
    traded: Polynomials,
    elsewhere: Array,
) -> None:
    conditions = draft.conditions
    form, block, count = conditions.form, conditions.block, conditions.count
    y, mu, sides = conditions.variables, conditions.multipliers, conditions.rows.ceilings
    blocks = marked(np.array(list(curves)), count)
    starts, steps = _staircases(draft, curves, dual)
    shape = (count, draft.width)
    mirrored, both = conditions.priced, np.append(y, mu)
    starts[2:] = np.where(mirrored, starts[:1:-1], starts[2:])
    steps[2:] = [
        own.where(~mirrored[own.rows]) + other.where(mirrored[other.rows])
        for own, other in (steps[2:], steps[:1:-1])
    ]
    sums = [
        weights,
        Matrix.of(block[both], both, np.append(-direction[y], direction[mu]), shape),
        Matrix.of(block[y], y, form.cost[y], shape),
        Matrix.of(block[mu], mu, sides, shape),
    ]
    excess = [each + step.scaled(-np.ones(count)) for each, step in zip(sums, steps, strict=True)]

    # Where the leader minds y only through its cost, or the multipliers only through σ and their
    # term of the dual objective, the staircase says all that matters, and the rows can go.
    objective = totals(traded.linear.columns, traded.linear.values, conditions.width)
    tied = np.concatenate([*traded.products[1:3], elsewhere])
    cost_weight, no_y = _multiples(block[y], objective[y], form.cost[y], count)
    no_y &= blocks & ~mirrored & ~conditions.watched
    no_y &= ~conditions.blocks_of(tied[tied < form.width])
    side_weight, no_dual = _multiples(block[mu], objective[mu], sides, count)
    no_dual &= blocks & ~conditions.blocks_of(tied[tied >= form.width])
    no_dual &= _reads_slope(conditions, direction[mu])
    for at, factors in ((2, cost_weight * no_y), (3, side_weight * no_dual)):
        used = excess[at].where(factors[excess[at].rows] != 0).scaled(-factors)
        linear = replace(used, rows=0 * used.rows, shape=(1, draft.width))
        draft.objective.append(Polynomials(np.array([factors @ starts[at]]), linear, Products()))
    draft.primal[no_y[conditions.row_block]] = False
    draft.exact[no_y], draft.dual[no_dual] = False, False
    idle = mu[no_dual[conditions.row_block] & (direction[mu] == 0)]
    draft.low[idle] = draft.high[idle] = 0.0

    for at, label, where in (
        (0, "link", blocks),
        (1, "slope", dual),
        (2, "cost", blocks & ~no_y),
        (3, "worth", dual & ~no_dual),
    ):
        ceilings, rows = starts[at][where], excess[at].take(np.flatnonzero(where))
        draft.require(label, Rows.plain(rows, ceilings if at < 2 else -np.inf, ceilings))


def _reads_slope(conditions: Conditions, direction: Array) -> Array:
    """The blocks in which each dual that the leader reads is a multiple of σ."""
    reads, block = conditions.reads, conditions.row_block
    owners, group = np.unique(
        reads.columns * conditions.count + block[reads.rows], return_inverse=True
    )
    owners %= conditions.count
    fits = _multiples(group, reads.values, direction[reads.rows], len(owners))[1]
    moved = np.bincount(block[direction != 0], minlength=conditions.count)
    fits &= np.bincount(group, minlength=len(owners)) == moved[owners]
    return ~marked(owners[~fits], conditions.count)
