"""Rows and bounds of a follower's that need no multiplier, and rows that are always tight."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ....numerics.triplets import Array, components, largest, marked, smallest, totals
from .boxes import Box, implied
from .form import Form
from .rows import LARGEST_SIDE, NOBODY, Rows

# Two numbers this near, for their size, differ by rounding alone.
SAME = 1e-13
# A limit is out of reach if it is this far away, for its size.
CLEAR = 1e-7
NEGLIGIBLE = 1e-10
# A binary's coefficient is a big-M if it is this many times what it need be.
OVERSIZED = 100.0


def shrink_big_ms(form: Form, rows: Rows, box: Box) -> Rows:
    """The rows with smaller big-Ms, which still put a row well out of reach when they lift it."""
    matrix = rows.linear
    binary = form.binary[matrix.columns]
    if not binary.any():
        return rows
    least, most = matrix.ranges(*box)
    upper, lower = np.isinf(rows.floors), np.isinf(rows.ceilings)
    excess = np.where(upper, most - rows.ceilings, np.where(lower, rows.floors - least, np.inf))
    excess = np.where(rows.is_simple, excess, np.inf)[matrix.rows]
    sizes = np.abs(matrix.values)
    big = binary & (sizes > OVERSIZED * excess) & (excess > SAME * OVERSIZED * sizes)
    big &= np.fmin(np.abs(rows.floors), np.abs(rows.ceilings))[matrix.rows] <= LARGEST_SIDE
    if not big.any():
        return rows
    values = np.where(big, np.copysign(2 * excess, matrix.values), matrix.values)
    tightens_at_one = (matrix.values > 0) == upper[matrix.rows]
    shift = totals(matrix.rows, (values - matrix.values) * tightens_at_one, rows.size)
    sides = {"floors": rows.floors + shift, "ceilings": rows.ceilings + shift}
    return replace(rows, linear=replace(matrix, values=values), **sides)


def drop_unreached(form: Form, box: Box) -> None:
    """A limit that no feasible point reaches has a multiplier of zero."""
    rows = form.rows
    least, most = rows.linear.ranges(*box)
    terms = abs(rows.linear) @ np.minimum(np.abs(box[0]), np.abs(box[1]))
    linear = ~marked(rows.products.rows, rows.size) & ~rows.equality
    error = SAME * np.where(np.isfinite(terms), terms, 0)
    _drop_sides(
        form,
        linear & _clear(rows.floors, least - error),
        linear & _clear(most + error, rows.ceilings),
    )
    form.own_low[_clear(form.own_low, box[0])] = -np.inf
    form.own_high[_clear(box[1], form.own_high)] = np.inf


def _clear(below: Array, above: Array) -> Array:
    return above - below > CLEAR * (1e-2 + np.abs(above) + np.abs(below))


def _drop_sides(form: Form, floors: Array, ceilings: Array) -> None:
    rows = form.rows
    floors, ceilings = floors & np.isfinite(rows.floors), ceilings & np.isfinite(rows.ceilings)
    if (floors | ceilings).any():
        spare = replace(
            rows,
            floors=np.where(floors, rows.floors, -np.inf),
            ceilings=np.where(ceilings, rows.ceilings, np.inf),
        )
        # A switched row is dropped only where the rest imply it, switched on or not.
        form.spare = Rows.stacked(
            [form.spare, spare.take((floors | ceilings) & (rows.switch == NOBODY))]
        )
        rows = replace(
            rows,
            floors=np.where(floors, -np.inf, rows.floors),
            ceilings=np.where(ceilings, np.inf, rows.ceilings),
        )
        form.rows = rows.take(np.isfinite(rows.floors) | np.isfinite(rows.ceilings))


def drop_implied(form: Form, box: Box) -> None:
    """A row that the follower's bounds imply, or a bound that one row and the other bounds do,
    can pass its multiplier on to those. That changes duals, so not where the leader reads any."""
    own, (row_read, column_read) = form.owner != NOBODY, _near_reads(form)

    def seen() -> Box:
        return np.where(own, form.own_low, box[0]), np.where(own, form.own_high, box[1])

    rows = form.rows
    least, most = rows.linear.ranges(*seen())
    free = ~marked(rows.products.rows, rows.size) & ~rows.equality & ~row_read
    _drop_sides(form, free & (least >= rows.floors), free & (most <= rows.ceilings))

    rows = form.rows.take(form.rows.is_simple)
    owned = form.owned(rows)
    columns = rows.linear.columns[owned]

    def covered(upper: bool) -> Array:
        limits = implied(rows, seen(), NEGLIGIBLE)[upper][owned]
        if upper:
            return smallest(columns, limits, form.width) <= form.high + SAME * np.abs(form.high)
        return largest(columns, limits, form.width, -np.inf) >= form.low - SAME * np.abs(form.low)

    for upper, bounds, none in ((True, form.own_high, np.inf), (False, form.own_low, -np.inf)):
        candidates = covered(upper) & np.isfinite(bounds) & ~column_read
        if candidates.any():  # They go together, so none may rely on another.
            before, bounds[candidates] = bounds.copy(), none
            needed = candidates & ~covered(upper)
            bounds[needed] = before[needed]


def _near_reads(form: Form) -> tuple[Array, Array]:
    """The rows and the columns that are connected with a row whose dual the leader reads."""
    rows = form.rows
    if not rows.reads.size:
        return np.zeros(rows.size, bool), np.zeros(form.width, bool)
    own = rows.linear.where(form.owned(rows))
    first = np.concatenate([own.rows, rows.products.rows])
    second = rows.size + np.concatenate([own.columns, rows.products.second])
    part = components(first, second, rows.size + form.width)
    near = marked(part[rows.reads.rows], len(part))[part]
    return near[: rows.size], near[rows.size :]


def settle_epigraphs(form: Form) -> bool:
    """A variable with a constant cost falls until something stops it. If only one row or bound
    can, that one is tight at every optimum."""
    rows, width = form.rows, form.width
    moving = [form.slopes.rows, rows.products.first, rows.products.second]
    steady = (form.cost != 0) & ~marked(np.concatenate(moving), width)
    own = rows.linear.where(form.owned(rows) & steady[rows.linear.columns])
    at_ceiling = own.values * form.cost[own.columns] < 0
    stops = np.isfinite(np.where(at_ceiling, rows.ceilings[own.rows], rows.floors[own.rows]))
    bound = np.where(form.cost > 0, form.own_low, form.own_high)
    count = np.bincount(own.columns[stops], minlength=width) + np.isfinite(bound)
    fixed = steady & (count == 1) & np.isfinite(bound) & (form.low <= form.high)
    tight = stops & (count == 1)[own.columns]
    tight &= (rows.floors < rows.ceilings)[own.rows] & (rows.switch == NOBODY)[own.rows]
    # A column in two such rows would not settle the sign of either's multiplier.
    changed = marked(own.rows[tight], rows.size)[own.rows]
    tight &= (np.bincount(own.columns[changed], minlength=width) == 1)[own.columns]
    if not (fixed.any() or tight.any()):
        return False
    form.low, form.high = np.where(fixed, bound, form.low), np.where(fixed, bound, form.high)
    raised = marked(own.rows[tight & at_ceiling], rows.size)
    lowered = marked(own.rows[tight & ~at_ceiling], rows.size) & ~raised
    form.rows = replace(
        rows,
        floors=np.where(raised, rows.ceilings, rows.floors),
        ceilings=np.where(lowered, rows.floors, rows.ceilings),
    )
    return True
