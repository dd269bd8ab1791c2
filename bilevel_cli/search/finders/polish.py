"""A best point that began as the reply to a refuted one is feasible, but no more: refine it."""

from __future__ import annotations

from ..local.conditions import DENSE_UP_TO, conditions
from ..local.stage import GeneralStage
from ..stage import Turn


class Polish(GeneralStage):
    def run(self, turn: Turn) -> bool:
        work, best = self.work, self.ledger.best
        if best and work.cuts and work.size <= DENSE_UP_TO and not work.clock.expired:
            system = conditions(work.twin)
            point = system.start(*work.scaled.to_twin(best.x, best.y))
            work.refine(system, point, best.source, None, with_cuts=True)
        return False
