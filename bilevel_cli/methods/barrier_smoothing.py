"""The enhanced barrier-smoothing algorithm (EBSA).

Xu, Dai, Liu and Wang, "Enhanced Barrier-Smoothing Technique for Bilevel Optimization with
Nonsmooth Mappings", Algorithm 4.1. The follower's primal-dual reply is smoothed by a barrier
augmented Lagrangian, and the leader's augmented Lagrangian θ(x, y(x)) is minimised through the
reply's implicit derivative.
"""

from __future__ import annotations

from ..classes import dataclass
from ..model.problem import Problem
from .base import Outcome, Request, not_applicable
from .options import option
from .smoothing.barrier_functions import barrier_functions
from .smoothing.barrier_newton import NewtonVariant
from .smoothing.barrier_printed import PrintedVariant
from .smoothing.shared import Run, out_of_class

# The matrices are dense, with a column for each variable and each of the follower's multipliers.
MOST_UNKNOWNS = 2500


@dataclass(frozen=True)
class Options:
    variant: str = option(
        "safeguarded",
        "printed: Algorithm 4.1 as it stands. resolved: the same, with the follower solved again"
        " at each trial point. safeguarded: that, scaled and with Newton steps",
        ("safeguarded", "resolved", "printed"),
    )
    tolerance: float = option(1e-9, "Stop when the residual and r are below this", above=0)
    max_iterations: int = option(1000, "The most iterations", above=0)
    first_barrier: float = option(1.0, "The first barrier parameter r", above=0)
    second_path: bool = option(True, "Safeguarded: follow a second path, from a smaller r")
    first_penalty: float = option(50.0, "The first penalty c on the leader's constraints", above=0)


def solve(problem: Problem, request: Request) -> Outcome:
    if reason := out_of_class(problem) or _too_large(problem):
        return not_applicable(reason)
    safeguarded = request.options.variant == "safeguarded"
    run = Run(problem, request, scaled=safeguarded)
    variant = NewtonVariant if safeguarded else PrintedVariant
    return run.complete(variant(run, barrier_functions(run.working), request.options).iterate)


def _too_large(problem: Problem) -> str | None:
    model = problem.general[0]
    unknowns = sum(each.numel() for each in (model.x, model.y, model.g_all, model.h))
    if unknowns <= MOST_UNKNOWNS:
        return None
    return (
        f"The method's dense matrices hold {MOST_UNKNOWNS} variables and follower's constraints,"
        f" and this problem has {unknowns}. Try --method kkt."
    )
