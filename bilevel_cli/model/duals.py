"""Which followers have duals, and how a constraint's duals follow from its rows' multipliers."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..numerics.arrays import distinct
from ..numerics.triplets import Matrix
from .graph import Array
from .problem import Block, Problem
from .structure import structure
from .views import followers_of, group_of

# Where the followers are not shown convex together, this many are tried one by one.
TRIED_ALONE = 50


def dual_matrix(problem: Problem, blocks: Sequence[Block]) -> Matrix:
    """The blocks' duals end to end are this matrix times the multipliers of g and then h."""
    lower, followers = problem.lower, followers_of(problem)
    tops = np.cumsum([0, *(block.size for block in blocks)])
    top = dict(zip(blocks, tops, strict=False))
    first = {False: 0, True: lower.inequalities.size}
    entries, rows, rises = [np.zeros(0, int)], [np.zeros(0, int)], [np.zeros(0)]
    for each in lower.constraints:
        own = np.arange(each.expression.size)
        if each.block and each.block in top:
            entries.append(top[each.block] + (own if each.entries is None else each.entries))
            rows.append(first[each.equality] + own)
            rises.append(np.full(len(own), each.rises))
        first[each.equality] += len(own)
    at, shape = np.concatenate(rows), (int(tops[-1]), len(followers.row_owner))
    factors = np.concatenate(rises) * followers.senses[followers.row_owner[at]]
    return Matrix.of(np.concatenate(entries), at, factors, shape)


def read_duals(problem: Problem) -> Matrix:
    """`dual_matrix` for the duals at the end of x."""
    blocks = [each.dual_of for each in problem.duals if each.dual_of]
    return problem.derived("read duals", lambda: dual_matrix(problem, blocks))


def pricing_followers(problem: Problem) -> Array:
    """The numbers of the followers whose duals the leader reads."""
    return distinct(followers_of(problem).row_owner[read_duals(problem).columns])


def convex_among(
    problem: Problem, members: Array, point: tuple[Array, Array] | None = None
) -> Array:
    """Those of these followers that are continuous and shown convex, each in its own variables:
    at the point, or else everywhere within the bounds."""

    def shown(some: Array) -> bool:
        group = group_of(problem, some)
        facts = structure(group.problem)
        return facts.follower_convex_at(group.given(*point)) if point else facts.follower_convex

    followers = followers_of(problem)
    members = members[~followers.among(followers.owner[problem.lower.integer])[members]]
    if not len(members) or shown(members):
        return members
    if not 1 < len(members) <= TRIED_ALONE:
        return members[:0]
    return members[[shown(each) for each in members[:, None]]]


def why_no_duals(problem: Problem) -> str | None:
    """Why the duals that the leader reads are not defined, or None if they are."""
    followers, lower, members = followers_of(problem), problem.lower, pricing_followers(problem)
    whole = np.flatnonzero(lower.integer & followers.among(members)[followers.owner])
    if len(whole):
        name, variable = followers.names[followers.owner[whole[0]]], lower.variable_label(whole[0])
        return f"{name} has no duals, since its variable {variable} is an integer"
    doubtful = members[~followers.among(convex_among(problem, members))[members]]
    if not len(doubtful):
        return None
    alone = group_of(problem, doubtful[:1]).problem
    curved = (structure(alone).degree[alone.lower.equalities] > 1).any()
    cause = "one of its equalities is not linear" if curved else "it is not shown convex"
    return f"{followers.names[doubtful[0]]} has no duals, since {cause} in its own variables"
