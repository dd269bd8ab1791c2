"""The conditions that the follower's structure decides: convexity and partial calmness."""

from __future__ import annotations

from contextlib import suppress

import casadi as ca
import numpy as np

from ..follower.search import sample
from ..methods.newton.systems import derivatives
from ..model.graph import Array
from ..model.problem import Problem
from ..model.structure import structure
from .condition import CLEAR, Condition, Undecided
from .context import Context
from .spectra import definite

CHORDS = 200
# The most numbers drawn for the chords' ends, so that a large follower gets fewer chords.
CHORD_NUMBERS = 200_000


def lower_convex(problem: Problem, x: Array, y: Array, context: Context | None) -> Condition:
    """Convexity in y at this x: proved by the composition rules, or refuted by an example."""
    if problem.lower.integer.any():
        return Condition(False, None, "The follower has integer variables.")
    least = None
    if context is not None:
        with suppress(Undecided):
            hessian = context.follower_hessian(np.zeros(len(context.site.lower.active)))
            least = definite(hessian[:, len(x) :])[1]
            if least is not None and least < -CLEAR * np.abs(hessian.data).max(initial=0):
                return Condition(False, least, "The follower's objective curves downwards here.")
    if structure(problem).follower_convex_at(x):
        where = "every x" if structure(problem).follower_convex else "this x"
        margin = None if least is None else max(least, 0.0)
        return Condition(True, margin, f"The follower's problem is convex in y at {where}.")
    if (culprit := _above_a_chord(problem, x, y)) is not None:
        return Condition(False, None, f"The follower's {culprit}.")
    return Condition(None, None, "No rule shows it convex, and no chord shows that it is not.")


def _above_a_chord(problem: Problem, x: Array, y: Array) -> str | None:
    """A function that lies above one of its chords within the follower's bounds."""
    count = max(3, min(CHORDS, CHORD_NUMBERS // len(y)))
    ends = sample(np.random.default_rng(0), y, structure(problem).follower_box(x), 2 * count)
    lower = problem.lower
    for first, second in zip(ends[:count], ends[count:], strict=True):
        found = [problem.values(x, each) for each in (first, second, (first + second) / 2)]
        rows = np.array([np.r_[each.f, each.g, each.h] for each in found])
        excess = rows[2] - (rows[0] + rows[1]) / 2
        inequalities = 1 + lower.inequalities.size
        excess[inequalities:] = np.abs(excess[inequalities:])
        above = np.flatnonzero(excess > CLEAR * np.abs(rows).max(axis=0))
        if len(above) and above[0] >= inequalities:
            return f"equality '{lower.equality_label(above[0] - inequalities)}' is not linear in y"
        if len(above):
            name = (
                f"constraint '{lower.inequality_label(above[0] - 1)}'" if above[0] else "objective"
            )
            return f"{name} is not convex in y: it lies above one of its chords"
    return None


def partial_calmness(problem: Problem) -> Condition:
    """Theorem 3.1 of Tin and Zemkoho: G is free of y, and the follower is min cᵀy, A(x) + By ≤ d.

    The form is only sufficient, so a problem without it is left undecided.
    """
    facts, upper = structure(problem), problem.upper
    if problem.has_integers:
        reason = "there are integer variables"
    elif not facts.follower_linear:
        reason = "the follower's problem is not linear in y"
    elif any(facts.degree[rows].any() for rows in (upper.inequalities, upper.equalities)):
        reason = "the leader's constraints involve y"
    elif upper.size and ca.depends_on(derivatives(problem).gradient[upper.size :], problem.model.x):
        reason = "the follower's coefficients of y depend on x"
    else:
        form = "The follower is linear with constant coefficients of y"
        return Condition(True, None, f"{form}, and the leader's constraints are free of y.")
    return Condition(None, None, f"The sufficient condition fails: {reason}.")
