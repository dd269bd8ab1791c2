"""How strongly expressions respond to their variables, with no term cancelling another.

Both walks take the values of `graph.evaluate`, and need NumPy alone.
"""

from __future__ import annotations

import numpy as np

from . import graph
from .graph import FOLLOWER, Array, Node

# The relative step of a difference quotient.
STEP = 1e-7


def _slope(node: Node, index: int, values: dict[Node, Array]) -> Array | float:
    """The size of an element-wise node's slope in one argument; 0 at a jump or an edge."""
    args = [values[arg] for arg in node.args]
    if node.op == "add":
        return 1.0
    if node.op == "mul":
        return np.abs(args[1 - index])
    if node.op in graph.JUMPS or (node.op == "if_else" and index == 0):
        return 0.0
    here = args[index]
    step = STEP * np.where(here == 0, 1, np.abs(here))
    slopes = []
    for moved in (here + step, here - step):
        args[index] = moved
        slopes.append(np.abs(graph.apply(node, args) - values[node]) / step)
    return np.nan_to_num(np.fmin(*slopes), posinf=0)


def spreads(values: dict[Node, Array], x: Array, y: Array) -> dict[Node, Array]:
    """To first order, the most that each node moves if the variables move by up to x and y."""

    def visit(node: Node, args: list[Array]) -> Array:
        if not node.depends:
            return np.zeros(node.size)
        if node.op == "variable":
            return graph.part_of(node, x, y)
        if node.op in ("take", "concat", "sum"):
            return graph.apply(node, args)
        if node.op == "linear":
            return graph.multiply(abs(node.data), args[0])
        if node.op in graph.REDUCTIONS:
            return args[0].max(keepdims=True)
        total = np.zeros(node.size)
        for index, arg in enumerate(node.args):
            if arg.depends:
                total += _slope(node, index, values) * args[index]
        return np.nan_to_num(total, posinf=0)

    return graph.fold(values, visit)


def influences(values: dict[Node, Array], root: Node, size: int) -> Array:
    """For each of the `size` elements of y, the summed slopes of the terms of `root` in it."""
    found, weights = np.zeros(size), {root: np.ones(root.size)}
    for node in reversed(values):
        if node not in weights or not node.depends & FOLLOWER:
            continue
        weight = weights.pop(node)
        if node.op == "variable":
            found[node.data : node.data + node.size] += weight
            continue
        offset = 0
        for index, arg in enumerate(node.args):
            if arg.depends & FOLLOWER:
                own = weight[offset : offset + arg.size] if node.op == "concat" else weight
                weights[arg] = weights.get(arg, 0) + _handed_down(node, index, own, values)
            offset += arg.size
    return found


def _handed_down(node: Node, index: int, weight: Array, values: dict[Node, Array]) -> Array:
    size = node.args[index].size
    if node.op == "concat":
        return weight
    if node.op == "take":
        return np.bincount(node.data, weight, size)
    if node.op == "linear":
        return graph.multiply(abs(node.data).T, weight)
    if node.op == "sum" or node.op in graph.REDUCTIONS:
        return np.repeat(weight, size // node.size)
    weight = np.nan_to_num(weight * _slope(node, index, values), posinf=0)
    return weight if size == node.size else weight.sum(keepdims=True)
