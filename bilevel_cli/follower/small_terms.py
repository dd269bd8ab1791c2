"""The small terms of f, judged at their own scale.

A tolerance that suits 5000 y is blind to 0.01 z beside it, and a leader could spend it on z. So
the variables are sorted into tiers by their influence on f. For each lower tier, those above it
are held, and the follower's problem in the rest is solved with its own tolerance.
"""

from __future__ import annotations

import numpy as np

from ..classes import dataclass
from ..model import algebra, graph
from ..model.curvature import degrees
from ..model.graph import FOLLOWER, Array, Node
from ..model.problem import Problem
from ..model.rewriting import ZERO, Draft, joined, substituted
from ..model.sensitivity import influences
from ..model.structure import structure
from ..numerics.clock import Clock
from .engine import allowed_gap
from .reply import best_reply
from .violations import as_reply, rounding_of

# A tier reaches down to this share of its largest influence.
TIER = 1e-4
MOST_TIERS = 4
PROBES = 3
# Its multiples spread evenly, and place the probes.
GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class Gain:
    """A whole reply `y`, and what it gains in the small terms."""

    y: Array
    gain: float


def small_gain(
    problem: Problem, x: Array, y: Array, tolerance: float, seed: int, clock: Clock
) -> Gain | None:
    """A reply that beats y in the small terms alone, by more than their tolerance."""
    for free in _lower_tiers(problem, x, y):
        part = _restricted(problem, free)
        held, own = np.r_[x, y[~free]], y[free]
        f = part.values(held, own).f
        reply = best_reply(part, held, own, seed, clock, tolerance)
        allowed = allowed_gap(f, reply.scale, tolerance)
        if reply.y is not None and f - reply.value > allowed:
            better = y.copy()
            better[free] = reply.y
            noise = rounding_of(part.lower.objective, held, own)
            if f - reply.value > noise and as_reply(problem, x, better):
                return Gain(better, f - reply.value)
    return None


def _lower_tiers(problem: Problem, x: Array, y: Array) -> list[Array]:
    """For each tier but the first, a mask of its variables and of all those with less influence."""
    lower = problem.lower
    if lower.size < 2:
        return []
    # A bound may stand for none, so a step is the range only where that is of the value's size.
    step = np.minimum(lower.max - lower.min, np.maximum(np.abs(y), 1.0))
    order, weight = graph.ordered([lower.objective]), np.zeros(lower.size)
    low, high = np.maximum(lower.min, y - step), np.minimum(lower.max, y + step)
    for index in range(1 if structure(problem).degree[lower.objective][0] <= 1 else PROBES):
        shares = (GOLDEN * (index + 1) * np.arange(1, lower.size + 1)) % 1
        values = graph.evaluate(order, x, low + (high - low) * shares)
        weight = np.fmax(weight, step * influences(values, lower.objective, lower.size))
    tiers: list[Array] = []
    top = weight.max()
    while len(tiers) < MOST_TIERS and (top := weight[weight < TIER * top].max(initial=0)):
        tiers.append(weight <= top)
    return tiers


def _restricted(problem: Problem, free: Array) -> Problem:
    """The follower's problem in the `free` variables, with the others as further leader's ones."""
    made: dict[bytes, Problem] = problem.derived("small terms", dict)
    if (key := free.tobytes()) in made:
        return made[key]
    lower, leader, follower = problem.lower, Draft.parameters(problem), Draft(FOLLOWER)
    held, own = np.flatnonzero(~free), np.flatnonzero(free)
    both = joined([leader.copy(lower, held), follower.copy(lower, own)])
    y = algebra.take(both, np.argsort(np.r_[held, own]))
    f, *rows = substituted(problem.roots[3:], y=y)
    degree = degrees(graph.ordered(rows), FOLLOWER)
    for each, equality in zip(rows, (False, True), strict=True):
        follower.require("", algebra.take(each, np.flatnonzero(degree[each])), equality)
    if len(made) > MOST_TIERS:
        del made[next(iter(made))]
    made[key] = Problem("", leader.level(ZERO), follower.level(_varying(f)))
    return made[key]


def _varying(root: Node) -> Node:
    """A sum without its terms that hold no y, which would round the small ones away."""
    order = graph.ordered([root])
    degree = degrees(order, FOLLOWER)

    def visit(node: Node, args: list[Node]) -> Node:
        varies = degree[node] > 0
        if not varies.any():
            return Node("const", (), node.shape, np.zeros(node.size))
        if node.op in ("take", "concat", "add", "sum", "linear"):
            return graph.rebuilt(node, args)
        if node.op in ("mul", "div"):
            for own in (0, 1) if node.op == "mul" else (0,):
                if not degree[node.args[1 - own]].any():
                    args[1 - own] = node.args[1 - own]
                    return graph.rebuilt(node, args)
        if varies.all():
            return node
        return graph.operation("mul", [node, graph.constant(varies)], node.shape)

    return graph.fold(order, visit)[root]
