"""Syntax trees to expression graphs."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial, reduce

import numpy as np

from ...errors import InputError, suggestion
from ...model import algebra
from ...model.algebra import ShapeError, stored
from ...model.graph import Node, constant
from ..limits import Budget
from . import operators
from .functions import CONSTANTS, ELSEWHERE, FUNCTIONS, TAKE_SHAPES
from .indexing import Batch, select
from .loops import OVER_LOOPS, Passes
from .parser import Tree
from .tokens import Token

# What a call to SciPy costs, in steps.
SPARSE_STEPS = 20
# How many multiplications BLAS does while NumPy works through one element.
PRODUCTS_PER_ELEMENT = 100
# What each element costs in the slowest functions.
SLOW_FUNCTIONS = {"erf": 12, "logsumexp": 4, "sparse": 4, "atan2": 3, "sin": 2, "cos": 2}


class Evaluator:
    """Evaluates the expressions of one file. `names` holds what has been declared so far."""

    def __init__(self) -> None:
        self.names: dict[str, Node] = {}
        # Names that the file declares but that cannot be used yet, each with the reason.
        self.unavailable: dict[str, str] = {}
        self.budget = Budget()
        # Above 0 in the branches of an `if_else`, where a constant may be undefined.
        self.guards = 0

    def value(self, tree: Tree) -> Node:
        try:
            if tree.kind == "number":
                return Node("const", (), (1, 1), np.array([tree.value]))
            node: Node = getattr(self, f"_{tree.kind}", self._operation)(tree)
        except (ShapeError, InputError) as error:
            raise located(error, tree.position) from None
        return node

    def shared(self, tree: Tree) -> Batch:
        node = self.value(tree)
        return Batch(node, node.shape)

    def operands(self, trees: Sequence[Tree]) -> list[Node]:
        self.budget.spend(steps=len(trees) // 2)
        return [self.value(tree) for tree in trees]

    def combined(self, tree: Tree, operands: Sequence[Node]) -> Node:
        """An operation's value, paid for before it is worked out."""
        weight = SLOW_FUNCTIONS.get(tree.value, 1) if tree.kind == "call" else 1
        if tree.kind != "call" or tree.value not in ("len", "reshape"):
            largest = max(map(stored, operands))
            self.budget.spend(weight * largest * max(len(operands) - 1, 1), 0)
        return self.checked(operators.combine(tree, operands), operands)

    def product(self, operator: Token, left: Node, right: Node, sign: str = "") -> Node:
        """`left` and `right` joined by the operator, or by `sign` in its place."""
        sign = sign or operator.text
        if not self.guards or left.depends:
            operators.check_divisor(operator, right)
        if sign == "@" and min(left.size, right.size) > 1 and left.shape[1] == right.shape[0]:
            self.pay_product(left, right)
        node = operators.PRODUCTS[sign](left, right)
        return self.checked(node, [left] if sign == "/" and left.depends else [left, right])

    def pay_product(self, left: Node, right: Node) -> None:
        work = max(stored(left), stored(right))
        if stored(left) == left.size or stored(right) == right.size:
            count = min(stored(left) * right.shape[1], stored(right) * left.shape[0])
            work += count // (10 if left.is_sparse or right.is_sparse else PRODUCTS_PER_ELEMENT)
        self.budget.spend(work, 0)

    def checked(self, node: Node, operands: Sequence[Node]) -> Node:
        """Pay for a new value, and refuse it if it is undefined."""
        size = stored(node)
        compact = size != node.size or any(each.is_sparse for each in operands)
        self.budget.spend(size, SPARSE_STEPS if compact else 1)
        if node.depends:
            operators.check_finite(node, operands)
        elif not self.guards and np.isnan(algebra.entries(node)).any():
            raise InputError("this value is not a number")
        return node

    @contextmanager
    def guarded(self, tree: Tree) -> Iterator[None]:
        """While an `if_else`'s arguments are evaluated, leave undefined constants to it."""
        guard = tree.value == "if_else"
        self.guards += guard
        try:
            yield
        finally:
            self.guards -= guard

    def _operation(self, tree: Tree) -> Node:
        return self.combined(tree, self.operands(tree.children))

    def _name(self, tree: Tree) -> Node:
        name = tree.value
        if name in self.names:
            return self.names[name]
        if name in self.unavailable:
            raise InputError(f"'{name}' {self.unavailable[name]}")
        if name in CONSTANTS:
            return constant(CONSTANTS[name])
        if name in FUNCTIONS:
            raise InputError(f"'{name}' is a function; write {name}(...)")
        raise InputError(f"unknown name '{name}'{self._meant(name)}")

    def _meant(self, name: str) -> str:
        stem = name.rstrip("0123456789").removesuffix("_")
        if stem in self.names and self.names[stem].size > 1:
            return f"; did you mean an element, as in {stem}[0]? Indices count from 0"
        for cut in range(1, min(len(name), 20)):
            if name[:cut] in self.names and name[cut:] in self.names:
                return f"; did you mean {name[:cut]}*{name[cut:]}?"
        hint = suggestion(name, [*self.names, *self.unavailable, "pi", "inf"])
        return hint or (f"; write {ELSEWHERE[name]}" if name in ("e", "T") else "")

    def _product(self, tree: Tree) -> Node:
        node, *factors = self.operands(tree.children)
        for operator, factor in zip(tree.value, factors, strict=True):
            try:
                operators.check_product(operator, node.shape, factor.shape)
                node = self.product(operator, node, factor)
            except (ShapeError, InputError) as error:
                raise located(error, operator.position) from None
        return node

    def _index(self, tree: Tree) -> Node:
        target, index = tree.children[0], tree.children[-1]
        if target.kind == "name" and index.kind == "number" and len(tree.children) == 2:
            vector = self.value(target)  # Long sums are mostly x[0], x[1]..., so go straight there.
            if 1 in vector.shape and index.value.is_integer() and 0 <= index.value < vector.size:
                self.budget.spend()
                return algebra.take(vector, np.array([int(index.value)]))
        cost = 0

        def evaluate(child: Tree) -> Batch:
            nonlocal cost
            value = self.shared(child)
            cost += stored(value.node) if value.node.is_sparse else 0
            return value

        node = select(tree, evaluate).node
        self.budget.spend(2 * stored(node) + cost // 10, SPARSE_STEPS if cost else 2)
        return node

    def _tuple(self, tree: Tree) -> Node:
        raise InputError("write a list in square brackets, and a decimal number with a point")

    def _loop(self, tree: Tree) -> Node:
        raise InputError("a 'for' belongs in sum(...), min(...), max(...), [...] or a constraint")

    def _list(self, tree: Tree) -> Node:
        children = tree.children
        if len(children) != 1 or children[0].kind != "loop":
            items = self.operands(children)
            return self.checked(listed(items, [each.kind == "list" for each in children]), items)
        passes, body = Passes(self).within(children[0]), children[0].children[0]
        value = passes.attempt(lambda: passes.value(body))
        if value and value.size and (value.shape[1] == 1 or body.kind != "list"):
            table = algebra.reshape(passes.whole(value), (value.size, passes.count))
            if body.kind == "list" or value.shape[0] == 1:
                return self.checked(algebra.transpose(table), [])
            if value.shape[1] == 1:
                return self.checked(algebra.column(table), [])
        items = passes.each(lambda: self.value(body))
        return self.checked(listed(items, [body.kind == "list"] * len(items)), items)

    def arguments(self, tree: Tree) -> Sequence[Tree]:
        """A call's arguments, once the function is known to take that many."""
        name, children = tree.value, tree.children
        if name not in FUNCTIONS:
            if name in self.names or name in self.unavailable:
                raise InputError(
                    f"'{name}' is not a function; write {name}[0] for its first element "
                    f"(indices count from 0), or {name}*(...) for a product"
                )
            hint = f"; write {ELSEWHERE[name]}" if name in ELSEWHERE else ""
            raise InputError(f"unknown function '{name}'{hint or suggestion(name, FUNCTIONS)}")
        if children and name in TAKE_SHAPES and children[-1].kind == "tuple":
            children = [*children[:-1], *children[-1].children]
        elif len(children) == 1 and name == "mtimes" and children[0].kind == "list":
            children = children[0].children
        _, fewest, most = FUNCTIONS[name]
        if not fewest <= len(children) <= most:
            wanted = fewest if len(children) < fewest else most
            bound = "" if fewest == most else "at least " if wanted == fewest else "at most "
            hint = "; sum1 adds down the columns, and sum2 along the rows" * (name == "sum")
            raise InputError(
                f"{name} takes {bound}{wanted} argument{'s' * (wanted > 1)}, "
                f"not {len(children)}{hint}"
            )
        return children

    def _call(self, tree: Tree) -> Node:
        children = self.arguments(tree)
        if tree.value in OVER_LOOPS and len(children) == 1 and children[0].kind == "loop":
            return self._over_loop(tree.value, children[0])
        with self.guarded(tree):
            operands = self.operands(children)
        if tree.value == "mtimes":
            return reduce(partial(self.product, Token("sign", "@", tree.position)), operands)
        return self.combined(tree, operands)

    def _over_loop(self, name: str, loop: Tree) -> Node:
        passes, body = Passes(self).within(loop), loop.children[0]
        value = passes.attempt(lambda: passes.value(body))
        if value and value.size == 1:
            return self.checked(FUNCTIONS[name].build(passes.whole(value)), [])
        if value and value.size and name == "sum":
            table = algebra.reshape(passes.whole(value), (value.size, passes.count))
            return self.checked(algebra.reshape(FUNCTIONS["sum2"].build(table), value.shape), [])
        items = passes.each(lambda: self.value(body))
        if not items:
            return FUNCTIONS[name].build(constant([]))
        self.budget.spend(len(items) * max(map(stored, items)))
        if name == "sum":
            return self.checked(algebra.add(items, [1] * len(items)), items)
        return self.checked(reduce(partial(algebra.elementwise, f"f{name}"), items), items)


def listed(items: Sequence[Node], are_lists: Sequence[bool]) -> Node:
    """A list's items one below another. Items that are lists themselves are a matrix's rows."""
    if not any(are_lists):
        return algebra.vertcat(items)
    if not all(are_lists) or any(item.shape[1] != 1 for item in items):
        raise InputError("a list holds numbers, or rows that are lists of numbers")
    for index, item in enumerate(items):
        if item.size != items[0].size:
            raise InputError(
                f"the rows differ in length: row 0 has {items[0].size}, "
                f"and row {index} has {item.size}"
            )
    return algebra.transpose(algebra.horzcat(items))


def located(error: ShapeError | InputError, position: int) -> InputError:
    """The error at a position of its expression, unless it has one already."""
    if isinstance(error, ShapeError):
        return InputError(str(error), position=position)
    if error.position is None:
        error.position = position
    return error
