"""Comparisons of labels: equality, order within a set, and membership."""

from __future__ import annotations

from functools import reduce

import numpy as np

from ...errors import InputError
from ...model import algebra
from ...model.graph import Array
from ..tables.labels import Index, runs
from ..tables.sets import Set
from .elements import Elements, as_elements, elements, flattened, named_set
from .frame import Frame
from .indexing import Batch
from .members import listed
from .parser import MEMBERSHIP, Tree
from .tokens import Token

_ORDERS = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}


def compare(frame: Frame, tree: Tree) -> Batch | None:
    """A comparison's value, or None if it is of plain numbers throughout."""
    if frame.scope.sets and (listing := _for_each(frame, tree)):
        return frame.value(listing)
    pairs = list(zip(tree.value, tree.children, tree.children[1:], strict=False))
    tests = [_test(frame, *pair) for pair in pairs]
    if all(test is None for test in tests):
        return None
    found = []
    for test, (operator, left, right) in zip(tests, pairs, strict=True):
        plain = Tree("compare", operator.position, [operator], [left, right])
        found.append(as_elements(frame, plain).codes != 0 if test is None else test)
    return frame.batch_of(reduce(np.logical_and, found))


def _for_each(frame: Frame, tree: Tree) -> Tree | None:
    """`GEN.kind == 'gas'` as `[g.kind == 'gas' for g in GEN]`."""
    left, *others = tree.children
    owner = left.children[0] if left.kind == "attribute" else left
    source, is_test = named_set(frame, owner), tree.value[0].text in MEMBERSHIP
    if source is None or len(others) > 1 or not (is_test or elements(frame, others[0])):
        return None
    index = Tree("name", left.position, f"each of {source.name}")
    each = index if owner is left else Tree("attribute", left.position, left.value, [index])
    body = Tree("compare", tree.position, tree.value, [each, *others])
    loop = Tree(
        "loop", tree.position, None, [body, Tree("for", left.position, index.value, [owner])]
    )
    return Tree("list", tree.position, None, [loop])


def _test(frame: Frame, operator: Token, left: Tree, right: Tree) -> Array | None:
    if operator.text in MEMBERSHIP:
        return _is_member(frame, left, right) == (operator.text == "in")
    if operator.typed == "=" and (elements(frame, left) or elements(frame, right)):
        raise InputError("compare with '=='", position=operator.position)
    if "tuple" in (left.kind, right.kind) and frame.scope.sets and operator.text not in _ORDERS:
        pairs = paired(flattened(frame, left), flattened(frame, right), operator.position)
        same = reduce(np.logical_and, (np.equal(*keys(frame, *pair)) for pair in pairs))
        return same == (operator.text == "==")
    a, b = elements(frame, left), elements(frame, right)
    if operator.text not in _ORDERS:
        _note(frame, a or _number(frame, left), b or _number(frame, right))
    if operator.text == "==" and a and b and not _apart(a, b):
        frame.scope.mentions.equated(a, b)
    if operator.text in _ORDERS:
        if not any(each and not each.column and not each.is_number for each in (a, b)):
            return None
    elif all(each is None or each.is_number for each in (a, b)):
        return None
    a, b = a or as_elements(frame, left), b or as_elements(frame, right)
    if operator.text in _ORDERS:
        order = _order(frame, a, b, operator)
        return _ORDERS[operator.text](a.positions(order, frame), b.positions(order, frame))
    pairs = paired(a.parts(), b.parts(), operator.position) if _apart(a, b) else [(a, b)]
    same = reduce(np.logical_and, (np.equal(*keys(frame, *pair)) for pair in pairs))
    return same == (operator.text == "==")


def _number(frame: Frame, tree: Tree) -> Elements | None:
    """A number that is written out, or a parameter that is one."""
    node = frame.scope.names.get(tree.value) if tree.kind == "name" else None
    is_single = node and node.size == 1 and not node.depends and not frame.has(tree.value)
    return as_elements(frame, tree) if is_single or tree.kind == "number" else None


def _note(frame: Frame, a: Elements | None, b: Elements | None) -> None:
    if a and b and not _apart(a, b):
        frame.scope.mentions.compared(a, b)


def _apart(a: Elements, b: Elements) -> bool:
    """Whether they hold tuples of different sets, which only their members can be compared by."""
    roots = [each.home and each.home.root for each in (a, b)]
    return roots[0] is not roots[1] and any(root and root.parts for root in roots)


def paired(
    left: list[Elements], right: list[Elements], position: int
) -> list[tuple[Elements, Elements]]:
    if len(left) != len(right):
        cause = f"this compares {len(left)} label{'s' * (len(left) > 1)} with {len(right)}"
        raise InputError(cause, position=position)
    return list(zip(left, right, strict=True))


def keys(frame: Frame, a: Elements, b: Elements) -> tuple[Array, Array]:
    """Values that are equal where the labels, or the numbers, are."""
    frame.scope.mentions.compared(a, b)
    if a.is_number and b.is_number:
        return a.numbers(frame), b.numbers(frame)
    return a.codes, b.codes


def _order(frame: Frame, a: Elements, b: Elements, operator: Token) -> Set:
    homes = [each.home for each in (a, b) if each.home is not None]
    for each, other in ((a, b), (b, a)):
        if each.is_number and other.home is not None and (other.home.find(each.codes) < 0).any():
            other.numbers(frame)  # Raises, and says how to get a position.
    for order in (*homes, *(home.root for home in homes), *frame.scope.sets.values()):
        if all((order.find(each.codes) >= 0).all() for each in (a, b)):
            return order
    if not homes:
        raise InputError("only the labels of a set have an order", position=operator.position)
    return homes[0]


def _is_member(frame: Frame, left: Tree, right: Tree) -> Array:
    run = listed(frame, right)
    home, mentions = run.home, frame.scope.mentions
    if home is not None and home.parts:
        parts, at = flattened(frame, left), home.find(run.values)
        if len(parts) != home.width:
            cause = f"an element of {home.title} has {home.width} labels, not {len(parts)}"
            raise InputError(cause, position=left.position)
        columns, wanted = [part[at] for part in home.parts], [part.codes for part in parts]
    else:
        found = as_elements(frame, left)
        if right.kind in ("list", "tuple"):
            for item in right.children:
                is_label = item.kind == "label"
                _note(frame, found, as_elements(frame, item) if is_label else _number(frame, item))
        elif home is not None:
            mentions.tested(found, home)
        is_number = found.column and found.is_number and not run.labels
        columns, wanted = [run.values], [found.numbers(frame) if is_number else found.codes]
    if run.lengths is not None:
        columns, wanted = [runs(run.lengths), *columns], [np.arange(frame.count), *wanted]
    frame.scope.budget.spend(algebra.checked_size(len(run.values)))
    index = home.parts_index if home is not None and run.values is home.codes else Index(columns)
    return (index if run.lengths is None else Index(columns)).find(*wanted) >= 0
