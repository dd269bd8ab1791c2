"""A compass search over x from the best point. It needs no derivative, and crosses jumps."""

from __future__ import annotations

import math

import numpy as np

from ...model.problem import Problem
from ...model.structure import structure
from ..ledger import Entry
from ..local.nested import NESTED, nested, offer_reply
from ..local.sizes import is_large, share_of_starts
from ..local.stage import GeneralStage
from ..stage import Turn

EVALUATIONS_A_START = 8


class Compass(GeneralStage):
    _ended_at: Entry | None = None

    @classmethod
    def applies(cls, problem: Problem) -> bool:
        return problem.is_plain and problem.upper.size > 0 and not is_large(problem)

    def run(self, turn: Turn) -> bool:
        if self.work.smooth and not structure(self.problem).follower_jumps:
            return False
        best = self.ledger.best
        if best and best is not self._ended_at and not self.is_superseded(turn):
            starts = share_of_starts(self.problem) * turn.budget.starts
            self._descend(best, math.ceil(EVALUATIONS_A_START * starts))
            self._ended_at = self.ledger.best
        return turn.patient and turn.budget.starts > 0

    def _descend(self, best: Entry, evaluations: int) -> None:
        work, upper = self.work, self.work.twin.upper
        x, y = work.scaled.to_twin(best.x, best.y)
        merit = (0.0, best.F / work.scaled.upper_unit)
        moves = np.vstack([np.eye(upper.size), -np.eye(upper.size)])
        step, failures = 0.25, 0
        for _ in range(evaluations):
            if work.clock.expired or step < 1e-8:
                break
            move = moves[0] * np.where(upper.integer, math.ceil(step), step)
            trial = np.clip(x + move, upper.min, upper.max)
            tried, reply = nested(work, trial, y) if (trial != x).any() else (merit, y)
            if tried < merit:
                x, y, merit, failures = trial, reply, tried, 0
                continue
            moves, failures = np.roll(moves, 1, axis=0), failures + 1
            if failures == len(moves):
                step, failures = step / 4, 0
        offer_reply(work, x, y)
        self.ledger.report(NESTED)
