"""Solve the model without its constraints that jump, and offer what that finds.

A constraint with `floor` or a comparison of variables splits the space into islands, and a local
solve stays on the one where it starts. The optimum without it is often feasible all the same.
"""

from __future__ import annotations

from dataclasses import replace

from ...model import graph
from ...model.problem import Constraint, Level, Problem
from ..stage import Stage, Turn

SOURCE = "solving without the constraints that jump"
# A smaller model is searched whole. The share of a time limit that this stage may take.
VARIABLES_FROM = 5
SHARE = 0.25


def _jumps(constraint: Constraint) -> bool:
    return any(node.op in graph.JUMPS for node in graph.ordered([constraint.expression]))


def _loosened(level: Level) -> Level:
    return replace(level, constraints=tuple(each for each in level.constraints if not _jumps(each)))


class Loosened(Stage):
    @classmethod
    def applies(cls, problem: Problem) -> bool:
        upper, lower = problem.upper, problem.lower
        if not problem.is_plain or problem.has_integers or upper.size + lower.size < VARIABLES_FROM:
            return False
        return any(map(_jumps, (*upper.constraints, *lower.constraints)))

    def run(self, turn: Turn) -> bool:
        ledger, problem = self.ledger, self.problem
        loose = Problem(problem.name, _loosened(problem.upper), _loosened(problem.lower))
        clock = turn.clock.within(SHARE * turn.clock.remaining)
        child = ledger.child(loose, clock, patient=False, explains=False)
        child.request.x, child.request.y = ledger.request.x, ledger.request.y
        turn.delegate(child)
        if child.best:
            ledger.offer(child.best.x, child.best.y, SOURCE)
        return False
