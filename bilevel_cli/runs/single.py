"""One run: method, then check, then result."""

from __future__ import annotations

import math
import sys
import threading
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..follower.check import check_point
from ..follower.verdict import Check
from ..methods.base import OPTIMALITY_GAP, Iteration, Outcome, Request
from ..methods.registry import find_method
from ..model.graph import scalar_operations
from ..model.plain import why_not_plain
from ..model.points import stated_point
from ..model.problem import Problem
from ..numerics.clock import Clock
from ..numerics.interrupts import noticing
from .holding import hold
from .recorder import VERIFY, Recorder
from .result import Result
from .settings import Settings
from .standby import CHECK_SECONDS, GRACE_SECONDS, Standby

# With fewer scalar operations than this a run is not forked, so it keeps its derivatives. They are
# built in about a second, though SCIP may overrun a limit by longer.
BRIEF = 50_000
NOT_BEGUN = "The method had not finished its first step."


def on_time(problem: Problem, settings: Settings, work: Callable[[Standby], Result]) -> Result:
    """Do a run that no worker watches. On a large model, a time limit needs a process to end."""
    forks = sys.platform == "linux" and threading.current_thread() is threading.main_thread()
    if settings.time_limit is None or not forks or scalar_operations(problem.nodes) < BRIEF:
        return work(Standby())
    from .apart import apart

    return apart(work)


def run(
    problem: Problem,
    settings: Settings,
    observe: Callable[[Iteration], None] | None = None,
    standby: Standby | None = None,
) -> Result:
    """Solve and check. After Ctrl-C the result's `stop` is `interrupted`; nothing is raised."""
    method, options = settings.validate()
    problem, fixed = hold(problem, settings.fix)
    x, y = problem.flattened(settings.start, "--start", partial=True)
    if fixed:
        x = np.where(problem.upper.min == problem.upper.max, problem.upper.min, x)
    clock = Clock(settings.time_limit)
    recorder = Recorder(problem, method.name, settings, clock, standby or Standby(), fixed)
    recorder.stand_by(Outcome(x, y, "time-limit", NOT_BEGUN))
    warm = settings.multipliers
    request = Request(
        x,
        y,
        options,
        method.penalty if settings.penalty is None else settings.penalty,
        settings.seed,
        settings.feasibility_tol,
        clock,
        observe,
        {name: np.array(values, dtype=float) for name, values in warm.items()} if warm else None,
        OPTIMALITY_GAP if settings.gap is None else settings.gap,
        recorder.standby.leave,
    )
    outcome, check = Outcome(x, y, "interrupted"), Check(detail="Interrupted before the check.")
    try:
        with np.errstate(all="ignore"):
            with noticing(lambda: clock.limit(0)) as pressed:  # CasADi can swallow the exception.
                outcome = method.solve(problem, request)
            if pressed and outcome.stop != "interrupted":
                outcome.stop, outcome.message = "interrupted", "Interrupted."
            if outcome.seconds is None:
                outcome.seconds = clock.elapsed
            request.leave(lambda: outcome)
            check = outcome.check = _check(problem, request, outcome)
            if settings.polish and outcome.stop != "interrupted":
                outcome = _polished(problem, request, outcome)
                check = _check(problem, request, outcome)
    except KeyboardInterrupt:
        outcome.stop, check = "interrupted", outcome.check or check
    return recorder.recorded(outcome, check)


def _check(problem: Problem, request: Request, outcome: Outcome) -> Check:
    if outcome.x is None or outcome.y is None:
        return Check()
    if outcome.check and request.clock.expired:
        return outcome.check
    clock = Clock(max(request.clock.extended(CHECK_SECONDS).remaining, GRACE_SECONDS))
    found = check_point(problem, outcome.x, outcome.y, request.feasibility_tol, request.seed, clock)
    return (outcome.check or found) if clock.expired and found.verdict == "unknown" else found


def _polished(problem: Problem, request: Request, outcome: Outcome) -> Outcome:
    """Hand the point to `kkt`, and keep what it finds unless the check prefers the first."""
    if outcome.x is None or outcome.y is None:
        return outcome
    if reason := why_not_plain(problem, "--polish"):
        message = f"{outcome.message} {reason}".strip()
        return replace(outcome, message=message, details=outcome.details | {"polished": False})
    kkt = find_method("kkt").load()
    aside = replace(request, x=outcome.x, y=outcome.y, options=kkt.POLISH, leave=lambda _: None)
    local = kkt.solve(problem, aside)
    if local.stop == "interrupted":
        return replace(outcome, stop="interrupted")

    def merit(each: Outcome) -> float:
        if each.x is None or each.y is None or not _check(problem, request, each).passed:
            return math.inf
        return problem.values(each.x, each.y).F

    after = merit(local)
    if after == math.inf or after > merit(outcome) + OPTIMALITY_GAP * (1 + abs(after)):
        return replace(outcome, details=outcome.details | {"polished": False})
    return replace(
        outcome,
        x=local.x,
        y=local.y,
        message=f"{outcome.message} Polished by kkt.".strip(),
        multipliers={},
        check=_check(problem, request, local),
        details=outcome.details | {"polished": True},
    )


def verify_point(
    problem: Problem,
    point: Mapping[str, Any],
    settings: Settings | None = None,
    key: str = "--at",
    standby: Standby | None = None,
) -> Result:
    """Check anyone's point. Of the settings, only the tolerance, seed and time limit count.

    Duals that the leader reads are its favourite ones, unless the point states them.
    """
    settings = settings or Settings()
    settings.validate_check()
    if not hasattr(point, "items"):
        raise InputError("give the values by name, as in {'price': 6} or result.point", key=key)
    x, y, has_duals = stated_point(problem, point, key)
    tolerance, seed, clock = settings.feasibility_tol, settings.seed, Clock(settings.time_limit)
    recorder = Recorder(problem, VERIFY, settings, clock, standby or Standby(), {})
    recorder.stand_by(Outcome(x, y, "time-limit"))
    with np.errstate(all="ignore"):
        if not has_duals:
            from ..follower.duals import with_favourite_duals

            x = with_favourite_duals(problem, x, y, tolerance, seed, clock)
        check = check_point(problem, x, y, tolerance, seed, clock)
    return recorder.recorded(Outcome(x, y, "converged"), check)
