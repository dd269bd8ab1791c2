"""Local solves from random starts."""

from __future__ import annotations

import math

import numpy as np

from ..local.conditions import conditions
from ..local.nested import LOCAL, multistart
from ..local.relaxation import relaxation
from ..local.sizes import is_large, share_of_starts
from ..local.stage import GeneralStage
from ..stage import Turn

# A large model gets up to this many starts, and only until one gives a point.
LARGE_STARTS = 3
LEAST_SHARE = 0.125
# Further starts on a small model, when there is no point yet or time to spend.
SHARE_OF_IPOPT = 0.5
# A small model gets its starts twice if another is this likely to end at a new local minimum.
CHANCE_OF_NEW, SAME_VALUE = 0.25, 1e-3


def _is_varied(values: list[float]) -> bool:
    """The share of the ends that were met only once estimates the chance that the next is new."""
    ends = np.array(values)
    met = (np.abs(ends - ends[:, None]) <= SAME_VALUE * (1 + np.abs(ends))).sum(axis=0)
    return bool((met == 1).sum() > CHANCE_OF_NEW * len(ends))


class Multistart(GeneralStage):
    def run(self, turn: Turn) -> bool:
        starts = turn.budget.starts
        if self.is_superseded(turn):
            pass
        elif is_large(self.problem) and turn.index == 0:
            for _ in range(min(starts, LARGE_STARTS)):
                if self.ledger.best is None:
                    multistart(self.work, 1)
        else:
            share = max(share_of_starts(self.problem), LEAST_SHARE)
            count = math.ceil(share * starts * (1 + turn.index))
            tiny = starts > 0 and relaxation(conditions(self.work.twin)).is_tiny
            if tiny and not turn.index:
                self._from_start_by_ipopt()
            before = len(self.work.reached)
            multistart(self.work, count)
            if tiny and not turn.patient and _is_varied(self.work.reached[before:]):
                multistart(self.work, count)
            if tiny and (turn.index or self.ledger.best is None):
                with self.work.by_ipopt():
                    multistart(self.work, math.ceil(SHARE_OF_IPOPT * count))
        return turn.patient and starts > 0

    def _from_start_by_ipopt(self) -> None:
        """Its barrier leads to optima that have no multipliers, which SQP seldom reaches."""
        work, request = self.work, self.ledger.request
        with work.by_ipopt():
            work.descend(*work.scaled.to_twin(request.x, request.y), None, LOCAL)


class FewStarts(GeneralStage):
    """Only enough to give a prover a first point."""

    def run(self, turn: Turn) -> bool:
        multistart(self.work, turn.budget.starts)
        return False
