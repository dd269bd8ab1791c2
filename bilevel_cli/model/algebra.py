"""Matrix algebra on graph nodes, with CasADi's rules for shapes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .graph import Array, Node, Shape, constant, operation

# The most elements that one vector or dense matrix may hold.
MAX_ELEMENTS = 10_000_000
# A constant diagonal matrix with more rows than this is kept sparse.
SPARSE_FROM = 300


class ShapeError(ValueError):
    """Shapes that do not fit an operation. The caller adds where it happened."""


def describe(shape: Shape) -> str:
    rows, columns = shape
    if shape == (1, 1):
        return "a number"
    if columns == 1:
        return f"a vector of {rows}"
    return f"a row of {columns}" if rows == 1 else f"a {rows}×{columns} matrix"


def checked_size(count: int) -> int:
    if count > MAX_ELEMENTS:
        raise ShapeError(f"this needs {count:,} elements, past the limit of {MAX_ELEMENTS:,}")
    return count


def take(node: Node, indices: Array, shape: Shape | None = None) -> Node:
    """The elements of `node` at flat column-major `indices`."""
    shape = shape or (len(indices), 1)
    if node.is_sparse:
        columns, rows = np.divmod(indices, node.shape[0])
        picked = np.asarray(node.data[rows, columns]).ravel() if len(indices) else np.zeros(0)
        return Node("const", (), shape, picked)
    if node.op == "take":
        node, indices = node.args[0], node.data[indices]
    return operation("take", [node], shape, indices)


def block(node: Node, rows: Array, columns: Array) -> Node:
    if node.is_sparse and min(len(rows), len(columns)) > 1:
        return constant(node.data[rows][:, columns])
    checked_size(len(rows) * len(columns))
    indices = (columns[:, None] * node.shape[0] + rows).ravel()
    return take(node, indices, (len(rows), len(columns)))


def reshape(node: Node, shape: Shape) -> Node:
    if shape[0] * shape[1] != node.size:
        raise ShapeError(f"{describe(node.shape)} cannot be reshaped to {shape[0]}×{shape[1]}")
    if shape == node.shape:
        return node
    return operation("concat", [dense(node)], shape)


def transpose(node: Node) -> Node:
    rows, columns = node.shape
    if node.is_sparse:
        return constant(node.data.T)
    if 1 in node.shape:
        return reshape(node, (columns, rows))
    return take(node, np.arange(node.size).reshape(columns, rows).T.ravel(), (columns, rows))


def dense(node: Node) -> Node:
    if not node.is_sparse:
        return node
    checked_size(node.size)
    return constant(node.data.toarray())


def broadcast(args: Sequence[Node]) -> tuple[list[Node], Shape]:
    """Fit element-wise arguments: a number fits anything, and a column repeats across a matrix."""
    shapes = {arg.shape for arg in args} - {(1, 1)}
    shape = max(shapes, key=lambda each: each[1], default=(1, 1))
    fitted = []
    for arg in map(dense, args):
        if arg.shape not in (shape, (1, 1)):
            if arg.shape != (shape[0], 1):
                hint = "; transpose one with .T" if arg.shape == shape[::-1] else ""
                raise ShapeError(
                    f"the shapes do not match: {describe(shape)} and {describe(arg.shape)}{hint}"
                )
            arg = take(arg, np.tile(np.arange(shape[0]), shape[1]), shape)
        fitted.append(arg)
    return fitted, shape


def elementwise(op: str, *args: Node) -> Node:
    if op in ("mul", "div") and args[0].is_sparse and _is_number(args[1]):
        factor = args[1].data[0]
        with np.errstate(all="ignore"):
            return constant(args[0].data * (factor if op == "mul" else 1 / factor))
    if op == "mul" and args[1].is_sparse and _is_number(args[0]):
        return elementwise(op, args[1], args[0])
    fitted, shape = broadcast(args)
    return operation(op, fitted, shape)


def _is_number(node: Node) -> bool:
    return node.op == "const" and node.size == 1


def add(terms: Sequence[Node], signs: Sequence[int]) -> Node:
    if all(term.is_sparse and term.shape == terms[0].shape for term in terms):
        return constant(sum(sign * term.data for sign, term in zip(signs, terms, strict=True)))
    fitted, shape = broadcast(terms)
    return operation("add", fitted, shape, tuple(signs))


def negate(node: Node) -> Node:
    return add([node], [-1])


def subtract(left: Node, right: Node) -> Node:
    return add([left, right], [1, -1])


def group_sums(node: Node, length: int, shape: Shape) -> Node:
    """The sum of each run of `length` elements."""
    return operation("sum", [node], shape, length)


def total(node: Node) -> Node:
    if node.is_sparse:
        return constant(node.data.sum())
    return node if node.size == 1 else group_sums(node, node.size, (1, 1))


def column_sums(node: Node) -> Node:
    rows, columns = node.shape
    if node.is_sparse:
        return constant(np.asarray(node.data.sum(axis=0)).reshape(1, columns))
    return group_sums(node, rows, (1, columns))


def reduce(op: str, node: Node) -> Node:
    if not node.size:
        raise ShapeError("there is no element to take this of")
    return operation(op, [dense(node)], (1, 1))


def matmul(left: Node, right: Node) -> Node:
    if left.size == 1 or right.size == 1:
        return elementwise("mul", left, right)
    (rows, inner), (other, columns) = left.shape, right.shape
    if inner != other:
        hint = "; transpose the first with .T" if rows == other else ""
        raise ShapeError(
            f"the shapes do not match: {describe(left.shape)} times {describe(right.shape)}{hint}"
        )
    if left.is_sparse and right.is_sparse:
        checked_size(int(left.data.getnnz(axis=0) @ right.data.getnnz(axis=1).astype(float)))
        return constant(left.data @ right.data)
    checked_size(rows * columns)
    if not inner:
        return constant(np.zeros((rows, columns)))
    if not left.depends and not right.is_sparse:
        return operation("linear", [right], (rows, columns), left.matrix)
    if not right.depends:
        return transpose(matmul(transpose(right), transpose(left)))
    if rows == columns == 1:
        return total(elementwise("mul", transpose(left), right))
    checked_size(rows * inner * columns)
    j, i, k = np.indices((columns, rows, inner)).reshape(3, -1)
    products = elementwise("mul", take(left, k * rows + i), take(right, j * inner + k))
    return group_sums(products, inner, (rows, columns))


def horzcat(parts: Sequence[Node]) -> Node:
    parts = [part for part in parts if part.size]
    if len(parts) <= 1:
        return parts[0] if parts else constant([])
    for part in parts:
        if part.shape[0] != parts[0].shape[0]:
            raise ShapeError(
                f"the shapes do not match: {describe(parts[0].shape)} and {describe(part.shape)}"
            )
    if any(part.is_sparse for part in parts) and not any(part.depends for part in parts):
        from scipy import sparse

        return constant(sparse.hstack([sparse.csr_matrix(part.matrix) for part in parts]))
    checked_size(sum(part.size for part in parts))
    return operation("concat", parts, (parts[0].shape[0], sum(part.shape[1] for part in parts)))


def vertcat(parts: Sequence[Node]) -> Node:
    if all(part.shape[1] == 1 for part in parts):
        size = checked_size(sum(part.size for part in parts))
        return parts[0] if len(parts) == 1 else operation("concat", parts, (size, 1))
    return transpose(horzcat([transpose(part) for part in parts]))


def diagonal(node: Node) -> Node:
    """A vector as a diagonal matrix, or a square matrix's diagonal."""
    if 1 not in node.shape:
        if node.shape[0] != node.shape[1]:
            raise ShapeError(f"{describe(node.shape)} is not square")
        return take(node, np.arange(node.shape[0]) * (node.shape[0] + 1))
    size = node.size
    if not node.depends:
        return constant(_diagonal_matrix(node.values))
    indices = np.full(checked_size(size * size), size)
    indices[:: size + 1] = np.arange(size)
    return take(vertcat([reshape(node, (size, 1)), constant(0)]), indices, (size, size))


def _diagonal_matrix(values: Array) -> Any:
    if len(values) <= SPARSE_FROM:
        return np.diag(values)
    from scipy import sparse

    return sparse.diags(values)
