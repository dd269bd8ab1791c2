"""The follower's KKT conditions, with a shrinking relaxation of complementarity, on IPOPT."""

from __future__ import annotations

import math

import numpy as np

from ..classes import dataclass
from ..model.problem import Problem
from ..model.scaling import scaling
from ..numerics.clock import Clock
from ..numerics.ipopt import LocalSolution
from ..search.local.conditions import conditions
from ..search.local.relaxation import Relaxation, schedule
from .base import Iteration, Outcome, Request, Stop, not_applicable
from .options import option


@dataclass(frozen=True)
class Options:
    relaxation: float = option(1.0, "The first bound on each multiplier times its slack", above=0)
    shrink: float = option(1e-2, "The relaxation's factor from solve to solve", above=0, below=1)
    final_relaxation: float = option(1e-6, "The last relaxation, before the exact solve", above=0)
    tolerance: float = option(1e-7, "The largest violation of the conditions that counts as met")
    max_iterations: int = option(300, "IPOPT's iterations for each relaxation")


# A tight first relaxation keeps a polished point near the one that it was given.
POLISH = Options(relaxation=1e-4)


def solve(problem: Problem, request: Request) -> Outcome:
    if problem.has_integers:
        return not_applicable("kkt needs continuous variables; use auto or global.")
    options: Options = request.options
    scaled = scaling(problem)
    system = conditions(scaled.twin)
    solver = problem.derived(
        ("kkt", options.max_iterations), lambda: Relaxation(system, options.max_iterations)
    )
    clock, iterations = Clock(), 0
    point = system.start(*scaled.to_twin(request.x, request.y))

    def note(found: LocalSolution, label: str) -> None:
        nonlocal iterations
        iterations += found.iterations
        x, y = scaled.to_user(*system.split(found.point))
        request.leave(lambda: Outcome(x, y, "time-limit", "The time ran out.", iterations))
        if request.observe:
            values = problem.values(x, y)
            F, f = problem.upper.sense * values.F, problem.lower.sense * values.f
            request.observe(
                Iteration(iterations, solver.error(found.point), None, F, f, note=label)
            )

    relaxations = schedule(options.relaxation, options.shrink, options.final_relaxation)
    stop: Stop = "interrupted"
    message = ""
    try:
        for t, found in solver.path(point, relaxations, request.clock):
            point = found.point
            note(found, f"relaxation {t:g}")
        if solver.ran_off(point):
            message = "The iterates ran off: the leader's objective may be unbounded."
        elif not request.clock.expired:
            exact = solver.finish(point, request.clock)
            note(exact, "exact complementarity")
            met = solver.error(exact.point) <= options.tolerance and not solver.ran_off(exact.point)
            found, point = (exact, exact.point) if met else (found, solver.settle(point))
        stop = _stop(found, solver.error(point) <= options.tolerance and not message, request.clock)
    except KeyboardInterrupt:
        pass
    residual = solver.error(point)
    if not np.isfinite(point).all() or residual == math.inf:
        stop = "not-finite" if stop != "interrupted" else stop
    message = message or "Relaxed KKT conditions: a local method, with no bound on the optimum."
    x, y = scaled.to_user(*system.split(point))
    return Outcome(x, y, stop, message, iterations, residual, seconds=clock.elapsed)


def _stop(found: LocalSolution, met: bool, clock: Clock) -> Stop:
    if met and found.converged:
        return "converged"
    if clock.expired:
        return "time-limit"
    if found.status == "Invalid_Number_Detected":
        return "not-finite"
    return "iteration-limit" if found.status == "Maximum_Iterations_Exceeded" else "stalled"
