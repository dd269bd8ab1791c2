"""A graph element by element: what each is made from, a sum's terms, and a graph cut down."""

from __future__ import annotations

import heapq
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..numerics.triplets import Matrix
from . import algebra, graph
from .graph import FOLLOWER, LEADER, Array, Node, constant
from .rewriting import joined, picked, times

_LINEAR = ("take", "concat", "add", "sum", "linear")


class Sources(NamedTuple):
    """Element `at[k]` of a list is made from element `elements[k]` of `arg`, with `weights[k]`
    as its factor if the operation is linear."""

    arg: Node
    at: Array
    elements: Array
    weights: Array | float = 1.0


def sources(node: Node, elements: Array) -> Iterator[Sources]:
    """What some elements of a node, given in order, are made from."""
    every = np.arange(len(elements))
    if node.op == "take":
        yield Sources(node.args[0], every, node.data[elements])
    elif node.op == "concat":
        starts = np.cumsum([0, *(arg.size for arg in node.args)])
        ends = np.searchsorted(elements, starts)
        for k in np.flatnonzero(np.diff(ends)):
            at = every[ends[k] : ends[k + 1]]
            yield Sources(node.args[k], at, elements[at] - starts[k])
    elif node.op == "sum" or node.op in graph.REDUCTIONS:
        length = node.args[0].size // node.size
        own = (elements[:, None] * length + np.arange(length)).ravel()
        yield Sources(node.args[0], every.repeat(length), own)
    elif node.op == "linear":
        columns, rows = np.divmod(elements, node.data.shape[0])
        at, inner = (block := node.data[rows]).nonzero()
        own = columns[at] * node.data.shape[1] + inner
        weights = np.asarray(block[at, inner]).ravel() if len(at) else np.zeros(0)
        yield Sources(node.args[0], at, own, weights)
    else:
        for index, arg in enumerate(node.args):
            sign = node.data[index] if node.op == "add" else 1.0
            yield Sources(arg, every, elements * (arg.size > 1), sign)


class Terms(NamedTuple):
    """Some elements of a node, each times its weight and all times the scalar `factors`."""

    node: Node
    elements: Array
    weights: Array
    factors: tuple[Node, ...] = ()

    def only(self, kept: Array) -> Terms:
        return self._replace(elements=self.elements[kept], weights=self.weights[kept])

    def total(self) -> Node:
        found = picked(self.node, self.elements)
        if (self.weights != 1).any():
            found = algebra.elementwise("mul", found, constant(self.weights))
        found = algebra.total(found)
        for factor in self.factors:
            found = algebra.elementwise("mul", factor, found)
        return found


def terms(root: Node, levels: int) -> list[Terms]:
    """A scalar as a sum, opened as far as it is linear in the variables of `levels`."""
    pending: dict[Node, dict[tuple[Node, ...], list[tuple[Array, Array]]]] = {
        root: {(): [(np.zeros(1, dtype=int), np.ones(1))]}
    }
    found = []

    def hand(node: Node, factors: tuple[Node, ...], elements: Array, weights: Array) -> None:
        pending.setdefault(node, {}).setdefault(factors, []).append((elements, weights))

    for node in reversed(graph.ordered([root])):
        for factors, shares in pending.pop(node, {}).items():
            elements, place = np.unique(np.concatenate([a for a, _ in shares]), return_inverse=True)
            weights = np.bincount(place, np.concatenate([b for _, b in shares]), len(elements))
            if node.depends & levels and node.op in _LINEAR:
                for each in sources(node, elements):
                    hand(each.arg, factors, each.elements, weights[each.at] * each.weights)
            elif node.depends & levels and (scaled := _scaled(node, levels)):
                inner, factor = scaled
                if factor.depends:
                    factors = (*factors, factor)
                else:
                    weights = weights * factor.values[elements * (factor.size > 1)]
                hand(inner, factors, elements * (inner.size > 1), weights)
            elif len(elements):
                found.append(Terms(node, elements, weights, factors))
    return found


def _scaled(node: Node, levels: int) -> tuple[Node, Node] | None:
    """A product or a quotient as a node and its factor, which is constant or a fixed scalar."""
    for index in {"mul": (1, 0), "div": (1,)}.get(node.op, ()):
        factor = node.args[index]
        if not factor.depends or (factor.size == 1 and not factor.depends & levels):
            if node.op == "div":
                factor = algebra.elementwise("div", constant(1), factor)
            return node.args[1 - index], factor
    return None


def _heights(roots: Sequence[Node], known: dict[Node, int]) -> None:
    """Extend `known` to the roots, so that each node stands higher than its arguments."""
    stack = list(roots)
    while stack:
        node = stack[-1]
        if missing := [] if node in known else [arg for arg in node.args if arg not in known]:
            stack += missing
        elif (node := stack.pop()) not in known:
            known[node] = 1 + max((known[arg] for arg in node.args), default=0)


def needs(roots: Sequence[Node], heights: dict[Node, int]) -> dict[Node, Array]:
    """The elements of each node that the roots are made from, users before their arguments.

    `heights` is kept between calls, so that each visits only the nodes that it needs.
    """
    _heights(roots, heights)
    wanted: dict[Node, list[Array]] = {}
    queue: list[tuple[int, int, Node]] = []

    def want(node: Node, elements: Array) -> None:
        if node not in wanted:
            heapq.heappush(queue, (-heights[node], len(wanted), node))
        wanted.setdefault(node, []).append(elements)

    for root in roots:
        want(root, np.arange(root.size))
    found = {}
    while queue:
        node = heapq.heappop(queue)[2]
        found[node] = elements = np.unique(np.concatenate(wanted[node]))
        for each in sources(node, elements):
            want(each.arg, each.elements)
    return found


def pruned(roots: Sequence[Node], heights: dict[Node, int]) -> tuple[list[Node], Array, Array]:
    """The roots without any element that they do not need, in those elements of x and of y that
    they hold, numbered afresh; and which those are."""
    needed = needs(roots, heights)
    held = {LEADER: [np.zeros(0, dtype=int)], FOLLOWER: [np.zeros(0, dtype=int)]}
    for node, elements in needed.items():
        if node.op == "variable":
            held[node.depends].append(node.data + elements)
    kept = {level: np.unique(np.concatenate(each)) for level, each in held.items()}
    whole = {level: graph.variable(level, 0, len(each)) for level, each in kept.items()}
    new: dict[Node, Node] = {}
    for node, elements in reversed(needed.items()):
        if node.op == "const" or not len(elements):
            new[node] = algebra.take(node, elements) if node.op == "const" else constant([])
        elif node.op == "variable":
            places = np.searchsorted(kept[node.depends], node.data + elements)
            new[node] = picked(whole[node.depends], places)
        else:
            new[node] = _cut(node, elements, needed, new)
    return [new[root] for root in roots], kept[LEADER], kept[FOLLOWER]


def _cut(node: Node, elements: Array, needed: dict[Node, Array], new: dict[Node, Node]) -> Node:
    found = list(sources(node, elements))
    places = [np.searchsorted(needed[each.arg], each.elements) for each in found]
    if node.op == "linear":
        (each,), shape = found, (len(elements), new[node.args[0]].size)
        return times(Matrix.of(each.at, places[0], np.asarray(each.weights), shape), new[each.arg])
    elementwise = not (node.op in ("take", "concat", "sum") or node.op in graph.REDUCTIONS)
    args = [
        new[each.arg] if elementwise and each.arg.size == 1 else picked(new[each.arg], at)
        for each, at in zip(found, places, strict=True)
    ]
    if node.op in ("take", "concat"):
        return joined(args)
    return graph.operation(node.op, args, (len(elements), 1), node.data)
