"""Matrix algebra on graph nodes, with CasADi's rules for shapes.

A large matrix is never written out if that can be helped. A constant one stays sparse, and one
such as `diag(x)` or `Q + x * eye(n)` stays a `Factored` until it multiplies something. Every
function here takes either kind; `dense` gives a node that may stand in a problem's graph.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np

from .graph import Array, Node, Shape, Unknown, constant, derived, operation

# The most elements that one vector or dense matrix may hold.
MAX_ELEMENTS = 10_000_000
# A constant matrix with more elements than this, nearly all of them zero, is kept sparse.
SPARSE_FROM = 90_000
SPARSE_SHARE = 0.25
# A factored matrix with more terms than this is written out.
MOST_TERMS = 32
ONE = constant(1)
# Told how many elements are about to be made where the operands' sizes do not show it.
on_expansion: ContextVar[Callable[[int], None]] = ContextVar("on_expansion")


class ShapeError(ValueError):
    """Shapes that do not fit an operation. The caller adds where it happened."""


class Term(NamedTuple):
    """`left @ diag(scale) @ right`, with constant sides. A missing side is the identity."""

    left: Node | None
    scale: Node
    right: Node | None


class Factored(Node):
    """A matrix that depends on variables, as a sum of the terms in `data`."""

    __slots__ = ("written",)

    def __init__(self, terms: Sequence[Term], shape: Shape) -> None:
        super().__init__("factored", tuple(term.scale for term in terms), shape, terms)
        self.written: Node | None = None


def describe(shape: Shape) -> str:
    rows, columns = shape
    if shape == (1, 1):
        return "a number"
    if columns == 1:
        return f"a vector of {rows}"
    return f"a row of {columns}" if rows == 1 else f"a {rows}×{columns} matrix"


def mismatch(first: Shape, second: Shape, hint: str = "", word: str = "and") -> ShapeError:
    return ShapeError(f"the shapes do not match: {describe(first)} {word} {describe(second)}{hint}")


def checked_size(count: int) -> int:
    if count > MAX_ELEMENTS:
        raise ShapeError(f"this needs {count:,} elements, past the limit of {MAX_ELEMENTS:,}")
    return count


def _expanding(count: int) -> None:
    on_expansion.get(lambda _: None)(checked_size(count))


def stored(node: Node) -> int:
    """About how many numbers the node holds."""
    if isinstance(node, Factored):
        return sum(stored(part) for term in node.data for part in term if part)
    return int(node.glimpse.nnz) + max(node.shape) if node.is_sparse else node.size


def _is_full(shape: Shape, count: int) -> bool:
    size = shape[0] * shape[1]
    return size <= SPARSE_FROM or min(shape) <= 1 or count > SPARSE_SHARE * size


def _kept(matrix: Any) -> Node:
    """A SciPy matrix as a constant, dense if that suits it better."""
    checked_size(max(matrix.nnz, *matrix.shape))
    full = _is_full(matrix.shape, matrix.nnz) and matrix.shape[0] * matrix.shape[1] <= MAX_ELEMENTS
    return constant(matrix.toarray() if full else matrix)


def scattered(rows: Array, columns: Array, values: Array, shape: Shape) -> Node:
    """The constant matrix with these entries. Those in the same place add up."""
    checked_size(max(shape))
    size = shape[0] * shape[1]
    if _is_full(shape, int(np.count_nonzero(values))) and size <= MAX_ELEMENTS:
        flat = np.bincount(columns * shape[0] + rows, values, size)
        return Node("const", (), shape, flat.astype(float, copy=False))
    from scipy import sparse

    matrix = sparse.csr_matrix((values, (rows, columns)), shape)
    matrix.eliminate_zeros()
    return constant(matrix)


def _as_sparse(node: Node) -> Any:
    from scipy import sparse

    return sparse.csr_matrix(node.matrix)


def dense(node: Node) -> Node:
    if isinstance(node, Factored):
        if node.written is None:
            for left, _, right in node.data:
                _expanding(max(node.size, left.size if left else 0, right.size if right else 0))
            node.written = add([_written(term) for term in node.data], [1] * len(node.data), True)
        return node.written
    if not node.is_sparse:
        return node
    _expanding(node.size)
    return constant(node.data.toarray())


def _written(term: Term) -> Node:
    left, scale, right = term
    if right:
        middle = _combined("mul", [scale, right])
    elif left:
        return transpose(_combined("mul", [scale, transpose(left)]))
    else:
        indices = np.full(scale.size**2, scale.size)
        indices[:: scale.size + 1] = np.arange(scale.size)
        middle = take(vertcat([scale, constant(0)]), indices, (scale.size, scale.size))
    return matmul(left, middle) if left else middle


def take(node: Node, indices: Array, shape: Shape | None = None) -> Node:
    """The elements of `node` at flat column-major `indices`."""
    shape = shape or (len(indices), 1)
    if node.is_sparse:
        columns, rows = np.divmod(indices, node.shape[0])
        picked = np.asarray(node.data[rows, columns]).ravel() if len(indices) else np.zeros(0)
        return Node("const", (), shape, picked)
    node = dense(node)
    if node.op == "take":
        node, indices = node.args[0], node.data[indices]
    taken = operation("take", [node], shape, indices)
    if isinstance(node, Unknown) and taken.size == 1:
        return node.elements.setdefault(int(indices[0]), taken)
    return taken


def block(node: Node, rows: Array, columns: Array) -> Node:
    if node.is_sparse:
        checked_size(int(np.diff(node.data.indptr)[rows].sum()))
        picked = node.data[rows]
        checked_size(int(picked.getnnz(axis=0)[columns].sum()))
        return _kept(picked[:, columns])
    checked_size(len(rows) * len(columns))
    indices = (columns[:, None] * node.shape[0] + rows).ravel()
    return take(node, indices, (len(rows), len(columns)))


def reshape(node: Node, shape: Shape) -> Node:
    if shape[0] * shape[1] != node.size:
        raise ShapeError(f"{describe(node.shape)} cannot be reshaped to {shape[0]}×{shape[1]}")
    if shape == node.shape:
        return node
    node = dense(node)
    if node.op == "const":
        return derived(lambda each: Node("const", (), shape, each.data), node)
    if node.op == "concat" and len(node.args) == 1:
        return reshape(node.args[0], shape)
    return operation("concat", [node], shape)


def column(node: Node) -> Node:
    """Every element, column by column."""
    return reshape(node, (node.size, 1))


def transpose(node: Node) -> Node:
    rows, columns = node.shape
    if isinstance(node, Factored):
        terms = [Term(r and transpose(r), s, left and transpose(left)) for left, s, r in node.data]
        return Factored(terms, (columns, rows))
    if 1 in node.shape:
        return reshape(node, (columns, rows))
    if node.op == "const":
        return derived(lambda each: constant(each.matrix.T), node)
    return take(node, np.arange(node.size).reshape(columns, rows).T.ravel(), (columns, rows))


def broadcast(args: Sequence[Node]) -> tuple[list[Node], Shape]:
    """Fit element-wise arguments: a number fits anything, and a column repeats across a matrix."""
    shape = max((arg.shape for arg in args if arg.size != 1), key=lambda s: s[1], default=(1, 1))
    fitted = []
    for arg in args:
        if arg.shape not in (shape, (1, 1)):
            if arg.shape != (shape[0], 1):
                hint = "; transpose one with .T" if arg.shape == shape[::-1] else ""
                raise mismatch(shape, arg.shape, hint)
            checked_size(shape[0] * shape[1])
            arg = take(arg, np.tile(np.arange(shape[0]), shape[1]), shape)
        fitted.append(dense(arg))
    return fitted, shape


def _combined(op: str, args: Sequence[Node]) -> Node:
    fitted, shape = broadcast(args)
    return operation(op, fitted, shape)


def elementwise(op: str, *args: Node) -> Node:
    if op == "mul" and (args[0].size == 1 or args[1].is_sparse) and min(args[1].shape) > 1:
        args = args[::-1]
    first, others = args[0], args[1:]
    compact = None
    if first.is_sparse and not any(other.depends for other in others):
        compact = _on_entries(op, first, others)
    elif op in ("mul", "div") and others[0].size == 1 and min(first.shape) > 1:
        compact = _scaled(op, first, others[0])
    return compact or _combined(op, args)


def _on_entries(op: str, matrix: Node, others: Sequence[Node]) -> Node | None:
    """An operation on a sparse constant, if it leaves the zeros as they are."""
    if all(other.size == 1 for other in others):
        if _combined(op, [constant(0), *others]).data[0] != 0:
            return None
        result = matrix.data.copy()
        result.data = _combined(op, [constant(result.data), *others]).data
        return constant(result)
    if op == "mul" and others[0].shape in (matrix.shape, (matrix.shape[0], 1)):
        return _kept(matrix.data.multiply(others[0].matrix))
    return None


def _scaled(op: str, matrix: Node, number: Node) -> Node | None:
    if not (terms := _terms(matrix)) or not (matrix.depends or number.depends):
        return None
    scaled = [term._replace(scale=_combined(op, [term.scale, number])) for term in terms]
    return Factored(scaled, matrix.shape)


def _terms(matrix: Node) -> Sequence[Term]:
    """A factored or constant matrix as terms; none for anything else."""
    if isinstance(matrix, Factored):
        return list(matrix.data)
    return [] if matrix.depends or min(matrix.shape) <= 1 else [Term(None, ONE, matrix)]


def add(terms: Sequence[Node], signs: Sequence[int], written: bool = False) -> Node:
    """The signed sum. With `written`, it is an ordinary node whatever the terms are."""
    shape = terms[0].shape
    if not written and min(shape) > 1 and all(term.shape == shape for term in terms):
        pairs = list(zip(signs, terms, strict=True))
        if all(term.is_sparse for term in terms):
            return _kept(sum(sign * term.data for sign, term in pairs))
        if any(term.depends for term in terms) and all(map(_terms, terms)):
            parts = [
                part if sign > 0 else part._replace(scale=negate(part.scale))
                for sign, term in pairs
                for part in _terms(term)
            ]
            if len(parts) <= MOST_TERMS:
                return Factored(parts, shape)
    fitted, shape = broadcast(terms)
    return operation("add", fitted, shape, tuple(signs))


def negate(node: Node) -> Node:
    return add([node], [-1])


def subtract(left: Node, right: Node) -> Node:
    return add([left, right], [1, -1])


def group_sums(node: Node, length: int, shape: Shape) -> Node:
    """The sum of each run of `length` elements."""
    return reshape(node, shape) if length == 1 else operation("sum", [dense(node)], shape, length)


def total(node: Node) -> Node:
    if node.is_sparse or isinstance(node, Factored):
        node = column_sums(node)
    return group_sums(node, node.size, (1, 1))


def column_sums(node: Node) -> Node:
    rows, columns = node.shape
    if node.is_sparse or isinstance(node, Factored):
        return matmul(constant(np.ones((1, rows))), node)
    return group_sums(node, rows, (1, checked_size(columns)))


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
        raise mismatch(left.shape, right.shape, hint, "times")
    if left.is_sparse and right.is_sparse:
        checked_size(int(left.data.getnnz(axis=0) @ right.data.getnnz(axis=1).astype(float)))
        return _kept(left.data @ right.data)
    if isinstance(left, Factored):
        return _factored_times(left, right)
    if isinstance(right, Factored):
        return transpose(matmul(transpose(right), transpose(left)))
    checked_size(rows * columns)
    if not inner * rows * columns:
        return constant(np.zeros((rows, columns)))
    if not left.depends and not right.is_sparse:
        return derived(
            lambda a, b: operation("linear", [b], (rows, columns), a.matrix), left, right
        )
    if not right.depends:
        return transpose(matmul(transpose(right), transpose(left)))
    if rows == columns == 1:
        return total(elementwise("mul", transpose(left), right))
    _expanding(rows * inner * columns)
    j, i, k = np.indices((columns, rows, inner)).reshape(3, -1)
    products = elementwise("mul", take(left, k * rows + i), take(right, j * inner + k))
    return group_sums(products, inner, (rows, columns))


def _factored_times(matrix: Factored, other: Node) -> Node:
    if not other.depends and min(other.shape) > 1:
        terms = [Term(left, s, matmul(r, other) if r else other) for left, s, r in matrix.data]
        return Factored(terms, (matrix.shape[0], other.shape[1]))
    products, other = [], dense(other)
    for left, scale, right in matrix.data:
        product = matmul(right, other) if right else other
        product = product if scale is ONE else _combined("mul", [scale, product])
        products.append(matmul(left, product) if left else product)
    return add(products, [1] * len(products), True) if len(products) > 1 else products[0]


def horzcat(parts: Sequence[Node]) -> Node:
    if len(parts := _fitting(parts, 0)) == 1:
        return parts[0]
    checked_size(sum(map(stored, parts)))
    if any(part.is_sparse for part in parts) and not any(part.depends for part in parts):
        from scipy import sparse

        return _kept(sparse.hstack([_as_sparse(part) for part in parts]))
    shape = (parts[0].shape[0], sum(part.shape[1] for part in parts))
    checked_size(shape[0] * shape[1])
    return operation("concat", [dense(part) for part in parts], shape)


def vertcat(parts: Sequence[Node]) -> Node:
    if len(parts := _fitting(parts, 1)) == 1:
        return parts[0]
    if parts[0].shape[1] == 1:
        return operation("concat", parts, (checked_size(sum(part.size for part in parts)), 1))
    checked_size(sum(map(stored, parts)))
    return transpose(horzcat([transpose(part) for part in parts]))


def _fitting(parts: Sequence[Node], axis: int) -> list[Node]:
    """The parts that are not empty, which must agree in one dimension."""
    parts = [part for part in parts if part.size] or [constant([])]
    for part in parts:
        if part.shape[axis] != parts[0].shape[axis]:
            raise mismatch(parts[0].shape, part.shape)
    return parts


def diagonal(node: Node, offset: int = 0) -> Node:
    """A vector as a matrix's diagonal, or a square matrix's diagonal; `offset` places above."""
    if 1 not in node.shape and node.shape[0] != node.shape[1]:
        raise ShapeError(f"{describe(node.shape)} is not square")
    at = np.arange(node.size if 1 in node.shape else max(node.shape[0] - abs(offset), 0))
    rows, columns = at + max(-offset, 0), at + max(offset, 0)
    if 1 not in node.shape:
        return take(node, columns * node.shape[0] + rows)
    size = node.size + abs(offset)
    if not node.depends:
        return scattered(rows, columns, node.values, (size, size))
    if size == 1:
        return node
    if not offset:
        return Factored([Term(None, column(node), None)], (size, size))
    padded = vertcat([column(node), constant(np.zeros(checked_size(abs(offset))))])
    shift = scattered(at, at + abs(offset), np.ones(len(at)), (size, size))
    above = Factored([Term(None, padded, shift)], (size, size))
    return above if offset > 0 else transpose(above)
