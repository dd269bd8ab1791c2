"""What the searches over x alone share. Each point of theirs costs a solve of the follower."""

from __future__ import annotations

from ....model import graph
from ....model.graph import FOLLOWER, KINKS
from ....model.problem import Problem
from ....model.structure import structure

# Below both of these, a local solve of the single-level problem is quicker. The first counts the
# follower's variables, inequalities and kinks.
BULK = 24
OPERATIONS = 6000
# The curvature in x and the slopes of the leader's rows are held dense.
LEADER_VARIABLES = 300
LEADER_ROWS = 500


def bulk(problem: Problem) -> int:
    nodes = structure(problem).follower_nodes
    kinks = sum(each.size for each in nodes if each.op in KINKS and each.depends & FOLLOWER)
    return problem.lower.size + problem.lower.inequalities.size + kinks


def suits_oracle(problem: Problem) -> bool:
    """Whether a small leader steers continuous followers: one that is large and convex, or
    several in a smooth game."""
    upper, facts = problem.upper, structure(problem)
    if problem.pessimistic or problem.duals or problem.lower.integer.any():
        return False
    if (
        upper.size > LEADER_VARIABLES
        or upper.inequalities.size + upper.equalities.size > LEADER_ROWS
    ):
        return False
    if problem.coupled:
        return not (facts.follower_kinks or facts.follower_norms or facts.follower_jumps)
    size, free = bulk(problem), int((upper.min < upper.max).sum())
    heavy = graph.scalar_operations(facts.follower_nodes) > OPERATIONS
    return (heavy or size >= max(BULK, 2 * free)) and facts.follower_convex
