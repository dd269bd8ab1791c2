"""What the stages of the general route have in common."""

from __future__ import annotations

from ...model.problem import Problem
from ..ledger import Ledger
from ..stage import Stage, Turn
from .workspace import Workspace


class GeneralStage(Stage):
    """A stage for any plain model. Those of one search share a workspace."""

    def __init__(self, ledger: Ledger) -> None:
        super().__init__(ledger)
        self.work = ledger.shared(Workspace, lambda: Workspace(ledger))

    @classmethod
    def applies(cls, problem: Problem) -> bool:
        return problem.is_plain

    def is_superseded(self, turn: Turn) -> bool:
        """Whether to pass this turn, since a route made for the model has searched it better.
        With time to spend, the later turns are taken all the same."""
        return self.work.inherited and turn.index == 0
