"""A method's outcome and the check's verdict, turned into a status that claims no more."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..follower.verdict import Check
from ..methods.base import OPTIMALITY_GAP, Outcome, relative_gap
from ..model.graph import Array
from ..model.problem import Known, Point, Problem
from ..model.rewriting import value_of
from .result import Result, Status


def grade(problem: Problem, method: str, outcome: Outcome, check: Check) -> Result:
    sense = problem.upper.sense
    if outcome.details.get("unbounded") and check.caution is None:
        check = replace(check, caution="unbounded")
    result = Result(
        problem.name,
        method,
        "unsolved",
        check=check,
        stop=outcome.stop,
        iterations=outcome.iterations,
        residual=outcome.residual,
        eoc=outcome.eoc,
        last_step=outcome.last_step,
        penalty=outcome.penalty,
        parameters=dict(problem.overrides),
        method_seconds=outcome.seconds or 0.0,
        upper_sense="minimize" if sense > 0 else "maximize",
        multipliers={name: values.tolist() for name, values in outcome.multipliers.items()},
        details=dict(outcome.details),
    )
    F = math.nan
    if outcome.x is not None and outcome.y is not None:
        values = problem.values(outcome.x, outcome.y)
        F = values.F
        result.point = problem.named(outcome.x, outcome.y)
        result.upper_objective = sense * F + 0.0
        result.lower_objective = _lower_objective(problem, outcome.x, outcome.y, values.f)
    result.status, bound = _status(F, outcome.bound, check)
    if bound is not None and math.isfinite(bound):
        result.bound = sense * bound + 0.0
        result.gap = relative_gap(F, bound) if check.passed else None
    result.message = " ".join(part for part in (outcome.message, check.detail) if part)
    result.known = _against_known(problem, outcome, result)
    return result


def _lower_objective(problem: Problem, x: Array, y: Array, f: float) -> float:
    """The sum of the followers' objectives, each in its own sense."""
    if (followers := problem.followers) is None:
        return problem.lower.sense * f + 0.0
    return float(followers.senses @ value_of(followers.objectives, x, y)) + 0.0


def _status(F: float, bound: float | None, check: Check) -> tuple[Status, float | None]:
    """The status, and the bound if it stands: a checked point below a bound voids it."""
    if not check.passed:
        return "infeasible" if bound == math.inf else "unsolved", bound
    if bound is None or relative_gap(F, bound) < -OPTIMALITY_GAP:
        return "feasible", None
    sound = check.verdict == "proved" and not check.caution
    closed = sound and relative_gap(F, bound) <= OPTIMALITY_GAP
    return "optimal" if closed else "feasible", min(bound, F)


def _against_known(problem: Problem, outcome: Outcome, result: Result) -> dict[str, Any] | None:
    """The file's known answer, and how far the result is from it.

    `error` is (F - F*)/(1 + |F*|), signed so that a positive error is worse for the leader.
    """
    if (known := problem.known) is None:
        return None
    error = distance = None
    if known.upper_objective is not None and result.upper_objective is not None:
        excess = problem.upper.sense * (result.upper_objective - known.upper_objective)
        error = excess / (1 + abs(known.upper_objective))
    if known.point and outcome.x is not None and outcome.y is not None:
        distance = _distance(problem, known.point, np.r_[outcome.x, outcome.y])
    return {
        "status": known.status,
        "upper_objective": known.upper_objective,
        "lower_objective": known.lower_objective,
        "error": error,
        "distance": distance,
        "delta": _delta(problem, result, known),
    }


def _distance(problem: Problem, known: Point, point: Array) -> float:
    """From the known values, which may be those of some variables only."""
    given = [
        np.full(each.size, each.name in known)
        for level in (problem.upper, problem.lower)
        for each in level.variables
    ]
    there = np.concatenate(problem.flattened(known, "known.point", partial=True))
    return float(np.linalg.norm((point - there)[np.concatenate(given)]))


def _delta(problem: Problem, result: Result, known: Known) -> float | None:
    """The semismooth Newton paper's δ: the larger of (F - F*)/max(1, |F*|) and the same for f.

    Both count in absolute value if the known answer is optimal. Without f*, F stands alone.
    """
    pairs = (
        (problem.upper.sense, result.upper_objective, known.upper_objective),
        (problem.lower.sense, result.lower_objective, known.lower_objective),
    )
    if None in pairs[0]:
        return None
    errors = [
        sense * (found - best) / max(1.0, abs(best))
        for sense, found, best in pairs
        if found is not None and best is not None
    ]
    return float(max(map(abs, errors) if known.status == "optimal" else errors))
