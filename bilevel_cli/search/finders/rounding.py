"""Points for a linear follower with integers: round an x, ask the follower, and move x on."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import takewhile
from typing import TYPE_CHECKING

import numpy as np

from ...model.problem import Problem
from ...numerics.clock import Allowance
from ...numerics.triplets import Array
from ..ledger import Ledger
from ..provers.integer.form import has_integer_follower
from ..stage import Stage, Turn

if TYPE_CHECKING:
    from ..provers.integer.points import Points

SOURCE = "rounding"
# The share of a turn that it takes. Most models are proved before a second one.
FIRST_SHARE, SHARE = 0.01, 0.15
# The weights of the follower's cost beside F, each in its own units.
BLENDS = (0.0, 1.0, 100.0, 0.3, 3.0)
NODES = 200
# The work for relaxations before whole points are asked for, and between two checks.
QUICK_WORK = 200


class Rounding(Stage):
    """Starts from optima of both levels' constraints under blends of the two objectives, then
    tries steps and swaps in the variables that the follower sees."""

    def __init__(self, ledger: Ledger) -> None:
        super().__init__(ledger)
        self._tries: Iterator[None] | None = None

    @classmethod
    def applies(cls, problem: Problem) -> bool:
        return has_integer_follower(problem)

    def run(self, turn: Turn) -> bool:
        from ..provers.integer.points import Points

        points = Points.of(self.ledger)
        self._tries = self._tries or self._search(points)
        share = Allowance(turn.clock, turn.left * (SHARE if turn.index else FIRST_SHARE))
        if not turn.budget.effort:  # No prover follows.
            share = turn
        offered = turn.clock.meter.work
        try:
            for _ in self._tries:
                turn.clock.meter.work += 0.3
                if turn.clock.meter.work > offered + QUICK_WORK:
                    points.publish()
                    offered = turn.clock.meter.work
                if share.spent or self.ledger.done:
                    return True
        finally:
            points.publish()
        return False

    def _search(self, points: Points) -> Iterator[None]:
        """Yields after each x that it tries."""
        from ..provers.integer.milp import Milp, solve_relaxed
        from ..provers.integer.moves import descend, shaken

        form, program, clock = points.form, points.program, points.clock
        own = np.zeros(program.width)
        for block in form.blocks:
            own[block.cost.row[0]] = block.cost.row[1]
        own *= (np.linalg.norm(form.cost) or 1.0) / (np.linalg.norm(own) or 1.0)
        quick = Allowance(clock, QUICK_WORK)
        for blend in takewhile(lambda _: not quick.spent, BLENDS[:3]):
            found = solve_relaxed(program, form.cost + blend * own, clock)
            if found.end == "infeasible":
                return
            if found.solved:
                points.attempt(points.tidied(found.point[: form.split]), SOURCE)
            yield
        random = np.random.default_rng(self.ledger.request.seed)
        milp = Milp(program, 1e-7, {}, thorough=True)
        for blend in BLENDS:
            if (point := milp.solve(form.cost + blend * own, clock, NODES).point) is not None:
                self._settle(points, points.tidied(point[: form.split]))
            yield
            if points.best is not None:
                yield from descend(points, points.best[: form.split], points.F, random)
        while len(form.linking):
            if points.best is None:
                noise = random.normal(size=program.width) * np.abs(own + form.cost).max()
                point = milp.solve(noise + own, clock, NODES).point
                if point is not None:
                    self._settle(points, points.tidied(point[: form.split]))
                yield
            else:
                self._settle(points, points.best[: form.split])
                yield from shaken(points, points.best[: form.split], random)

    @staticmethod
    def _settle(points: Points, x: Array) -> None:
        points.attempt(x, SOURCE)
        if not points.pessimistic:
            points.complete(x, points.answers(x), SOURCE)
