"""A large model with a convex quadratic F, a quadratic f and linear constraints.

Without complementarity, the follower's KKT conditions leave a convex program, whose value bounds F.
With one of each pair held at zero they leave another, whose solution is a point. Where the first
solution is complementary already, that is the proof.
"""

from __future__ import annotations

import numpy as np

from ....follower.reply import best_reply
from ....model.graph import Array
from ....model.matrices import matrices
from ....model.problem import Problem
from ....numerics.convex_quadratic import solve_quadratic
from ....numerics.definite import is_semidefinite
from ...ledger import Ledger
from ...stage import Stage, Turn
from .conditions import Conditions, hessian_of, is_quadratic

RELAXATION = "the convex relaxation of the KKT conditions"
BRANCHES = "convex programs on the follower's active sets"
# A smaller model goes straight to branch and bound.
LEAST_VARIABLES = 100
# The descent ends with a step that closes less than this share of the gap.
LEAST_SHARE = 0.01
# A slack or a multiplier counts as zero below this share of the largest of its kind.
ZERO = 1e-7


def _vanish(values: Array) -> Array:
    return values <= ZERO * max(1.0, values.max(initial=0))


class Relaxation(Stage):
    def __init__(self, ledger: Ledger) -> None:
        super().__init__(ledger)
        self.conditions = Conditions(self.problem)

    @classmethod
    def applies(cls, problem: Problem) -> bool:
        size = problem.upper.size + problem.lower.size
        if size < LEAST_VARIABLES or not is_quadratic(problem):
            return False
        if (F := matrices(problem).F) is None or F.is_linear:
            return False
        hessian = hessian_of(F, size)
        return is_semidefinite(hessian.rows, hessian.columns, hessian.values)

    def run(self, turn: Turn) -> bool:
        conditions, ledger = self.conditions, self.ledger
        ledger.recognise("a convex quadratic objective over linear KKT conditions")
        if (found := solve_quadratic(conditions.program, turn.clock)) is None:
            return False
        ledger.prove(conditions.constant + conditions.program.bound(*found), RELAXATION)
        point = found[0]
        slacks, multipliers = conditions.slacks(point), conditions.multipliers(point)
        if (_vanish(slacks) | _vanish(multipliers)).all():
            ledger.offer(*conditions.snapped(point, slacks < multipliers), RELAXATION)
        if not ledger.done:
            self._descend(point, conditions.program.value(point), turn)
        return False

    def _descend(self, point: Array, least: float, turn: Turn) -> None:
        """From the follower's reply to a point's x, cross to a neighbouring branch wherever both
        of a pair vanish, for as long as that gains. `least` is the relaxation's value."""
        conditions, ledger = self.conditions, self.ledger
        x, y = point[: conditions.split], point[conditions.split : conditions.primal]
        reply = best_reply(self.problem, x, y, ledger.request.seed, turn.clock, quick=True)
        if reply.y is None:
            return
        tight, F = _vanish(conditions.slacks(np.r_[x, reply.y])), np.inf
        while not ledger.done:
            branch = conditions.on_branch(tight)
            if (found := solve_quadratic(branch, turn.clock)) is None:
                return
            point, before, F = found[0], F, branch.value(found[0])
            ledger.offer(*conditions.snapped(point, tight), BRANCHES)
            both = _vanish(conditions.slacks(point)) & _vanish(conditions.multipliers(point))
            if not both.any() or before - F < max(ledger.precision / 10, LEAST_SHARE * (F - least)):
                return
            tight = tight ^ both
