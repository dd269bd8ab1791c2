"""A dynamic program for a follower that packs one knapsack."""

from __future__ import annotations

import math

import numpy as np

from ....numerics.clock import Clock
from ....numerics.lattice import step_of
from ....numerics.triplets import Array, largest
from .program import ROUNDING, Program, implied_bounds

# The most items times capacity. Beyond it, branch and bound is quicker.
MOST_CELLS = 5_000_000


class Knapsack:
    """Integers from 0, with one row of whole weights that none lowers. Any other row caps one."""

    def __init__(self, program: Program, row: int, step: float, high: Array) -> None:
        rows = program.rows
        self.row, self.step, self.high = row, step, high
        self.weights = np.round(rows.take(np.array([row])).dense()[0] / step).astype(int)
        self._caps = rows.where(rows.rows != row)

    @classmethod
    def of(cls, program: Program) -> Knapsack | None:
        """`program` has the widest sides that will be asked about."""
        rows = program.rows
        shared = np.flatnonzero(rows.counts > 1)
        plain = program.integer.all() and not program.low.any() and (rows.values > 0).all()
        if not (plain and len(shared) == 1 and np.isfinite(program.sides).all()):
            return None
        row = int(shared[0])
        step, high = step_of(rows.row(row)[1]), implied_bounds(program)[1]
        if not step or (high < 0).any():
            return None
        cells = np.ceil(np.log2(high + 1)).sum() * program.sides[row] / step
        return cls(program, row, step, high) if cells <= MOST_CELLS else None

    def solve(self, sides: Array, cost: Array, clock: Clock) -> Array | None:
        """The cheapest packing, or None if even the empty one breaks a row."""
        caps, sides = self._caps, sides + ROUNDING * np.abs(sides)
        capacity = math.floor(sides[self.row] / self.step + 1e-9)
        each = np.floor(sides[caps.rows] / caps.values + 1e-9)
        high = np.minimum(self.high, -largest(caps.columns, -each, len(cost), -np.inf))
        if capacity < 0 or (high < 0).any():
            return None
        # A lot is 1, 2, 4, ... of an item, so that any number of it is a choice of lots.
        lots = []
        for item in np.flatnonzero((cost < 0) & (high > 0)).tolist():
            left, count = int(high[item]), 1
            while left:
                count = min(count, left)
                lots.append((item, count, count * int(self.weights[item])))
                left, count = left - count, 2 * count
        capacity = min(capacity, sum(weight for _, _, weight in lots))
        lots = [lot for lot in lots if lot[2] <= capacity]
        worth, taken = np.zeros(capacity + 1), []
        for item, count, weight in lots:
            with_lot = worth[: capacity + 1 - weight] - count * cost[item]
            taken.append(with_lot > worth[weight:])
            np.maximum(worth[weight:], with_lot, out=worth[weight:])
        clock.meter.work += 0.2 + len(lots) * (0.01 + capacity / 400_000)
        y = np.zeros(len(cost))
        for (item, count, weight), where in zip(lots[::-1], taken[::-1], strict=True):
            if capacity >= weight and where[capacity - weight]:
                y[item] += count
                capacity -= weight
        return y
