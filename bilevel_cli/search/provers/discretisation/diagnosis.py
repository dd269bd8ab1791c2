"""Which part of an infeasible problem cannot be met."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from ....follower.reply import best_reply
from ....model.figures import figure
from ....model.graph import constant
from ....model.problem import Constraint, Problem
from ....numerics.clock import Allowance, Clock
from ...ledger import Ledger
from ...local.workspace import Workspace
from .rounds import Effort, Rounds

# A longer list of constraints is named as a whole, without looking for the few that matter.
FILTERED_UP_TO = 12
SECONDS = 10.0
NAMED = 3
WORK = 1000


def why_infeasible(ledger: Ledger) -> str:
    """A sentence, each of whose claims is proved by a smaller problem of its own."""
    problem, clock = ledger.problem, ledger.clock.within(SECONDS)
    upper, lower = problem.upper.constraints, problem.lower.constraints

    def verdict(leader: Sequence[Constraint], follower: Sequence[Constraint], optimal: bool) -> str:
        zero = constant(0.0)
        part = Problem(
            "",
            replace(problem.upper, objective=zero, constraints=tuple(leader)),
            replace(
                problem.lower,
                objective=problem.lower.objective if optimal else zero,
                constraints=tuple(follower),
            ),
        )
        work = Workspace(ledger.child(part, clock))
        if Rounds(work).run(Effort(clock, WORK)) == math.inf:
            return "infeasible"
        return "feasible" if work.ledger.best else "open"

    def infeasible(
        leader: Sequence[Constraint], follower: Sequence[Constraint], optimal: bool
    ) -> bool:
        return verdict(leader, follower, optimal) == "infeasible"

    def needed(given: Sequence[Constraint], fails: Callable[[list[Constraint]], bool]) -> str:
        kept, allowance = list(given), Allowance(clock, WORK)
        for constraint in given if 1 < len(given) <= FILTERED_UP_TO else ():
            if allowance.spent:
                break
            rest = [each for each in kept if each is not constraint]
            if fails(rest):
                kept = rest
        names = ", ".join(f"'{each.name}'" for each in kept[:FILTERED_UP_TO])
        return f" ({names}{', ...' * (len(kept) > FILTERED_UP_TO)})" if kept else ""

    # Where all the constraints can be met together, so can any of them.
    if (together := verdict(upper, lower, False)) != "feasible":
        if infeasible((), (), False):
            return "The bounds leave an integer variable no whole value."
        if infeasible((), lower, False):
            names = needed(lower, lambda rest: infeasible((), rest, False))
            return f"The follower's constraints{names} cannot be met at any x within the bounds."
        if infeasible(upper, (), False):
            names = needed(upper, lambda rest: infeasible(rest, (), False))
            return f"The leader's constraints{names} cannot be met within the bounds."
    if together == "infeasible":
        names = needed(upper, lambda rest: infeasible(rest, lower, False))
        return f"The leader's constraints{names} and the follower's cannot be met together."
    unbounded = _unbounded_somewhere(ledger, clock)
    if not upper or infeasible((), lower, True):
        if unbounded:
            return f"The follower has no optimal reply at any x. {unbounded}"
        return (
            "The follower has no optimal reply at any x: wherever its problem is feasible, it is "
            "unbounded or its optimum is not attained."
        )
    if unbounded:
        return f"The follower has no optimal reply that the leader's constraints allow. {unbounded}"
    names = needed(upper, lambda rest: infeasible(rest, lower, True))
    return f"No optimal reply of the follower meets the leader's constraints{names}."


def _unbounded_somewhere(ledger: Ledger, clock: Clock) -> str:
    """A sentence, if the follower is unbounded at the last decision that the search tried."""
    problem, upper = ledger.problem, ledger.problem.upper
    x = ledger.last.x if ledger.last else ledger.tidied(upper.start, problem.lower.start)[0]
    if best_reply(problem, x, clock=clock).state != "unbounded":
        return ""
    values = [f"{upper.variable_label(j)} = {figure(x[j])}" for j in range(min(len(x), NAMED))]
    where = f" at {', '.join(values)}{', ...' * (len(x) > NAMED)}" if values else ""
    verb = "falls" if problem.lower.sense > 0 else "rises"
    return f"Its problem is unbounded{where}: its objective {verb} without limit."
