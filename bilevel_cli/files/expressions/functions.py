"""The functions that an expression may call."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from ...model import algebra, graph
from ...model.algebra import ShapeError, column, describe, elementwise
from ...model.graph import Array, Node, Shape, constant
from .products import column_products, root, running_sums

ANY_NUMBER = 10**9


class Function(NamedTuple):
    build: Callable[..., Node]
    fewest: int = 1
    most: int = 1


def without_variables(node: Node, what: str) -> Node:
    if node.depends:
        raise ShapeError(f"{what} cannot depend on a variable")
    return algebra.dense(node)


def numbers(node: Node, what: str) -> Array:
    return without_variables(node, what).values


def whole_numbers(node: Node, what: str) -> Array:
    values = numbers(node, what)
    wrong = ~(np.abs(values) < 2**53) | (values != np.round(values))
    if wrong.any():
        if abs(value := float(values[wrong][0])) >= 2**53:
            raise ShapeError(f"{what} is {value:g}, which is past the limit on sizes")
        raise ShapeError(f"{what} must be a whole number, not {value!r}")
    return values.astype(np.int64)


def _single(values: Array, what: str) -> Array:
    if len(values) != 1:
        raise ShapeError(f"{what} must be one number")
    return values


def whole_number(node: Node, what: str) -> int:
    return int(_single(whole_numbers(node, what), what)[0])


def _number(node: Node) -> float:
    value = float(_single(numbers(node, "a range"), "each argument")[0])
    if not np.isfinite(value):
        raise ShapeError("a range must be finite")
    return value


def _count(node: Node) -> int:
    count = whole_number(node, "a size")
    if count < 0:
        raise ShapeError(f"a size cannot be negative, and this is {count}")
    return algebra.checked_size(count)


def _shape(sizes: Sequence[Node]) -> Shape:
    rows, columns = (*map(_count, sizes), 1)[:2]
    return rows, columns


def _zeros(*sizes: Node) -> Node:
    nothing = np.zeros(0, dtype=int)
    return algebra.scattered(nothing, nothing, np.zeros(0), _shape(sizes))


def _ones(*sizes: Node) -> Node:
    shape = _shape(sizes)
    return Node("const", (), shape, np.ones(algebra.checked_size(shape[0] * shape[1])))


def _sparse(rows: Node, columns: Node, values: Node, *sizes: Node) -> Node:
    shape = _shape(sizes)
    places = [whole_numbers(rows, "a row"), whole_numbers(columns, "a column")]
    if rows.size != columns.size or values.size not in (1, rows.size):
        raise ShapeError("give as many rows and columns as values")
    for at, length in zip(places, shape, strict=True):
        if len(outside := at[(at < 0) | (at >= length)]):
            raise ShapeError(f"index {outside[0]} is outside {describe(shape)}; count from 0")
    filled = np.broadcast_to(numbers(values, "an entry"), rows.size)
    return algebra.scattered(places[0], places[1], filled, shape)


def _diag(node: Node, offset: Node | None = None) -> Node:
    return algebra.diagonal(node, whole_number(offset, "the offset") if offset else 0)


def _repmat(node: Node, *counts: Node) -> Node:
    (rows, columns), (down, across) = node.shape, _shape(counts)
    algebra.checked_size(max(rows * down, columns * across))
    return algebra.block(node, np.tile(np.arange(rows), down), np.tile(np.arange(columns), across))


def _arange(*args: Node) -> Node:
    given = [_number(arg) for arg in args]
    start, stop, step = (0, given[0], 1) if len(given) == 1 else (*given, 1)[:3]
    if step == 0:
        raise ShapeError("the step cannot be 0")
    count = algebra.checked_size(int(np.clip(np.ceil((stop - start) / step), 0, 1e18)))
    return constant(start + step * np.arange(count))


def _range(*args: Node) -> Node:
    for arg in args:
        whole_number(arg, "each argument of range")
    return _arange(*args)


def _reshape(node: Node, *sizes: Node) -> Node:
    if sum(size.size for size in sizes) != 2:
        raise ShapeError("write reshape(value, rows, columns)")
    given = [int(size) for each in sizes for size in whole_numbers(each, "a size")]
    if min(given) < -1 or max(given) < 1:
        raise ShapeError("write reshape(value, rows, columns), with at most one size as -1")
    rows, columns = (node.size // max(given) if size == -1 else size for size in given)
    return algebra.reshape(node, (rows, algebra.checked_size(columns)))


def _dot(a: Node, b: Node) -> Node:
    if a.shape[::-1] == b.shape != a.shape and 1 in a.shape:
        a = algebra.transpose(a)
    if a.shape != b.shape:
        raise algebra.mismatch(a.shape, b.shape)
    return algebra.total(elementwise("mul", a, b))


def _vector(name: str, node: Node, hint: str = "") -> Node:
    if 1 not in node.shape:
        raise ShapeError(f"{name} takes a vector, not {describe(node.shape)}{hint}")
    return column(node)


def _bilin(matrix: Node, left: Node, right: Node | None = None) -> Node:
    left, right = _vector("bilin", left), _vector("bilin", right or left)
    if matrix.shape != (left.size, right.size):
        raise ShapeError(
            f"the shapes do not match: vectors of {left.size} and {right.size} "
            f"around {describe(matrix.shape)}"
        )
    return _dot(left, algebra.matmul(matrix, right))


def _norm(node: Node) -> Node:
    return algebra.reduce("norm_2", node) if node.size else constant(0)


def _mean(node: Node) -> Node:
    if not node.size:
        raise ShapeError("there is no element to take this of")
    return elementwise("div", algebra.total(node), constant(node.size))


def _log10(node: Node) -> Node:
    if not node.depends:
        return on_constants(np.log10, "log10", node)
    return elementwise("div", elementwise("log", node), constant(np.log(10)))


def _extreme(op: str, *args: Node) -> Node:
    """Of several arguments, element by element; of one, over its elements."""
    if len(args) > 1:
        return reduce(partial(elementwise, op), args)
    if op == "fmax":
        return algebra.reduce("max", args[0])
    return algebra.negate(algebra.reduce("max", algebra.negate(args[0])))


def _trace(node: Node) -> Node:
    if node.shape[0] != node.shape[1]:
        raise ShapeError(f"{describe(node.shape)} is not square")
    return algebra.total(algebra.diagonal(node))


def on_constants(function: Callable[..., Array], name: str, *args: Node) -> Node:
    """An element-wise function with jumps, for sizes, indices and data alone."""
    fitted, shape = algebra.broadcast(args)
    with np.errstate(all="ignore"):
        values = function(*(numbers(arg, f"'{name}'") for arg in fitted))
    return constant(values.reshape(shape, order="F"))


def _if_else(condition: Node, *branches: Node) -> Node:
    """A constant condition may step round values that are undefined, as in `if_else(c, 1/c, 0)`."""
    (condition, *fitted), shape = algebra.broadcast([condition, *branches])
    if not condition.depends and not np.isnan(condition.data).any():
        size, chosen = shape[0] * shape[1], condition.data != 0
        for branch, wanted in zip(fitted, (chosen, ~chosen), strict=True):
            if wanted.all():
                return algebra.take(branch, np.arange(size) % max(branch.size, 1), shape)
        fitted = [
            branch
            if branch.depends
            else Node("const", (), shape, np.where(wanted, branch.data, 0.0))
            for branch, wanted in zip(fitted, (chosen, ~chosen), strict=True)
        ]
    return elementwise("if_else", condition, *fitted)


def _absolute(node: Node) -> Node:
    return elementwise("fabs", node)


ELEMENTWISE: dict[str, Function] = {
    **{op: Function(partial(elementwise, op)) for op in graph.UNARY},
    **{op: Function(partial(elementwise, op), 2, 2) for op in ("fmin", "fmax", "atan2")},
    "abs": Function(_absolute),
    "ln": Function(partial(elementwise, "log")),
    "log10": Function(_log10),
    "power": Function(partial(elementwise, "pow"), 2, 2),
    "if_else": Function(_if_else, 3, 3),
    "sqrt": Function(root),
}
FUNCTIONS: dict[str, Function] = {
    **ELEMENTWISE,
    "min": Function(partial(_extreme, "fmin"), 1, ANY_NUMBER),
    "max": Function(partial(_extreme, "fmax"), 1, ANY_NUMBER),
    "sum": Function(algebra.total),
    "prod": Function(lambda a: column_products(column(a))),
    "cumsum": Function(running_sums),
    "mean": Function(_mean),
    "sum1": Function(algebra.column_sums),
    "sum2": Function(lambda a: algebra.transpose(algebra.column_sums(algebra.transpose(a)))),
    "sumsqr": Function(lambda a: algebra.total(elementwise("pow", a, constant(2)))),
    "dot": Function(_dot, 2, 2),
    "bilin": Function(_bilin, 2, 3),
    "norm_1": Function(lambda a: algebra.total(_absolute(a))),
    "norm_2": Function(lambda a: _norm(_vector("norm_2", a, "; for a matrix write norm_fro"))),
    "norm_fro": Function(_norm),
    "norm_inf": Function(lambda a: algebra.reduce("max", _absolute(a))),
    "logsumexp": Function(partial(algebra.reduce, "logsumexp")),
    "mtimes": Function(lambda *args: reduce(algebra.matmul, args), 2, ANY_NUMBER),
    "vertcat": Function(lambda *args: algebra.vertcat(args), 1, ANY_NUMBER),
    "horzcat": Function(lambda *args: algebra.horzcat(args), 1, ANY_NUMBER),
    "reshape": Function(_reshape, 2, 3),
    "transpose": Function(algebra.transpose),
    "repmat": Function(_repmat, 2, 3),
    "diag": Function(_diag, 1, 2),
    "trace": Function(_trace),
    "len": Function(lambda a: constant(a.size if 1 in a.shape else a.shape[0])),
    "zeros": Function(_zeros, 1, 2),
    "ones": Function(_ones, 1, 2),
    "eye": Function(lambda size: algebra.diagonal(_ones(size))),
    "sparse": Function(_sparse, 5, 5),
    "arange": Function(_arange, 1, 3),
    "range": Function(_range, 1, 3),
    "linspace": Function(
        lambda a, b, count: constant(np.linspace(_number(a), _number(b), _count(count))), 3, 3
    ),
}
# The functions that take a loop term by term. To any other it is a list.
OVER_LOOPS = ("sum", "min", "max")
# The functions whose sizes may be given as a pair, as in `zeros((2, 3))`.
TAKE_SHAPES = ("reshape", "zeros", "ones", "repmat")
CONSTANTS = {
    **dict.fromkeys(("pi", "π"), np.pi),
    **dict.fromkeys(("inf", "Inf", "INF", "infinity", "Infinity", "∞"), np.inf),
}
# What to write for names that other languages have.
ELSEWHERE = {
    "e": "exp(1)",
    "T": "a transpose as .T",
    "norm": "norm_2, norm_1 or norm_inf",
    "pow": "a ^ b",
    "square": "a ^ 2",
    "sign": "(a > 0) - (a < 0)",
    **dict.fromkeys(("maximum", "smax"), "max"),
    **dict.fromkeys(("minimum", "smin"), "min"),
    "round": "floor(a + 0.5)",
    "sqr": "a ^ 2",
    "setdiff": "diff",
    "intersect": "inter",
    "sameas": "a == b",
    "ifelse": "if_else",
    "shadow_price": "dual",
    "mmax": "max",
    "mmin": "min",
    "where": "if_else",
    "vec": "reshape(a, -1, 1)",
    "mod": "a % b",
    "product": "prod",
    "count": "len",
    "log2": "log(a) / log(2)",
    "log1p": "log(1 + a)",
    **dict.fromkeys(("length", "size", "numel"), "len"),
    **dict.fromkeys(("inv", "solve"), "the solution as a variable, with A @ z == b"),
}
