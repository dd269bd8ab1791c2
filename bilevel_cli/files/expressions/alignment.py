"""The sets of a result, where whole indexed values are combined. Their sets must agree."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from ...model.algebra import ShapeError
from ...model.graph import Node
from ..tables.sets import Domain
from .functions import ELEMENTWISE
from .parser import Tree
from .tokens import Token

Domains = Mapping[Node, Domain]


def of_operation(domains: Domains, tree: Tree, operands: Sequence[Node]) -> Domain | None:
    name = tree.value if tree.kind == "call" else None
    first = domains.get(operands[0])
    if tree.kind == "transpose" or name == "transpose":
        return Domain(first.sets[::-1]) if first and first.is_matrix else None
    if name == "sum2":
        return Domain(first.sets[:1]) if first and first.is_matrix else None
    if name == "dot":
        common(domains, operands)
    by_element = name in ELEMENTWISE or (name in ("min", "max") and len(operands) > 1)
    return common(domains, operands) if name in (None, "cumsum") or by_element else None


def of_product(domains: Domains, operator: Token, left: Node, right: Node) -> Domain | None:
    if operator.text != "@" or 1 in (left.size, right.size):
        return common(domains, (left, right))
    a, b = domains.get(left), domains.get(right)
    if a and b and a.is_matrix and left.shape[1] == right.shape[0]:
        _check(Domain(a.sets[1:]), _rows(b))
    if a is None or not a.is_matrix:
        return None
    return Domain([a.sets[0], b.sets[1]] if b and b.is_matrix else a.sets[:1])


def common(domains: Domains, operands: Sequence[Node]) -> Domain | None:
    """The sets of operands that are combined element by element."""
    known = [domains[each] for each in operands if each in domains]
    widest = max(known, key=lambda each: each.size, default=None)
    for each in known:
        if widest and each.size > 1 and each.shape[0] == widest.shape[0]:
            _check(each, widest if each.shape[1] > 1 or not widest.is_matrix else _rows(widest))
    return widest


def _rows(domain: Domain) -> Domain:
    return Domain(domain.sets[:1]) if domain.is_matrix else domain


def _check(first: Domain, second: Domain) -> None:
    first, second = (_rows(each) if each.shape[1] == 1 else each for each in (first, second))
    if not first.same(second):
        raise ShapeError(
            f"the labels do not match: one side is indexed by {first} and the other by {second}"
            + ", with other entries" * (str(first) == str(second))
            + "; write it with indices, as in a[i] * b[i] for i in SET"
        )
