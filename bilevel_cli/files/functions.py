"""The functions that an expression may call."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from ..model import algebra, graph
from ..model.algebra import ShapeError, describe, elementwise
from ..model.graph import Array, Node, constant

ANY_NUMBER = 10**9


class Function(NamedTuple):
    build: Callable[..., Node]
    fewest: int = 1
    most: int = 1


def numbers(node: Node, what: str) -> Array:
    if node.depends:
        raise ShapeError(f"{what} cannot depend on a variable")
    return algebra.dense(node).values


def whole_numbers(node: Node, what: str) -> Array:
    values = numbers(node, what)
    wrong = ~(np.abs(values) < 2**53) | (values != np.round(values))
    if wrong.any():
        raise ShapeError(f"{what} must be a whole number, not {values[wrong][0]:g}")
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


def _filled(value: float, *sizes: Node) -> Node:
    rows, columns = (*map(_count, sizes), 1)[:2]
    algebra.checked_size(rows * columns)
    return constant(np.full((rows, columns), value))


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
    given = [int(size) for each in sizes for size in whole_numbers(each, "a size")]
    if len(given) != 2 or min(given) < -1 or max(given) < 1:
        raise ShapeError("write reshape(value, rows, columns)")
    rows, columns = (node.size // max(given) if size == -1 else size for size in given)
    return algebra.reshape(node, (rows, columns))


def _dot(a: Node, b: Node) -> Node:
    if a.shape[::-1] == b.shape != a.shape and 1 in a.shape:
        a = algebra.transpose(a)
    if a.shape != b.shape:
        raise ShapeError(f"the shapes do not match: {describe(a.shape)} and {describe(b.shape)}")
    return algebra.total(elementwise("mul", a, b))


def _bilin(matrix: Node, left: Node, right: Node | None = None) -> Node:
    return _dot(_column(left), algebra.matmul(matrix, _column(right or left)))


def _column(node: Node) -> Node:
    return algebra.reshape(node, (node.size, 1))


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


def _absolute(node: Node) -> Node:
    return elementwise("fabs", node)


ELEMENTWISE: dict[str, Function] = {
    **{op: Function(partial(elementwise, op)) for op in graph.UNARY},
    **{op: Function(partial(elementwise, op), 2, 2) for op in ("fmin", "fmax", "atan2")},
    "abs": Function(_absolute),
    "ln": Function(partial(elementwise, "log")),
    "log10": Function(lambda a: elementwise("div", elementwise("log", a), constant(np.log(10)))),
    "if_else": Function(partial(elementwise, "if_else"), 3, 3),
    "floor": Function(partial(on_constants, np.floor, "floor")),
    "ceil": Function(partial(on_constants, np.ceil, "ceil")),
}
FUNCTIONS: dict[str, Function] = {
    **ELEMENTWISE,
    "min": Function(partial(_extreme, "fmin"), 1, ANY_NUMBER),
    "max": Function(partial(_extreme, "fmax"), 1, ANY_NUMBER),
    "sum": Function(algebra.total),
    "sum1": Function(algebra.column_sums),
    "sum2": Function(lambda a: algebra.transpose(algebra.column_sums(algebra.transpose(a)))),
    "sumsqr": Function(lambda a: algebra.total(elementwise("pow", a, constant(2)))),
    "dot": Function(_dot, 2, 2),
    "bilin": Function(_bilin, 2, 3),
    "norm_1": Function(lambda a: algebra.total(_absolute(a))),
    "norm_2": Function(partial(algebra.reduce, "norm_2")),
    "norm_inf": Function(lambda a: algebra.reduce("max", _absolute(a))),
    "logsumexp": Function(partial(algebra.reduce, "logsumexp")),
    "mtimes": Function(lambda *args: reduce(algebra.matmul, args), 2, ANY_NUMBER),
    "vertcat": Function(lambda *args: algebra.vertcat(args), 1, ANY_NUMBER),
    "horzcat": Function(lambda *args: algebra.horzcat(args), 1, ANY_NUMBER),
    "reshape": Function(_reshape, 2, 3),
    "transpose": Function(algebra.transpose),
    "diag": Function(algebra.diagonal),
    "trace": Function(_trace),
    "len": Function(lambda a: constant(a.size if 1 in a.shape else a.shape[0])),
    "zeros": Function(partial(_filled, 0.0), 1, 2),
    "ones": Function(partial(_filled, 1.0), 1, 2),
    "eye": Function(lambda size: algebra.diagonal(_filled(1.0, size))),
    "arange": Function(_arange, 1, 3),
    "range": Function(_range, 1, 3),
    "linspace": Function(
        lambda a, b, count: constant(np.linspace(_number(a), _number(b), _count(count))), 3, 3
    ),
}
CONSTANTS = {"pi": np.pi, "π": np.pi, "inf": np.inf, "∞": np.inf}
