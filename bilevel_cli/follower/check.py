"""The check of a point. It sees the problem and the point, and nothing of how that was found."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..model import graph
from ..model.graph import Array
from ..model.problem import Problem
from ..numerics.clock import Clock
from ..numerics.interrupts import interruptible
from .engine import FEASIBILITY_TOL, ROUNDING, Reply, allowed_gap
from .leaning import NOTICEABLE, leans_on_pole, repaired_objective
from .reply import best_reply
from .verdict import Check
from .violations import misses, rounded, violation

__all__ = ["FEASIBILITY_TOL", "check_point", "examine", "violation"]

# How many points' checks a problem remembers, so that no search pays twice for its answer.
REMEMBERED = 16


def check_point(
    problem: Problem,
    x: Array,
    y: Array,
    tolerance: float = FEASIBILITY_TOL,
    seed: int = 0,
    clock: Clock | None = None,
) -> Check:
    """Measure both levels' violations, and the follower's gap to its global optimum."""
    return examine(problem, x, y, tolerance, seed, clock or Clock())[0]


def examine(
    problem: Problem, x: Array, y: Array, tolerance: float, seed: int, clock: Clock
) -> tuple[Check, Reply | None]:
    """The check, and the best reply that it found."""
    memory: dict[object, tuple[Check, Reply | None]] = problem.derived("checks", dict)
    key = (x.tobytes(), y.tobytes(), tolerance, seed)
    if key not in memory:
        with interruptible(), np.errstate(all="ignore"):
            found = _examine(problem, x, y, tolerance, seed, clock)
        if clock.expired and not found[0].passed:
            return found
        memory[key] = found
    found = memory[key] = memory.pop(key)
    if len(memory) > REMEMBERED:
        del memory[next(iter(memory))]
    return found


def _examine(
    problem: Problem, x: Array, y: Array, tolerance: float, seed: int, clock: Clock
) -> tuple[Check, Reply | None]:
    if not (np.isfinite(x).all() and np.isfinite(y).all()):
        return Check("refuted", detail="The point is not finite."), None
    # An integer that is a hair off would open a big-M row, so the rows see it rounded.
    given = x, y
    x, y = (
        np.where(np.abs(own - (whole := rounded(level, own))) <= tolerance, whole, own)
        for level, own in ((problem.upper, x), (problem.lower, y))
    )
    values = graph.evaluate(problem.nodes, x, y)
    F, f = (float(values[level.objective][0]) for level in (problem.upper, problem.lower))
    (upper, upper_name), (lower, lower_name) = (
        violation(level, own, *misses(problem, level, values, x, y, tolerance))
        for level, own in zip((problem.upper, problem.lower), given, strict=True)
    )
    faults = [
        f"The {who}'s constraint '{name}' is "
        + (f"violated by {amount:.3g}." if math.isfinite(amount) else "not defined at this point.")
        for who, name, amount in (("leader", upper_name, upper), ("follower", lower_name, lower))
        if amount > tolerance
    ]
    faults += [
        f"The {who}'s objective is not defined at this point."
        for who, value in (("leader", F), ("follower", f))
        if not math.isfinite(value)
    ]
    reply = best_reply(problem, x, y, seed, clock, tolerance)
    check = Check("refuted", upper, lower)
    if reply.y is not None and math.isfinite(f):
        gap = max(0.0, f - reply.value)
        check = replace(check, follower_gap=gap)
        if gap > allowed_gap(f, reply.scale, tolerance):
            check = replace(check, better_reply=problem.lower.named(reply.y))
            faults.append(
                "The follower's problem is unbounded at this x: it has no optimal reply."
                if reply.state == "unbounded"
                else f"The follower has a better reply, by {gap:.3g}."
            )
    if reply.state == "infeasible" and lower > tolerance:
        faults.append("The follower's problem is infeasible at this x.")
    if faults:
        return replace(check, detail=" ".join(faults)), reply
    check = _passed(check, reply)
    return _with_caution(check, problem, x, y, F, tolerance), reply


def _passed(check: Check, reply: Reply) -> Check:
    """The verdict on a point that nothing has refuted."""
    if reply.y is None and reply.state == "infeasible":
        detail = "The follower's problem is infeasible at this x, if only by the tolerance."
        return replace(check, verdict="unknown", detail=detail)
    if reply.state == "unbounded":
        detail = "The follower's problem appears unbounded at this x."
        return replace(check, verdict="unknown", detail=detail)
    if reply.fragile:
        detail = (
            "The point leans on the tolerance: a reply that misses the follower's constraints by "
            "no more than that is far better."
        )
        return replace(check, verdict="unknown", caution="tolerance", detail=detail)
    if reply.state == "proved":
        detail = f"The follower's reply is proved optimal by {reply.route}."
        return replace(check, verdict="proved", detail=detail)
    if reply.state == "unknown":
        detail = "The check found no reply to compare with, or ran out of time."
        return replace(check, verdict="unknown", detail=detail)
    detail = f"A wide search found no better reply for the follower; {reply.route}."
    return replace(check, verdict="searched", detail=detail)


def _with_caution(
    check: Check, problem: Problem, x: Array, y: Array, F: float, tolerance: float
) -> Check:
    if not check.passed:
        return check
    missed = max(check.upper_violation or 0, check.lower_violation or 0)
    if leans_on_pole(problem, problem.upper.objective, x, y, tolerance):
        detail = "The point leans on a pole of the leader's objective"
        # There even a rounding error can put a point on the wrong side.
        if missed or leans_on_pole(problem, problem.lower.objective, x, y, tolerance):
            detail += ", where the tolerance decides its value."
            return replace(check, verdict="unknown", caution="pole", detail=detail)
        detail += ", which may improve without limit there."
        return replace(check, caution="pole", detail=f"{check.detail} {detail}")
    repaired = repaired_objective(problem, x, y) if missed > ROUNDING else F
    if math.isfinite(repaired) and abs(repaired - F) > NOTICEABLE * (1 + abs(F)):
        detail = (
            "The point leans on the tolerance: with no violation at all, the leader's objective "
            f"is about {problem.upper.sense * repaired:.6g}."
        )
        return replace(check, caution="tolerance", detail=f"{check.detail} {detail}")
    return check
