"""One spelling of the followers' problems, with as few multipliers as can be had cheaply.

No step changes the optimal replies at any x, nor any dual that the leader reads.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ....model.polynomials import Polynomials
from ....numerics.triplets import Array, largest, marked, runs, smallest, totals
from .boxes import WHOLE, Box, propagated
from .form import LARGE_CONSTANT, Form
from .redundancy import SAME, drop_implied, drop_unreached, settle_epigraphs, shrink_big_ms
from .rows import NOBODY, Rows

PASSES = 4


def presolve(form: Form) -> Box:
    """Change the form in place. Returns a box that holds every feasible point."""
    _split_switches(form, LARGE_CONSTANT)  # Now, before anything is added to their sides.
    _respell(form)
    if _split_products(form) | _split_switches(form):
        _respell(form)
    box = form.low, form.high
    for _ in range(PASSES):
        box = propagated(Rows.stacked([form.leader, form.rows, form.spare]), box, form.integer)
        form.leader, form.rows = (shrink_big_ms(form, r, box) for r in (form.leader, form.rows))
        drop_unreached(form, box)
        drop_implied(form, box)
        if not settle_epigraphs(form):
            break
        _respell(form)
        box = np.maximum(box[0], form.low), np.minimum(box[1], form.high)
    return box


def _respell(form: Form) -> None:
    for _ in range(PASSES):
        _hold_fixed(form)
        changes = [step(form) for step in (_rows_to_bounds, _merge_parallel, _remove_slacks)]
        if not any(changes):
            break
    _hold_fixed(form)
    rows = form.rows
    minded = marked(rows.linear.rows[form.owned(rows)], rows.size) | rows.is_read
    minded |= marked(rows.products.rows, rows.size)
    if not minded.all():  # Such a row has none of its follower's variables, and restricts others.
        form.leader, form.rows = Rows.stacked([form.leader, rows.take(~minded)]), rows.take(minded)


def _hold_fixed(form: Form) -> None:
    fixed = form.low == form.high
    if not fixed.any():
        return
    z, F = np.where(fixed, form.low, 0.0), form.F
    rows = form.rows
    # A row whose one binary is fixed at one has the side that the user's own row has there.
    switches = rows.linear.where((form.integer & (z == 1))[rows.linear.columns]).counts
    alone = (switches == 1) & (rows.linear.where(form.integer[rows.linear.columns]).counts == 1)
    rows, error = rows.held(fixed, z), alone * form.errors[rows.subject]
    form.rows = replace(rows, floors=rows.floors - error, ceilings=rows.ceilings - error)
    form.leader, form.spare = form.leader.held(fixed, z), form.spare.held(fixed, z)
    held = Rows.plain(F.linear, -F.constant, -F.constant, products=F.products).held(fixed, z)
    form.F = Polynomials(-held.ceilings, held.linear, held.products)
    form.cost = np.where(fixed, 0.0, form.cost + form.slopes @ z)
    form.slopes = form.slopes.where(~(fixed[form.slopes.rows] | fixed[form.slopes.columns]))
    _disown(form, fixed)


def _disown(form: Form, columns: Array) -> None:
    form.owner = np.where(columns, NOBODY, form.owner)
    form.own_low[columns], form.own_high[columns] = -np.inf, np.inf


def _rows_to_bounds(form: Form) -> bool:
    """A row with one variable is a bound, if that variable is its own level's or the leader's."""
    changed = False
    for name in ("leader", "rows"):
        rows: Rows = getattr(form, name)
        single = (rows.linear.counts == 1) & rows.is_simple & ~rows.is_read
        columns = rows.linear.columns
        at = single[rows.linear.rows] & (
            (columns < form.split) | (form.owned(rows) & (form.owner[columns] != NOBODY))
        )
        if not at.any():
            continue
        row, column, value = rows.linear.rows[at], columns[at], rows.linear.values[at]
        ends = np.sort([rows.floors[row] / value, rows.ceilings[row] / value], axis=0)
        low = largest(column, ends[0], form.width, -np.inf)
        high = smallest(column, ends[1], form.width)
        low = np.where(form.integer, np.ceil(low - WHOLE), low)
        high = np.where(form.integer, np.floor(high + WHOLE), high)
        own = form.owner != NOBODY
        form.low, form.high = _met(np.maximum(form.low, low), np.minimum(form.high, high))
        form.own_low = np.where(own & np.isfinite(low), form.low, form.own_low)
        form.own_high = np.where(own & np.isfinite(high), form.high, form.own_high)
        setattr(form, name, rows.take(~marked(row, rows.size)))
        changed = True
    return changed


def _met(floors: Array, ceilings: Array) -> tuple[Array, Array]:
    """Ends that differ only by rounding become equal."""
    same = np.abs(ceilings - floors) <= SAME * np.abs(floors)
    return floors, np.where(same & np.isfinite(floors), floors, ceilings)


def _merge_parallel(form: Form) -> bool:
    """Multiples of one row become a range, or an equation. What the leader reads of their
    multipliers must be the same multiples."""
    rows = form.rows
    at = np.flatnonzero(rows.is_simple & (rows.linear.counts > 0))
    reads = replace(rows.reads, columns=rows.reads.columns + form.width)
    matrix = (rows.linear + reads).take(at)
    lead = matrix.values[matrix.starts[:-1]]
    values = matrix.values / lead[matrix.rows]
    key = totals(matrix.rows, values * np.sin(1.0 + matrix.columns), len(at)) + rows.owner[at]
    order = np.argsort(key)
    a, b = order[:-1], order[1:]
    near = np.flatnonzero(
        (key[b] - key[a] <= 1e-9 * (1 + np.abs(key[a])))
        & (matrix.counts[a] == matrix.counts[b])
        & (rows.owner[at[a]] == rows.owner[at[b]])
    )
    pair, first = runs(matrix.starts[a[near]], matrix.counts[a[near]])
    second = first + (matrix.starts[b[near]] - matrix.starts[a[near]])[pair]
    differ = matrix.columns[first] != matrix.columns[second]
    differ |= np.abs(values[first] - values[second]) > SAME / 10 * np.abs(values[first])
    repeats = marked(1 + near[~marked(pair[differ], len(near))], len(at))
    if not repeats.any():
        return False
    head = order[np.flatnonzero(~repeats)[np.cumsum(~repeats) - 1]]
    ratio, row = lead[head] / lead[order], at[order]
    ends = np.sort([rows.floors[row] * ratio, rows.ceilings[row] * ratio], axis=0)
    floors, ceilings = _met(
        np.maximum(rows.floors, largest(at[head], ends[0], rows.size, -np.inf)),
        np.minimum(rows.ceilings, smallest(at[head], ends[1], rows.size)),
    )
    form.rows = replace(rows, floors=floors, ceilings=ceilings).take(
        ~marked(row[repeats], rows.size)
    )
    return True


def _remove_slacks(form: Form) -> bool:
    """A variable that costs nothing and stands in one equation alone turns that into a range."""
    rows, F, matrix = form.rows, form.F, form.rows.linear
    elsewhere = [form.leader.columns, form.spare.columns, F.linear.columns, *F.products[1:3]]
    uses = np.concatenate([rows.columns, form.slopes.rows, form.slopes.columns, *elsewhere])
    idle = (np.bincount(uses, minlength=form.width) == 1) & (form.cost == 0)
    at = (
        idle[matrix.columns]
        & form.owned(rows)
        & (rows.equality & (rows.switch == NOBODY))[matrix.rows]
    )
    row, first = np.unique(matrix.rows[at], return_index=True)
    if not len(row):
        return False
    entry = np.flatnonzero(at)[first]
    column, value = matrix.columns[entry], matrix.values[entry]
    ends = np.sort([value * form.own_low[column], value * form.own_high[column]], axis=0)
    floors, ceilings = rows.floors.copy(), rows.ceilings.copy()
    floors[row], ceilings[row] = floors[row] - ends[1], ceilings[row] - ends[0]
    form.spare = Rows.stacked([form.spare, rows.take(row)])
    linear = matrix.where(~marked(entry, matrix.size))
    form.rows = replace(rows, linear=linear, floors=floors, ceilings=ceilings)
    form.slack[column] = True
    _disown(form, form.slack)
    return True


def _split_switches(form: Form, least: float = 0.0) -> bool:
    """An inequality in which the leader has one binary and nothing else loses its big-M."""
    rows = form.rows
    given = rows.linear.where(~form.owned(rows))
    large = form.binary[given.columns] & (np.abs(given.values) > least)
    chosen = (given.counts == 1) & marked(given.rows[large], rows.size)
    chosen &= rows.is_simple & ~rows.equality & (rows.linear.counts > 1)
    if not chosen.any():
        return False
    sides, source = rows.take(chosen).one_sided()
    errors = np.isinf(rows.floors[chosen])[source] * form.errors[sides.subject]
    form.rows = Rows.stacked([rows.take(~chosen), sides.split(~form.owned(sides), errors)])
    return True


def _split_products(form: Form) -> bool:
    """A row whose coefficients depend on one binary, and that has nothing else of the leader's,
    is one switched row for each of its values."""
    rows, (row, first, second, _) = form.rows, form.rows.products
    if not len(row):
        return False
    given = rows.linear.where(~form.owned(rows))
    at, columns = np.append(row, given.rows), np.append(first, given.columns)
    switch = largest(at, columns * 1.0, rows.size)
    chosen = marked(row, rows.size) & (smallest(at, columns * 1.0, rows.size) == switch)
    chosen &= form.binary[switch.astype(int)] & ~rows.is_read
    chosen &= ~marked(row[form.owner[second] != rows.owner[row]], rows.size)
    sides, source = rows.take(chosen).one_sided(equations=False)
    parts = [rows.take(~chosen)]
    for value, slope in ((0.0, -np.inf), (1.0, np.inf)):
        held = sides.held(form.binary, np.full(form.width, value))
        held = replace(held, switch=switch[chosen][source].astype(int), slope=slope + held.slope)
        parts.append(held.take((held.linear.counts > 0) | (held.ceilings < 0)))
    form.rows = Rows.stacked(parts)
    return bool(chosen.any())
