"""Indices and slices. Each index is an array with a row for each pass of a loop."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...model import algebra
from ...model.algebra import ShapeError, describe
from ...model.graph import Array, Node, Shape, constant, derived
from .functions import whole_numbers
from .parser import Tree

# Sums of up to this many different lengths are grouped by length; more become a sparse matrix.
MOST_LENGTHS = 64


class Uneven(Exception):
    """A loop's body cannot be evaluated for all its passes at once."""


class Ragged(Uneven):
    """The passes of `tree` give different numbers of `terms`. `owner` has the pass of each."""

    def __init__(self, tree: Tree, terms: Node, owner: Array) -> None:
        self.tree, self.terms, self.owner = tree, terms, owner


class Batch(NamedTuple):
    """A value of one `shape` in each pass: `node` holds them end to end, or one that all share."""

    node: Node
    shape: Shape
    shared: bool = True

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]


Evaluate = Callable[[Tree], Batch]


def select(tree: Tree, evaluate: Evaluate, count: int = 1) -> Batch:
    """The value of an index tree in each of `count` passes."""
    target, *indices = tree.children
    if len(indices) > 2:
        raise InputError("give one index, or a row and a column", position=tree.position)
    if target.kind == "index" and len(target.children) == len(tree.children) == 2:
        inner, row = target.children
        is_matrix = inner.kind == "name" and evaluate(inner).shape[1] > 1
        if is_matrix and row.kind != "slice" and evaluate(row).size == 1:
            target, indices = inner, [row, *indices]  # A[i][j] is A[i, j].
    source = evaluate(target)
    name = target.value if target.kind == "name" else "this"
    if len(indices) == 2:
        rows = _positions(indices[0], source.shape[0], evaluate, name, " rows")
        columns = _positions(indices[1], source.shape[1], evaluate, name, " columns")
    elif 1 in source.shape:
        rows = _positions(indices[0], source.size, evaluate, name)
        columns = np.zeros((1, 1), dtype=int)
        if source.shape[1] != 1:
            rows, columns = columns, rows
    else:
        raise InputError(
            f"{name} is {describe(source.shape)}; write {name}[i, j] for an element, "
            f"or {name}[i, :] for a row",
            position=tree.position,
        )
    return _picked(source, rows, columns, count)


def _picked(source: Batch, rows: Array, columns: Array, count: int) -> Batch:
    node, shape = source.node, (rows.shape[1], columns.shape[1])
    shared = source.shared and len(rows) == len(columns) == 1
    if node.is_sparse and source.shared and shape != (1, 1):
        if shared:
            return Batch(algebra.block(node, rows[0], columns[0]), shape)
        if len(rows) == 1 == shape[1]:
            return Batch(algebra.block(node, rows[0], columns[:, 0]), shape, False)
        if len(columns) == 1 == shape[0]:
            part = algebra.block(node, rows[:, 0], columns[0])
            return Batch(algebra.transpose(part), shape, False)
    algebra.checked_size(shape[0] * shape[1] * (1 if shared else count))
    at = columns[:, :, None] * source.shape[0] + rows[:, None, :]
    if not source.shared:
        node, at = algebra.dense(node), at + source.size * np.arange(count)[:, None, None]
    return Batch(algebra.take(node, at.ravel(), shape if shared else None), shape, shared)


def _positions(tree: Tree, length: int, evaluate: Evaluate, name: str, unit: str = "") -> Array:
    if tree.kind == "number" and tree.value < length and tree.value.is_integer():
        return np.array([[int(tree.value) % length]])
    extent = f"{name}, which has {length}{unit.rstrip('s') if length == 1 else unit}"
    if tree.kind == "slice":
        return sliced(tree, length, evaluate, extent)
    if tree.kind in ("compare", "logic", "not"):
        cause = "a condition is not an index; write [x[i] for i in range(n) if ...]"
        raise InputError(cause, position=tree.position)
    at = whole_rows(tree, evaluate, "an index")
    if len(outside := at[(at >= length) | (at < -length)]):
        cause = f"index {outside[0]} is past the end of {extent}"
        if outside[0] == length > 0:
            cause += f"; indices count from 0, so the last is {length - 1}"
        raise InputError(cause, position=tree.position)
    return at % max(length, 1)


def whole_rows(tree: Tree, evaluate: Evaluate, what: str, single: bool = False) -> Array:
    """The tree's whole numbers, with a row for each pass, or one row that all share."""
    node, shape, shared = value = evaluate(tree)
    try:
        if 1 not in shape or (single and shape != (1, 1)):
            raise ShapeError(f"{what} cannot be {describe(shape)}")
        if not shared and not value.size:
            raise Uneven
        return whole_numbers(node, what).reshape(1 if shared else -1, value.size)
    except ShapeError as error:
        raise InputError(str(error), position=tree.position) from None


def sliced(tree: Tree, length: int, evaluate: Evaluate, extent: str) -> Array:
    def part(child: Tree) -> Array:
        return whole_rows(child, evaluate, "each part of a slice", single=True)

    *ends, stride = tree.children
    steps = np.array([[1]]) if stride.kind == "none" else part(stride)
    if not steps.all():
        raise InputError("the step cannot be 0", position=stride.position)
    if len(steps) > 1:
        raise Uneven
    step = int(steps[0, 0])
    limits = []
    for end, default in zip(ends, (0, length) if step > 0 else (length - 1, -1), strict=True):
        if end.kind == "none":
            limits.append(np.array([[default]]))
            continue
        at = part(end)
        if len(outside := at[np.abs(at) > length]):
            cause = f"the slice reaches {outside[0]}, past the end of {extent}"
            raise InputError(f"{cause}; indices count from 0", position=end.position)
        limits.append(np.minimum(at + length * (at < 0), length - (step < 0)))
    first, counts = limits[0], run_lengths(limits[0], limits[1], step)
    if counts.min() != counts.max():
        raise Uneven
    algebra.checked_size(len(first) * int(counts.max()))
    return first + step * np.arange(counts.max())


def run_lengths(start: Array, stop: Array, step: Array | int) -> Array:
    """The length of each `range(start, stop, step)`."""
    return np.maximum(-((start - stop) // step), 0)


def spread(value: Batch, size: int, count: int) -> Node:
    """A column with `size` elements for each pass; a single number is repeated to fill them."""
    if value.node.size == algebra.checked_size(size * count):
        return algebra.column(value.node)
    if value.shared:
        return algebra.take(value.node, np.arange(size * count) % max(value.size, 1))
    return algebra.take(value.node, np.repeat(np.arange(count), size))


def stacked(parts: Sequence[Batch], count: int) -> Node:
    """Each pass's parts end to end, and then the next pass's."""
    tables = [algebra.reshape(spread(each, each.size, count), (each.size, count)) for each in parts]
    return algebra.vertcat(tables)


def segment_sums(terms: Node, owner: Array, count: int) -> Node:
    """The sum of the terms that each of `count` passes owns. `owner` is sorted."""
    factor, places, source = algebra.ONE, np.arange(terms.size), terms
    lengths = np.bincount(owner, minlength=count)
    if not terms.depends:
        return derived(lambda each: constant(np.bincount(owner, each.data, count)), terms)
    if terms.op == "mul" and sorted(arg.op for arg in terms.args) == ["const", "take"]:
        # As in sum(A[i, j] * x[j] for j in ...), which is A @ x.
        factor, picked = sorted(terms.args, key=lambda arg: arg.op)
        places, source = np.broadcast_to(picked.data, terms.size), picked.args[0]
    elif lengths.min() == lengths.max():
        return algebra.group_sums(terms, int(lengths[0]), (count, 1))
    if count * source.size > algebra.SPARSE_FROM:
        classes = np.flatnonzero(np.bincount(lengths))
        if len(classes) <= MOST_LENGTHS:
            return _sums_by_length(terms, lengths, classes)

    def matrix(weights: Node) -> Node:
        entries = np.broadcast_to(weights.data, len(owner))
        return algebra.scattered(owner, places, entries, (count, source.size))

    return algebra.matmul(derived(matrix, factor), algebra.column(source))


def _sums_by_length(terms: Node, lengths: Array, classes: Array) -> Node:
    """Runs of one length are summed together, which needs no sparse matrix and so no SciPy."""
    if len(classes) == 1:
        return algebra.group_sums(terms, int(classes[0]), (len(lengths), 1))
    starts, parts = np.cumsum(lengths) - lengths, list[Node]()
    places = np.zeros(len(lengths), dtype=int)
    for length in classes.tolist():
        own = np.flatnonzero(lengths == length)
        places[own] = sum(part.size for part in parts) + np.arange(len(own))
        picked = algebra.take(terms, (starts[own, None] + np.arange(length)).ravel())
        parts.append(algebra.group_sums(picked, length, (len(own), 1)))
    return algebra.take(algebra.vertcat(parts), places)
