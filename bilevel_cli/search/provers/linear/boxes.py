"""Bounds that linear rows imply."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ....numerics.clock import Clock
from ....numerics.mip import MixedProgram
from ....numerics.simplex import Simplex
from ....numerics.triplets import CANCELLED, Array, largest, marked, smallest, totals
from .rows import Rows

Box = tuple[Array, Array]
ROUNDS = 6
# A round that moves no bound by this share is the last.
PROGRESS = 1e-3
WHOLE = 1e-6
# The most linear programs that look for bounds.
MOST_SOLVES = 400


def implied(sides: Rows, box: Box, negligible: float = 0.0) -> tuple[Array, Array]:
    """For each entry of one-sided simple rows, the floor and the ceiling that its row and the
    other columns' bounds put on its column. Rounding is allowed for, unless it is `negligible`."""
    matrix, found = sides.linear, []
    for sign, limits in ((1, sides.ceilings), (-1, -sides.floors)):
        values = sign * matrix.values
        least = values * np.where(values > 0, box[0][matrix.columns], box[1][matrix.columns])
        endless = np.isinf(least)
        least[endless] = 0.0
        others = totals(matrix.rows, least, sides.size)[matrix.rows] - least
        open_ended = totals(matrix.rows, endless * 1.0, sides.size)[matrix.rows] > endless
        size = totals(matrix.rows, np.abs(least), sides.size) + np.abs(limits)
        error = CANCELLED * size[matrix.rows] / np.abs(values)
        limit = (limits[matrix.rows] - others) / np.abs(values) + error * (error > negligible)
        found.append(np.where(open_ended, np.inf, limit))
    rising = matrix.values > 0
    return -np.where(rising, found[1], found[0]), np.where(rising, found[0], found[1])


def propagated(rows: Rows, box: Box, integer: Array) -> Box:
    """A box that holds every point of `box` that meets the rows."""
    rows, (low, high), width = rows.take(rows.is_simple), box, len(integer)
    columns = rows.linear.columns
    for _ in range(ROUNDS):
        floors, ceilings = implied(rows, (low, high))
        new_low = np.maximum(low, largest(columns, floors, width, -np.inf))
        new_high = np.minimum(high, smallest(columns, ceilings, width))
        new_low[integer] = np.ceil(new_low[integer] - WHOLE)
        new_high[integer] = np.floor(new_high[integer] + WHOLE)
        if (new_low > new_high).any():
            return box
        moved = (new_low - low > PROGRESS * np.abs(new_low)) | (
            high - new_high > PROGRESS * np.abs(new_high)
        )
        low, high = new_low, new_high
        if not moved.any():
            break
    return low, high


def bounds_by_simplex(program: MixedProgram, columns: Array, clock: Clock) -> Box:
    """The program's bounds, with what its linear rows give these columns in place of infinity."""
    low, high = program.low.copy(), program.high.copy()
    wanted = [(j, 1.0, low) for j in columns[np.isinf(low[columns])]]
    wanted += [(j, -1.0, high) for j in columns[np.isinf(high[columns])]]
    if wanted:
        curved = marked(program.products.rows, len(program.floors))
        floors = np.where(curved, -np.inf, program.floors)
        ceilings = np.where(curved, np.inf, program.ceilings)
        simplex = Simplex(replace(program, floors=floors, ceilings=ceilings))
    for column, sign, ends in wanted[:MOST_SOLVES]:
        found = simplex.solve(clock, sign * marked(column, len(low)))
        if found.solved:
            value, unit = found.point[column], simplex.units.columns[column]
            ends[column] = value - sign * WHOLE * (abs(value) + unit)
    return low, high
