"""The check under pessimistic ties: y is the worst tied reply, and no tie breaks a constraint."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ..model import algebra
from ..model.figures import figure, rounded
from ..model.graph import Array, Node
from ..model.problem import Problem
from ..model.rewriting import joined
from ..model.structure import structure
from ..numerics.clock import Clock
from .engine import Reply
from .ties import Ties
from .verdict import Check

if TYPE_CHECKING:
    from .equilibria import Equilibria

# A tied reply may be worse than the point's by this many tolerances, as a share of 1 + |F|.
WORSE = 10
DIGITS = 7


def ties_at(
    problem: Problem,
    x: Array,
    y: Array,
    reply: Reply,
    seed: int,
    clock: Clock,
    tolerance: float,
    quick: bool = False,
) -> Ties | Equilibria:
    if not problem.coupled:
        return Ties(problem, x, reply, seed, clock, tolerance, quick)
    from .equilibria import Equilibria

    return Equilibria(problem, x, y, seed, clock, tolerance, quick)


def limits(problem: Problem) -> tuple[Node, Array]:
    """The leader's constraints as rows that must not be positive: G, H and then -H. Also returns
    the rows that hold a variable of a follower's."""

    def build() -> tuple[Node, Array]:
        G, H = problem.upper.inequalities, problem.upper.equalities
        degree = structure(problem).degree
        rows = joined([G, H, algebra.negate(H)] if H.size else [G])
        return rows, np.flatnonzero(np.r_[degree[G], degree[H], degree[H]])

    return problem.derived("limits", build)


def _limit_label(problem: Problem, row: int) -> str:
    upper, split = problem.upper, problem.upper.inequalities.size
    if row < split:
        return upper.inequality_label(row)
    return upper.equality_label((row - split) % upper.equalities.size)


def with_ties(
    check: Check,
    reply: Reply,
    problem: Problem,
    x: Array,
    y: Array,
    tolerance: float,
    seed: int,
    clock: Clock,
) -> Check:
    """A passed check, once it has tried every tied reply against the leader."""
    if reply.y is None:
        return replace(check, verdict="unknown", detail="The check found no reply to tie with.")
    ties, F = ties_at(problem, x, y, reply, seed, clock, tolerance), problem.values(x, y).F
    tie = "Another equilibrium" if problem.coupled else "A tied reply"
    worst = ties.worst(problem.upper.objective)
    if worst.value > F + WORSE * tolerance * (1 + abs(F)):
        value = rounded(problem.upper.sense * worst.value, DIGITS)
        harm = "without limit" if worst.y is None else f"with an objective of {value}"
        detail = f"{tie} is worse for the leader, {harm}, and ties are pessimistic."
        return replace(check, verdict="refuted", detail=detail)
    (rows, coupling), proved = limits(problem), worst.proved
    for row, each in zip(coupling, ties.each_worst(rows, coupling), strict=False):
        if each.value > tolerance:
            amount = f"by {figure(each.value)}" if math.isfinite(each.value) else "without limit"
            name = _limit_label(problem, row)
            detail = f"{tie} violates the leader's constraint '{name}' {amount}."
            return replace(check, verdict="refuted", upper_violation=each.value, detail=detail)
        proved &= each.proved
    if proved:
        return replace(check, detail=f"{check.detail} No tie is worse for the leader.")
    if clock.expired:
        return replace(check, verdict="unknown", detail="The check of the ties ran out of time.")
    detail = f"{check.detail} A search found no tie that is worse for the leader, without a proof."
    return replace(check, verdict="searched", detail=detail)
