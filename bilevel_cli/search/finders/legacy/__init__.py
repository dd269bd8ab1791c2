"""Where a few variables steer a large convex follower, its own solves are the cheap ones."""

from __future__ import annotations

from ....model.problem import Problem
from ...stage import Stage, Turn


class OverX(Stage):
    @classmethod
    def applies(cls, problem: Problem) -> bool:
        few = 0 < problem.upper.size <= 20
        return problem.is_plain and few and problem.lower.size > 20 and not problem.has_integers

    def run(self, turn: Turn) -> bool:
        from ...local.conditions import DENSE_UP_TO, conditions
        from ...local.nested import LOCAL
        from ...local.sizes import is_large
        from ...local.workspace import Workspace
        from .implicit import has_smooth_replies, implicit_descent
        from .scan import can_scan, scan

        work = Workspace(self.ledger)
        if self.ledger.best or len(conditions(work.twin).program.low) <= DENSE_UP_TO:
            return False
        if has_smooth_replies(work):
            if not is_large(self.problem):
                return False
            start = work.scaled.to_twin(work.request.x, work.request.y)
            if work.glance(*start, LOCAL) or implicit_descent(work):
                return False
        if can_scan(work):
            scan(work)
        return False
