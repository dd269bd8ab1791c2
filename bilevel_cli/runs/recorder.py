"""A run's result in the user's words, whether the run came to its end or was given up."""

from __future__ import annotations

import copy
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..follower.verdict import Check
from ..methods.base import Outcome
from ..model.problem import Problem
from ..model.unused import unused_note
from ..numerics.clock import Clock
from .grading import grade
from .holding import holding_note
from .result import Result
from .sidelights import add_sidelights
from .standby import Standby
from .tabulate import axes_of, tabulate

if TYPE_CHECKING:
    from .settings import Settings

VERIFY = "verify"
NOT_CHECKED = "The run was stopped before this point had been checked."


class Recorder:
    """`fixed` has the values that the run holds."""

    def __init__(
        self,
        problem: Problem,
        method: str,
        settings: Settings,
        clock: Clock,
        standby: Standby,
        fixed: dict[str, Any],
    ) -> None:
        self.problem, self.method, self.settings = problem, method, settings
        self.clock, self.standby, self.fixed = clock, standby, fixed

    def stand_by(self, first: Outcome) -> None:
        """`first` is reported if the run is given up before it has left any other outcome."""
        self.standby.begin(self.clock, lambda outcome: self._given_up(outcome or first))

    def recorded(self, outcome: Outcome, check: Check) -> Result:
        self.standby.leave(lambda: replace(outcome, check=check))
        self.standby.settle(result := self._graded(outcome, check))
        tolerance = self.settings.feasibility_tol
        add_sidelights(result, self.problem, outcome, tolerance, self.clock.remaining)
        self.standby.end()
        if result.status == "infeasible":
            from .conflict import conflict_note

            with suppress(KeyboardInterrupt), np.errstate(all="ignore"):
                result.message = f"{result.message} {conflict_note(self.problem)}".strip()
        return self._completed(result, outcome)

    def _given_up(self, outcome: Outcome) -> Result:
        if outcome.seconds is None:
            outcome = replace(outcome, seconds=self.clock.elapsed)
        check = outcome.check or Check(detail=NOT_CHECKED)
        with np.errstate(all="ignore"):
            result = copy.copy(self.standby.settled) or self._graded(outcome, check)
        return self._completed(result, outcome)

    def _graded(self, outcome: Outcome, check: Check) -> Result:
        result = grade(self.problem, self.method, outcome, check)
        result.seed, result.axes = self.settings.seed, axes_of(self.problem)
        return result

    def _completed(self, result: Result, outcome: Outcome) -> Result:
        notes = [result.message]
        if outcome.x is not None and outcome.y is not None:
            with np.errstate(all="ignore"):
                result.tables = tabulate(self.problem, outcome.x, outcome.y, result.duals)
            notes.append(unused_note(self.problem))
        if self.fixed:
            notes.append(holding_note(self.fixed))
        if self.method == VERIFY:
            result.iterations = None
            result.stop = None if result.stop == "converged" else result.stop
        result.message = " ".join(filter(None, notes))
        result.seconds, result.fixed = self.clock.elapsed, self.fixed
        return result
