"""The default: get a good checked point fast, then spend a bounded effort on proving it best."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ..model.problem import Problem
from ..model.structure import structure
from ..model.symbolic import scalar_operations
from ..numerics.clock import Allowance
from .base import Outcome, Request
from .options import option
from .search.boxes import follow_runaway, has_free_variables, looks_unbounded
from .search.conditions import DENSE_UP_TO, conditions
from .search.discretisation import Discretisation, Effort
from .search.driver import discretisation, prove, run_search
from .search.exploration import LOCAL, from_start, multistart, nested_descent, nested_sampling
from .search.implicit import has_smooth_replies, implicit_descent
from .search.neighbours import improve_integers
from .search.scan import can_scan, scan
from .search.state import Search
from .search.ties import has_tie

# Work (see Meter) for the proof. A simple lower-bounding problem is finite, so it gets more.
WORK = 4000
SIMPLE_WORK = 16_000
FIRST_LOOK = 0.25
# The last resort for one attempt, should SCIP's nodes be unusually slow.
SECONDS = 8.0
# A continuous model past either size gets no attempt at a bound, and fewer starts.
SMALL_OPERATIONS = 6000
LARGE_VARIABLES = 500
# With a linear follower, a model this many times as large still gets a first look: local solves
# do badly on its vertices, and SCIP often closes at the root.
LINEAR_ALLOWANCE = 5
# Samples cover a leader with this few variables well.
SAMPLED_VARIABLES = 2


@dataclass(frozen=True)
class Options:
    effort: float = option(1.0, "Multiplies the work spent on the proof; 0 skips the proof")
    starts: int = option(16, "Local solves from random starts, when a first look proves nothing")


def solve(problem: Problem, request: Request) -> Outcome:
    return run_search(problem, request, _plan)


def _plan(search: Search) -> Discretisation | None:
    options: Options = search.request.options
    problem = search.problem

    def effort(share: float) -> Effort:
        share *= options.effort
        work = SIMPLE_WORK if rounds and rounds.master.simple else WORK
        return Effort(search.clock.within(share * SECONDS), share * work)

    in_full = problem.has_integers or _within(search, 1)
    tried = in_full or (structure(problem).follower_linear and _within(search, LINEAR_ALLOWANCE))
    rounds = discretisation(search) if options.effort and tried else None
    # On a large linear program's vertices, a look by SCIP costs less than one local solve.
    look_first = rounds is not None and rounds.master.simple and _has_many_pairs(search)
    if rounds and look_first:
        rounds.run(effort(FIRST_LOOK))
    searched = search.closed or _search_over_x(search)
    if not searched:
        from_start(search)
    if rounds is None:
        has_choices = any(node.op == "if_else" for node in problem.nodes)
        search.notes.setdefault("bound", "No global bound was tried; --method global tries one.")
        if not searched:
            _explore(search, options.starts, smooth=not has_choices)
        if looks_unbounded(search):
            follow_runaway(search, None, effort(0))
        search.stop = "converged" if search.incumbent.best else "stalled"
        return None
    if search.incumbent.best is None:
        multistart(search, 2)
    if not look_first:
        rounds.run(effort(FIRST_LOOK))
    if search.closed and not rounds.master.simple and has_free_variables(search):
        multistart(search, 2)  # SCIP's bound is least safe here, so look for a point below it.
    if not search.done and not searched:
        _explore(search, options.starts, smooth=rounds.last.end != "inexpressible")
    # A large system closes at the first look, or not within this effort.
    if (in_full and not searched and not search.done) or looks_unbounded(search):
        prove(search, rounds, effort)
    improve_integers(search, Allowance(search.clock, options.effort * WORK))
    return rounds


def _within(search: Search, factor: float) -> bool:
    return (
        search.size <= factor * LARGE_VARIABLES
        and scalar_operations(search.problem.nodes) <= factor * SMALL_OPERATIONS
    )


def _has_many_pairs(search: Search) -> bool:
    return len(conditions(search.twin).program.low) > DENSE_UP_TO


def _search_over_x(search: Search) -> bool:
    """Where a few variables steer a large convex follower, its own solves are the cheap ones.
    True if they gave a point that local solves of the single-level problem will hardly beat."""
    if not _has_many_pairs(search):
        return False
    smooth = has_smooth_replies(search)
    if smooth and search.size <= LARGE_VARIABLES:
        return False
    if smooth:
        start = search.scaled.to_twin(search.request.x, search.request.y)
        if search.glance(*start, LOCAL) or implicit_descent(search):
            return True
    if not can_scan(search):
        return False
    scan(search)
    # The scan takes whichever reply IPOPT gives, so a tie needs the single-level problem after all.
    best = search.incumbent.best
    return best is not None and not has_tie(search, best)


def _explore(search: Search, starts: int, smooth: bool) -> None:
    """Look further, the less the larger the model is."""
    if search.size > LARGE_VARIABLES:
        for _ in range(min(starts, 3)):
            if search.incumbent.best is None:
                multistart(search, 1)
        return
    share = min(1.0, 40 / search.size, 6000 / max(1, scalar_operations(search.problem.nodes)))
    multistart(search, math.ceil(max(share, 0.125) * starts))
    facts = structure(search.problem)
    few = 0 < search.twin.upper.size <= SAMPLED_VARIABLES
    if few or not facts.follower_convex or not smooth or search.incumbent.best is None:
        nested_sampling(search, math.ceil(2 * share * starts))
    if not smooth or facts.follower_jumps:
        nested_descent(search, math.ceil(8 * share * starts))
