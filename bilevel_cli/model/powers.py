"""Products that the composition rules miss, such as a road's total delay v (1 + (v / c)^4).

With u and w affine and not negative, two kinds of expression are convex:

- sums, products and powers of rising, convex, nonnegative functions of one u;
- sums of terms k u^a / w^b with k >= 0, b >= 0 and a - b >= 1.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from . import graph
from .graph import FOLLOWER, Array, Node
from .intervals import Interval

# In place of the number of an affine element: there is none, or the rules do not apply.
NONE, FAILED = 0, -1


class _Form(NamedTuple):
    """For each element: its u and w; the least a - b of its terms, or -inf if it is no such sum;
    whether it has one term; and whether it is rising. It is also `base` to a `power`, if any."""

    u: Array
    w: Array
    excess: Array
    single: Array
    rising: Array
    base: Array
    power: Array

    def where(self, chosen: Array, other: _Form) -> _Form:
        return _Form(*(np.where(chosen, a, b) for a, b in zip(self, other, strict=True)))


_FIXED = _Form(*map(np.array, (NONE, NONE, 0.0, True, True, NONE, 0.0)))
_UNKNOWN = _Form(*map(np.array, (FAILED, FAILED, -np.inf, False, False, FAILED, 0.0)))


def convex_powers(
    order: Sequence[Node], ranges: dict[Node, Interval], degree: dict[Node, Array]
) -> dict[Node, Array]:
    """Which elements of each product and quotient of two varying factors are of either kind."""
    wanted = [
        node
        for node in order
        if node.op in ("mul", "div") and all(degree[arg].any() for arg in node.args)
    ]
    below = graph.ordered(wanted)
    # Each variable's element has one number wherever it stands; other elements follow those.
    variables = 2 * max((n.data + n.size for n in below if n.op == "variable"), default=0)
    firsts = dict(zip(below, variables + np.cumsum([1, *(n.size for n in below)]), strict=False))

    def visit(node: Node, args: list[_Form]) -> _Form:
        own, positive = firsts[node] + np.arange(node.size), ranges[node].low >= 0
        if node.op == "variable":
            own = 1 + 2 * (node.data + np.arange(node.size)) + (node.depends == FOLLOWER)
        form = _composed(node, args) if node.depends else _UNKNOWN
        affine = positive & (degree[node] == 1)
        base = np.where(affine & (form.base <= NONE), own, form.base)
        form = form._replace(base=base, power=np.where(base != form.base, 1.0, form.power))
        itself = _FIXED._replace(u=base, excess=np.array(1.0), base=base, power=form.power)
        form = itself.where(affine & (form.u == FAILED) & (form.power == 1), form)
        return _FIXED.where(positive & (degree[node] == 0), form)

    forms = graph.fold(below, visit)
    return {
        node: (form.u != FAILED) & (form.w != FAILED) & (form.rising | (form.excess >= 1))
        for node, form in zip(wanted, map(forms.__getitem__, wanted), strict=True)
    }


def _composed(node: Node, args: list[_Form]) -> _Form:
    if node.op in ("take", "concat"):
        return _Form(*(graph.apply(node, each) for each in zip(*args, strict=True)))
    if node.op == "add" and min(node.data) > 0:
        return reduce(_sum, args)
    if node.op == "mul":
        return _product(*args)
    if node.op == "div":
        a, b = args
        inverse = _UNKNOWN._replace(u=np.array(NONE), w=b.base, excess=-b.power)
        inverse = inverse._replace(single=np.array(True))
        return _product(a, _FIXED.where(b.base == NONE, inverse))
    if node.op == "pow" and not node.args[1].depends:
        a, p = args[0], node.args[1].values
        excess = np.where(a.single | (p == np.round(p)), a.excess * p, -np.inf)
        raised = a._replace(excess=excess, rising=a.rising & (p >= 1), power=a.power * p)
        return raised.where(p > 0, _UNKNOWN)
    return _UNKNOWN


def _shared(a: Array, b: Array) -> Array:
    return np.where(a == NONE, b, np.where((b == NONE) | (a == b), a, FAILED))


def _sum(a: _Form, b: _Form) -> _Form:
    u, w = _shared(a.u, b.u), _shared(a.w, b.w)
    excess = np.minimum(a.excess, b.excess)
    return _UNKNOWN._replace(u=u, w=w, excess=excess, rising=a.rising & b.rising)


def _product(a: _Form, b: _Form) -> _Form:
    bases = _shared(a.u, b.u), _shared(a.w, b.w)
    flags = a.single & b.single, a.rising & b.rising
    return _Form(*bases, a.excess + b.excess, *flags, _shared(a.base, b.base), a.power + b.power)
