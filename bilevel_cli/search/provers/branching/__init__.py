"""Branch on a leader's integers over a convex follower.

A box of choices is bounded by the high-point relaxation, in which the leader also picks y among
the feasible replies: in traffic, the system optimum. A single choice is bounded by tilting f.
"""

from __future__ import annotations

import heapq
import itertools
import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from ....model.choices import MISSED, budgets, choices, discrete
from ....model.graph import Array
from ....model.problem import Problem
from ....model.structure import structure
from ...finders.over_x import suits_oracle
from ...ledger import Ledger
from ...stage import Stage, Turn

if TYPE_CHECKING:
    from ....numerics.interior import Solution

SOURCE = "branching on the leader's integers"
# Where boxes have no bound, every choice is tried, so there may be only so many.
UNBOUNDED_CHOICES = 5000
# So many open boxes keep their parent's solution to start from.
WARM_BOXES = 1000


@dataclass(order=True)
class _Box:
    bound: float
    age: int
    low: Array = field(compare=False)
    high: Array = field(compare=False)
    start: Solution | None = field(compare=False, default=None)


class Branching(Stage):
    def __init__(self, ledger: Ledger) -> None:
        from ...finders.over_x.landscape import landscape
        from .bounds import ChoiceBounds, HighPoint

        super().__init__(ledger)
        land = landscape(ledger)
        self.source = land.named(SOURCE)
        self.relaxation, self.leaves = HighPoint(self.problem), ChoiceBounds(land, self.source)
        rows, self._least = budgets(self.problem, np.arange(self.problem.upper.size))
        self.budgets = rows.dense()
        self._ages = itertools.count(0, -1)
        self.open: list[_Box] = []
        # The least bound of the boxes that are done with.
        self.floor = math.inf
        self._add(-math.inf, land.box.low, land.box.high)

    @classmethod
    def applies(cls, problem: Problem) -> bool:
        if not (problem.is_plain and discrete(problem).all() and suits_oracle(problem)):
            return False
        return bool(np.isfinite(structure(problem).leader_box).all())

    def run(self, turn: Turn) -> bool:
        ledger = self.ledger
        if not self.relaxation.convex and choices(self.problem, UNBOUNDED_CHOICES) is None:
            return False
        while self.open and not (turn.spent or ledger.done):
            box = self.open[0]
            if (box.low == box.high).all():
                bound = max(box.bound, self.leaves.bound(box.low, self._cutoff))
                if bound == -math.inf:  # Nothing can be proved without this choice.
                    return False
                if ledger.clock.expired:
                    break
                heapq.heappop(self.open)
                self.floor = min(self.floor, bound)
            else:
                self._branch(box)
            ledger.prove(
                min(self.floor, ledger.F, *(each.bound for each in self.open[:1])), self.source
            )
        if not self.open and self.floor == math.inf:
            reason = "No choice has an optimal reply that meets the leader's constraints."
            ledger.prove_infeasible(self.source, reason)
        return bool(self.open)

    def _cutoff(self) -> float:
        """A bound this high is enough, whatever is found later."""
        return self.ledger.F - self.ledger.gap / 2

    def _branch(self, box: _Box) -> None:
        low, high = box.low, box.high
        bound, found = self.relaxation.bound(low, high, box.start, self.ledger.clock)
        heapq.heappop(self.open)
        if (bound := max(bound, box.bound)) >= self._cutoff():
            self.floor = min(self.floor, bound)
            return
        x = np.clip(found.y[: len(low)], low, high) if found else (low + high) / 2
        at = int(np.where(low < high, np.abs(x - np.round(x)), -1).argmax())
        below, above = high.copy(), low.copy()
        below[at] = min(math.floor(x[at]), high[at] - 1)
        above[at] = below[at] + 1
        start = found if len(self.open) < WARM_BOXES else None
        self._add(bound, low, below, start)
        self._add(bound, above, high, start)

    def _add(self, bound: float, low: Array, high: Array, start: Solution | None = None) -> None:
        """Open a box, without the values that the leader's linear rows rule out."""
        slopes = self.budgets
        least = np.where(slopes > 0, low, high) * slopes
        sizes = np.abs(self._least) + np.abs(least).sum(axis=1)
        room = MISSED + 1e-14 * sizes - self._least - least.sum(axis=1)
        if (room < 0).any() or (low > high).any():
            return
        with np.errstate(divide="ignore", invalid="ignore"):
            steps = np.floor(room[:, None] / np.abs(slopes))
        up, down = (
            np.where(side, steps, np.inf).min(axis=0, initial=np.inf)
            for side in (slopes > 0, slopes < 0)
        )
        tighter = np.maximum(low, high - down), np.minimum(high, low + up)
        if (tighter[0] > low).any() or (tighter[1] < high).any():
            self._add(bound, *tighter, start)
        else:
            heapq.heappush(self.open, _Box(bound, next(self._ages), low, high, start))
