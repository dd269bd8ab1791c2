"""Second searches in other units, for what SCIP's tolerances may have decided."""

from __future__ import annotations

import numpy as np

from ....model.scaling import in_own_units, in_units_at, scaling
from ...local.boxes import has_free_variables
from ...local.nested import multistart
from ...local.sizes import is_small
from ...local.workspace import Workspace
from ...stage import Turn
from .diagnosis import why_infeasible
from .poles import poles_of
from .rounds import SOURCE, Rounds, effort_of
from .stages import Discretising

STARTS = 4
SECONDS = 20.0
STALLED = ("solved", "infeasible", "failed", "unbounded")
# No variable's unit moves F by more than this many times 1 + |F|.
FINE = 10.0
SHARE = 0.25
# A point within this many units of the origin loses no digits to its distance.
CENTRAL = 10.0


class Infeasibility(Discretising):
    """No checked point can vouch for `infeasible`, so that verdict must survive a wide local
    search, and a second search in the user's own units."""

    def run(self, turn: Turn) -> bool:
        ledger, scaled = self.ledger, self.work.scaled
        if not ledger.impossible or ledger.impossible.source != SOURCE:
            return False
        if ledger.ended == "interrupted":
            ledger.void("The search was interrupted before SCIP's verdict was confirmed.", SOURCE)
            return False
        doubtful = has_free_variables(self.work) and not self.rounds.master.simple
        multistart(self.work, STARTS if doubtful else 1)
        if ledger.impossible and doubtful:
            with self.work.by_ipopt():
                multistart(self.work, 1)
        if ledger.impossible and ((scaled.unit != 1).any() or scaled.origin.any()):
            clock = ledger.clock.within(SECONDS)
            second = ledger.child(in_own_units(self.problem), clock, patient=False, explains=False)
            rounds = Rounds(Workspace(second))
            rounds.run(effort_of(rounds, turn, SHARE))
            if second.best:
                ledger.offer(second.best.x, second.best.y, second.best.source)
        if ledger.impossible and ledger.explains:
            ledger.prove_infeasible(SOURCE, why_infeasible(ledger))
        return False


class FinerUnits(Discretising):
    """SCIP's accuracy is relative to F's natural unit, and to the distance from the origin. Where
    the rounds have stalled, they are tried again in units that are made for the best point."""

    def run(self, turn: Turn) -> bool:
        ledger, best = self.ledger, self.ledger.exact
        if not (best and self.work.expressible and self.rounds.last.end in STALLED):
            return False
        tried: list[float] = ledger.shared(FinerUnits, list)
        if best.F in tried or poles_of(self.problem) or not is_small(self.problem):
            return False
        tried.append(best.F)
        problem = in_units_at(self.problem, best.x, best.y, FINE * (1 + abs(best.F)))
        same_units = (scaling(problem).unit == self.work.scaled.unit).all()
        central = np.abs(np.concatenate(self.work.scaled.to_twin(best.x, best.y))).max() < CENTRAL
        if same_units and central and ledger.bound is not None:
            return False
        child = ledger.child(problem, patient=False, explains=False)
        child.exact = best
        rounds = Rounds(Workspace(child))
        try:
            rounds.run(effort_of(rounds, turn, SHARE))
        finally:
            if child.best and child.best is not best:
                ledger.offer(child.best.x, child.best.y, child.best.source)
        if child.bound is not None:
            ledger.prove(min(child.bound, ledger.F), SOURCE)
        return False
