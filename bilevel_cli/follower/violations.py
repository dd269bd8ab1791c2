"""How far a point misses the user's own rows, in the user's units."""

from __future__ import annotations

import math

import numpy as np

from ..model import graph
from ..model.graph import Array, Node
from ..model.problem import Level, Problem
from ..model.sensitivity import spreads
from ..model.structure import structure
from .engine import REPLY_VIOLATION

# Floating point places a continuous variable no nearer than this share of its size.
RESOLUTION = 1e-15


def rounded(level: Level, own: Array) -> Array:
    return np.where(level.integer, np.round(own), own) + 0.0


def row_sizes(problem: Problem, values: dict[Node, Array], x: Array, y: Array) -> dict[Node, Array]:
    """The size of each element's terms in the continuous variables. A big-M on an integer, which
    is exact, adds nothing to it."""
    sizes = np.abs(x) * ~problem.upper.integer, np.abs(y) * ~problem.lower.integer
    return spreads(values, *sizes)


def rounding_of(root: Node, x: Array, y: Array, moved: Array | None = None) -> float:
    """How far rounding can move a scalar at a point. Where large terms cancel, that is far more
    than its own last digit. With `moved`, only terms in y count, at those sizes."""
    values = graph.evaluate(graph.ordered([root]), x, y)
    sizes = (np.abs(x), np.abs(y)) if moved is None else (0 * x, moved)
    return RESOLUTION * float(spreads(values, *sizes)[root][0])


def misses(
    problem: Problem, level: Level, values: dict[Node, Array], x: Array, y: Array, floor: float
) -> tuple[Array, Array]:
    """By how much a level's inequalities and equalities are missed. Above `floor`, a miss that is
    only the last digit of very large terms counts as `floor`: no point can do better."""
    roots = level.inequalities, level.equalities
    found = [values[roots[0]], np.abs(values[roots[1]])]
    if any((each > floor).any() for each in found):
        sizes = row_sizes(problem, values, x, y)
        found = [
            np.where(each <= RESOLUTION * sizes[root], np.minimum(each, floor), each)
            for each, root in zip(found, roots, strict=True)
        ]
    return found[0], found[1]


def violation(
    level: Level, own: Array, inequalities: Array, equalities: Array
) -> tuple[float, str]:
    """A level's worst violation, of a constraint, a bound or integrality; and its name."""
    bounds = [(level.min - own)[np.isfinite(level.min)], (own - level.max)[np.isfinite(level.max)]]
    kinds = (
        (np.concatenate([inequalities, *bounds]), level.inequality_label),
        (np.abs(equalities), level.equality_label),
        (
            np.abs(own - np.round(own)) * level.integer,
            lambda index: f"{level.variable_label(index)} is an integer",
        ),
    )
    worst, name = 0.0, ""
    for amounts, label in kinds:
        amounts = np.where(np.isnan(amounts), np.inf, amounts)
        if amounts.max(initial=0) > worst:
            worst, name = float(amounts.max()), label(int(amounts.argmax()))
    return worst, name


def is_feasible(problem: Problem, x: Array, y: Array, tolerance: float) -> bool:
    """Whether a point meets the constraints of both levels, as the check measures them."""
    values = graph.evaluate(problem.nodes, x, y)
    return all(
        violation(level, own, *misses(problem, level, values, x, y, tolerance))[0] <= tolerance
        for level, own in ((problem.upper, x), (problem.lower, y))
    )


def as_reply(problem: Problem, x: Array, y: Array) -> tuple[Array, float] | None:
    """`y` within its bounds and with its integers rounded, and f there; None if that is no
    feasible reply. Rows in which y does not stand restrict x alone, and do not count."""
    lower, facts = problem.lower, structure(problem)
    y = rounded(lower, np.clip(y, lower.min, lower.max))
    values = graph.evaluate(facts.follower_nodes, x, y)
    missed = np.concatenate(misses(problem, lower, values, x, y, REPLY_VIOLATION))
    beyond = ~(missed <= REPLY_VIOLATION)
    if beyond.any():
        beyond &= np.r_[facts.degree[lower.inequalities], facts.degree[lower.equalities]] > 0
    f = float(values[lower.objective][0])
    outside = np.maximum(lower.min - y, y - lower.max).max(initial=0) > REPLY_VIOLATION
    return None if beyond.any() or outside or not math.isfinite(f) else (y, f)
