"""The range of each expression over a box."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from . import graph
from .graph import Array, Node


class Interval(NamedTuple):
    low: Array
    high: Array


_INCREASING = {
    "exp": (-np.inf, np.inf),
    "log": (0, np.inf),
    "sqrt": (0, np.inf),
    "asin": (-1, 1),
    "atan": (-np.inf, np.inf),
    "sinh": (-np.inf, np.inf),
    "tanh": (-np.inf, np.inf),
    "erf": (-np.inf, np.inf),
}
_MONOTONE = ("const", "take", "concat", "sum", "fmin", "fmax", "max", "logsumexp", "floor", "ceil")
_RANGES = {"sin": (-1, 1), "cos": (-1, 1), "acos": (0, np.pi), "atan2": (-np.pi, np.pi)}
_RANGES |= dict.fromkeys(graph.COMPARISONS, (0, 1))


def intervals(order: Iterable[Node], x: Interval, y: Interval) -> dict[Node, Interval]:
    """An interval that holds each node's value wherever in the box it is defined."""

    def visit(node: Node, args: list[Interval]) -> Interval:
        if node.op == "variable":
            return Interval(graph.part_of(node, x.low, y.low), graph.part_of(node, x.high, y.high))
        if all(low is high or (low == high).all() for low, high in args):
            low = high = graph.apply(node, [arg.low for arg in args])
        else:
            low, high = _enclose(node, args)
        full = np.zeros(node.size)
        return Interval(np.fmax(low, full - np.inf), np.fmin(high, full + np.inf))

    return graph.fold(order, visit)


def signed_parts(matrix: Any) -> tuple[Any, Any]:
    """The positive entries of a dense or sparse matrix, and the negative ones negated."""
    magnitude = abs(matrix)
    return (magnitude + matrix) / 2, (magnitude - matrix) / 2


def _enclose(node: Node, args: list[Interval]) -> tuple[Any, Any]:
    op, a = node.op, args[0]
    if op in _MONOTONE:
        return graph.apply(node, [i.low for i in args]), graph.apply(node, [i.high for i in args])
    if op == "add":
        ends = [arg if sign > 0 else arg[::-1] for sign, arg in zip(node.data, args, strict=True)]
        return _sum(node, [end[0] for end in ends]), _sum(node, [end[1] for end in ends])
    if op == "linear":
        positive, negative = signed_parts(node.data)
        low = _least(positive, a.low) + _least(negative, -a.high)
        return low, -_least(positive, -a.high) - _least(negative, a.low)
    if op == "mul":
        low, high = _product(a, args[1])
        return np.maximum(low, -1 / np.e) if graph.is_entropy(node) else low, high
    if op == "div":
        return _product(a, _reciprocal(args[1]))
    if op == "pow":
        return _power(a, args[1])
    if op in _INCREASING:
        low, high = (graph.UNARY[op](np.clip(end, *_INCREASING[op])) for end in a)
        return low, high
    if op in ("fabs", "cosh", "norm_2"):
        low, high = _magnitude(a)
        return graph.apply(node, [low]), graph.apply(node, [high])
    if op == "if_else":
        return np.minimum(args[1].low, args[2].low), np.maximum(args[1].high, args[2].high)
    return _RANGES.get(op, (-np.inf, np.inf))


def _sum(node: Node, terms: list[Array]) -> Array:
    """A sum whose terms cancel but for rounding is zero: x - b keeps its sign for x >= b."""
    total = graph.apply(node, terms)
    return np.where(np.abs(total) < 1e-14 * sum(map(np.abs, terms)), 0, total)


def _least(weights: Any, low: Array) -> Array:
    """Nonnegative `weights` times `low`, where 0 times an infinity is 0."""
    finite = np.isfinite(low)
    total = graph.multiply(weights, np.where(finite, low, 0))
    return np.where(graph.multiply(weights, (~finite).astype(float)) > 0, -np.inf, total)


def _magnitude(a: Interval) -> Interval:
    return Interval(np.maximum(0, np.maximum(a.low, -a.high)), np.maximum(-a.low, a.high))


def _product(a: Interval, b: Interval) -> Interval:
    corners = np.array([np.where((p == 0) | (q == 0), 0, p * q) for p in a for q in b])
    return Interval(corners.min(axis=0), corners.max(axis=0))


def _reciprocal(a: Interval) -> Interval:
    straddles = (a.low < 0) & (a.high > 0)
    return Interval(
        np.where(straddles | (a.high == 0), -np.inf, 1 / a.high),
        np.where(straddles | (a.low == 0), np.inf, 1 / a.low),
    )


def _power(base: Interval, exponent: Interval) -> Interval:
    p = exponent.low
    fixed = p == exponent.high
    whole = fixed & (p == np.round(p))
    even = whole & (p % 2 == 0)
    magnitude = _magnitude(base)
    low = np.where(even, magnitude.low, np.where(whole, base.low, np.maximum(base.low, 0)))
    high = np.where(even, magnitude.high, base.high)
    rising = Interval(low ** np.abs(p), high ** np.abs(p))
    falling = _reciprocal(rising)
    unknown = np.where(base.low >= 0, 0, -np.inf)
    return Interval(
        np.where(fixed, np.where(p >= 0, rising.low, falling.low), unknown),
        np.where(fixed, np.where(p >= 0, rising.high, falling.high), np.inf),
    )
