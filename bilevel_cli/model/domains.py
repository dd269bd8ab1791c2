"""The bounds that roots and logarithms put on the follower's variables."""

from __future__ import annotations

import numpy as np

from .graph import FOLLOWER, Node
from .intervals import Interval, intervals
from .matrices import polynomials
from .problem import Problem
from .structure import structure


def _needs_nonnegative(node: Node) -> bool:
    if node.op == "pow" and not node.args[1].depends:
        return bool((node.args[1].values % 1).all())
    return node.op in ("sqrt", "log")


def within_domain(problem: Problem, box: Interval) -> Interval:
    """The follower's box, less the ranges of single variables in which its problem is undefined.

    A local solver stops at a bound, but only creeps towards the edge of a domain. Nothing is cut
    off where some element may go unused, as in a branch or a slice.
    """
    facts = structure(problem)
    used = set(problem.roots[3:])
    for node in reversed(facts.follower_nodes):
        if node in used and node.op not in ("if_else", "take", "linear"):
            used.update(node.args)
    edged = (node for node in facts.follower_nodes if node in used and _needs_nonnegative(node))
    arguments = [node.args[0] for node in edged if node.args[0].depends == FOLLOWER]
    if not arguments:
        return box
    ranges = intervals(facts.follower_nodes, facts.leader_box, box)
    arguments = [each for each in arguments if (ranges[each].low < 0).any()]
    low, high = box.low.copy(), box.high.copy()
    for found in polynomials(problem, arguments):
        if found and found.is_linear:
            alone = found.linear.where(found.linear.counts[found.linear.rows] == 1)
            at, rising = alone.columns - problem.upper.size, alone.values > 0
            ends = -found.constant[alone.rows] / alone.values + 0.0
            np.maximum.at(low, at[rising], ends[rising])
            np.minimum.at(high, at[~rising], ends[~rising])
    return Interval(low, high) if (low <= high).all() else box
