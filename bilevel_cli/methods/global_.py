"""Adaptive discretisation on SCIP, for as long as it takes."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from ..model.problem import Problem
from .base import Outcome, Request
from .options import option
from .search.discretisation import Discretisation, Effort
from .search.driver import discretisation, prove, run_search
from .search.exploration import from_start, multistart
from .search.state import Search

# The limit when the user gives none: some gaps never close.
DEFAULT_SECONDS = 120.0


@dataclass(frozen=True)
class Options:
    starts: int = option(4, "Local solves from random starts, to give SCIP a first point")
    max_iterations: int = option(500, "Rounds of lower bound and cuts")


def solve(problem: Problem, request: Request) -> Outcome:
    if request.clock.deadline == math.inf:
        request = replace(request, clock=request.clock.within(DEFAULT_SECONDS))
    return run_search(problem, request, _plan)


def _plan(search: Search) -> Discretisation | None:
    options: Options = search.request.options
    clock = search.clock

    def effort(share: float) -> Effort:
        return Effort(clock.within(share * clock.remaining), math.inf, options.max_iterations)

    from_start(search)
    multistart(search, options.starts)
    if rounds := discretisation(search):
        prove(search, rounds, effort)
        if search.stop == "time-limit" and not search.done and not search.ran_off:
            rounds.run(effort(1.0))
    return rounds
