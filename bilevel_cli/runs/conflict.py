"""For an infeasible problem, the linear rows that contradict each other, by their labels."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..model.matrices import polynomials
from ..model.polynomials import Polynomials
from ..model.problem import Constraint, Problem
from ..numerics.clock import Clock
from ..numerics.simplex import LinearProgram, Simplex
from ..numerics.triplets import marked

SECONDS = 2.0
# A message names this many rows.
NAMED = 6


def conflict_note(problem: Problem) -> str:
    """A sentence that rests on a verified Farkas certificate; or nothing."""
    upper, lower, clock = problem.upper, problem.lower, Clock(SECONDS)
    every = (*upper.constraints, *lower.constraints)
    if problem.is_plain and all(each.expression.size == 1 for each in every):
        return ""  # The prover's own reason names whole constraints.
    if (upper.min > upper.max).any() or (lower.min > lower.max).any():
        return ""
    for constraints in (lower.constraints, every):
        if names := _clashing(problem, constraints, clock):
            more = f" and {len(names) - NAMED:,} more" * (len(names) > NAMED)
            listed, together = "; ".join(names[:NAMED]), " together" * (len(names) > 1)
            return f"Within the variables' bounds, no values meet {listed}{more}{together}."
    return ""


def _clashing(problem: Problem, constraints: Sequence[Constraint], clock: Clock) -> list[str]:
    found = polynomials(problem, [each.expression for each in constraints])
    parts = {each: rows for each, rows in zip(constraints, found, strict=True) if rows}
    if not parts:
        return []
    rows, sizes = Polynomials.stacked(list(parts.values())), [it.size for it in parts.values()]
    linear = np.flatnonzero(~marked(rows.products.rows, rows.size))
    is_equal, sides = np.repeat([each.equality for each in parts], sizes), -rows.constant
    low, high = (
        np.r_[problem.upper.min, problem.lower.min],
        np.r_[problem.upper.max, problem.lower.max],
    )
    floors, matrix = np.where(is_equal, sides, -np.inf), rows.linear.take(linear)
    simplex = Simplex(
        LinearProgram(np.zeros(len(low)), matrix, floors[linear], sides[linear], low, high)
    )
    if not simplex.refutes(vertex := simplex.solve(clock)):
        return []
    owners, ends = list(parts), np.cumsum(sizes)
    used = linear[simplex.signed(vertex.duals) != 0]
    places = zip(used.tolist(), np.searchsorted(ends, used, "right").tolist(), strict=True)
    return list(dict.fromkeys(owners[at].label(row - ends[at] + sizes[at]) for row, at in places))
