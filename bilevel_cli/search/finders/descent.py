"""Quasi-Newton descents over x alone, with the follower solved at each step.

With thousands of nearly degenerate pairs, the single-level problem has a false stationary point
at each, and one local solve of it costs as much as hundreds of the follower's.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from ...model.choices import discrete
from ...model.problem import Problem
from ...model.structure import structure
from ..ledger import Ledger
from ..stage import Stage, Turn
from .over_x import suits_oracle

if TYPE_CHECKING:
    from .over_x.landscape import Site

SOURCE = "descent along the follower's replies"
# The points of a batch of samples: a few, some more for each variable, and no more than this.
SAMPLES, SAMPLES_A_VARIABLE, MOST_SAMPLES = 6, 4, 16
# So many descents in a row that end where the best one did show that there is little else.
AGREEING = 3
# A quadratic follower of this size is searched here before any branch and bound on its pairs.
EARLY_FROM = 100


def _comes_early(problem: Problem) -> bool:
    large = problem.lower.size >= EARLY_FROM and not problem.has_integers
    return large and not structure(problem).follower_linear


class Descent(Stage):
    def __init__(self, ledger: Ledger) -> None:
        from .over_x.landscape import landscape

        super().__init__(ledger)
        self.land = landscape(ledger)
        self.starts: list[Site] = []
        self.last: Site | None = None
        self.descents = self.fruitless = self.agreeing = 0

    @classmethod
    def applies(cls, problem: Problem) -> bool:
        return not (discrete(problem).all() or _comes_early(problem)) and suits_oracle(problem)

    def run(self, turn: Turn) -> bool:
        """A turn finishes the descent that it has begun."""
        ledger = self.ledger
        if not turn.index:
            self._from_given()
        for _ in range(2**turn.index):
            if ledger.done or (turn.spent and ledger.best):
                break
            if len(self.starts) < SAMPLES:
                self._sample()
            self._descend(self.starts.pop(0) if self.starts else None)
        if turn.patient and ledger.best:
            return self.agreeing < AGREEING
        return self.agreeing < AGREEING and self.fruitless < turn.budget.starts

    def _from_given(self) -> None:
        """From the best point known, or else the user's start.

        A budget tends to bind, and a box to close, and both are hard to reach from inside. So the
        first descent keeps to the boundary of the leader's own inequalities.
        """
        land = self.land
        x = land.feasible((self.ledger.best or self.ledger.request).x)
        if site := land.reached(x):
            land.offer(site, SOURCE, ties=False)
        if land.own_rows.inequalities:
            edge = land.feasible(x, tight=True)
            if land.is_tight(edge):
                self._descend(land.visit(edge, site), tight=True)
        self._descend(site)

    def _descend(self, start: Site | None, tight: bool = False) -> None:
        from .over_x.stages import Stages

        ledger, before = self.ledger, self.ledger.F
        if start is None:
            self.fruitless += AGREEING
            return
        # Heavy smoothing would lead every start to the same place.
        self.last = Stages(self.land, start, SOURCE).run(self.descents % 2, tight)
        self.descents += not tight
        gained = ledger.F < before - ledger.precision
        same = abs(self.last.values[0] - ledger.F) <= ledger.precision
        self.fruitless = 0 if gained else self.fruitless + 1
        self.agreeing = self.agreeing + 1 if same and not gained else 0

    def _sample(self) -> None:
        land = self.land
        count = min(SAMPLES + SAMPLES_A_VARIABLE * self.problem.upper.size, MOST_SAMPLES)
        points = land.axes.spread(land.random, count)
        for x in points[points[:, 0].argsort()]:
            if site := land.reached(land.feasible(x), self.last):
                self.starts.append(site)
                self.last = site
        self.starts.sort(key=land.rank)
        del self.starts[MOST_SAMPLES:]
        if self.starts:
            land.offer(self.starts[0], SOURCE, ties=False)


class EarlyDescent(Descent):
    @classmethod
    def applies(cls, problem: Problem) -> bool:
        return _comes_early(problem) and not discrete(problem).all() and suits_oracle(problem)
