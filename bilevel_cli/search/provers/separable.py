"""Solve each part of a problem that falls into parts which share no variable, and add the bounds.

A point is feasible exactly when each part's is, since the follower's objective is a sum too.
"""

from __future__ import annotations

import math

from ...model.parts import problem_parts
from ...model.problem import Problem
from ..ledger import Ledger
from ..stage import Stage, Turn

SOURCE = "solving the separate parts"
# A model with fewer variables is solved sooner whole.
VARIABLES_FROM = 5
# In the first turn, a part may take this many times its even share of the time that is left.
SHARES = 3


class Parts(Stage):
    def __init__(self, ledger: Ledger) -> None:
        super().__init__(ledger)
        self.parts = problem_parts(self.problem)
        # The latest search of each distinct part, and the gap that it was asked for.
        self.searches: dict[Problem, Ledger] = {}

    @classmethod
    def applies(cls, problem: Problem) -> bool:
        large = problem.upper.size + problem.lower.size >= VARIABLES_FROM
        return large and problem.is_plain and bool(problem_parts(problem))

    def run(self, turn: Turn) -> bool:
        """First each part gets the usual effort. Those whose gaps then keep the sum open are
        searched again: to a finer gap, and for as long as the user allows."""
        ledger = self.ledger
        ledger.recognise(f"the model falls into {len(self.parts)} parts that share no variable")
        waiting = list(dict.fromkeys(part.problem for part in self.parts))
        if turn.index:
            waiting = [each for each in waiting if self._is_open(each, turn.patient)]
        waiting.sort(key=lambda each: each.upper.size + each.lower.size)
        for index, problem in enumerate(waiting):
            child = self._search(problem, turn, len(waiting) - index)
            if child.impossible:
                ledger.prove_infeasible(SOURCE, child.impossible.reason)
                return False
            if child.best is None or child.details.get("unbounded"):
                return False
        self._conclude()
        if not turn.index:
            return True
        for child in self.searches.values():
            # A search of the whole would do no better than one of a part that stayed open.
            if ledger.best and not ledger.closed and self._fell_short(child):
                ledger.notes |= child.notes
                ledger.cut_short |= child.cut_short
                ledger.ended = ledger.ended or child.ended or "stalled"
        return False

    @staticmethod
    def _fell_short(child: Ledger) -> bool:
        """Whether a part's gap is open even by the usual measure."""
        return child.bound is None or child.F - child.bound > child.precision

    def _allowed(self) -> float:
        """Each part's share of the gap that the whole may have."""
        return self.ledger.gap / len(self.parts)

    def _is_open(self, problem: Problem, patient: bool) -> bool:
        child = self.searches[problem]
        if not child.closed:
            return patient
        return child.bound is not None and child.F - child.bound > self._allowed()

    def _search(self, problem: Problem, turn: Turn, left: int) -> Ledger:
        ledger, before = self.ledger, self.searches.get(problem)
        gap = ledger.request.gap / len(self.parts)
        if before:
            gap = min(gap, self._allowed() / (1 + abs(before.F)))
        clock = turn.clock
        if clock.deadline < math.inf:
            clock = clock.within(clock.remaining / (left if before else max(1, left / SHARES)))
        child = ledger.child(problem, clock, gap, patient=turn.patient and before is not None)
        part = next(each for each in self.parts if each.problem is problem)
        if before and before.best:
            child.request.x, child.request.y = before.best.x, before.best.y
            child.offer(before.best.x, before.best.y, before.best.source)
        else:
            child.request.x = ledger.request.x[part.x]
            child.request.y = ledger.request.y[part.y] if len(part.y) else problem.lower.start
        turn.delegate(child)
        if before and before.bound is not None and before.prover:
            child.prove(before.bound, before.prover)
        self.searches[problem] = child
        return child

    def _conclude(self) -> None:
        ledger = self.ledger
        x, y, bound = self.problem.upper.start.copy(), self.problem.lower.start.copy(), 0.0
        for part in self.parts:
            child = self.searches[part.problem]
            assert child.best
            x[part.x], y[part.y] = child.best.x, child.best.y[: len(part.y)]
            bound += -math.inf if child.bound is None else child.bound
        ledger.offer(x, y, SOURCE)
        ledger.prove(bound, "the sum over the separate parts")
