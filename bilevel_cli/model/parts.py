"""A problem, or its follower, as parts that share no variable."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from ..classes import dataclass
from ..numerics.triplets import components
from . import algebra, graph
from .curvature import degrees
from .elements import Terms, needs, pruned, sources, terms
from .graph import BOTH, FOLLOWER, LEADER, Array, Node, constant
from .problem import Problem
from .rewriting import ZERO, Draft, picked
from .structure import structure

# A model with more variables or parts than this is taken whole.
MOST_VARIABLES = 3000
MOST_PARTS = 300


@dataclass(frozen=True, eq=False)
class Part:
    """A problem in the elements `x` and `y` of the whole. Equal parts share one `problem`.

    A part with no variable of the follower's is given one that plays no role.
    """

    problem: Problem
    x: Array
    y: Array


def problem_parts(problem: Problem) -> list[Part]:
    """Problems whose values of F add up to this one's; none if it does not fall apart.

    Terms of f in x alone change no reply, and are left out.
    """
    return problem.derived("parts", lambda: _parts(problem, BOTH))


def follower_parts(problem: Problem) -> list[Part]:
    """Followers who may share x, and whose objectives add up to f but for terms in x alone."""
    return problem.derived("follower's parts", lambda: _parts(problem, FOLLOWER))


def _parts(problem: Problem, levels: int) -> list[Part]:
    upper, lower, whole = problem.upper, problem.lower, levels == BOTH
    if lower.size + whole * upper.size > MOST_VARIABLES:
        return []
    degree = structure(problem).degree
    F = terms(upper.objective, levels) if whole else []
    f = [
        each.only(degree[each.node][each.elements] > 0)
        for each in terms(lower.objective, levels)
        if each.node.depends & FOLLOWER
    ]
    rows = [upper.inequalities, upper.equalities] if whole else [constant([])] * 2
    rows += [lower.inequalities, lower.equalities]
    heights: dict[Node, int] = {}
    pieces = [picked(each.node, each.elements) for each in (*F, *f)] + rows
    of_variables, of_pieces = _labels(problem, pieces, levels, heights)
    count = int(of_variables.max(initial=0)) + 1
    if not 1 < count <= MOST_PARTS:
        return []
    of_F, of_f = of_pieces[: len(F)], of_pieces[len(F) : -len(rows)]
    parts = []
    known: dict[Hashable, Problem] = {}
    for label in range(count):
        own = [
            picked(node, np.flatnonzero(at == label))
            for node, at in zip(rows, of_pieces[-len(rows) :], strict=True)
        ]
        roots = [_sum(F, of_F, label), *own[:2], _sum(f, of_f, label), *own[2:]]
        # Variables that stand nowhere still need their values.
        x, y = (np.flatnonzero(at == label) for at in np.split(of_variables, [upper.size]))
        roots += [
            picked(graph.variable(level, 0, size), at) if len(at) else constant([])
            for level, size, at in ((LEADER, upper.size, x), (FOLLOWER, lower.size, y))
        ]
        sizes = len(x), len(y)
        roots, x, y = pruned(roots, heights)
        if len(y) > sizes[1] or (whole and len(x) > sizes[0]):  # As under a power of zero.
            return []
        part = _assembled(problem, roots, x, y)
        parts.append(Part(known.setdefault(_fingerprint(part), part), x, y))
    return parts


def _labels(
    problem: Problem, pieces: Sequence[Node], levels: int, heights: dict[Node, int]
) -> tuple[Array, list[Array]]:
    """The part of each element of x and y, or -1 for one outside `levels`; and that of each
    element of the pieces, which is the first part for one that holds no such variable."""
    size = problem.upper.size + problem.lower.size
    needed = {node: at for node, at in needs(pieces, heights).items() if node.depends & levels}
    degree = degrees(graph.ordered(pieces), levels)
    # The vertices are the variables, and then each node's elements that are needed.
    starts = np.cumsum([size, *map(len, needed.values())])
    first = dict(zip(needed, starts, strict=False))
    edges = [np.zeros((2, 0), dtype=int)]
    for node, elements in needed.items():
        if node.op == "variable":
            own = node.data + elements + (node.depends == FOLLOWER) * problem.upper.size
            edges.append(np.array([first[node] + np.arange(len(elements)), own]))
        for each in sources(node, elements):
            if each.arg in needed:
                held = degree[each.arg][each.elements] > 0
                places = np.searchsorted(needed[each.arg], each.elements[held])
                edges.append(np.array([first[node] + each.at[held], first[each.arg] + places]))
    tails, heads = np.concatenate(edges, axis=1)
    label = components(tails, heads, starts[-1])
    outside = 0 if levels & LEADER else problem.upper.size
    count = label[:size].max() + 1 - outside
    label -= outside
    of_pieces = [
        label[first[each] : first[each] + each.size] if each in first else np.zeros(each.size, int)
        for each in pieces
    ]
    return np.maximum(label[:size], -1), [np.where(each < count, each, 0) for each in of_pieces]


def _sum(every: Sequence[Terms], labels: Sequence[Array], label: int) -> Node:
    own = zip(every, (each == label for each in labels), strict=True)
    totals = [each.only(kept).total() for each, kept in own if kept.any()]
    return algebra.add(totals, [1] * len(totals)) if totals else ZERO


def _assembled(problem: Problem, roots: Sequence[Node], x: Array, y: Array) -> Problem:
    F, G, H, f, g, h = roots[:6]
    upper, lower = Draft(LEADER), Draft(FOLLOWER)
    if len(x):
        upper.copy(problem.upper, x)
    if len(y):
        lower.copy(problem.lower, y)
    else:
        f = algebra.elementwise("pow", lower.add("idle", -np.ones(1), 1.0), constant(2))
    for draft, inequalities, equalities in ((upper, G, H), (lower, g, h)):
        draft.require("", inequalities)
        draft.require("", equalities, equality=True)
    part = Problem(problem.name, upper.level(F), lower.level(f))
    if not len(y):
        part.derived("parts", list)  # Or the idle variable would be split off, again and again.
    return part


def _fingerprint(problem: Problem) -> Hashable:
    """Equal for two problems only if they differ in nothing but their starts."""

    def spelt(data: Any) -> Hashable:
        if hasattr(data, "tocsr"):
            return id(data)
        return (data.shape, data.tobytes()) if isinstance(data, np.ndarray) else data

    place = {node: index for index, node in enumerate(problem.nodes)}
    nodes = tuple(
        (node.op, node.size, node.depends, spelt(node.data), *(place[arg] for arg in node.args))
        for node in problem.nodes
    )
    levels = problem.upper, problem.lower
    ends = tuple(spelt(each) for level in levels for each in (level.min, level.max, level.integer))
    return nodes, ends, tuple(place[root] for root in problem.roots)
