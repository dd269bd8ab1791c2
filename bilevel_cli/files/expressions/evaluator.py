"""Syntax trees to expression graphs."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial, reduce

import numpy as np

from ...errors import InputError, suggestion
from ...model import algebra
from ...model.algebra import ShapeError, stored
from ...model.graph import Node, constant
from ..tables.sets import Domain
from . import alignment, labelled, operators
from .comparisons import compare
from .elements import Elements, attribute, elements, named_set
from .functions import CONSTANTS, ELSEWHERE, FUNCTIONS, OVER_LOOPS
from .indexing import Batch, select
from .lookups import is_slice, look_up
from .loops import Passes
from .parser import AFTER_A_DOT, FOR_A_SIZE, SIZE_WORDS, Tree
from .scope import SPARSE_STEPS, Scope, located
from .tokens import Token


class Evaluator(Scope):
    """Evaluates the expressions of one file."""

    def value(self, tree: Tree) -> Node:
        try:
            if tree.kind == "number":
                return Node("const", (), (1, 1), np.array([tree.value]))
            node: Node = getattr(self, f"_{tree.kind}", self._operation)(tree)
        except (ShapeError, InputError) as error:
            raise located(error, tree.position) from None
        return node

    def _operation(self, tree: Tree) -> Node:
        return self._applied(tree, self.operands(tree.children))

    def _applied(self, tree: Tree, operands: Sequence[Node]) -> Node:
        domain = alignment.of_operation(self.domains, tree, operands) if self.domains else None
        return self.marked(self.combined(tree, operands), domain)

    def _compare(self, tree: Tree) -> Node:
        found = compare(Passes(self), tree)
        return found.node if found else self._operation(tree)

    def _label(self, tree: Tree) -> Node:
        if not self.sets:
            raise InputError(f"a label in quotes needs [sets]; write {tree.value} without them")
        return self._attribute(tree)

    def _transpose(self, tree: Tree) -> Node:
        owner, frame = tree.children[0], Passes(self)
        is_attribute = named_set(frame, owner) is not None or elements(frame, owner)
        return self._attribute(tree) if is_attribute else self._operation(tree)

    def _attribute(self, tree: Tree) -> Node:
        frame = Passes(self)
        if found := elements(frame, tree):
            return constant(found.numbers(frame))
        owner = tree.children[0]
        if (source := named_set(frame, owner)) is not None:
            values = attribute(frame, tree, Elements(owner, source.codes, source)).numbers(frame)
            return self.indexed(self.checked(constant(values), []), Domain([source]))
        if owner.kind == "name" and self.sets and owner.value not in ("np", "math", "ca"):
            self.value(owner)
        raise InputError(FOR_A_SIZE if tree.value in SIZE_WORDS else AFTER_A_DOT)

    def _dual(self, tree: Tree) -> Node:
        if self.dual is None:
            raise InputError("a dual may stand only in the leader's objective and constraints")
        return self.dual(tree.value)

    def _name(self, tree: Tree) -> Node:
        name = tree.value
        if name in self.names:
            return self.names[name]
        if name in self.labels:
            return self._attribute(tree)
        if name in self.sets and self.sets[name].is_numeric:
            return self.indexed(constant(self.sets[name].codes), Domain([self.sets[name]]))
        if name in self.labelled:
            raise InputError(f"{name} holds labels; write {name}[...] for one of them")
        if name in self.sets or name in self.families:
            raise InputError(
                f"{name} is a set of labels; write a loop, as in 'for i in {name}', len({name}) "
                "for its size, or union, inter or diff to combine sets"
            )
        if name in self.unavailable:
            raise InputError(f"'{name}' {self.unavailable[name]}")
        if name in CONSTANTS:
            return constant(CONSTANTS[name])
        if name in FUNCTIONS:
            raise InputError(f"'{name}' is a function; write {name}(...)")
        raise InputError(f"unknown name '{name}'{self._meant(name, tree.is_index)}")

    def _meant(self, name: str, is_index: bool) -> str:
        stem = name.rstrip("0123456789").removesuffix("_")
        if stem in self.names and self.names[stem].size > 1:
            return f"; did you mean an element, as in {stem}[0]? Indices count from 0"
        for cut in range(1, min(len(name), 20)):
            if name[:cut] in self.names and name[cut:] in self.names:
                return f"; did you mean {name[:cut]}*{name[cut:]}?"
        for each in self.sets.values():
            if column := each.attribute(name):
                return f"; did you mean the attribute {each.name}.{column.name}?"
        if homes := self._homes(name):
            hint = f"; write '{name}' in quotes for the label of {homes[0]}"
            return self._unbound(name) * (len(name) == 1 and name.islower()) + hint
        if name == "end" and is_index:
            return "; the last element is x[-1], or x[last(SET)] over a set"
        # Any two short names are alike, so for those only the letter case can be a slip.
        known = [*self.names, *self.unavailable, *(() if is_index else ("pi", "inf"))]
        is_short = len(name) == 1 or (is_index and len(name) == 2)
        hint = suggestion(name, [it for it in known if not is_short or it.lower() == name.lower()])
        if is_index and (is_short or not hint):
            return self._unbound(name)
        if name in ("e", "T"):
            return hint or f"; write {ELSEWHERE[name]}"
        return hint or self._unbound(name) * is_short

    def _unbound(self, name: str) -> str:
        if not self.sets:
            return f"; if it is an index, add 'for {name} in range(...)'"
        return f"; if it is an index, add 'for {name} in SET', or [{name} in SET] to the header"

    def _homes(self, label: str) -> list[str]:
        code = self.pool.codes([label])
        return [name for name, each in self.sets.items() if each.find(code)[0] >= 0]

    def _product(self, tree: Tree) -> Node:
        node, *factors = self.operands(tree.children)
        for operator, before, factor in zip(tree.value, tree.children, factors, strict=False):
            try:
                if operator.text == "@" and node.shape[1] == 1 and is_slice(self, before):
                    node = algebra.transpose(node)
                operators.check_product(operator, node.shape, factor.shape)
                domain = alignment.of_product(self.domains, operator, node, factor)
                node = self.marked(self.product(operator, node, factor), domain)
            except (ShapeError, InputError) as error:
                raise located(error, operator.position) from None
        return node

    def _index(self, tree: Tree) -> Node:
        target, index = tree.children[0], tree.children[-1]
        if self.domains or self.sets:
            node = look_up(Passes(self), tree).node
            self.budget.spend(2 * stored(node), 2)
            return node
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
        passes, body = Passes(self).within(children[0].children[1:]), children[0].children[0]
        value = passes.attempt(lambda: passes.value(body))
        if value and value.size and (value.shape[1] == 1 or body.kind != "list"):
            table = algebra.reshape(passes.whole(value), (value.size, passes.count))
            if body.kind == "list" or value.shape[0] == 1:
                return self.checked(algebra.transpose(table), [])
            if value.shape[1] == 1:
                return self.marked(self.checked(algebra.column(table), []), passes.domain())
        items = passes.each(lambda: self.value(body))
        return self.checked(listed(items, [body.kind == "list"] * len(items)), items)

    def _call(self, tree: Tree) -> Node:
        if found := labelled.called(Passes(self), tree):
            return found.node
        children = self.arguments(tree)
        if tree.value in OVER_LOOPS and len(children) == 1 and children[0].kind == "loop":
            return self._over_loop(tree.value, children[0])
        with self.guarded(tree):
            operands = self.operands(children)
        if tree.value == "mtimes":
            return reduce(partial(self.product, Token("sign", "@", tree.position)), operands)
        return self._applied(tree, operands)

    def _over_loop(self, name: str, loop: Tree) -> Node:
        passes, body = Passes(self).within(loop.children[1:]), loop.children[0]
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
