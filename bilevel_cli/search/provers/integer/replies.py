"""A block's best reply to one x after another: from a table, a dynamic program or SCIP."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ....numerics.clock import Clock
from ....numerics.triplets import Array, Matrix
from .form import Block
from .knapsack import Knapsack
from .milp import Milp, Solved
from .program import ROUNDING, Program, extremes, implied_bounds

# A table of replies has at most this many rows, and this many numbers.
MOST_REPLIES, MOST_CELLS = 5000, 200_000
# The numbers that all blocks may remember, and the blocks that may each keep a SCIP model.
MEMORY, KEPT_MODELS = 2e7, 200
EASY_NODES, NODES = 1000, 50_000
# Two replies tie if their costs agree to this share of the terms in which they differ.
TIE = 1e-10
# Presolving and cuts cost a small follower more than they save, until it proves hard.
SMALL = 400
_QUICK = {"presolving/maxrounds": 0, "conflict/enable": False, "branching/pscost/priority": 20000}


class Replies:
    """Solves one block of `count`, and remembers the answers."""

    def __init__(self, block: Block, x_low: Array, x_high: Array, count: int) -> None:
        self.block, own = block, block.own
        self._hard = own.width > SMALL
        self._keeps = count <= KEPT_MODELS
        self._memory = MEMORY / count / (50 + own.width + len(own.sides))
        self._least = extremes(own.rows)[0]
        self._known: dict[bytes, Solved] = {}
        self._milp: Milp | None = None
        self._tied: dict[bytes, Milp] = {}
        widest = replace(own, sides=own.sides - block.links.ranges(x_low, x_high)[0] + own.crumbs)
        self.table = _table(widest, min(MOST_CELLS, MEMORY / count)) if own.integer.all() else None
        self._knapsack = Knapsack.of(widest) if self.table is None else None
        if self.table is not None:
            self._loads = self.table @ own.rows.dense().T

    @property
    def quick(self) -> bool:
        return self.table is not None or self._knapsack is not None

    def leeway(self, room: Array, y: Array) -> Array:
        """How far a reply may miss each row, for rounding and for a solver's last digits."""
        own = self.block.own
        sizes = own.magnitudes @ (np.abs(y) * np.where(own.integer, ROUNDING, 1e-10))
        return sizes + 1e-9 * self._least + ROUNDING * np.abs(room)

    def fits(self, room: Array, y: Array) -> bool:
        return bool((self.block.own.rows @ y <= room + self.leeway(room, y)).all())

    def no_worse(self, cost: Array, y: Array, other: Array) -> bool:
        """Whether y costs no more than the other reply."""
        noise = np.abs(y - other) * TIE + ~self.block.own.integer * np.abs(y) * 1e-13
        return bool(cost @ (y - other) <= np.abs(cost) @ noise)

    def best(self, x: Array, clock: Clock) -> Solved:
        return self.within(self.block.room(x), self.block.cost.at(x), clock)

    def within(self, room: Array, cost: Array, clock: Clock) -> Solved:
        key = room.tobytes() + (cost.tobytes() if self.block.cost.priced else b"")
        clock.meter.work += 0.03
        if (found := self._known.get(key)) is None:
            found = self.solve(room, cost, clock)
            if not clock.expired:
                if len(self._known) >= self._memory:
                    self._known.clear()
                self._known[key] = found
        return found

    def solve(self, room: Array, cost: Array, clock: Clock) -> Solved:
        if self.table is not None:
            allowed = self._allowed(room, clock)
            if not len(allowed):
                return Solved("infeasible")
            return Solved("optimal", allowed[np.argmin(allowed @ cost)])
        if self._knapsack:
            y = self._knapsack.solve(room, cost, clock)
            return Solved("infeasible") if y is None else Solved("optimal", y)
        while not clock.expired:
            milp = self._milp or self._model(self.block.own, clock)
            self._milp = milp if self._keeps else None
            milp.set_sides(room)
            found = milp.solve(cost, clock, NODES if self._hard else EASY_NODES)
            if found.state != "open" or self._hard or clock.expired:
                return self._confirmed(found, room)
            self._hard, self._milp = True, None
        return Solved("open")

    def worst(self, x: Array, best: Array, harm: Array, clock: Clock) -> Solved:
        """Among the replies that tie with `best`, one that does the most harm."""
        room, cost = self.block.room(x), self.block.cost.at(x)
        if self.table is not None:
            allowed = self._allowed(room, clock)
            moves = allowed - best
            tied = allowed[moves @ cost <= TIE * (np.abs(moves) @ np.abs(cost))]
            return Solved("optimal", tied[np.argmax(tied @ harm)])
        sides = np.append(room, cost @ best + 1e-13 * (np.abs(cost) @ np.abs(best)))
        if (milp := self._tied.get(cost.tobytes())) is None:
            row = Matrix.of(np.zeros(len(cost)), np.arange(len(cost)), cost, (1, len(cost)))
            milp = self._model(self.block.own.with_rows(row, sides[-1:]), clock)
            self._tied = {cost.tobytes(): milp} if self._keeps else {}
        milp.set_sides(sides)
        return self._confirmed(milp.solve(-harm, clock, NODES), room)

    def _allowed(self, room: Array, clock: Clock) -> Array:
        assert self.table is not None
        clock.meter.work += 0.05 + self._loads.size / 200_000
        reach = room + 1e-9 * self._least + ROUNDING * np.abs(room)
        return self.table[(self._loads <= reach).all(axis=1)]

    def _model(self, program: Program, clock: Clock) -> Milp:
        clock.meter.work += 15 + len(program.rows.values) / 300
        return Milp(program, 1e-9, {} if self._hard else _QUICK, thorough=self._hard)

    def _confirmed(self, found: Solved, room: Array) -> Solved:
        if found.point is None:
            return found
        y = np.clip(found.point, self.block.own.low, self.block.own.high)
        if self.fits(room, y):
            return Solved(found.state, y)
        return Solved("unbounded" if found.state == "unbounded" else "open")


def _table(program: Program, cells: float) -> Array | None:
    """Every whole-number point of a program, if there are few."""
    with np.errstate(invalid="ignore"):
        finite = program.take(np.flatnonzero(np.isfinite(program.sides)))
        low, high = implied_bounds(finite)
    height, width = program.rows.shape
    if not (high - low).max() < MOST_REPLIES or (height + width) * width > cells:
        return None
    rows = finite.rows.dense()
    least = np.minimum(rows * low, rows * high)
    spare = finite.sides - least.sum(axis=1)
    spare += 1e-9 * extremes(finite.rows)[0] + 100 * ROUNDING * np.abs(least).sum(axis=1)
    points, spares = np.zeros((1, 0)), spare[None, :]
    most = min(MOST_REPLIES, cells // (height + width))
    for column in range(width):
        values = np.arange(low[column], high[column] + 1)
        if len(points) * len(values) > 10 * most:
            return None
        used = np.outer(values, rows[:, column]) - least[:, column]
        left = spares[:, None, :] - used
        earlier, value = np.nonzero((left >= 0).all(axis=2))
        if len(earlier) > most:
            return None
        points, spares = np.column_stack([points[earlier], values[value]]), left[earlier, value]
    return points
