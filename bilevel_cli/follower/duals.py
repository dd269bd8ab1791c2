"""The check of the duals that the leader reads, the leader's favourite ones, and all the others.

Duals belong to the follower's problem at x, and are the same at each of its optimal replies. So
they may be shown at the point's own y, or at the check's more exact reply.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..model import algebra, graph
from ..model.duals import convex_among, pricing_followers, read_duals
from ..model.figures import rounded
from ..model.graph import FOLLOWER, LEADER, Array
from ..model.matrices import AtFixedLeader
from ..model.problem import Problem
from ..model.rewriting import ZERO, Draft, joined, substituted, times, value_of
from ..model.views import followers_of, group_of
from ..numerics.clock import Clock
from .engine import Reply
from .multipliers import Multipliers
from .reply import best_reply
from .several import allowances
from .tangent import is_smooth, tangent_at
from .verdict import Check

# A dual may be this many tolerances from a true one, as a share of its size.
DUAL_TOLERANCES = 10
DIGITS = 7


class _Pricing:
    """Some convex followers at a point. `rows` are theirs among all the followers' rows."""

    def __init__(
        self, problem: Problem, members: Array, x: Array, y: Array, tolerance: float, clock: Clock
    ) -> None:
        self.group, self.y = group_of(problem, members), y
        self.rows, self.given = self.group.rows, self.group.given(x, y)
        self.tolerance, self.clock = tolerance, clock
        owner = followers_of(problem).row_owner[self.rows]
        self.allowed = allowances(problem, x, y, tolerance)[0][owner]

    def sets(self, reply: Array | None) -> Iterator[Multipliers]:
        """Their multipliers, as seen from each optimal reply that is at hand."""
        own, columns = self.group.problem, self.group.columns
        replies, place = [self.y[columns]], np.arange(len(self.rows))
        if reply is not None and (reply != self.y).any():
            replies.append(reply[columns])
        if not is_smooth(own):
            from ..model.lifting import without_kinks

            kinked, own = own, own.derived("without kinks", lambda: without_kinks(own))
            added = own.lower.inequalities.size - kinked.lower.inequalities.size
            place += added * (place >= kinked.lower.inequalities.size)
            hint = np.r_[replies[-1], own.lower.start[len(columns) :]]
            found = best_reply(own, self.given, hint, 0, self.clock, self.tolerance)
            replies = [] if found.y is None else [found.y]
        for y in replies:
            if tangent := tangent_at(own, self.given, y):
                yield Multipliers(tangent, place, self.allowed, self.tolerance, self.clock)

    def first(self, reply: Array | None) -> Multipliers | None:
        return next((each for each in self.sets(reply) if each.some is not None), None)


def with_duals(
    check: Check,
    reply: Reply,
    problem: Problem,
    x: Array,
    y: Array,
    tolerance: float,
    clock: Clock,
) -> tuple[Check, Reply]:
    """A passed check, once it has seen that some multipliers give the duals at the end of x, with
    the right signs, complementarity and stationarity. The reply then holds those multipliers."""
    pricing = _Pricing(problem, pricing_followers(problem), x, y, tolerance, clock)
    first, terms = problem.duals[0].offset, read_duals(problem).only(pricing.rows)
    fault = ""
    for multipliers in pricing.sets(reply.y):
        if (found := multipliers.nearest(terms, x[first:])) is None:
            continue
        nearest = terms @ found
        sizes = np.abs(nearest) + abs(terms) @ multipliers.units
        errors = np.abs(nearest - x[first:]) / np.where(sizes > 0, sizes, 1)
        if errors.max() <= DUAL_TOLERANCES * tolerance:
            every = np.full(len(followers_of(problem).row_owner), np.nan)
            every = every if reply.multipliers is None else reply.multipliers.copy()
            every[pricing.rows] = found
            check = replace(
                check, detail=f"{check.detail} The duals fit its optimality conditions."
            )
            return check, replace(reply, multipliers=every)
        at = int(errors.argmax())
        fault = (
            f"The dual of '{_dual_label(problem, first + at)}' is given as "
            f"{rounded(x[first + at], DIGITS)}, but the nearest that the follower's optimality "
            f"conditions allow is {rounded(nearest[at], DIGITS)}."
        )
    if fault:
        return replace(check, verdict="refuted", detail=fault), reply
    detail = "The follower's reply is optimal, but no duals were found for it."
    return replace(check, verdict="unknown", detail=detail), reply


def _dual_label(problem: Problem, index: int) -> str:
    variable = next(each for each in problem.duals if index < each.span.stop)
    assert variable.dual_of
    named = replace(variable, name=variable.dual_of.name, layout=variable.dual_of.layout)
    return named.label(index - variable.offset)


def with_favourite_duals(
    problem: Problem, x: Array, y: Array, tolerance: float, seed: int, clock: Clock
) -> Array:
    """x with the duals that suit the leader best. Where y is not optimal, they are those of the
    best reply, so that the check goes on to refute y itself."""
    members = pricing_followers(problem)
    pricing = _Pricing(problem, members, x, y, tolerance, clock)
    group, best = pricing.group, y.copy()
    reply = best_reply(group.problem, pricing.given, y[group.columns], seed, clock, tolerance)
    if reply.y is not None:
        best[group.columns] = reply.y
    if (multipliers := pricing.first(best)) is None:
        return x
    first, terms = problem.duals[0].offset, read_duals(problem).only(pricing.rows)
    for constrained in (True, False):
        draft = Draft(FOLLOWER)
        duals = times(terms, multipliers.as_variables(draft))
        point = joined([graph.constant(x[:first]), duals]), graph.constant(y)
        F, G, H = substituted(problem.roots[:3], *point)
        for rows, sign in ((G, 1), (H, 1), (H, -1)):
            if constrained and rows.depends:  # The point's rounding must not rule its duals out.
                draft.require("", algebra.add([rows, graph.constant(tolerance / 2)], [sign, -1]))
        if not draft.size:
            break
        choice = Problem("", Draft(LEADER).level(ZERO), draft.level(F))
        found = best_reply(choice, np.zeros(0), None, seed, clock, tolerance)
        if found.y is not None and found.state != "unbounded":
            return np.r_[x[:first], value_of(duals, x, found.y)]
    assert multipliers.some is not None
    return np.r_[x[:first], terms @ multipliers.some]


def with_worst_duals(
    problem: Problem, x: Array, y: Array, tolerance: float, clock: Clock
) -> Array | None:
    """x with the duals that suit the leader least at an optimal y. None unless F is linear in them,
    and has a limit."""
    first, F = problem.duals[0].offset, problem.upper.objective
    duals = graph.variable(FOLLOWER, 0, len(x) - first)
    (F,) = substituted([F], joined([graph.constant(x[:first]), duals]), graph.constant(y))
    (terms,) = AtFixedLeader([F], duals.size)(x)
    if terms is None or not terms.is_linear:
        return None
    pricing = _Pricing(problem, pricing_followers(problem), x, y, tolerance, clock)
    read, multipliers = read_duals(problem).only(pricing.rows), pricing.first(y)
    found = multipliers.highest(read.T @ terms.linear.dense()[0]) if multipliers else None
    return None if found is None else np.r_[x[:first], read @ found]


def all_multipliers(
    problem: Problem, x: Array, y: Array, reply: Reply, tolerance: float, clock: Clock
) -> Array | None:
    """A multiplier for each of the followers' rows at a checked point, or NaN where its follower is
    not shown convex there. None if no follower is."""
    followers = followers_of(problem)
    if reply.multipliers is not None and not np.isnan(reply.multipliers).any():
        return reply.multipliers
    members = convex_among(problem, np.arange(len(followers.names)), (x, y))
    if not len(members):
        return None
    every = np.full(len(followers.row_owner), np.nan)
    every = every if reply.multipliers is None else reply.multipliers.copy()
    if len(missing := members[followers.among(followers.row_owner[np.isnan(every)])[members]]):
        pricing = _Pricing(problem, missing, x, y, tolerance, clock)
        if found := pricing.first(reply.y):
            every[pricing.rows] = found.some
    return every
