"""The plan that `auto` and `global` share, and the report of what it proved."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

from ...model import graph
from ...model.problem import Problem
from ...model.scaling import in_own_units
from ...model.symbolic import scalar_operations
from ...numerics.interrupts import interruptible
from ..base import OPTIMALITY_GAP, Outcome, Request, Stop, relative_gap
from .boxes import follow_runaway, has_free_variables, looks_unbounded, within_box
from .diagnosis import why_infeasible
from .discretisation import Discretisation, Effort
from .exploration import multistart, nudge, rescue
from .poles import pole_in_reach, poles_of
from .state import Search

# A model with more scalar operations than this is not handed to SCIP.
SCIP_OPERATIONS = 200_000
DOUBTING_STARTS = 8
POLE = "The leader's objective has a pole that feasible points may approach, so no bound holds."


# A plan runs a search, and returns the discretisation that it used, if any.
Plan = Callable[[Search], Discretisation | None]


def discretisation(search: Search) -> Discretisation | None:
    if scalar_operations(search.problem.nodes) > SCIP_OPERATIONS:
        search.notes["bound"] = "The model is too large for a global bound."
        return None
    choices = [node for node in search.problem.nodes if node.op == "if_else"]
    branches = graph.ordered(branch for node in choices for branch in node.args[1:])
    if any((k := graph.domain_argument(n)) is not None and n.args[k].depends for n in branches):
        # SCIP would hold every point to the domain of a branch that is not taken.
        search.notes["bound"] = "An if_else has a branch that is not defined everywhere: no bound."
        return None
    return Discretisation(search)


def prove(search: Search, rounds: Discretisation, effort: Callable[[float], Effort]) -> None:
    """Close the gap if that can be done. `effort` gives each attempt its share of the whole."""
    free = has_free_variables(search)
    hopeful = not free or search.bound > -math.inf
    rounds.run(effort(0.8 if hopeful else 0.2))
    if rounds.last.end == "inexpressible":
        search.notes["bound"] = f"SCIP cannot express {rounds.last.reason}, so there is no bound."
        return
    ended = rounds.last.end
    search.ran_off |= search.bound == -math.inf
    if looks_unbounded(search) and follow_runaway(search, rounds, effort(0.2)):
        return
    if search.done:
        return
    if ended == "solved":
        stalled_at = rounds.last.points[:1]
        rounds.run_restricted(effort(0.15))
        for point in stalled_at:
            nudge(search, *rounds.system.split(point))
    if not hopeful and not search.done and ended != "solved":
        before = search.incumbent.F, len(search.cuts)
        within_box(search, rounds, effort(0.25))
        if before != (search.incumbent.F, len(search.cuts)):
            rounds.run(effort(0.25))


def run_search(problem: Problem, request: Request, plan: Plan) -> Outcome:
    """Follow a plan, and report its best checked point even after Ctrl-C."""
    search = Search(problem, request)
    try:
        with interruptible():
            rounds = plan(search)
            if search.bound == math.inf and search.incumbent.best is None:
                return _infeasible(search, plan)
            search.polish()
            rescue(search)
            if rounds and pole_in_reach(rounds):
                search.bound = -math.inf
                search.notes["pole"] = POLE
    except KeyboardInterrupt:
        if poles_of(problem):
            search.bound = -math.inf
        return _outcome(search, "interrupted")
    if search.closed:
        return _outcome(search, "converged")
    if request.clock.expired:
        return _outcome(search, "time-limit")
    return _outcome(search, search.stop)


def _infeasible(search: Search, plan: Plan) -> Outcome:
    """No checked point can vouch for this verdict, so it must survive a wide local search, and a
    second search in the user's own units."""
    problem, request, scaled = search.problem, search.request, search.scaled
    multistart(search, DOUBTING_STARTS)
    if search.incumbent.best:
        return _outcome(search, "stalled")
    if (scaled.unit != 1).any() or scaled.origin.any():
        second = Search(in_own_units(problem), replace(request, clock=request.clock.within(20)))
        plan(second)
        if second.incumbent.best:
            second.bound = -math.inf  # SCIP has just been wrong about this problem.
            return _outcome(second, "stalled")
    why = why_infeasible(problem, request)
    message = f"Adaptive discretisation proves that there is no solution. {why}"
    return Outcome(None, None, "converged", message, search.steps, bound=math.inf)


def _outcome(search: Search, stop: Stop) -> Outcome:
    best = search.incumbent.best
    point = best or search.incumbent.last or search.request
    bound = search.bound if math.isfinite(search.bound) else None
    if best and bound is not None and relative_gap(best.F, bound) < -OPTIMALITY_GAP:
        bound = None
    notes = list(search.notes.values())
    if search.incumbent.beside_pole < search.incumbent.F - search.gap:
        bound = None
        notes = [
            "Points that lean on a pole of the leader's objective do better, perhaps without limit."
        ]
    if best is None:
        sentences = ["No point passed the check, and none is proved impossible.", *notes]
    elif bound is not None and relative_gap(best.F, bound) <= OPTIMALITY_GAP:
        sentences = [f"Found by {best.route}; SCIP's global bound shows that nothing is better."]
    else:
        left = "" if bound is None else f" (a gap of {relative_gap(best.F, bound):.2g} remains)"
        sentences = [f"Found by {best.route}; not proved globally optimal{left}.", *notes]
    details = {"route": best.route if best else None, "cuts": len(search.cuts)}
    return Outcome(
        point.x, point.y, stop, " ".join(sentences), search.steps, bound=bound, details=details
    )
