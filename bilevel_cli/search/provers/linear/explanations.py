"""What the linear route has found out, in a modeller's words."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from ....model.problem import Problem
from ....numerics.simplex import LinearProgram, Simplex
from ....numerics.triplets import Array, largest, smallest
from ...ledger import Ledger
from .conditions import Conditions
from .parts import Parts
from .rows import Rows
from .single_level import Reformulated, SingleLevel

# Up to this many variables, the constraints that cannot be met are looked for by name.
DIAGNOSED_UP_TO = 100
# How far along a ray the point of an unbounded model is, as a multiple of F's own size.
FAR = 1e3
_FORMS = {
    "opposed": "the leader wants the opposite of the follower, so it optimises the follower's dual",
    "paths": "a cheapest path or choice, with each payment capped by the alternatives",
    "duality": "the leader's decisions are binary or held, so strong duality is linear",
    "pieces": "one quantity links the levels, so the pieces of the follower's cost are listed",
    "pairs": "KKT conditions as complementary pairs, with no big-M",
}


def recognised(parts: Parts, chosen: Reformulated) -> Iterator[str]:
    single, problem, taken = parts.single, parts.ledger.problem, chosen.taken
    conditions = single.conditions
    kind = "convex quadratic" if conditions.curvature.size else "linear"
    if problem.followers:
        count = len(problem.followers.names)
        yield f"{count} {kind} followers" + (" in a game" if problem.coupled else ", independent")
    elif conditions.count > 1:
        sets = " and ".join(_distinguishing_sets(problem, conditions))
        blocks = f"{conditions.count} independent blocks" + (
            f", one for each {sets}" if sets else ""
        )
        yield f"a {kind} follower in {blocks}"
    else:
        yield f"a {kind} follower"
    if (single.trade.blocks & ~taken["opposed"] & ~taken["paths"]).any():
        made = "made linear" if single.objective.is_linear else "simplified"
        yield f"price times quantity in the leader's objective {made} by strong duality"
    if not conditions.linking.any():
        yield "no free decision of the leader's affects the follower"
        return
    for name, chose in taken.items():
        if chose.any():
            yield _FORMS[name] + ("" if chose.all() else f" ({chose.sum()} of {len(chose)} blocks)")
    if len(parts.parts) > 1:
        yield f"{len(parts.parts)} independent parts, each solved on its own"


def _distinguishing_sets(problem: Problem, conditions: Conditions) -> list[str]:
    """The sets of the largest indexed variable whose labels tell the blocks apart."""
    variable = max(problem.lower.variables, key=lambda each: each.size)
    if not (layout := variable.layout):
        return []
    block = conditions.block[problem.upper.size :][variable.span]
    cells, block, count = layout.cells[block >= 0], block[block >= 0], conditions.count
    steady = [
        axis
        for axis, places in enumerate(cells.T * 1.0)
        if (smallest(block, places, count) == largest(block, places, count)).all()
    ]
    if len(set(map(tuple, cells[:, steady].tolist()))) != count:
        return []
    return [layout.sets[axis] for axis in steady if layout.sets[axis]]


def why_infeasible(ledger: Ledger, single: SingleLevel) -> str:
    problem, conditions = ledger.problem, single.conditions
    if not ledger.explains:
        return ""
    if problem.is_plain and single.form.width <= DIAGNOSED_UP_TO:
        from ..discretisation.diagnosis import why_infeasible as by_name

        return by_name(ledger)

    def impossible(rows: Rows) -> bool:
        rows = rows.take(rows.is_simple)
        matrix = replace(rows.linear, shape=(rows.size, conditions.width))
        ends = rows.floors, rows.ceilings, single.relaxed.low, single.relaxed.high
        simplex = Simplex(LinearProgram(0 * single.unit, matrix, *ends))
        return simplex.refutes(simplex.solve(ledger.clock))

    if impossible(conditions.stationarity()) and not (single.form.low > single.form.high).any():
        return "The follower's problem is infeasible or unbounded at every x of the leader's."
    return "No x has an optimal reply of the follower that meets the leader's constraints."


def unbounded(ledger: Ledger, parts: Parts) -> bool:
    """End the search if a checked point has a ray of feasible points along which F falls."""
    rays = [part for part in parts.parts if part.ray is not None]
    if not rays or not ledger.best:
        return False
    part, before = rays[0], ledger.F
    assert part.best is not None and part.ray is not None
    start: Array = part.best
    slope = part.F.value(start + part.ray) - part.F.value(start)
    if slope < 0:
        part.keep(start + part.ray * FAR * (1 + abs(before)) / -slope, part.source)
        parts.offer()
    if not ledger.F < before:
        return False
    verb = "falls" if ledger.problem.upper.sense > 0 else "rises"
    ledger.unbounded(
        f"The leader's objective appears unbounded: it {verb} without limit along a ray on which "
        "the follower's reply stays optimal."
    )
    return True
