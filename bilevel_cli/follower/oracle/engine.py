"""The oracle as an engine of the check: a reply, and the bound that convexity gives."""

from __future__ import annotations

import numpy as np

from ...model import graph
from ...model.graph import Array
from ...model.problem import Problem
from ...model.structure import structure
from ...numerics.clock import Clock
from ..engine import FEASIBILITY_TOL, PRECISION, REPLY_VIOLATION, Reply, allowed_gap
from ..violations import as_reply
from .replies import Answer, oracle

# Where missing the rows by the tolerance buys this share of f's variation, the multipliers are
# too large to trust, and the follower is left to the general search.
LEANING = 1e-2
PROBES = 5


def convex_reply(
    problem: Problem,
    x: Array,
    hint: Array | None,
    seed: int,
    clock: Clock,
    tolerance: float,
    quick: bool,
) -> Reply | None:
    """A proved reply, or None if the follower is not shown convex or the bound does not close."""
    if problem.coupled or not structure(problem).follower_convex_at(x):
        return None
    source = oracle(problem)
    if source.smooth is not problem and not structure(source.smooth).follower_convex_at(x):
        return None
    last = source.last if source.last and np.array_equal(source.last.x, x) else None
    if last and (reply := proved(problem, last, tolerance)):
        return reply
    answer = source.reply(x, clock, hint)
    return proved(problem, answer, tolerance) if answer else None


def charged(problem: Problem, x: Array, y: Array, multipliers: Array) -> tuple[Array, float] | None:
    """`y` as a feasible reply, and f plus all that its violation of the rows could have bought."""
    facts, lower = structure(problem), problem.lower
    if not (measured := as_reply(problem, x, np.clip(y, *facts.follower_box(x)))):
        return None
    values = graph.evaluate(facts.follower_nodes, x, measured[0])
    missed = np.r_[np.maximum(values[lower.inequalities], 0), np.abs(values[lower.equalities])]
    alone = np.r_[facts.degree[lower.inequalities], facts.degree[lower.equalities]] == 0
    if not (missed[alone] <= REPLY_VIOLATION).all():
        return None
    return measured[0], measured[1] + 4 * float(np.abs(multipliers) @ missed)


def proved(problem: Problem, answer: Answer, tolerance: float) -> Reply | None:
    """An exact answer of a convex follower's as a reply, if its bound closes."""
    source, x, found, facts = oracle(problem), answer.x, answer.solution, structure(problem)
    multipliers, box = source.multipliers(found), facts.follower_box(x)
    if not (measured := charged(problem, x, answer.y, multipliers)):
        return None
    y, value = measured
    scale = _variation(problem, x, y)
    curved = np.concatenate([facts.joint_degree[root] for root in problem.roots[4:]]) > 1
    if FEASIBILITY_TOL * np.abs(multipliers[curved]).sum() > LEANING * scale:
        return None
    lower, extra = source.smooth.lower, slice(len(y), None)
    ends = np.r_[box.low, lower.min[extra]], np.r_[box.high, lower.max[extra]]
    bound = source.system.lower_bound(found, x, *ends)
    slack = allowed_gap(value, scale, min(tolerance, FEASIBILITY_TOL)) / 2 + PRECISION * scale
    if not abs(value - bound) <= slack:
        return None
    return Reply(y, value, min(bound, value), "proved", "convexity", scale, False, multipliers)


def _variation(problem: Problem, x: Array, y: Array) -> float:
    """How much f typically changes with a unit step from y."""
    lower, random = problem.lower, np.random.default_rng(0)
    order, unit = graph.ordered([lower.objective]), oracle(problem).unit[: len(y)]
    low, high = np.maximum(lower.min, y - unit), np.minimum(lower.max, y + unit)
    points = [y, *(low + (high - low) * random.random(len(y)) for _ in range(PROBES))]
    here, *there = (graph.evaluate(order, x, each)[lower.objective][0] for each in points)
    changes = np.abs(np.array(there) - here)
    changes = changes[np.isfinite(changes) & (changes > 0)]
    return float(np.median(changes)) if len(changes) else 1.0
