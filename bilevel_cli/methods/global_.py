"""Adaptive discretisation on SCIP, for as long as it takes."""

from __future__ import annotations

import math
from dataclasses import replace

from ..classes import dataclass
from ..model.problem import Problem
from ..search.routes import GLOBAL
from ..search.schedule import search
from ..search.stage import Budget
from .base import Outcome, Request
from .options import option

# The limit when the user gives none: some gaps never close.
DEFAULT_SECONDS = 120.0
# SCIP starts afresh at each turn, so the turns are long.
EFFORT = 10.0


@dataclass(frozen=True)
class Options:
    starts: int = option(4, "Local solves from random starts, to give SCIP a first point")
    max_iterations: int = option(500, "Rounds of lower bound and cuts")


def solve(problem: Problem, request: Request) -> Outcome:
    if request.clock.deadline == math.inf:
        request = replace(request, clock=request.clock.within(DEFAULT_SECONDS))
    options: Options = request.options
    return search(problem, request, GLOBAL, Budget(EFFORT, options.starts, options.max_iterations))
