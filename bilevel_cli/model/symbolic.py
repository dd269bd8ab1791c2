"""Expression graphs as CasADi expressions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import casadi as ca
import numpy as np

from . import graph
from .graph import Array, Node, scalar_operations
from .symbols import Symbolic

__all__ = ["Symbolic", "nonzeros", "scalar_operations", "symbol_type", "to_casadi"]

# SX evaluates fastest, but holds a node for every scalar operation. MX is chosen when there are
# more scalar operations than this, and the graph's nodes are long enough to pay their overhead.
SX_OPERATIONS = 4000
MX_NODE_LENGTH = 20

# CasADi lets these hide an undefined argument. So each such argument is added to the result, by
# a factor that keeps a NaN and changes no number.
_HIDING = ("fmin", "fmax", "max", *graph.COMPARISONS)
NAN_TRACE = 1e-300

_BINARY = {"mul": ca.times, "div": ca.rdivide}


def symbol_type(nodes: Sequence[Node]) -> Any:
    operations = scalar_operations(nodes)
    return ca.MX if operations > max(SX_OPERATIONS, MX_NODE_LENGTH * len(nodes)) else ca.SX


def to_casadi(
    roots: Sequence[Node], x: Symbolic, y: Symbolic, given: Mapping[Node, Symbolic] | None = None
) -> list[Symbolic]:
    """The roots as dense columns in x and y. `given` has symbols in place of some nodes' data."""
    kind, given = type(x), given or {}
    partial: set[Node] = set()

    def visit(node: Node, args: list[Symbolic]) -> Symbolic:
        if node.op == "variable":
            return graph.part_of(node, x, y)
        value = _convert(node, args, given.get(node))
        doubtful = [each for arg, each in zip(node.args, args, strict=True) if arg in partial]
        index = graph.domain_argument(node)
        if doubtful or (index is not None and node.args[index].depends):
            partial.add(node)
        for each in doubtful if node.op in _HIDING else ():
            trace = NAN_TRACE * ca.tanh(each)
            value = value + (ca.sum1(trace) if node.op == "max" else trace)
        return value

    results = graph.fold(graph.ordered(roots), visit)
    return [ca.densify(kind(results[root])) if root.size else kind(0, 1) for root in roots]


def _convert(node: Node, args: list[Symbolic], data: Symbolic) -> Symbolic:
    op = node.op
    if op == "const":
        return ca.DM(node.data[0] if node.size == 1 else node.values) if data is None else data
    if op == "take":
        return ca.vec(args[0][node.data.tolist()])
    if op == "concat":
        return ca.vertcat(*args)
    if op == "add":
        return _signed_sum(args, node.data)
    if op == "sum":
        return ca.sum1(ca.reshape(args[0], node.data, node.size)).T
    if op == "linear":
        columns = ca.reshape(args[0], node.data.shape[1], -1)
        return ca.densify(ca.vec(ca.mtimes(_matrix(node.data) if data is None else data, columns)))
    if op == "pow":
        return args[0] ** args[1]
    if op == "norm_2":
        return ca.sqrt(ca.sumsqr(args[0]) + graph.NORM_FLOOR)
    if op == "max":
        return ca.mmax(args[0])
    if op == "logsumexp":
        largest = ca.mmax(args[0])  # CasADi's own logsumexp cannot be expanded into scalars.
        return largest + ca.log(ca.sum1(ca.exp(args[0] - largest)))
    if op == "if_else":
        return ca.if_else(*(arg + ca.DM.zeros(node.size) for arg in args))
    return (_BINARY.get(op) or getattr(ca, op))(*args)


def _signed_sum(args: list[Symbolic], signs: Sequence[int]) -> Symbolic:
    """Add in pairs, so that a long sum is a shallow tree."""
    if len(args) == 2 and signs[0] > 0:
        return args[0] + args[1] if signs[1] > 0 else args[0] - args[1]
    terms = [arg if sign > 0 else -arg for sign, arg in zip(signs, args, strict=True)]
    while len(terms) > 1:
        odd = terms[-1:] if len(terms) % 2 else []
        terms = [a + b for a, b in zip(terms[::2], terms[1::2], strict=False)] + odd
    return terms[0]


def nonzeros(matrix: Any) -> tuple[Array, Array, Array]:
    """A matrix in compressed columns: where each column starts, the rows and the values."""
    if hasattr(matrix, "tocsc"):
        matrix = matrix.tocsc()
        matrix.sum_duplicates()
        return matrix.indptr.astype(int), matrix.indices.astype(int), matrix.data
    columns, rows = np.nonzero(matrix.T)
    return np.searchsorted(columns, np.arange(matrix.shape[1] + 1)), rows, matrix[rows, columns]


def _matrix(matrix: Any) -> ca.DM:
    """A constant matrix without its zeros."""
    starts, rows, values = nonzeros(matrix)
    pattern = ca.Sparsity(*matrix.shape, starts.tolist(), rows.tolist())
    return ca.DM(pattern, values.tolist()) if len(values) else ca.DM(*matrix.shape)
