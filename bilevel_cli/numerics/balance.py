"""Units in which a linear or mixed program's numbers are near one, as solvers' tolerances assume.

Every unit is a power of two, so a change of units rounds nothing.
"""

from __future__ import annotations

import numpy as np

from ..classes import dataclass
from .triplets import Array, Matrix, components, largest, smallest, totals

SWEEPS = 4
# Small sides are magnified until they reach one, or until the largest reaches this.
LARGEST_SIDE = 1e4
# The same for costs, which are also reduced to this.
LARGEST_COST = 1e6
# Coefficients within this factor of one are as good as any.
NEAR_ONE = 32.0


@dataclass(frozen=True, eq=False)
class Units:
    """The unit of each row and column, and which of `count` independent parts each is in."""

    rows: Array
    columns: Array
    row_part: Array
    column_part: Array
    count: int

    def matrix(self, matrix: Matrix) -> Matrix:
        return matrix.scaled(1 / self.rows, self.columns)


def power_of_two(values: Array) -> Array:
    return np.exp2(np.round(np.log2(values)))


def balanced(
    matrix: Matrix, sides: tuple[Array, Array], bounds: tuple[Array, Array], integer: Array
) -> Units:
    """Geometric scaling of the continuous columns. That leaves each part a common factor free,
    which its sides and its integers' coefficients settle, or else its bounds."""
    (height, width), whole = matrix.shape, integer[matrix.columns]
    free, fixed = matrix.where(~whole), matrix.where(whole)
    part = components(free.rows, height + free.columns, height + width)
    row_part, column_part, count = part[:height], part[height:], int(part.max(initial=-1)) + 1
    rows, columns = _swept(free)

    owners = np.concatenate([row_part, row_part, row_part[fixed.rows]])
    sizes = np.concatenate([sides[0] / rows, sides[1] / rows, fixed.values / rows[fixed.rows]])
    least, most = _extremes(owners, sizes, count)
    ends = np.concatenate([bounds[0] / columns, bounds[1] / columns])
    least_end, most_end = _extremes(np.tile(column_part, 2), ends, count)
    least, most = np.minimum(least, least_end), np.where(most > 0, most, most_end)
    factor = np.where(most > 0, np.maximum(least, np.minimum(1, most / LARGEST_SIDE)), 1)
    rows, columns = rows * factor[row_part], np.where(integer, 1, columns * factor[column_part])
    rows[matrix.counts == 0] = 1.0
    return Units(power_of_two(rows), power_of_two(columns), row_part, column_part, count)


def cost_units(parts: Array, costs: Array, count: int) -> Array:
    """For each part, the unit in which its smallest cost still counts."""
    least, most = _extremes(parts, costs, count)
    return power_of_two(np.where(most > 0, np.maximum(least, most / LARGEST_COST), 1))


def _extremes(parts: Array, values: Array, count: int) -> tuple[Array, Array]:
    kept = np.isfinite(values) & (values != 0)
    parts, values = parts[kept], np.abs(values[kept])
    return smallest(parts, values, count), largest(parts, values, count)


def _swept(matrix: Matrix) -> tuple[Array, Array]:
    (height, width), logs = matrix.shape, np.log(np.abs(matrix.values))
    rows, columns = np.zeros(height), np.zeros(width)
    if np.abs(logs).max(initial=0) > np.log(NEAR_ONE):
        across = np.maximum(1, matrix.counts)
        down = np.maximum(1, np.bincount(matrix.columns, minlength=width))
        for _ in range(SWEEPS):
            rows = totals(matrix.rows, logs + columns[matrix.columns], height) / across
            columns = totals(matrix.columns, rows[matrix.rows] - logs, width) / down
    return np.exp(rows), np.exp(columns)
