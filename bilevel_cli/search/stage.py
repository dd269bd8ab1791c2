"""The interface of finders and provers."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

from ..classes import dataclass
from ..model.problem import Problem
from ..numerics.clock import Allowance, Clock
from .ledger import Ledger

# About how much work (see Meter) a core does in a second, for a stage that must convert.
WORK_A_SECOND = 2000


@dataclass(frozen=True)
class Budget:
    """The method's options: a factor on all work, the random starts, and the rounds of cuts."""

    effort: float = 1.0
    starts: int = 16
    rounds: float = math.inf


class Turn(Allowance):
    """What a stage may spend now. Each of its turns, counted by `index`, is twice the last.

    `patient` says that the user gave time to be spent. `delegate` runs the whole search on
    another ledger, for a stage that reduces its problem to others.
    """

    def __init__(
        self,
        clock: Clock,
        work: float,
        index: int,
        patient: bool,
        delegate: Callable[[Ledger], None],
        budget: Budget,
    ) -> None:
        super().__init__(clock, work)
        self.index, self.patient, self.delegate = index, patient, delegate
        self.budget = budget


class Stage(ABC):
    """One means of finding points or proving bounds. All that it learns goes to the ledger."""

    def __init__(self, ledger: Ledger) -> None:
        self.ledger, self.problem = ledger, ledger.problem

    @classmethod
    @abstractmethod
    def applies(cls, problem: Problem) -> bool:
        """Whether the stage is valid for this model, and worth its cost. This must be cheap."""

    @abstractmethod
    def run(self, turn: Turn) -> bool:
        """Go on from where the last turn ended. True if another turn may help."""
