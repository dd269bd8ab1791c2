"""Pessimistic ties with any followers: the optimistic bound, worst replies, and cuts.

Where the reply is unique, or ties do not matter, the optimistic answer passes the check and meets
its own bound. Otherwise a tied reply z at one x is tied wherever the leader's variables that the
followers see are the same. If those are integers, that is a cut: they differ, or the leader's
objective is at least F(x, z) and z meets its constraints. If not, only points are sought.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ....follower.pessimism import limits
from ....model import algebra, graph
from ....model.graph import Array
from ....model.problem import Problem
from ....model.rewriting import joined, substituted
from ....numerics.clock import Allowance
from ...ledger import Entry, Ledger
from ...stage import Stage, Turn
from .direct import direct_search, seen_by_followers
from .probing import WORST, Probe, probe
from .relaxation import NO_SOLUTION, NOT_ATTAINED, Relaxation

OPTIMISTIC, WITH_CUTS = "the optimistic problem", "the optimistic problem with cuts"
# A constraint that a tie misses by this many tolerances cannot be met.
CLEARLY = 100
ROUNDING = 1e-9


class Pessimistic(Stage):
    def __init__(self, ledger: Ledger) -> None:
        super().__init__(ledger)
        upper = self.problem.upper
        self.relaxation, self.search = Relaxation(self.problem), direct_search(ledger)
        self.linking = np.flatnonzero(seen_by_followers(self.problem) & (upper.min < upper.max))
        self.can_cut = bool(upper.integer[self.linking].all())
        self.known: set[bytes] = set()
        # The optimistic optimum, as the pessimistic leader fares there.
        self.tie: Probe | None = None
        self.relaxing = self.can_cut or ledger.bound is None

    @classmethod
    def applies(cls, problem: Problem) -> bool:
        return problem.pessimistic

    def run(self, turn: Turn) -> bool:
        ledger, problem, work = self.ledger, self.problem, turn.left
        decided = (problem.upper.min == problem.upper.max).all()
        if decided and not problem.coupled and self._settle():
            return False
        while self.relaxing and not (ledger.done or turn.spent):
            cuts, source = self.relaxation.cuts, WITH_CUTS if self.relaxation.cuts else OPTIMISTIC
            finished = self.relaxation.solve(ledger, turn, source, self._visit)
            self.relaxing = finished and self.relaxation.cuts > cuts
        if ledger.done or problem.coupled or not len(self.search.free):
            return self.relaxing
        effort = Allowance(turn.clock, work)
        if tie := self.tie:
            self.tie = None
            self.search.step_off(tie, effort)
            hope = problem.values(tie.x, tie.hoped).F if tie.hoped is not None else ledger.F
            if ledger.closed and hope + ROUNDING * (1 + abs(hope)) < ledger.F < tie.F:
                ledger.note("attained", NOT_ATTAINED, always=True)
        return self.search.run(effort) or self.relaxing

    def _settle(self) -> bool:
        """With nothing left to decide, the worst reply is the answer."""
        ledger = self.ledger
        found = probe(ledger, self.problem.upper.min, ledger.request.y)
        if found.proved and found.missed > CLEARLY * ledger.request.feasibility_tol:
            ledger.prove_infeasible(WORST, NO_SOLUTION)
        elif found.proved and not found.missed:
            ledger.prove(found.F, WORST)
        return ledger.done

    def _visit(self, entry: Entry) -> None:
        ledger, problem = self.ledger, self.problem
        x, y = entry.x[: problem.upper.size], entry.y[: problem.lower.size]
        self.tie = replace(probe(ledger, x, y), hoped=y)
        harmful = self.tie.missed or self.tie.F > entry.F + ledger.precision / 10
        if self.can_cut and harmful and self.tie.proved:
            for reply in self.tie.replies:
                self._cut(x, reply)

    def _cut(self, x: Array, reply: Array) -> None:
        problem, relaxation = self.problem, self.relaxation
        if (key := x[self.linking].tobytes() + reply.round(9).tobytes()) in self.known:
            return
        self.known.add(key)
        F, rows = substituted(
            [problem.upper.objective, limits(problem)[0]], y=graph.constant(reply)
        )
        holds = joined([algebra.subtract(F, relaxation.epigraph()), rows])
        relaxation.either([holds, *relaxation.differing(x, self.linking)])
