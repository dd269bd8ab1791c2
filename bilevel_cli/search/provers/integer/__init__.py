"""Proofs for a linear follower with integers, by branch and cut."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from ....model.problem import Problem
from ....numerics.triplets import Array
from ...ledger import Ledger
from ...stage import Stage, Turn
from .form import Form, has_integer_follower

if TYPE_CHECKING:
    from .lessons import Lessons
    from .tree import Tree

# Up to this many variables, the constraints that cannot be met are looked for by name.
DIAGNOSED_UP_TO = 100
_ENDLESS = "The follower's objective improves without limit, so it has no optimal reply."
_NO_POINT = "At no choice of the leader's does an optimal reply meet both levels' constraints."
_NOT_ATTAINED = (
    "The best value may not be attained: it is approached as x nears a threshold where the "
    "follower's reply jumps, and the point stands just short of that."
)
_ILL_SCALED = "A constraint's coefficients are too far apart for branch and cut to prove a bound."


class BranchAndCut(Stage):
    def __init__(self, ledger: Ledger) -> None:
        super().__init__(ledger)
        self._lessons: Lessons | None = None
        self._objectives: list[tuple[Array, float]] = []
        self._tree: Tree | None = None

    @classmethod
    def applies(cls, problem: Problem) -> bool:
        return has_integer_follower(problem)

    def run(self, turn: Turn) -> bool:
        from .lessons import Lessons
        from .points import Points
        from .tree import SOURCE, Tree

        ledger, points = self.ledger, Points.of(self.ledger)
        if self._lessons is None:
            count = len(points.form.blocks)
            parts = f", in {count} independent parts" if count > 1 else ""
            ledger.recognise(f"a linear follower with integers{parts}")
            self._lessons, self._objectives = Lessons(points), _objectives(points.form)
            if self._lessons.endless():
                ledger.prove_infeasible(SOURCE, _ENDLESS)
                return False
        while self._tree or self._objectives:
            tree = self._tree = self._tree or Tree(self._lessons, *self._objectives.pop(0))
            tree.run(turn, SOURCE)
            self._conclude(tree)
            if ledger.done or not tree.finished:
                return True
            self._tree = None
        return False

    def _conclude(self, tree: Tree) -> None:
        from .tree import SOURCE

        ledger = self.ledger
        if tree.bound == math.inf:
            ledger.prove_infeasible(SOURCE, self._why_infeasible())
        elif not tree.reliable:
            ledger.note("scaling", _ILL_SCALED)
        elif ledger.closed and tree.edge < ledger.F - ledger.gap / 1000:
            ledger.note("attained", _NOT_ATTAINED, always=True)

    def _why_infeasible(self) -> str:
        problem = self.problem
        size = problem.upper.size + problem.lower.size
        if self.ledger.explains and problem.is_plain and size <= DIAGNOSED_UP_TO:
            from ..discretisation.diagnosis import why_infeasible

            return why_infeasible(self.ledger)
        return _NO_POINT


def _objectives(form: Form) -> list[tuple[Array, float]]:
    """F as a cost and a constant. If its costs are too far apart, two that are nowhere above it:
    one with the large costs cut down, and one with the small ones at their best."""
    from .milp import WIDEST_COSTS

    cost, program = form.cost, form.relaxation
    sizes = np.abs(cost) * (program.low < program.high)
    best = np.where(cost > 0, program.low, program.high)
    least, most = sizes[sizes > 0].min(initial=math.inf), sizes.max(initial=0)
    versions = [cost * (sizes >= most / WIDEST_COSTS) * (sizes > 0)]
    if most > WIDEST_COSTS * least:
        cap = WIDEST_COSTS * least / 100
        versions.insert(0, np.clip(cost, -cap, cap) * (sizes > 0))
    found = []
    for version in versions:
        cut = version != cost
        if math.isfinite(constant := form.constant + float((cost - version)[cut] @ best[cut])):
            found.append((version, constant))
    return found
