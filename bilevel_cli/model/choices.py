"""The values that a leader's integer variables can take, and the problem that each leaves."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..numerics.triplets import Matrix
from . import graph
from .graph import LEADER, Array, Node, constant
from .matrices import polynomials
from .problem import Level, Problem, Variable

# Listing gives up past this many numbers held at once.
HELD = 4_000_000
# A row excludes a choice only if it is missed by more than this, beside its rounding.
MISSED = 1e-6
ROUNDING = 1e-14


def discrete(problem: Problem) -> Array:
    """Which of the leader's variables are integers, or held at one value."""
    upper = problem.upper
    return upper.integer | (upper.min == upper.max)


def choices(problem: Problem, most: int) -> Array | None:
    """A row of values of the `discrete` variables for each choice, or None if there are too many.

    A choice is left out only where a linear constraint of the leader's, such as a budget, cannot
    be met whatever the other variables do within their bounds.
    """
    upper, at = problem.upper, np.flatnonzero(discrete(problem))
    low = np.where(upper.integer, np.ceil(upper.min - MISSED), upper.min)[at]
    counts = np.where(upper.integer[at], np.floor(upper.max[at] + MISSED) - low + 1, 1)
    if not (counts <= HELD).all():
        return None
    rows, least = budgets(problem, at)
    if rows.shape[0] * len(at) > HELD:
        return None
    slopes = rows.dense()
    # Each row's least value, with the variables that are not yet chosen at their best for it.
    best = np.where(slopes > 0, low, low + counts - 1)
    allowed = MISSED + ROUNDING * (np.abs(least) + np.abs(slopes) @ (np.abs(low) + counts))
    found, reached = np.array([low]), np.array([least + (slopes * best).sum(axis=1)])
    for k in np.flatnonzero(counts != 1):
        values = low[k] + np.arange(counts[k])
        if len(found) * len(values) * (len(at) + len(least)) > HELD:
            return None
        found = found.repeat(len(values), axis=0)
        found[:, k] = np.tile(values, len(reached))
        reached = reached.repeat(len(values), axis=0) + (found[:, [k]] - best[:, k]) * slopes[:, k]
        kept = (reached <= allowed).all(axis=1)
        found, reached = found[kept], reached[kept]
        if len(found) > 4 * most:  # Later rows may still exclude some, but seldom so many.
            return None
    return found if len(found) <= most else None


def budgets(problem: Problem, at: Array) -> tuple[Matrix, Array]:
    """The leader's linear rows in these variables, and the least that the rest of each can be."""
    upper, lower = problem.upper, problem.lower
    low, high = np.r_[upper.min, lower.min], np.r_[upper.max, lower.max]
    low[at] = high[at] = 0
    parts, least = [Matrix.empty(0, len(at))], [np.zeros(0)]
    expressions = [each.expression for each in upper.constraints]
    for constraint, rows in zip(upper.constraints, polynomials(problem, expressions), strict=True):
        if rows is None or not rows.is_linear:
            continue
        own, ends = rows.linear.only(at), rows.linear.ranges(low, high)
        for sign, end in zip((1, -1)[: 1 + constraint.equality], ends, strict=False):
            used = np.flatnonzero((own.counts > 0) & np.isfinite(end))
            parts.append(own.take(used).scaled(np.full(len(used), sign)))
            least.append(sign * (rows.constant + end)[used])
    return Matrix.stacked(parts), np.concatenate(least)


def substituted(problem: Problem, held: Array, values: Array) -> Problem:
    """The problem with `values` in place of the leader's variables that a mask marks.

    Constants are folded, so a big-M on a held switch is gone, or a plain number.
    """
    upper, left = problem.upper, int((~held).sum())
    rest = graph.variable(LEADER, 0, left) if left else constant([])
    joined = graph.operation("concat", [rest, constant(values)], (upper.size, 1))
    place = np.argsort(np.r_[np.flatnonzero(~held), np.flatnonzero(held)])

    def visit(node: Node, args: list[Node]) -> Node:
        if not node.depends & LEADER:
            return node
        if node.op == "variable":
            own = graph.part_of(node, place, None)
            if (own >= left).all():
                return constant(values[own - left])
            return graph.operation("take", [joined], node.shape, own)
        if (
            node.op == "take"
            and args[0].args == (joined,)
            and (args[0].data[node.data] >= left).all()
        ):
            return constant(values[args[0].data[node.data] - left])
        return graph.operation(node.op, args, node.shape, node.data)

    levels, followers = (upper, problem.lower), problem.followers
    roots = [each.expression for level in levels for each in level.constraints]
    roots += [level.objective for level in levels] + ([followers.objectives] if followers else [])
    new = graph.fold(graph.ordered(roots), visit)

    def rewritten(level: Level) -> Level:
        rows = (replace(each, expression=new[each.expression]) for each in level.constraints)
        return replace(level, objective=new[level.objective], constraints=tuple(rows))

    return Problem(
        problem.name,
        replace(rewritten(upper), variables=_remaining(upper, held)),
        rewritten(problem.lower),
        followers=followers and replace(followers, objectives=new[followers.objectives]),
        pessimistic=problem.pessimistic,
    )


def _remaining(level: Level, held: Array) -> tuple[Variable, ...]:
    variables, offset = [], 0
    for each in level.variables:
        if (own := ~held[each.span]).any():
            ends = {name: getattr(each, name)[own] for name in ("min", "max", "start")}
            layout = each.layout and replace(each.layout, cells=each.layout.cells[own])
            variables.append(replace(each, offset=offset, layout=layout, **ends))
            offset += variables[-1].size
    return tuple(variables)
