"""Syntax trees to expression graphs.

A loop's body is evaluated once for all its passes where it can be: each loop name is then a
vector with an element for each pass, and so is every value that depends on one. A body that
needs more than one number a pass is evaluated pass by pass instead.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial, reduce

import numpy as np

from ..errors import InputError, suggestion
from ..model import algebra
from ..model.algebra import ShapeError, describe, elementwise
from ..model.graph import Array, Node, constant
from . import functions
from .functions import CONSTANTS, ELEMENTWISE, FUNCTIONS, whole_number, whole_numbers
from .limits import MAX_STEPS, MAX_TOTAL_ELEMENTS
from .parser import Tree

Passes = dict[str, Array]
_RELATIONS = {"<": "lt", "<=": "le", ">": "lt", ">=": "le", "==": "eq", "!=": "ne"}
_PRODUCTS: dict[str, Callable[[Node, Node], Node]] = {
    "*": partial(elementwise, "mul"),
    "/": partial(elementwise, "div"),
    "@": algebra.matmul,
    "//": partial(functions.on_constants, np.floor_divide, "//"),
    "%": partial(functions.on_constants, np.mod, "%"),
}


class _NeedsPasses(Exception):
    """The loop's body cannot be evaluated for all its passes at once."""


class Evaluator:
    """Evaluates the expressions of one file. `names` holds what has been declared so far."""

    def __init__(self) -> None:
        self.names: dict[str, Node] = {}
        # Names that the file declares but that cannot be used yet, each with the reason.
        self.unavailable: dict[str, str] = {}
        self.steps = self.elements = 0

    def value(self, tree: Tree, passes: Passes | None = None) -> Node:
        """The tree's value; with `passes`, its value in each pass."""
        if passes and tree.names.isdisjoint(passes):
            node = self.value(tree)
            if node.size != 1:
                raise _NeedsPasses
            return node
        try:
            node = getattr(self, f"_{tree.kind}")(tree, passes or {})
            self.spend(0 if tree.kind == "name" else node.data.nnz if node.is_sparse else node.size)
        except ShapeError as error:
            raise InputError(str(error), position=tree.position) from None
        if tree.kind != "name" and not node.depends and not node.is_sparse:
            if np.isnan(node.data).any():
                raise InputError("this value is not a number", position=tree.position)
        return node

    def spend(self, elements: int) -> None:
        self.steps += 1
        self.elements += elements
        if self.steps > MAX_STEPS:
            raise ShapeError(
                f"the file expands to more than the limit of {MAX_STEPS:,} operations; "
                "write it with whole vectors"
            )
        if self.elements > MAX_TOTAL_ELEMENTS:
            raise ShapeError(
                f"the file expands to more than the limit of {MAX_TOTAL_ELEMENTS:,} elements"
            )

    def repeated(self, loop: Tree, body: Callable[[Passes], list[Node]]) -> list[list[Node]]:
        """What `body` gives for a loop: once, with a row for each pass, or once a pass."""
        passes, _ = self._passes(loop, {})
        count = _count(passes)
        if not count:
            return []
        try:
            return [[_spread(node, count) for node in body(passes)]]
        except _NeedsPasses:
            return [body({}) for _ in self._each(passes)]

    def _each(self, passes: Passes) -> Iterator[None]:
        """Bind the loop names to each pass in turn."""
        try:
            for index in range(_count(passes)):
                self.names.update({name: constant(each[index]) for name, each in passes.items()})
                yield
        finally:
            for name in passes:
                self.names.pop(name, None)

    def _passes(self, loop: Tree, outer: Passes) -> tuple[Passes, Array]:
        """Each loop name's value in every pass, and the outer pass that each belongs to."""
        passes, owner = outer, np.arange(_count(outer))
        for clause in loop.children[1:]:
            if clause.kind == "if":
                keep = np.flatnonzero(np.concatenate(self._per_pass(clause, passes) or [[]]))
                new = {}
            else:
                if clause.value in self.names or clause.value in passes:
                    cause = f"'{clause.value}' is already in use; give the loop another name"
                    raise InputError(cause, position=clause.position)
                ranges = self._per_pass(clause, passes)
                lengths = [len(each) for each in ranges]
                with located(clause):
                    self.spend(algebra.checked_size(sum(lengths)) * (len(passes) + 1))
                keep = np.repeat(np.arange(len(ranges)), lengths)
                new = {clause.value: np.concatenate([np.zeros(0), *ranges])}
            passes = {name: values[keep] for name, values in passes.items()} | new
            owner = owner[keep]
        return passes, owner

    def _per_pass(self, clause: Tree, passes: Passes) -> list[Array]:
        """The numbers that a `for` runs over, or an `if` tests, for each pass so far."""
        tree, count = clause.children[0], _count(passes)

        def once(given: Passes | None = None) -> Array:
            node = self.value(tree, given)
            if 1 not in node.shape or (clause.kind == "if" and not given and node.size != 1):
                raise ShapeError(f"'{clause.kind}' cannot take {describe(node.shape)}")
            return functions.numbers(node, f"'{clause.kind}'")

        with located(tree):
            if tree.names.isdisjoint(passes):
                return [once()] * count
            if clause.kind == "if":
                try:
                    return [np.broadcast_to(once(passes), count)]
                except _NeedsPasses:
                    pass
            return [once() for _ in self._each(passes)]

    def _operands(self, tree: Tree, passes: Passes) -> list[Node]:
        return [self.value(child, passes) for child in tree.children]

    def _number(self, tree: Tree, passes: Passes) -> Node:
        return constant(tree.value)

    def _name(self, tree: Tree, passes: Passes) -> Node:
        name = tree.value
        if name in passes:
            return constant(passes[name])
        if name in self.names:
            return self.names[name]
        if name in self.unavailable:
            raise ShapeError(f"'{name}' {self.unavailable[name]}")
        if name in CONSTANTS:
            return constant(CONSTANTS[name])
        if name in FUNCTIONS:
            raise ShapeError(f"'{name}' is a function; write {name}(...)")
        hint = "; write exp(1)" if name == "e" else suggestion(name, [*self.names, *CONSTANTS])
        raise ShapeError(f"unknown name '{name}'{hint}")

    def _sum(self, tree: Tree, passes: Passes) -> Node:
        signs = [1, *(1 if operator.text == "+" else -1 for operator in tree.value)]
        terms = self._operands(tree, passes)
        self.spend(len(terms) * max(0 if term.is_sparse else term.size for term in terms))
        return algebra.add(terms, signs)

    def _product(self, tree: Tree, passes: Passes) -> Node:
        node, *factors = self._operands(tree, passes)
        for operator, factor in zip(tree.value, factors, strict=True):
            with located(operator):
                if operator.text == "/" and not factor.depends and not factor.is_sparse:
                    if not factor.data.all():
                        raise ShapeError("this divides by zero")
                node = _PRODUCTS["*" if passes and operator.text == "@" else operator.text](
                    node, factor
                )
                self.spend(0 if node.is_sparse else node.size)
        return node

    def _compare(self, tree: Tree, passes: Passes) -> Node:
        sides = self._operands(tree, passes)
        tests = [
            elementwise(_RELATIONS[operator.text], *((b, a) if ">" in operator.text else (a, b)))
            for operator, a, b in zip(tree.value, sides, sides[1:], strict=False)
        ]
        return reduce(partial(elementwise, "logic_and"), tests)

    def _logic(self, tree: Tree, passes: Passes) -> Node:
        combine = partial(elementwise, f"logic_{tree.value[0].text}")
        return reduce(combine, self._operands(tree, passes))

    def _not(self, tree: Tree, passes: Passes) -> Node:
        return elementwise("eq", *self._operands(tree, passes), constant(0))

    def _negate(self, tree: Tree, passes: Passes) -> Node:
        return algebra.negate(*self._operands(tree, passes))

    def _power(self, tree: Tree, passes: Passes) -> Node:
        return elementwise("pow", *self._operands(tree, passes))

    def _transpose(self, tree: Tree, passes: Passes) -> Node:
        (node,) = self._operands(tree, passes)
        return node if passes else algebra.transpose(node)

    def _loop(self, tree: Tree, passes: Passes) -> Node:
        raise ShapeError("a 'for' belongs in sum(...), min(...), max(...), [...] or a constraint")

    def _items(self, loop: Tree) -> tuple[list[Node], bool]:
        """A loop's values, and whether they came as one vector with an element for each pass."""
        at_once = False

        def body(passes: Passes) -> list[Node]:
            nonlocal at_once
            at_once = bool(passes)
            return [self.value(loop.children[0], passes)]

        return [items[0] for items in self.repeated(loop, body)], at_once

    def _list(self, tree: Tree, passes: Passes) -> Node:
        if passes:
            raise _NeedsPasses
        rows = all(child.kind == "list" for child in tree.children)
        if len(tree.children) == 1 and tree.children[0].kind == "loop":
            items, _ = self._items(tree.children[0])
            rows = tree.children[0].children[0].kind == "list"
        else:
            items = self._operands(tree, passes)
        return algebra.vertcat([algebra.transpose(item) for item in items] if rows else items)

    def _call(self, tree: Tree, passes: Passes) -> Node:
        name, children = tree.value, tree.children
        if name not in FUNCTIONS:
            if name in self.names or name in passes:
                raise ShapeError(
                    f"'{name}' is not a function; write {name}[0] for its first element "
                    f"(indices count from 0), or {name}*(...) for a product"
                )
            raise ShapeError(f"unknown function '{name}'{suggestion(name, FUNCTIONS)}")
        function = FUNCTIONS[name]
        if len(children) == 1 and children[0].kind == "loop" and name in ("sum", "min", "max"):
            return self._over_loop(name, children[0], passes)
        if name == "mtimes" and len(children) == 1 and children[0].kind == "list":
            children = children[0].children
        if not function.fewest <= len(children) <= function.most:
            wanted = function.fewest if len(children) < function.fewest else function.most
            raise ShapeError(
                f"{name} takes {wanted} argument{'s' * (wanted > 1)}, not {len(children)}"
            )
        if passes and name not in ELEMENTWISE and (name not in ("min", "max") or len(children) < 2):
            raise _NeedsPasses
        return function.build(*(self.value(child, passes) for child in children))

    def _over_loop(self, name: str, loop: Tree, passes: Passes) -> Node:
        if passes:
            inner, owner = self._passes(loop, passes)
            lengths = np.bincount(owner, minlength=_count(passes))
            if name != "sum" or not len(owner):
                raise _NeedsPasses
            terms = _spread(self.value(loop.children[0], inner), len(owner))
            return _segment_sums(terms, owner, lengths)
        items, at_once = self._items(loop)
        if not items or at_once:
            return FUNCTIONS[name].build(algebra.vertcat(items))
        if name == "sum":
            return algebra.add(items, [1] * len(items))
        return reduce(partial(elementwise, f"f{name}"), items)

    def _index(self, tree: Tree, passes: Passes) -> Node:
        target, *indices = tree.children
        if target.kind == "index" and len(target.children) == len(tree.children) == 2:
            inner, row = target.children
            if inner.kind == "name" and 1 not in self.value(inner).shape and row.kind != "slice":
                target, indices = inner, [row, *indices]  # A[i][j] is A[i, j].
        if not target.names.isdisjoint(passes):
            raise _NeedsPasses
        node = self.value(target)
        name = target.value if target.kind == "name" else "this"
        if len(indices) == 1:
            if 1 not in node.shape:
                raise ShapeError(
                    f"{name} is {describe(node.shape)}; write {name}[i, j] for an element, "
                    f"or {name}[i, :] for a row"
                )
            at = self._positions(indices[0], node.size, name, passes)
            is_row = node.shape[1] > 1 and not passes
            return algebra.take(node, at, (1, len(at)) if is_row else None)
        rows, columns = (
            self._positions(index, length, name, passes)
            for index, length in zip(indices, node.shape, strict=True)
        )
        if passes:
            return algebra.take(node, columns * node.shape[0] + rows)
        return algebra.block(node, rows, columns)

    def _positions(self, tree: Tree, length: int, name: str, passes: Passes) -> Array:
        with located(tree):
            if tree.kind != "slice":
                at = whole_numbers(self.value(tree, passes), "an index")
                outside = at[(at >= length) | (at < -length)]
                if len(outside):
                    raise ShapeError(_past_the_end(int(outside[0]), length, name))
                return at % max(length, 1)
            if passes:
                raise _NeedsPasses
            start, stop, step = (
                None if part.kind == "none" else whole_number(self.value(part), "a slice's end")
                for part in tree.children
            )
            if step == 0:
                raise ShapeError("the step cannot be 0")
            for end in (start, stop):
                if end is not None and abs(end) > length:
                    raise ShapeError(f"the slice reaches {end}, past the end of {name} ({length})")
            return np.arange(*slice(start, stop, step).indices(length))


def _past_the_end(index: int, length: int, name: str) -> str:
    cause = f"index {index} is past the end of {name}, which has {length}"
    if index == length > 0:
        return f"{cause}; indices count from 0, so the last is {length - 1}"
    return cause


def _count(passes: Passes) -> int:
    return len(next(iter(passes.values()))) if passes else 1


def _spread(node: Node, count: int) -> Node:
    return node if node.size == count else algebra.take(node, np.zeros(count, dtype=int))


def _segment_sums(terms: Node, owner: Array, lengths: Sequence[int] | Array) -> Node:
    if min(lengths) == max(lengths):
        return algebra.group_sums(terms, int(lengths[0]), (len(lengths), 1))
    from scipy import sparse

    entries = (np.ones(len(owner)), (owner, np.arange(len(owner))))
    return algebra.matmul(constant(sparse.csr_matrix(entries, (len(lengths), len(owner)))), terms)


@contextmanager
def located(place: object) -> Iterator[None]:
    """Give a shape error the position of a tree or token."""
    try:
        yield
    except ShapeError as error:
        raise InputError(str(error), position=getattr(place, "position", None)) from None
