"""No checked point can vouch for `infeasible`, so that verdict must survive a wide local search,
and a second search in the user's own units."""

from __future__ import annotations

from ....model.scaling import in_own_units
from ...local.nested import multistart
from ...local.stage import GeneralStage
from ...stage import Turn
from .diagnosis import why_infeasible
from .rounds import SOURCE

STARTS = 8
SECONDS = 20.0


class Infeasibility(GeneralStage):
    def run(self, turn: Turn) -> bool:
        ledger, scaled = self.ledger, self.work.scaled
        if not ledger.impossible or ledger.impossible.source != SOURCE:
            return False
        if ledger.shared("second opinion", lambda: False):
            return False
        if ledger.ended == "interrupted":
            ledger.void("The search was interrupted before SCIP's verdict was confirmed.", SOURCE)
            return False
        multistart(self.work, STARTS)
        if ledger.impossible and ((scaled.unit != 1).any() or scaled.origin.any()):
            clock = ledger.clock.within(SECONDS)
            second = ledger.child(in_own_units(self.problem), clock, patient=False, explains=False)
            second.shared("second opinion", lambda: True)
            turn.delegate(second)
            if second.best:
                ledger.offer(second.best.x, second.best.y, second.best.source)
        if ledger.impossible and ledger.explains:
            ledger.prove_infeasible(SOURCE, why_infeasible(ledger))
        return False
