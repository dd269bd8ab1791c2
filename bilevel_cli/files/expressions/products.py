"""Running sums, products of elements, and the root of a quadratic form."""

from __future__ import annotations

import numpy as np

from ...model import algebra, graph
from ...model.algebra import elementwise
from ...model.graph import Array, Node, constant

# A negative eigenvalue of a matrix with a unit diagonal counts as rounding up to this size.
EIGENVALUE_ROUNDING = 1e-12
# The largest matrix that is factored to find out whether it is semidefinite.
LARGEST_FACTORED = 2000


def column_products(table: Node) -> Node:
    """The product down each column, as a column. Halves are multiplied, so the graph is shallow."""
    (rows, columns), node = table.shape, algebra.column(algebra.dense(table))
    if not node.depends:
        return constant(np.prod(node.data.reshape(columns, rows), axis=1))
    places, odd = np.arange(node.size).reshape(columns, rows), []
    while places.shape[1] > 1:
        half = places.shape[1] // 2
        odd += [algebra.take(node, places[:, -1])] * (places.shape[1] % 2)
        halves = (algebra.take(node, places[:, at : at + half].ravel()) for at in (0, half))
        node, places = elementwise("mul", *halves), np.arange(columns * half).reshape(columns, half)
    for factor in odd:
        node = elementwise("mul", node, factor)
    return node


def running_sums(node: Node) -> Node:
    """Along a vector, or down each column of a matrix."""
    node = algebra.dense(node)
    length = node.size if 1 in node.shape else node.shape[0]
    if not node.depends:
        values = np.cumsum(node.data.reshape(-1, max(length, 1)), axis=1)
        return Node("const", (), node.shape, values.ravel())
    table = algebra.reshape(node, (length, node.size // length))
    if length**2 <= algebra.SPARSE_FROM:
        return algebra.reshape(algebra.matmul(constant(np.tri(length)), table), node.shape)
    sums, places, step = algebra.column(table), np.arange(node.size), 1
    while step < length:  # Each round doubles how far back the sums reach.
        before = np.where(places % length >= step, places - step, node.size)
        padded = algebra.vertcat([sums, constant(0)])
        sums, step = algebra.add([sums, algebra.take(padded, before)], [1, 1]), 2 * step
    return algebra.reshape(sums, node.shape)


def root(node: Node) -> Node:
    """The square root. That of `y' Q y`, with Q semidefinite, is a norm and so known convex."""
    form = _quadratic_form(node) if node.size == 1 and node.depends else None
    if form and (factor := _factor(form[0])) is not None:
        return algebra.reduce("norm_2", algebra.matmul(constant(factor), form[1]))
    return elementwise("sqrt", node)


def _bare(node: Node) -> Node:
    """A node without the reshapes round it."""
    while node.op == "concat" and len(node.args) == 1:
        node = node.args[0]
    return node


def _quadratic_form(node: Node) -> tuple[Array, Node] | None:
    node = _bare(node)
    if node.op != "sum" or (product := _bare(node.args[0])).op != "mul":
        return None
    for vector, image in (map(_bare, product.args), map(_bare, product.args[::-1])):
        is_square = image.op == "linear" and image.data.shape == (vector.size, vector.size)
        if is_square and vector.size <= LARGEST_FACTORED and graph.same(vector, _bare(*image.args)):
            return algebra.dense(constant(image.data)).matrix, algebra.column(vector)
    return None


def _factor(matrix: Array) -> Array | None:
    """R with R' R equal to the matrix's symmetric part, if that is semidefinite and not zero."""
    matrix = (matrix + matrix.T) / 2
    used = np.diag(matrix) > 0
    if not used.any() or matrix[~used].any():
        return None
    scale = np.sqrt(np.diag(matrix)[used])
    unit = matrix[np.ix_(used, used)] / np.outer(scale, scale)
    try:
        part = np.linalg.cholesky(unit).T
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(unit)
        if not values[0] >= -EIGENVALUE_ROUNDING * values[-1]:
            return None
        part = (vectors * np.sqrt(np.maximum(values, 0))).T[values > 0]
    factor = np.zeros((len(part), len(matrix)))
    factor[:, used] = part * scale
    return factor
