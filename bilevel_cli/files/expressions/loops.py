"""Loops, evaluated for all their passes at once.

Each loop name is a vector with an element for each pass, so `x[i] * y[i] for i in range(n)` is
one product of vectors whatever n is. A body whose shape changes from pass to pass, or that does
something not covered here, is evaluated pass by pass instead, with the same result.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Self

import numpy as np

from ...errors import InputError
from ...model import algebra
from ...model.algebra import elementwise
from ...model.graph import NORM_FLOOR, Node, Shape, constant
from . import clauses, labelled, operators
from .comparisons import compare
from .elements import elements
from .frame import Frame
from .functions import ELEMENTWISE, FUNCTIONS, OVER_LOOPS
from .indexing import Batch, Ragged, Uneven, segment_sums, spread, stacked
from .lookups import is_slice, look_up
from .parser import Tree
from .products import column_products, running_sums
from .tokens import Token

# A maximum within each pass is a chain of `fmax`, if it is of no more elements than this.
LONGEST_CHAIN = 32
# Up to this many maxima of different lengths are taken one by one.
MOST_SINGLY = 2000
# Up to this many norms of variables stay norms, which the analysis of convexity knows. More become
# one vector of square roots, with a floor under each that keeps its derivative at 0 finite.
MOST_NORMS = 5000
_SUMMED: dict[str, Callable[[Node], Node]] = {
    "sum": lambda node: node,
    "sumsqr": lambda node: elementwise("pow", node, constant(2)),
    "norm_1": partial(elementwise, "fabs"),
}


class Passes(Frame):
    def within(self, loop: Sequence[Tree]) -> Self:
        return clauses.within(self, loop)

    def value(self, tree: Tree) -> Batch:
        if not self.varies(tree):
            return self.scope.shared(tree)
        try:
            value: Batch = getattr(self, f"_{tree.kind}", self._elementwise)(tree)
            self.scope.budget.spend(algebra.stored(value.node), 2)
        except InputError as error:
            error.position = tree.position if error.position is None else error.position
            raise
        return value

    def aligned(self, values: Sequence[Batch]) -> tuple[list[Node], Shape]:
        """Element-wise operands as columns of one length, or single numbers; and their shape."""
        shapes = {value.shape for value in values} - {(1, 1)}
        if len(shapes) > 1:
            raise Uneven
        shape = shapes.pop() if shapes else (1, 1)
        size = shape[0] * shape[1]
        self.scope.budget.spend(algebra.checked_size(size * self.count) * (len(values) - 1))
        nodes = [v.node if v.node.size == 1 else spread(v, size, self.count) for v in values]
        return nodes, shape

    def batch(self, node: Node, shape: Shape) -> Batch:
        """A result of aligned operands, which is one number if they all were."""
        if node.size == 1:
            return Batch(algebra.take(node, np.zeros(shape[0] * shape[1], int), shape), shape)
        return Batch(node, shape, False)

    def _name(self, tree: Tree) -> Batch:
        if tree.value in self.homes:
            return self._attribute(tree)
        return Batch(constant(self.names[tree.value]), (1, 1), False)

    def _attribute(self, tree: Tree) -> Batch:
        if (found := elements(self, tree)) is None:
            raise Uneven
        return self.batch_of(found.numbers(self))

    def _compare(self, tree: Tree) -> Batch:
        return compare(self, tree) or self._elementwise(tree)

    def _elementwise(self, tree: Tree) -> Batch:
        if tree.kind in ("loop", "tuple"):
            raise Uneven
        with self.scope.guarded(tree):
            operands = [self.value(child) for child in tree.children]
        nodes, shape = self.aligned(operands)
        if tree.kind == "power" and min(shape) > 1:
            raise Uneven
        return self.batch(self.scope.combined(tree, nodes), shape)

    def _transpose(self, tree: Tree) -> Batch:
        if elements(self, tree.children[0]):
            return self._attribute(tree)
        node, shape, shared = self.value(tree.children[0])
        if 1 not in shape:
            raise Uneven
        return Batch(algebra.transpose(node) if shared else node, shape[::-1], shared)

    def _index(self, tree: Tree) -> Batch:
        return look_up(self, tree)

    def _product(self, tree: Tree) -> Batch:
        left, *factors = (self.value(child) for child in tree.children)
        for operator, before, right in zip(tree.value, tree.children, factors, strict=False):
            if operator.text == "@" and left.shape[1] == 1 and is_slice(self.scope, before):
                left = _shaped(left, (1, left.size))
            operators.check_product(operator, left.shape, right.shape)
            if left.shared and right.shared:
                node = self.scope.product(operator, left.node, right.node)
                left = Batch(node, node.shape)
            elif operator.text == "@" and left.size != 1 != right.size:
                left = self._matmul(operator, left, right)
            else:
                nodes, shape = self.aligned([left, right])
                sign = operator.text.replace("@", "*")
                left = self.batch(self.scope.product(operator, nodes[0], nodes[1], sign), shape)
        return left

    def _table(self, value: Batch) -> Node:
        """A column for each pass."""
        if value.node.shape == (value.size, self.count):
            return value.node
        return algebra.reshape(self.whole(value), (value.size, self.count))

    def _matmul(self, operator: Token, left: Batch, right: Batch) -> Batch:
        shape = (left.shape[0], right.shape[1])
        if left.shape[1] != right.shape[0]:
            raise Uneven
        if left.shared and shape[1] == 1:
            node = self.scope.product(operator, left.node, self._table(right))
        elif right.shared and shape[0] == 1:
            rows = algebra.transpose(self._table(left))
            node = algebra.transpose(self.scope.product(operator, rows, right.node))
        elif shape == (1, 1):
            products = self.scope.product(operator, self.whole(left), self.whole(right), "*")
            node = algebra.group_sums(products, left.size, (self.count, 1))
        else:
            raise Uneven
        return Batch(algebra.column(node), shape, False)

    def _list(self, tree: Tree) -> Batch:
        children = tree.children
        if len(children) == 1 and children[0].kind == "loop":
            inner, body = self.within(children[0].children[1:]), children[0].children[0]
            length = self._common_length(inner)
            if body.kind == "list" or (value := inner.value(body)).shape[1] != 1:
                raise Uneven
            return Batch(inner.whole(value), (length * value.size, 1), False)
        if any(child.kind == "list" for child in children):
            raise Uneven
        return self._stacked([self.value(child) for child in children])

    def _stacked(self, parts: Sequence[Batch]) -> Batch:
        if any(part.shape[1] != 1 or not part.size for part in parts):
            raise Uneven
        size = sum(part.size for part in parts)
        algebra.checked_size(size * self.count)
        node = self.scope.checked(stacked(parts, self.count), [part.node for part in parts])
        return Batch(node, (size, 1), False)

    def _common_length(self, inner: Passes) -> int:
        lengths = np.bincount(inner.owner, minlength=self.count)
        if not 0 < lengths.min() == lengths.max():
            raise Uneven
        return int(lengths[0])

    def _call(self, tree: Tree) -> Batch:
        name = tree.value
        if found := labelled.called(self, tree):
            return found
        if name not in FUNCTIONS:
            raise Uneven
        children = self.scope.arguments(tree)
        if name in ELEMENTWISE or (name in ("min", "max") and len(children) > 1):
            return self._elementwise(tree)
        if name in OVER_LOOPS and children[0].kind == "loop":
            return self._over_loop(name, children[0])
        times = Token("sign", "@", tree.position)
        if name == "vertcat":
            return self._stacked([self.value(child) for child in children])
        if name == "mtimes":
            return self._product(Tree("product", 0, [times] * (len(children) - 1), children))
        if name == "dot":
            a, b = (self.value(child) for child in children)
            if 1 not in a.shape or 1 not in b.shape or a.size < 2 or (a.shared and b.shared):
                raise Uneven
            return self._matmul(times, _shaped(a, (1, a.size)), _shaped(b, (b.size, 1)))
        if len(children) > 1:
            raise Uneven
        try:
            value = self.value(children[0])
        except Ragged as ragged:
            if name != "sum" or ragged.tree is not children[0]:
                raise
            return Batch(segment_sums(ragged.terms, ragged.owner, self.count), (1, 1), False)
        return self._reduced(name, value)

    def _reduced(self, name: str, value: Batch) -> Batch:
        """A function that takes one number from all of a pass's elements."""
        if not value.size:
            raise Uneven
        if (name == "sum1" and value.shape[1] == 1) or (name == "sum2" and value.shape[0] == 1):
            name = "sum"
        if name in _SUMMED:
            node = algebra.column(algebra.column_sums(_SUMMED[name](self._table(value))))
        elif name == "mean":
            node = elementwise("div", self._reduced("sum", value).node, constant(value.size))
        elif name == "prod":
            node = column_products(self._table(value))
        elif name == "len":
            return Batch(constant(value.size if 1 in value.shape else value.shape[0]), (1, 1))
        elif name == "cumsum" and 1 in value.shape and value.size > 1:
            sums = algebra.column(running_sums(self._table(value)))
            return Batch(self.scope.checked(sums, []), value.shape, False)
        elif name in ("min", "max", "norm_inf") and value.size <= LONGEST_CHAIN:
            whole = self.whole(value)
            whole = elementwise("fabs", whole) if name == "norm_inf" else whole
            firsts = np.arange(self.count) * value.size
            parts = (algebra.take(whole, firsts + offset) for offset in range(value.size))
            node = reduce(partial(elementwise, "fmin" if name == "min" else "fmax"), parts)
        elif name == "norm_2" and 1 in value.shape:
            squares = self._reduced("sumsqr", value).node
            if squares.depends and self.count <= MOST_NORMS:
                raise Uneven
            floor = constant(NORM_FLOOR if squares.depends else 0)
            node = elementwise("sqrt", algebra.add([squares, floor], [1, 1]))
        else:
            raise Uneven
        return Batch(self.scope.checked(node, []), (1, 1), False)

    def _over_loop(self, name: str, loop: Tree) -> Batch:
        inner = self.within(loop.children[1:])
        if not inner.count and name == "sum":
            return Batch(constant(0), (1, 1))
        if not inner.count or (value := inner.value(loop.children[0])).size != 1:
            raise Uneven
        terms = inner.whole(value)
        lengths = np.bincount(inner.owner, minlength=self.count)
        if name != "sum" and not terms.depends and lengths.all():
            extreme = np.minimum if name == "min" else np.maximum
            return self.batch_of(extreme.reduceat(terms.data, np.cumsum(lengths) - lengths))
        if name != "sum":
            longest = int(lengths.max())
            is_even = lengths.min() == longest
            if (
                not lengths.all()
                or longest > LONGEST_CHAIN
                or not (is_even or self.count > MOST_SINGLY)
            ):
                raise Uneven
            # A shorter run repeats its last term, which changes no extreme.
            at = np.minimum(np.arange(longest), lengths[:, None] - 1)
            terms = algebra.take(terms, ((np.cumsum(lengths) - lengths)[:, None] + at).ravel())
            return self._reduced(name, Batch(terms, (longest, 1), False))
        sums = segment_sums(terms, inner.owner, self.count)
        return Batch(self.scope.checked(sums, []), (1, 1), False)


def _shaped(value: Batch, shape: Shape) -> Batch:
    node = algebra.reshape(value.node, shape) if value.shared else value.node
    return Batch(node, shape, value.shared)
