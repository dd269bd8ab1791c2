"""Proofs for interdiction games with an integer follower."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ....model.problem import Problem
from ....numerics.clock import Allowance
from ...ledger import Ledger
from ...stage import Stage, Turn
from ..integer.form import form_of, has_integer_follower
from .structure import Target, targets

if TYPE_CHECKING:
    from ..integer.points import Points
    from .tree import Tree

# From the second turn on, local search has this share of each.
SEARCH_SHARE = 0.1


def _targets(problem: Problem) -> list[Target] | None:
    return problem.derived("targets", lambda: targets(form_of(problem), problem.pessimistic))


class Interdiction(Stage):
    def __init__(self, ledger: Ledger) -> None:
        super().__init__(ledger)
        self._tree: Tree | None = None
        self._tries: Iterator[None] | None = None

    @classmethod
    def applies(cls, problem: Problem) -> bool:
        return has_integer_follower(problem) and _targets(problem) is not None

    def run(self, turn: Turn) -> bool:
        from ..integer.points import Points
        from .tree import SOURCE, Tree

        points = Points.of(self.ledger)
        if self._tree is None:
            self.ledger.recognise("an interdiction game")
            self._tree = Tree(points, _targets(self.problem) or [])
            if not self._tree.reliable:
                return False
        if turn.index and points.best is not None:
            self._search(points, Allowance(turn.clock, SEARCH_SHARE * turn.left))
        self._tree.run(turn, SOURCE)
        return not self._tree.finished

    def _search(self, points: Points, share: Allowance) -> None:
        from ..integer.moves import wandering

        self._tries = self._tries or wandering(
            points, np.random.default_rng(self.ledger.request.seed)
        )
        for _ in self._tries:
            if share.spent:
                break
        points.publish()
