"""Solve the follower at many x, and descend from the best.

Those points lie on the follower's global replies, where a local solve from anywhere else may find
only a stationary one.
"""

from __future__ import annotations

import math

from ...model.problem import Problem
from ...model.structure import structure
from ...numerics.clock import Allowance
from ..local.nested import NESTED, draw, nested, offer_reply
from ..local.sizes import is_large, share_of_starts
from ..local.stage import GeneralStage
from ..stage import Turn

# Samples cover a leader with this few variables well.
SAMPLED_VARIABLES = 2
WORK_A_SAMPLE = 30
FOLLOWED = 3


class Sampling(GeneralStage):
    @classmethod
    def applies(cls, problem: Problem) -> bool:
        return problem.is_plain and not is_large(problem)

    def run(self, turn: Turn) -> bool:
        if self.is_superseded(turn):
            return turn.patient
        few = 0 < self.problem.upper.size <= SAMPLED_VARIABLES
        easy = self.work.smooth and structure(self.problem).follower_convex
        if few or not easy or self.ledger.best is None:
            share = share_of_starts(self.problem)
            self._sample(math.ceil(2 * share * turn.budget.starts * (1 + turn.index)))
            return turn.patient and turn.budget.starts > 0
        return False

    def _sample(self, samples: int) -> None:
        work, found = self.work, []
        allowance = Allowance(work.clock, WORK_A_SAMPLE * samples)
        for index in range(samples):
            if allowance.spent:
                break
            x, y = draw(work, index)
            found.append((*nested(work, x, y), x))
        for merit, y, x in sorted(found, key=lambda each: each[0])[:FOLLOWED]:
            if merit[0] < math.inf and not work.clock.expired:
                work.descend(x, y, 1e-4, NESTED)
                offer_reply(work, x, y)
