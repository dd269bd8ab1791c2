"""The follower's best reply at a fixed x, from the first engine that settles it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ..model.graph import Array
from ..model.problem import Problem
from ..model.structure import structure
from ..numerics.clock import Clock
from ..numerics.phases import REPLY, phase
from .engine import FEASIBILITY_TOL, LARGE, ROUNDING, Engine, Reply, State, allowed_gap
from .violations import as_reply

__all__ = ["FEASIBILITY_TOL", "ROUNDING", "Reply", "allowed_gap", "best_reply"]

_SETTLED = ("proved", "searched", "infeasible", "unbounded")
# A smaller follower is solved as quickly by the general search.
PARTS_FROM, ORACLE_FROM, QUICK_ORACLE_FROM = 4, 5, 13
# That is, unless it has this many inequalities.
ORACLE_ROWS = 200


def _is_too_late(problem: Problem, clock: Clock) -> bool:
    return clock.expired and problem.lower.size >= LARGE


def _engines(problem: Problem, quick: bool, clock: Clock) -> Iterator[Engine]:
    """The special engines that may fit, each imported only once those before it have failed."""
    degree, lower = structure(problem).degree, problem.lower
    rows = (lower.inequalities, lower.equalities)
    if degree[lower.objective][0] <= 2 and all((degree[root] <= 1).all() for root in rows):
        from .diagonal import diagonal_reply, is_diagonal
        from .linear import linear_reply

        if problem.derived("is diagonal", lambda: is_diagonal(problem)):
            yield diagonal_reply
        yield linear_reply
        if _is_too_late(problem, clock):
            return
    if lower.size >= PARTS_FROM and not structure(problem).follower_convex:
        from .parts import reply_by_parts

        yield partial(reply_by_parts, best_reply)
    large = lower.size >= (QUICK_ORACLE_FROM if quick else ORACLE_FROM)
    if (large or lower.inequalities.size >= ORACLE_ROWS) and not lower.integer.any():
        from .oracle.engine import convex_reply

        yield convex_reply


def best_reply(
    problem: Problem,
    x: Array,
    hint: Array | None = None,
    seed: int = 0,
    clock: Clock | None = None,
    tolerance: float = FEASIBILITY_TOL,
    quick: bool = False,
) -> Reply:
    """Solve the follower's problem globally. `quick` is a light search that proves nothing new.

    Whatever an engine made of the model, the reply meets the user's own rows in the user's units.
    """
    x, clock = np.asarray(x, dtype=float), clock or Clock()
    found: Reply | None = None
    with phase(REPLY), np.errstate(all="ignore"):
        for engine in _engines(problem, quick, clock):
            if reply := engine(problem, x, hint, seed, clock, tolerance, quick):
                found = _merged(found, _confirmed(problem, x, reply), tolerance)
                if found.state in _SETTLED or (found.y is not None and (quick or clock.expired)):
                    return found
        if _is_too_late(problem, clock):
            return found or Reply(None, math.inf, -math.inf, "unknown", "the time ran out", 1.0)
        from .general import general_reply

        return _merged(
            found, general_reply(problem, x, hint, seed, clock, tolerance, quick), tolerance
        )


def _confirmed(problem: Problem, x: Array, reply: Reply) -> Reply:
    """The reply with its integers rounded, or without its point if the user's rows refuse that."""
    if reply.y is None:
        return reply
    if measured := as_reply(problem, x, reply.y):
        return replace(reply, y=measured[0], value=max(reply.value, measured[1]))
    state: State = "unbounded" if reply.state == "unbounded" else "unknown"
    return replace(reply, y=None, value=math.inf, state=state, multipliers=None)


def _merged(earlier: Reply | None, later: Reply, tolerance: float) -> Reply:
    """The later engine's answer, unless the earlier one's reply shows it wrong."""
    if earlier is None or earlier.y is None or later.state == "unbounded":
        return later
    if later.value <= earlier.value + allowed_gap(earlier.value, earlier.scale, tolerance):
        return later
    return replace(earlier, bound=-math.inf, state="unknown", route="two solves disagree")
