"""A follower that falls into parts which share no variable: each is solved alone.

A global solve of the whole takes time exponential in the number of parts.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable

import numpy as np

from ..model.graph import Array
from ..model.parts import follower_parts
from ..model.problem import Problem
from ..model.rewriting import value_of
from ..numerics.clock import Clock
from .engine import Reply, State

Solve = Callable[[Problem, Array, Array | None, int, Clock, float, bool], Reply]

# How many replies a part remembers. One that reads little of x is asked the same again and again.
REMEMBERED = 64


def reply_by_parts(
    solve: Solve,
    problem: Problem,
    x: Array,
    hint: Array | None,
    seed: int,
    clock: Clock,
    tolerance: float,
    quick: bool,
) -> Reply | None:
    """The parts' replies side by side, with their bounds added. `solve` solves one part."""
    if quick or problem.coupled or not (parts := follower_parts(problem)):
        return None
    y = (problem.lower.start if hint is None else hint).copy()
    replies, above, below = [], 0.0, 0.0
    for part in parts:
        own, memory = x[part.x], part.problem.derived("replies", dict[Hashable, Reply])
        key, objective = (own.tobytes(), tolerance), part.problem.lower.objective
        reply = memory.get(key) or solve(
            part.problem, own, y[part.y], seed, clock, tolerance / len(parts), False
        )
        if reply.state == "infeasible":
            return Reply(None, math.inf, math.inf, "infeasible", reply.route, reply.scale)
        if reply.y is None:
            return None
        if reply.state == "proved" and len(memory) < REMEMBERED:
            memory[key] = reply
        y[part.y] = reply.y
        f = float(value_of(objective, own, reply.y)[0])
        above, below = above + reply.value - f, below + f - reply.bound
        replies.append(reply)
    f = float(value_of(problem.lower.objective, x, y)[0])
    if not math.isfinite(f):
        return None
    order: tuple[State, ...] = "unbounded", "unknown", "searched", "proved"
    worst = min(replies, key=lambda each: order.index(each.state))
    route = worst.route
    if worst.state == "proved":
        route = f"a bound on each of its {len(parts)} separate parts"
    scale = float(np.linalg.norm([each.scale for each in replies]))
    fragile = any(each.fragile for each in replies)
    return Reply(y, f + above, f - below, worst.state, route, scale, fragile)
