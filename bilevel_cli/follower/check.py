"""The check of a point. It sees the problem and the point, and nothing of how that was found."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..model import graph
from ..model.figures import figure
from ..model.graph import Array
from ..model.problem import Problem
from ..model.structure import structure
from ..model.views import group_of
from ..numerics.clock import Clock
from ..numerics.interrupts import interruptible
from ..numerics.phases import CHECK, phase
from .engine import FEASIBILITY_TOL, ROUNDING, Reply, allowed_gap, exact_gap
from .leaning import NOTICEABLE, leans_on_pole, repaired_objective
from .reply import best_reply
from .several import Replies, blamed, each_reply
from .small_terms import small_gain
from .verdict import Check
from .violations import misses, rounded, rounding_of, violation

__all__ = ["FEASIBILITY_TOL", "check_point", "examine", "violation"]

# How many points' checks a problem remembers, so that no search pays twice for its answer.
REMEMBERED = 16
MOVED_ROUNDINGS = 1e4
_LEVELS = ("leader", "follower")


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
        with phase(CHECK), interruptible(), np.errstate(all="ignore"):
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
    given = x, y
    x, y = (  # An integer that is a hair off would open a big-M row, so the rows see it rounded.
        np.where(np.abs(own - (whole := rounded(level, own))) <= tolerance, whole, own)
        for level, own in ((problem.upper, x), (problem.lower, y))
    )
    values = graph.evaluate(problem.nodes, x, y)
    F, f = (float(values[level.objective][0]) for level in (problem.upper, problem.lower))
    faults, missed = [], []
    for who, level, own in zip(_LEVELS, (problem.upper, problem.lower), given, strict=True):
        amount, name = violation(level, own, *misses(problem, level, values, x, y, tolerance))
        missed.append(amount)
        if not math.isfinite(amount):
            faults.append(f"The {who}'s constraint '{name}' is not defined at this point.")
        elif amount > tolerance:
            faults.append(f"The {who}'s constraint '{name}' is violated by {figure(amount)}.")
    faults += [
        f"The {who}'s objective is not defined at this point."
        for who, value in zip(_LEVELS, (F, f), strict=True)
        if not math.isfinite(value)
    ]
    reply = (each_reply if problem.followers else best_reply)(problem, x, y, seed, clock, tolerance)
    if _is_beaten(problem, x, y, f, reply, tolerance):
        reply = replace(reply, gain=f - reply.value)
    elif _is_beside(problem, x, y, F, reply, tolerance):
        reply = replace(reply, gain=max(f - reply.value, math.ulp(f)))
    check = _compared(Check("refuted", missed[0], missed[1]), problem, f, reply, tolerance)
    faults += filter(None, [check.detail])
    if reply.state == "infeasible" and missed[1] > tolerance:
        faults.append("The follower's problem is infeasible at this x.")
    if faults:
        return replace(check, detail=" ".join(faults)), reply
    group = group_of(problem)
    if small := small_gain(group.problem, group.given(x, y), y, tolerance, seed, clock):
        who, reply = blamed(problem, x, y, reply, small.y)
        detail = f"{who} has a better reply, by {figure(small.gain)} in its smaller terms."
        better = problem.lower.named(small.y)
        check = replace(check, follower_gap=small.gain, better_reply=better, detail=detail)
        return check, replace(reply, y=small.y, value=f - small.gain, gain=small.gain)
    check = _passed(check, reply)
    if check.passed and problem.duals:
        from .duals import with_duals

        check, reply = with_duals(check, reply, problem, x, y, tolerance, clock)
    if check.passed and problem.pessimistic:
        from .pessimism import with_ties

        check = with_ties(check, reply, problem, x, y, tolerance, seed, clock)
    if reply.gain and not problem.coupled:
        check = _with_spent_gap(check, problem, x, reply, F, tolerance)
    return _with_caution(check, problem, x, y, F, tolerance), reply


def _is_beaten(
    problem: Problem, x: Array, y: Array, f: float, reply: Reply, tolerance: float
) -> bool:
    """Whether the reply gains more on the point than the solvers and rounding account for."""
    gain, exact = f - reply.value, exact_gap(f, reply.scale, tolerance)
    facts, objective = structure(problem), problem.lower.objective
    sharp = facts.degree[objective][0] <= 2 and not problem.followers
    if reply.y is None or not gain > (ROUNDING * reply.scale if sharp else exact):
        return False
    rounding = rounding_of(objective, x, y)
    if sharp and gain <= exact + rounding:
        # Such replies are exact enough to judge by the terms that they move alone, however small.
        F = problem.values(x, y).F
        moved = np.where(reply.y != y, np.maximum(np.abs(y), np.abs(reply.y)), 0)
        if facts.follower_linear or _harm(problem, x, reply.y, F, tolerance):
            # A cost that cancels at a tie is only as exact as the terms in x that make it.
            own = rounding if facts.follower_linear else rounding_of(objective, x, y, moved)
            exact = min(exact, ROUNDING * reply.scale + MOVED_ROUNDINGS * own)
    return gain > exact + rounding


def _is_beside(
    problem: Problem, x: Array, y: Array, F: float, reply: Reply, tolerance: float
) -> bool:
    """Whether the point is a hair from an exact reply, too near for f to tell, while F is so steep
    that the hair is worth something to the leader."""
    if reply.y is None or reply.bound != reply.value or problem.followers or (reply.y == y).all():
        return False
    near = (np.abs(reply.y - y) <= tolerance * np.abs(y)).all()
    return bool(near and _harm(problem, x, reply.y, F, tolerance))


def _compared(check: Check, problem: Problem, f: float, reply: Reply, tolerance: float) -> Check:
    """The check with the follower's gap, and with a better reply in `detail` if there is one."""
    if isinstance(reply, Replies):
        return replace(check, follower_gap=reply.gap, better_reply=reply.better, detail=reply.fault)
    if reply.y is None or not math.isfinite(f):
        return check
    gap = max(0.0, f - reply.value)
    if not reply.gain or gap <= allowed_gap(f, reply.scale, tolerance):
        return replace(check, follower_gap=gap)
    detail = f"The follower has a better reply, by {figure(gap)}."
    if reply.state == "unbounded":
        detail = "The follower's problem is unbounded at this x: it has no optimal reply."
    better = problem.lower.named(reply.y)
    return replace(check, follower_gap=gap, better_reply=better, detail=detail)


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


def _harm(problem: Problem, x: Array, reply: Array, F: float, tolerance: float) -> str:
    """What a reply would do to the leader, if that is noticeably worse than an objective of F."""
    there = problem.values(x, reply)
    if violation(problem.upper, x, there.G, there.H)[0] > max(tolerance, NOTICEABLE):
        return "breaks a constraint of the leader's"
    if there.F - F > NOTICEABLE * (1 + abs(F)):
        return f"makes the leader's objective {problem.upper.sense * there.F:.6g}"
    return ""


def _with_spent_gap(
    check: Check, problem: Problem, x: Array, reply: Reply, F: float, tolerance: float
) -> Check:
    """A caution if the point is not quite the follower's best, and the leader gains by that."""
    if reply.y is None or not check.passed:
        return check
    if not (effect := _harm(problem, x, reply.y, F, tolerance)):
        return check
    detail = f"The point leans on the tolerance: a slightly better reply {effect}."
    return replace(check, caution="tolerance", detail=f"{check.detail} {detail}")


def _with_caution(
    check: Check, problem: Problem, x: Array, y: Array, F: float, tolerance: float
) -> Check:
    if not check.passed or check.caution:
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
