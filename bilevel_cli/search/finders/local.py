"""A local solve of the follower's KKT conditions, from the user's start."""

from __future__ import annotations

from ..local.nested import LOCAL, multistart
from ..local.sizes import is_small
from ..local.stage import GeneralStage
from ..stage import Turn


class LocalSolve(GeneralStage):
    def run(self, turn: Turn) -> bool:
        if self.is_superseded(turn):
            return turn.patient
        self.solve_once()
        return False

    def solve_once(self) -> None:
        self.ledger.shared(LocalSolve, self._solve)

    def _solve(self) -> None:
        work, request = self.work, self.ledger.request
        work.descend(*work.scaled.to_twin(request.x, request.y), None, LOCAL)
        if self.ledger.best is None and (self.problem.has_integers or is_small(self.problem)):
            multistart(work, 2)
