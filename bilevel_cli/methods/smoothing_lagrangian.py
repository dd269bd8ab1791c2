"""The smoothing augmented Lagrangian method, for a nonconvex follower over a box.

Xu and Ye, "A smoothing augmented Lagrangian method for solving simple bilevel programs",
Algorithm 3.1. The combined program has both the follower's first-order condition and f ≤ V(x),
and the integral entropy function stands in for V.
"""

from __future__ import annotations

import numpy as np

from ..classes import dataclass
from ..model.problem import Problem
from .base import Outcome, Request, Stop, not_applicable
from .options import option
from .smoothing.combined import combined_program, not_a_box
from .smoothing.lagrangian_loop import LARGEST_RHO, Loop, further_starts
from .smoothing.shared import Run, out_of_class


@dataclass(frozen=True)
class Options:
    variant: str = option(
        "safeguarded",
        "printed: Algorithm 3.1 as it stands, from one start",
        ("safeguarded", "printed"),
    )
    inner: str = option(
        "auto",
        "Step 1's solver; auto is quasi-newton, or projected-gradient for the printed variant",
        ("auto", "quasi-newton", "projected-gradient"),
    )
    tolerance: float = option(1e-7, "ε, the residual at which the constraints are met", above=0)
    max_iterations: int = option(30, "The most outer iterations from one start", above=0)
    max_inner_iterations: int = option(500, "The most steps in one outer iteration", above=0)
    starts: int = option(4, "Safeguarded: the most starts, the given one among them", above=0)
    first_rho: float = option(100.0, "The first smoothing parameter ρ", above=0, below=LARGEST_RHO)
    first_penalty: float = option(100.0, "The first penalty c", above=0)


def solve(problem: Problem, request: Request) -> Outcome:
    if reason := out_of_class(problem) or not_a_box(problem):
        return not_applicable(reason)
    import scipy.optimize  # noqa: F401  (Loaded here, so that the iterations' time leaves it out.)

    options, printed = request.options, request.options.variant == "printed"
    run = Run(problem, request, scaled=not printed)
    program = combined_program(run.working, interior=printed)

    def iterate() -> Stop:
        given = np.clip(np.r_[run.x, run.y], *program.box)
        run.attempt(Loop(run, program, options, given).iterate)
        for start in further_starts(run, program, given, 0 if printed else options.starts - 1):
            run.attempt(Loop(run, program, options, start).iterate)
        return run.best()

    return run.complete(iterate)
