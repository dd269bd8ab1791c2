"""Solve the problem that each choice of the leader's integers leaves, and keep the least bound.

This is valid for any model. A held variable counts as an integer with one choice.
"""

from __future__ import annotations

import numpy as np

from ...model.choices import choices, discrete, substituted
from ...model.graph import Array
from ...model.problem import Problem
from ..ledger import Entry, Ledger
from ..stage import Stage, Turn

SOURCE = "enumeration of the leader's choices"
# So many choices are tried before the general search: the second where they leave the leader
# nothing to decide. Up to MANY are tried beside it.
FEW, FEW_OUTRIGHT = 16, 256
MANY = 5000
# The work of setting up one choice's problem.
WORK_A_CHOICE = 20


def _choices(problem: Problem) -> Array | None:
    if not discrete(problem).any():
        return None
    return problem.derived("choices", lambda: choices(problem, MANY))


def _are_few(problem: Problem, found: Array) -> bool:
    return len(found) <= (FEW_OUTRIGHT if discrete(problem).all() else FEW)


class Enumeration(Stage):
    def __init__(self, ledger: Ledger) -> None:
        super().__init__(ledger)
        self.held, self.choices = discrete(self.problem), _choices(self.problem)
        self.tried = 0
        # Of each choice that has not been shown infeasible: its bound, and what proved that.
        self.bounds: list[tuple[float, str]] = []
        self.complete = True
        self.reason = ""

    @classmethod
    def applies(cls, problem: Problem) -> bool:
        found = _choices(problem)
        return found is not None and _are_few(problem, found)

    def run(self, turn: Turn) -> bool:
        assert self.choices is not None
        if len(self.choices) > 1:
            self.ledger.recognise(f"the leader's integers have {len(self.choices):,} choices")
        for values in self.choices[self.tried :]:
            if turn.spent or self.ledger.done:
                return True
            self._solve(values, turn, alone=len(self.choices) == 1)
            self.tried += 1
        if self.complete:
            self._conclude()
        return False

    def _solve(self, values: Array, turn: Turn, alone: bool) -> None:
        ledger = self.ledger

        def offer(entry: Entry) -> None:
            x = np.empty(len(self.held))
            x[self.held], x[~self.held] = values, entry.x
            ledger.offer(x, entry.y, entry.source if alone else SOURCE)

        part = substituted(self.problem, self.held, values)
        child = ledger.child(part, patient=ledger.patient and alone, on_point=offer, explains=alone)
        child.request.x, child.request.y = ledger.request.x[~self.held], ledger.request.y
        turn.clock.meter.work += WORK_A_CHOICE
        turn.delegate(child)
        if child.details.get("unbounded"):
            ledger.unbounded(child.notes["bound"])
        if child.impossible:
            self.reason = child.impossible.reason
        elif child.bound is None or child.prover is None:
            self.complete = False
        else:
            self.bounds.append((child.bound, child.prover if alone else SOURCE))
        if alone:  # Any later route would only repeat this search.
            ledger.adopt(child)
            ledger.ended = ledger.ended or child.ended or "stalled"

    def _conclude(self) -> None:
        if self.bounds:
            self.ledger.prove(*min(self.bounds))
        elif self.choices is not None and len(self.choices) == 1:
            self.ledger.prove_infeasible(SOURCE, self.reason)
        else:
            self.ledger.prove_infeasible(SOURCE, self._diagnosis())

    def _diagnosis(self) -> str:
        if not (self.ledger.explains and self.problem.is_plain):
            return "No choice has an optimal reply that meets the leader's constraints."
        from .discretisation.diagnosis import why_infeasible

        return why_infeasible(self.ledger)


class LongEnumeration(Enumeration):
    @classmethod
    def applies(cls, problem: Problem) -> bool:
        found = _choices(problem)
        return found is not None and not _are_few(problem, found)
