"""An early local solve, where many decisions steer a quadratic follower.

The routes for such a follower move from one active set to the next, and with many pairs they stop
at a poor point. A penalty on complementarity moves all the pairs at once.
"""

from __future__ import annotations

from ...model.problem import Problem
from ...model.structure import structure
from ..routes import WIDE
from ..stage import Stage, Turn


class WideLocalSolve(Stage):
    """Most models end before its turn, so it imports and builds nothing until then."""

    @classmethod
    def applies(cls, problem: Problem) -> bool:
        if problem.upper.size < WIDE or problem.has_integers or not problem.is_plain:
            return False
        facts = structure(problem)
        return not facts.follower_linear and bool(facts.degree[problem.lower.objective][0] == 2)

    def run(self, turn: Turn) -> bool:
        from .local import LocalSolve

        LocalSolve(self.ledger).solve_once()
        return False
