"""When adaptive discretisation runs, and for how long."""

from __future__ import annotations

import numpy as np

from ....model import graph
from ....model.problem import Problem
from ....model.symbolic import scalar_operations
from ...local.boxes import box_of, described, has_free_variables
from ...local.nested import multistart, nudge
from ...local.sizes import is_small
from ...local.stage import GeneralStage
from ...request import relative_gap
from ...stage import Turn
from .rounds import Rounds, effort_of

# A model with more scalar operations than this is not handed to SCIP.
SCIP_OPERATIONS = 200_000
FIRST_LOOK, SECOND_LOOK = 0.25, 1.5
NEAR, NEAR_TURNS = 0.2, 2
# The share of its work that a proof may add, to finish its tree.
RESERVE = 0.5
# Of the artificial box, in natural units.
RADIUS = 1e3


def _obstacle(problem: Problem) -> str | None:
    """Why SCIP's bound cannot be had or trusted, if that is so."""
    if scalar_operations(problem.nodes) > SCIP_OPERATIONS:
        return "The model is too large for a global bound."
    choices = [node for node in problem.nodes if node.op == "if_else"]
    branches = graph.ordered(branch for node in choices for branch in node.args[1:])
    if any((k := graph.domain_argument(n)) is not None and n.args[k].depends for n in branches):
        # SCIP would hold every point to the domain of a branch that is not taken.
        return "An if_else has a branch that is not defined everywhere: no bound."
    return None


class Discretising(GeneralStage):
    """The stages of one search share their rounds, and so their cuts."""

    @property
    def rounds(self) -> Rounds:
        return self.ledger.shared(Rounds, lambda: Rounds(self.work))

    def can_begin(self) -> bool:
        if obstacle := _obstacle(self.problem):
            self.ledger.note("bound", obstacle)
        return obstacle is None and self.work.expressible is not False

    @property
    def is_hopeful(self) -> bool:
        return not has_free_variables(self.work) or self.ledger.bound is not None


class FirstLook(Discretising):
    """Most small problems end here."""

    @classmethod
    def applies(cls, problem: Problem) -> bool:
        return problem.is_plain and (problem.has_integers or is_small(problem))

    def run(self, turn: Turn) -> bool:
        if self.can_begin():
            self.rounds.run(effort_of(self.rounds, turn, FIRST_LOOK))
            if self._is_near():
                self.rounds.run(effort_of(self.rounds, turn, SECOND_LOOK))
            if (
                self.ledger.closed
                and not self.rounds.master.simple
                and has_free_variables(self.work)
            ):
                multistart(self.work, 2)  # SCIP's bound is least safe here, so doubt it.
        return False

    def _is_near(self) -> bool:
        """Whether the look ran out of work with so small a gap that a proof is likely to cost
        less than a search for better points."""
        ledger = self.ledger
        if ledger.bound is None or not ledger.best or self.rounds.last.end != "work":
            return False
        return relative_gap(ledger.F, ledger.bound) < NEAR


class Proof(Discretising):
    """A large model closes at the first look or hardly at all, so it waits for time to spend."""

    def run(self, turn: Turn) -> bool:
        if turn.index == 0 and (self.work.inherited or not FirstLook.applies(self.problem)):
            if self.ledger.bound is not None:
                self.ledger.cut_short = not turn.patient
            elif self.work.expressible is None and not turn.patient:
                sentence = "No global bound was tried; give --time-limit SECONDS to try one."
                self.ledger.note("bound", _obstacle(self.problem) or sentence)
            return turn.patient
        if not turn.patient and self._would_repeat():
            self.work.ran_off = self.ledger.cut_short = True
            return False
        return self.attempt(turn)

    def _would_repeat(self) -> bool:
        """Whether the first look ran out of work with no bound, and no better point has come
        since. An attempt without hope is shorter than that look."""
        if self.is_hopeful or not self.work.expressible:
            return False
        rounds, ledger = self.rounds, self.ledger
        same = ledger.best is not None and rounds.cutoff - ledger.F <= ledger.precision
        return same and rounds.last.end == "work"

    def attempt(self, turn: Turn) -> bool:
        if not self.can_begin():
            return False
        effort = effort_of(self.rounds, turn, 0.8 if self.is_hopeful else 0.2)
        effort.reserve = RESERVE * effort.left
        self.rounds.run(effort)
        if self.work.expressible is False:
            return False
        self.work.ran_off |= self.ledger.bound is None
        if effort.spent and not turn.patient:
            self.ledger.cut_short = True
        return turn.patient and effort.spent and effort.rounds > 0


class NearProof(Proof):
    """A few more turns after a first look, ahead of other routes, while little is missing."""

    def run(self, turn: Turn) -> bool:
        ledger = self.ledger
        if ledger.bound is None or not ledger.best or relative_gap(ledger.F, ledger.bound) > NEAR:
            return False
        self.attempt(turn)
        return turn.index + 1 < NEAR_TURNS


class LongProof(Proof):
    """At any size, and from the first turn."""

    def run(self, turn: Turn) -> bool:
        return self.attempt(turn)


class Detours(Discretising):
    """Points from restricted problems, where the bound has stalled or the variables are free."""

    def run(self, turn: Turn) -> bool:
        if not self.work.expressible:
            return False
        rounds, ledger = self.rounds, self.ledger
        if rounds.last.end == "solved":
            stalled_at = rounds.last.points[:1]
            rounds.run_restricted(effort_of(rounds, turn, 0.15))
            for point in stalled_at:
                nudge(self.work, *rounds.system.split(point))
            return False
        if not self.is_hopeful and turn.index == 0:
            before = ledger.F, len(self.work.cuts)
            self._within_box(turn)
            if before != (ledger.F, len(self.work.cuts)):
                rounds.run(effort_of(rounds, turn, 0.25))
        return turn.patient and rounds.last.end in ("work", "time")

    def _within_box(self, turn: Turn) -> None:
        """Discretise within a wide box, and say so if that settles the matter there."""
        ledger, box = self.ledger, box_of(self.work, RADIUS)
        bound = self.rounds.run(effort_of(self.rounds, turn, 0.25), box)
        where = f"the artificial box {described(self.work, box)}"
        if bound == np.inf and ledger.best is None:
            ledger.note("box", f"No solution lies in {where}.")
        elif abs(ledger.F - bound) <= ledger.gap:
            advice = "give the variables bounds for a proof"
            ledger.note("box", f"Nothing is better within {where}; {advice}.")
