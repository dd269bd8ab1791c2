"""Linear rows over bounded and integer columns, and what follows from them without a solver."""

from __future__ import annotations

import math
from dataclasses import field, replace
from functools import cached_property

import numpy as np

from ....classes import dataclass
from ....numerics.triplets import Array, Matrix, largest, totals

# What rounding may leave of a sum, as a share of its terms.
ROUNDING = 1e-15
# An implied bound outside these sizes would harm a solver more than it helps.
LEAST_BOUND, USEFUL_BOUND = 1e-4, 1e7
# A coefficient this many times another in its row may be a big-M.
LOOSE = 1e3
LEAST_COEFFICIENT = 1e-6
PROPAGATIONS = 8


@dataclass(frozen=True, eq=False)
class Program:
    """`rows @ u <= sides` with u between `low` and `high`. An equation is two rows.

    A side such as 1e12 + 5.3 has lost digits, and `crumbs` has them: they are added once the
    large terms have cancelled. Each row of `products` is (k, i, j), for u[k] = u[i] * u[j].
    """

    rows: Matrix
    sides: Array
    crumbs: Array
    low: Array
    high: Array
    integer: Array
    products: Array = field(default_factory=lambda: np.zeros((0, 3), int))

    @property
    def width(self) -> int:
        return len(self.low)

    @cached_property
    def magnitudes(self) -> Matrix:
        return abs(self.rows)

    def slack(self, point: Array) -> Array:
        return (self.sides - self.rows @ point) + self.crumbs

    def take(self, rows: Array) -> Program:
        return replace(
            self, rows=self.rows.take(rows), sides=self.sides[rows], crumbs=self.crumbs[rows]
        )

    def with_rows(self, rows: Matrix, sides: Array) -> Program:
        return replace(
            self,
            rows=Matrix.stacked([self.rows, rows]),
            sides=np.concatenate([self.sides, sides]),
            crumbs=np.concatenate([self.crumbs, np.zeros(len(sides))]),
        )

    def with_columns(self, low: Array, high: Array, integer: Array) -> Program:
        return replace(
            self,
            rows=replace(self.rows, shape=(len(self.sides), self.width + len(low))),
            low=np.concatenate([self.low, low]),
            high=np.concatenate([self.high, high]),
            integer=np.concatenate([self.integer, integer]),
        )


def negated(rows: Matrix) -> Matrix:
    return replace(rows, values=-rows.values)


def extremes(rows: Matrix) -> tuple[Array, Array]:
    """The least and the greatest size of each row's coefficients; both are 1 in an empty row."""
    sizes, height = np.abs(rows.values), rows.shape[0]
    least = -largest(rows.rows, -sizes, height, -np.inf)
    filled = rows.counts > 0
    return np.where(filled, least, 1.0), np.where(filled, largest(rows.rows, sizes, height), 1.0)


def row_factor(sizes: Array, whole: Array) -> float:
    """A power of two that puts a row's coefficients on both sides of 1.

    SCIP fixes a continuous variable anywhere in a range that has become very narrow. A large
    coefficient would turn that into a false infeasibility, so those are kept near 1.
    """
    if not len(sizes):
        return 1.0
    unit = max(math.sqrt(sizes.min() * sizes.max()), sizes[~whole].max(initial=0) / 2)
    return float(2.0 ** -round(math.log2(min(unit, sizes.min() / LEAST_COEFFICIENT))))


def implied_bounds(program: Program) -> tuple[Array, Array]:
    """The bounds, tightened by one row at a time. They are a little wide, to allow for rounding."""
    rows, low, high = program.rows, program.low, program.high
    rising, height = rows.values > 0, rows.shape[0]
    for _ in range(PROPAGATIONS):
        terms = rows.values * np.where(rising, low[rows.columns], high[rows.columns])
        endless = np.isinf(terms)
        terms[endless] = 0.0
        size = totals(rows.rows, np.abs(terms), height) + np.abs(program.sides)
        spare = program.sides - totals(rows.rows, terms, height) + 100 * ROUNDING * size
        ends = (spare[rows.rows] + terms) / rows.values
        known = totals(rows.rows, endless * 1.0, height)[rows.rows] == endless
        known &= np.abs(ends) < USEFUL_BOUND
        new = []
        for sign, kept, old in ((1, known & ~rising, low), (-1, known & rising, high)):
            end = largest(rows.columns[kept], sign * ends[kept], program.width, -np.inf)
            end = np.where(program.integer, np.ceil(end - 1e-9), end - 1e-6 * np.abs(end))
            end = np.where(np.abs(end) < LEAST_BOUND, -LEAST_BOUND * (end < 0), end)
            new.append(sign * np.maximum(end, sign * old) + 0.0)
        if (new[0] > new[1]).any():  # Nothing is feasible, which is for a solver to say.
            break
        settled = (new[0] == low).all() and (new[1] == high).all()
        low, high = new
        if settled:
            break
    return low, high


def without_loose_switches(program: Program) -> Program:
    """Each big-M made as small as the bounds allow, which leaves the same whole-number points."""
    rows, low, high = program.rows, program.low, program.high
    values, sides, crumbs = rows.values.copy(), program.sides.copy(), program.crumbs.copy()
    least, most = extremes(rows)
    for row in np.flatnonzero(most > LOOSE * least).tolist():
        columns, own = rows.row(row)
        corner = np.where(own > 0, high[columns], low[columns])
        if not np.isfinite(corner).all():
            continue
        big = program.integer[columns] & (np.abs(own) > LOOSE * least[row])
        tightest = (sides[row] - own[big] @ corner[big]) + crumbs[row]
        # One step away from the corner, a switch need free no more than this.
        excess = max(own[~big] @ corner[~big] - tightest, least[row])
        if (np.abs(own[big]) > excess).any():
            excess = least[row] * np.ceil(excess / least[row])
            own = np.where(big, np.clip(own, -excess, excess), own)
            values[rows.starts[row] : rows.starts[row + 1]] = own
            sides[row], crumbs[row] = tightest + own[big] @ corner[big], 0.0
    return replace(program, rows=replace(rows, values=values), sides=sides, crumbs=crumbs)


def column_units(program: Program) -> Array:
    """A power of two for each continuous column whose values are clearly far from 1 in size."""
    rows, width = program.rows, program.width
    sizes, sides = np.abs(rows.values), np.abs(program.sides)[rows.rows]
    reach = np.maximum(np.abs(program.low), np.abs(program.high))
    beside = extremes(rows)[1][rows.rows] / sizes
    beside = np.where(sides > 0, np.minimum(beside, sides / sizes), beside)
    beside = np.where(rows.counts[rows.rows] > 1, beside, np.inf)
    large = np.minimum(-largest(rows.columns, -beside, width, -np.inf), reach)
    others = (totals(rows.rows, sizes, rows.shape[0])[rows.rows] - sizes + sides) / sizes
    small = largest(rows.columns, others, width)
    small = np.where(np.isfinite(reach) | (small == 0), reach, small)
    unit = np.where((small > 0) & (small < 1 / 16), small, 1.0)
    unit = np.where(np.isfinite(large) & (large > 64), large, unit)
    return np.where(program.integer, 1.0, 2.0 ** np.round(np.log2(unit)))


def with_envelopes(program: Program) -> Program:
    """McCormick's rows for each product. They are exact where a factor takes only its bounds,
    and only the other products are kept."""
    low, high, products = program.low, program.high, program.products
    _, first, second = products.T
    for a, b, sign in ((low, low, 1), (high, high, 1), (low, high, -1), (high, low, -1)):
        kept = np.isfinite(a[first]) & np.isfinite(b[second])
        left, right, count = a[first[kept]], b[second[kept]], int(kept.sum())
        values = sign * np.column_stack([-np.ones(count), right, left]).ravel()
        rows = Matrix.of(
            np.arange(count).repeat(3), products[kept].ravel(), values, (count, program.width)
        )
        program = program.with_rows(rows, sign * left * right)
    spans, factors = high - low, products[:, 1:]
    exact = (spans <= program.integer)[factors].any(axis=1) & np.isfinite(spans)[factors].all(
        axis=1
    )
    return replace(program, products=products[~exact])
