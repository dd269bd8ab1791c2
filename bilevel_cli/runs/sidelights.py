"""What a result says of the followers beside the point: each one's verdict, the duals, and what
the leader would get if ties went against it."""

from __future__ import annotations

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from ..follower.check import examine
from ..follower.duals import all_multipliers, with_worst_duals
from ..follower.engine import Reply
from ..follower.pessimism import WORSE, ties_at
from ..follower.several import Replies
from ..methods.base import Outcome
from ..model.duals import dual_matrix
from ..model.graph import FOLLOWER, Array
from ..model.problem import Problem
from ..numerics.clock import Clock
from ..numerics.interrupts import interruptible
from ..numerics.phases import phase
from .result import Result

# All this may take so many seconds, or this share of the run, if that is more.
SECONDS, SHARE = 2.0, 0.2
# Nor does it take longer than is left of the time limit, or than this, if that is more.
LATE_SECONDS = 0.75
# Where F multiplies tied duals by tied replies, each is made worst in turn, at most so often.
ALTERNATIONS = 3
# The worst equilibrium is sought in a game with at most this many variables.
LARGEST_GAME = 12


@phase("finding the duals and the worst case")
def add_sidelights(
    result: Result, problem: Problem, outcome: Outcome, tolerance: float, left: float = math.inf
) -> None:
    """Fill `followers`, `duals` and `worst_case`, with `left` seconds of the run's time limit.

    Ctrl-C only cuts this short.
    """
    x, y = outcome.x, outcome.y
    if x is None or y is None or result.check.upper_violation is None:
        return
    clock = Clock(min(max(SECONDS, SHARE * result.method_seconds), max(left, LATE_SECONDS)))
    try:
        with interruptible(), np.errstate(all="ignore"):
            reply = examine(problem, x, y, tolerance, result.seed, clock)[1]
            if isinstance(reply, Replies):
                result.followers = [asdict(each) for each in reply.standings]
            if reply is None or not result.solved:
                return
            result.duals = _duals(problem, x, y, reply, tolerance, clock)
            if not problem.pessimistic and outcome.stop != "interrupted":
                worst = _worst_case(problem, x, y, reply, result.seed, clock, tolerance)
                result.worst_case = None if worst is None else problem.upper.sense * worst + 0.0
    except KeyboardInterrupt:
        result.stop = "interrupted"


def _duals(
    problem: Problem, x: Array, y: Array, reply: Reply, tolerance: float, clock: Clock
) -> dict[str, Any] | None:
    if (multipliers := all_multipliers(problem, x, y, reply, tolerance, clock)) is None:
        return None
    blocks = list(dict.fromkeys(each.block for each in problem.lower.constraints if each.block))
    every = dual_matrix(problem, blocks) @ multipliers + 0.0
    read = {each.dual_of: x[each.span] + 0.0 for each in problem.duals}
    found, ends = {}, np.cumsum([block.size for block in blocks], dtype=int)
    for block, end in zip(blocks, ends, strict=True):
        values = read.get(block, every[end - block.size : end])
        if not np.isnan(values).all():
            plain = values.tolist() if block.size > 1 else float(values[0])
            found[block.name] = block.layout.nested(values) if block.layout else plain
    return found


def _worst_case(
    problem: Problem, x: Array, y: Array, reply: Reply, seed: int, clock: Clock, tolerance: float
) -> float | None:
    """The highest F over the tied replies and duals, or None if that was not found."""
    objective, F = problem.upper.objective, problem.values(x, y).F
    if reply.y is None or (problem.coupled and (problem.duals or len(y) > LARGEST_GAME)):
        return None
    worst = F
    for _ in range(ALTERNATIONS if objective.depends & FOLLOWER else 1):
        found = ties_at(problem, x, y, reply, seed, clock, tolerance, quick=True).worst(objective)
        if found.y is None or (not found.proved and (clock.expired or problem.coupled)):
            return None
        worst = max(worst, found.value)
        if not problem.duals:
            break
        if (hostile := with_worst_duals(problem, x, found.y, tolerance, clock)) is None:
            return None
        if (value := problem.values(hostile, found.y).F) <= worst + tolerance * (1 + abs(worst)):
            break
        x, worst = hostile, value
    if not math.isfinite(worst):
        return None
    return worst if worst > F + WORSE * tolerance * (1 + abs(F)) else F
