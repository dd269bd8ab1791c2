"""Loops, evaluated for all their passes at once.

Each loop name is a vector with an element for each pass, so `x[i] * y[i] for i in range(n)` is
one product of vectors whatever n is. A body whose shape changes from pass to pass, or that does
something not covered here, is evaluated pass by pass instead, with the same result.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from ...errors import InputError
from ...model import algebra
from ...model.algebra import ShapeError, describe, elementwise
from ...model.graph import NORM_FLOOR, Array, Node, Shape, constant
from . import operators
from .functions import ELEMENTWISE, FUNCTIONS, numbers
from .indexing import Batch, Uneven, run_lengths, segment_sums, select, spread, stacked, whole_rows
from .parser import Tree
from .tokens import Token

if TYPE_CHECKING:
    from .evaluator import Evaluator

T = TypeVar("T")
OVER_LOOPS = ("sum", "min", "max")
# A maximum within each pass is a chain of `fmax`, if it is of no more elements than this.
LONGEST_CHAIN = 32
# Up to this many norms of variables stay norms, which the analysis of convexity knows. More become
# one vector of square roots, with a floor under each that keeps its derivative at 0 finite.
MOST_NORMS = 5000
_SUMMED: dict[str, Callable[[Node], Node]] = {
    "sum": lambda node: node,
    "sumsqr": lambda node: elementwise("pow", node, constant(2)),
    "norm_1": partial(elementwise, "fabs"),
}


class Passes:
    """Each loop name's value in every pass. `owner` is the outer pass that each belongs to."""

    def __init__(
        self,
        evaluator: Evaluator,
        names: dict[str, Array] | None = None,
        owner: Array | None = None,
    ) -> None:
        self.evaluator, self.names = evaluator, names or {}
        self.owner = np.zeros(1, dtype=int) if owner is None else owner
        self.count = len(self.owner)

    def within(self, loop: Tree) -> Passes:
        """The passes of a loop that runs in each of these."""
        passes = Passes(self.evaluator, self.names, np.arange(self.count))
        for clause in loop.children[1:]:
            try:
                passes = passes._after(clause)
            except ShapeError as error:
                raise InputError(str(error), position=clause.position) from None
        return passes

    def attempt(self, evaluate: Callable[[], T]) -> T | None:
        """What `evaluate` gives for all the passes at once, if it can."""
        try:
            return evaluate() if self.count else None
        except (Uneven, ShapeError):
            return None

    def each(self, evaluate: Callable[[], T]) -> list[T]:
        """What `evaluate` gives with the loop names bound to each pass in turn."""
        self.evaluator.budget.spend(steps=self.count * (len(self.names) + 2))
        bound, results = self.evaluator.names, []
        try:
            for index in range(self.count):
                bound.update({name: constant(each[index]) for name, each in self.names.items()})
                results.append(evaluate())
        finally:
            for name in self.names:
                bound.pop(name, None)
        return results

    def whole(self, value: Batch) -> Node:
        """Every pass's value, end to end."""
        return spread(value, value.size, self.count)

    def _after(self, clause: Tree) -> Passes:
        if clause.value in self.evaluator.names or clause.value in self.names:
            raise ShapeError(f"'{clause.value}' is already in use; give the loop another name")
        tree = clause.children[0]
        values, lengths = self.attempt(lambda: self._listed(tree)) or self._listed_singly(tree)
        self.evaluator.budget.spend(len(values) * (len(self.names) + 3), len(self.names) + 1)
        if clause.kind == "for":
            keep, new = np.repeat(np.arange(self.count), lengths), {clause.value: values}
        elif (lengths != 1).any():
            raise ShapeError("'if' takes one condition, not a vector of them")
        else:
            keep, new = np.flatnonzero(values), {}
        names = {name: each[keep] for name, each in self.names.items()} | new
        return Passes(self.evaluator, names, self.owner[keep])

    def _listed(self, tree: Tree) -> tuple[Array, Array]:
        """The numbers that a clause gives in every pass, and how many each pass has."""
        if tree.kind == "call" and tree.value == "range":
            return self._ranges(tree)
        value = self.value(tree)
        if 1 not in value.shape:
            raise Uneven
        return numbers(self.whole(value), "a loop"), np.full(self.count, value.size)

    def _listed_singly(self, tree: Tree) -> tuple[Array, Array]:
        def once() -> Array:
            node = self.evaluator.value(tree)
            if 1 not in node.shape:
                raise ShapeError(f"a loop cannot run over {describe(node.shape)}")
            self.evaluator.budget.spend(node.size)
            return numbers(node, "a loop's range or condition")

        runs = self.each(once)
        lengths = np.array([len(run) for run in runs], dtype=int)
        algebra.checked_size(int(lengths.sum()))
        return np.concatenate([np.zeros(0), *runs]), lengths

    def _ranges(self, call: Tree) -> tuple[Array, Array]:
        given: list[Array | int] = [
            whole_rows(child, self.value, "each argument of range", single=True).ravel()
            for child in self.evaluator.arguments(call)
        ]
        parts = [0, given[0], 1] if len(given) == 1 else [*given, 1][:3]
        start, stop, step = (np.broadcast_to(part, self.count) for part in parts)
        if not step.all():
            raise Uneven
        lengths = run_lengths(start, stop, step)
        if (total := int(lengths.sum(dtype=float))) > algebra.MAX_ELEMENTS:
            cause = f"this loop has {total:,} passes, past the limit of {algebra.MAX_ELEMENTS:,}"
            raise InputError(cause, position=call.position)
        turn = np.arange(total) - np.repeat(np.cumsum(lengths) - lengths, lengths)
        values = np.repeat(start, lengths) + np.repeat(step, lengths) * turn
        return values.astype(float), lengths

    def value(self, tree: Tree) -> Batch:
        """The tree's value in every pass. Raises `Uneven` or `ShapeError` to ask for `each`."""
        if tree.names.isdisjoint(self.names):
            return self.evaluator.shared(tree)
        try:
            value: Batch = getattr(self, f"_{tree.kind}", self._elementwise)(tree)
            self.evaluator.budget.spend(algebra.stored(value.node), 2)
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
        self.evaluator.budget.spend(algebra.checked_size(size * self.count) * (len(values) - 1))
        nodes = [v.node if v.node.size == 1 else spread(v, size, self.count) for v in values]
        return nodes, shape

    def batch(self, node: Node, shape: Shape) -> Batch:
        """A result of aligned operands, which is one number if they all were."""
        if node.size == 1:
            return Batch(algebra.take(node, np.zeros(shape[0] * shape[1], int), shape), shape)
        return Batch(node, shape, False)

    def _name(self, tree: Tree) -> Batch:
        return Batch(constant(self.names[tree.value]), (1, 1), False)

    def _elementwise(self, tree: Tree) -> Batch:
        if tree.kind in ("loop", "tuple"):
            raise Uneven
        with self.evaluator.guarded(tree):
            operands = [self.value(child) for child in tree.children]
        nodes, shape = self.aligned(operands)
        if tree.kind == "power" and min(shape) > 1:
            raise Uneven
        return self.batch(self.evaluator.combined(tree, nodes), shape)

    def _transpose(self, tree: Tree) -> Batch:
        node, shape, shared = self.value(tree.children[0])
        if 1 not in shape:
            raise Uneven
        return Batch(algebra.transpose(node) if shared else node, shape[::-1], shared)

    def _index(self, tree: Tree) -> Batch:
        return select(tree, self.value, self.count)

    def _product(self, tree: Tree) -> Batch:
        left, *factors = (self.value(child) for child in tree.children)
        for operator, right in zip(tree.value, factors, strict=True):
            operators.check_product(operator, left.shape, right.shape)
            if left.shared and right.shared:
                node = self.evaluator.product(operator, left.node, right.node)
                left = Batch(node, node.shape)
            elif operator.text == "@" and left.size != 1 != right.size:
                left = self._matmul(operator, left, right)
            else:
                nodes, shape = self.aligned([left, right])
                sign = operator.text.replace("@", "*")
                left = self.batch(self.evaluator.product(operator, nodes[0], nodes[1], sign), shape)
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
            node = self.evaluator.product(operator, left.node, self._table(right))
        elif right.shared and shape[0] == 1:
            rows = algebra.transpose(self._table(left))
            node = algebra.transpose(self.evaluator.product(operator, rows, right.node))
        elif shape == (1, 1):
            products = self.evaluator.product(operator, self.whole(left), self.whole(right), "*")
            node = algebra.group_sums(products, left.size, (self.count, 1))
        else:
            raise Uneven
        return Batch(algebra.column(node), shape, False)

    def _list(self, tree: Tree) -> Batch:
        children = tree.children
        if len(children) == 1 and children[0].kind == "loop":
            inner, body = self.within(children[0]), children[0].children[0]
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
        node = self.evaluator.checked(stacked(parts, self.count), [part.node for part in parts])
        return Batch(node, (size, 1), False)

    def _common_length(self, inner: Passes) -> int:
        lengths = np.bincount(inner.owner, minlength=self.count)
        if not 0 < lengths.min() == lengths.max():
            raise Uneven
        return int(lengths[0])

    def _call(self, tree: Tree) -> Batch:
        name = tree.value
        if name not in FUNCTIONS:
            raise Uneven
        children = self.evaluator.arguments(tree)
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
        return self._reduced(name, self.value(children[0]))

    def _reduced(self, name: str, value: Batch) -> Batch:
        """A function that takes one number from all of a pass's elements."""
        if not value.size:
            raise Uneven
        if (name == "sum1" and value.shape[1] == 1) or (name == "sum2" and value.shape[0] == 1):
            name = "sum"
        if name in _SUMMED:
            node = algebra.column(algebra.column_sums(_SUMMED[name](self._table(value))))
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
        return Batch(self.evaluator.checked(node, []), (1, 1), False)

    def _over_loop(self, name: str, loop: Tree) -> Batch:
        inner = self.within(loop)
        if not inner.count or (value := inner.value(loop.children[0])).size != 1:
            raise Uneven
        terms = inner.whole(value)
        if name != "sum":
            return self._reduced(name, Batch(terms, (self._common_length(inner), 1), False))
        sums = segment_sums(terms, inner.owner, self.count)
        return Batch(self.evaluator.checked(sums, []), (1, 1), False)


def _shaped(value: Batch, shape: Shape) -> Batch:
    node = algebra.reshape(value.node, shape) if value.shared else value.node
    return Batch(node, shape, value.shared)
