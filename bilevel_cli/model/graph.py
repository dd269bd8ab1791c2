"""Expressions as a graph whose nodes are whole vectors and matrices.

A node's value is a flat array in column-major order; its shape matters only while the graph
is built. Constants are folded at once, so a node that is not constant depends on a variable.
Every walk over a graph is a loop, so its depth is not limited by Python's stack.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np

Array = np.ndarray
Shape = tuple[int, int]
T = TypeVar("T")

LEADER, FOLLOWER = 1, 2
BOTH = LEADER | FOLLOWER
# Under the root of `norm_2`: it keeps the derivatives at 0 finite, and changes no other value.
NORM_FLOOR = 1e-100

UNARY: dict[str, Callable[[Array], Array]] = {
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "erf": np.vectorize(math.erf, otypes=[float]),
    "fabs": np.fabs,
    "floor": np.floor,
    "ceil": np.ceil,
}
COMPARISONS: dict[str, Callable[[Array, Array], Array]] = {
    "lt": np.less,
    "le": np.less_equal,
    "eq": np.equal,
    "ne": np.not_equal,
    "logic_and": np.logical_and,
    "logic_or": np.logical_or,
}
BINARY: dict[str, Callable[[Array, Array], Array]] = {
    "mul": np.multiply,
    "div": np.divide,
    "pow": np.power,
    "fmin": np.minimum,
    "fmax": np.maximum,
    "atan2": np.arctan2,
}
JUMPS = ("floor", "ceil", *COMPARISONS)
KINKS = ("fabs", "fmin", "fmax", "max")
REDUCTIONS: dict[str, Callable[[Array], Any]] = {
    "norm_2": np.linalg.norm,
    "logsumexp": np.logaddexp.reduce,
    "max": np.max,
}


class Node:
    """One operation of an expression.

    | op | data | value |
    |---|---|---|
    | const | a flat array, or a SciPy sparse matrix | the data |
    | variable | offset in its level | that part of x or y |
    | take | indices | those elements of the argument |
    | concat | | the arguments end to end |
    | add | a sign for each argument | their signed sum |
    | sum | group length | the sum of each consecutive group |
    | linear | a dense or sparse matrix | the matrix times the argument |
    | if_else, or a key of the tables above | | as named |

    The arguments of an element-wise operation have the node's size, or size one.
    """

    __slots__ = ("args", "data", "depends", "op", "shape", "size")
    # While a file is read, the record of what its overridden parameters reach: see `derived`.
    trace: Any = None

    def __init__(
        self, op: str, args: tuple[Node, ...], shape: Shape, data: Any = None, depends: int = 0
    ) -> None:
        self.op, self.args, self.shape, self.data = op, args, shape, data
        self.size = shape[0] * shape[1]
        for arg in args:
            depends |= arg.depends
        self.depends: int = depends

    @property
    def glimpse(self) -> Any:
        """`data`, for a caller that asks only which elements are zero, infinite or undefined."""
        return self.data

    @property
    def is_sparse(self) -> bool:
        return self.op == "const" and not isinstance(self.glimpse, np.ndarray)

    @property
    def entries(self) -> Array:
        """A glimpse of a constant's elements, without the zeros that a sparse one leaves out."""
        return self.glimpse.data if self.is_sparse else self.glimpse

    @property
    def values(self) -> Array:
        """A constant's elements."""
        return self.data.toarray().ravel(order="F") if self.is_sparse else self.data

    @property
    def matrix(self) -> Any:
        """A constant as a two-dimensional array or a sparse matrix."""
        return self.data if self.is_sparse else self.data.reshape(self.shape, order="F")


def constant(value: Any) -> Node:
    """A number, a list (a column), a two-dimensional array or a sparse matrix as a node."""
    if hasattr(value, "tocsr"):
        return Node("const", (), value.shape, value.tocsr())
    array = np.asarray(value, dtype=float)
    shape = (array.shape[0], array.shape[1]) if array.ndim == 2 else (array.size, 1)
    return Node("const", (), shape, array.ravel(order="F"))


class Unknown(Node):
    """A variable. `elements` has a node for each that was picked alone, to serve every mention."""

    __slots__ = ("elements",)

    def __init__(self, level: int, offset: int, size: int) -> None:
        super().__init__("variable", (), (size, 1), offset, level)
        self.elements: dict[int, Node] = {}


def variable(level: int, offset: int, size: int) -> Node:
    return Unknown(level, offset, size)


def operation(op: str, args: Sequence[Node], shape: Shape, data: Any = None) -> Node:
    """A new node, or its value if every argument is constant."""
    node = Node(op, tuple(args), shape, data)
    if node.depends and node.size:
        return node
    if not node.size:
        return Node("const", (), shape, np.zeros(0))
    return derived(partial(_folded, node), *args)


def _folded(node: Node, *args: Node) -> Node:
    with np.errstate(all="ignore"):
        return Node("const", (), node.shape, apply(node, [arg.values for arg in args]))


def derived(make: Callable[..., T], *nodes: Node) -> T:
    """`make(*nodes)`, noted so that it can be made again for other values of the parameters.

    Nothing but what `make` returns may depend on the nodes' data; in a node, only its own data.
    """
    for node in nodes:
        if node.trace:
            made: T = node.trace.derived(make, nodes)
            return made
    return make(*nodes)


def rebuilt(node: Node, args: Sequence[Node]) -> Node:
    """The same operation on other arguments."""
    return Node(node.op, tuple(args), node.shape, node.data) if args else node


def multiply(matrix: Any, values: Array) -> Array:
    """`matrix` times the matrix whose column-major elements are `values`."""
    product = matrix @ values.reshape((matrix.shape[1], -1), order="F")
    return np.asarray(product).ravel(order="F")


def apply(node: Node, args: Sequence[Array]) -> Array:
    """The value of a node that is not a variable, given its arguments' values."""
    op = node.op
    if op in BINARY:
        return BINARY[op](*args)
    if op == "add":
        total = np.zeros(node.size)
        for sign, arg in zip(node.data, args, strict=True):
            total += arg if sign > 0 else -arg
        return total
    if op == "const":
        return node.values
    if op == "take":
        return args[0][node.data]
    if op == "concat":
        return np.concatenate(args)
    if op == "sum":
        return args[0].reshape(node.size, node.data).sum(axis=1)
    if op == "linear":
        return multiply(node.data, args[0])
    if op in UNARY:
        return UNARY[op](args[0])
    if op in REDUCTIONS:
        return np.array([REDUCTIONS[op](args[0])], dtype=float)
    undefined = np.isnan(args[0])
    if op == "if_else":
        return np.where(undefined, np.nan, np.where(args[0] != 0, args[1], args[2]))
    return np.where(undefined | np.isnan(args[1]), np.nan, COMPARISONS[op](*args))


def ordered(roots: Iterable[Node]) -> list[Node]:
    """Each node under `roots` once, arguments first."""
    order: list[Node] = []
    seen: set[Node] = set()
    stack = [(root, False) for root in roots]
    while stack:
        node, expanded = stack.pop()
        if expanded:
            order.append(node)
        elif node not in seen:
            seen.add(node)
            stack.append((node, True))
            stack.extend((arg, False) for arg in node.args)
    return order


def scalar_operations(nodes: Sequence[Node]) -> int:
    """About how many scalar operations the graph holds."""
    count = 0
    for node in nodes:
        if node.op == "linear":
            matrix = node.data
            entries = matrix.nnz if hasattr(matrix, "nnz") else np.count_nonzero(matrix)
            count += int(entries) * (node.size // matrix.shape[0])
        elif node.op not in ("const", "take", "concat"):
            count += max([node.size, *(arg.size for arg in node.args)])
    return count


def fold(order: Iterable[Node], visit: Callable[[Node, list[T]], T]) -> dict[Node, T]:
    """Visit `ordered` nodes, handing each the results of its arguments."""
    results: dict[Node, T] = {}
    with np.errstate(all="ignore"):
        for node in order:
            results[node] = visit(node, [results[arg] for arg in node.args])
    return results


def part_of(node: Node, x: Any, y: Any) -> Any:
    """The elements of x or y that a variable node stands for."""
    return (x if node.depends == LEADER else y)[node.data : node.data + node.size]


def evaluate(order: Iterable[Node], x: Array, y: Array) -> dict[Node, Array]:
    """The value of each node at a point. Unlike in CasADi, `fmax` does not hide a NaN."""
    return fold(
        order,
        lambda node, args: part_of(node, x, y) if node.op == "variable" else apply(node, args),
    )


def domain_argument(node: Node) -> int | None:
    """Which argument decides whether a function is defined, if any does."""
    if node.op == "pow" and not node.args[1].depends:
        power = node.args[1].values
        return None if ((power >= 0) & (power == np.round(power))).all() else 0
    return {"div": 1, "log": 0, "sqrt": 0, "pow": 0, "asin": 0, "acos": 0, "tan": 0}.get(node.op)


def pole_argument(node: Node) -> int | None:
    """Which argument of a quotient, logarithm or negative power makes it infinite at zero."""
    if node.op == "div" and node.args[1].depends:
        return 1
    negative = node.op == "pow" and not node.args[1].depends and (node.args[1].values < 0).any()
    return 0 if negative or node.op == "log" else None


def is_entropy(node: Node) -> bool:
    """Whether a node is u log u."""
    return node.op == "mul" and any(
        other.op == "log" and same(base, other.args[0])
        for base, other in (node.args, node.args[::-1])
    )


def same(a: Node, b: Node) -> bool:
    """Whether two nodes spell the same expression."""
    pairs, seen = [(a, b)], set()
    while pairs:
        a, b = pair = pairs.pop()
        if a is b or pair in seen:
            continue
        seen.add(pair)
        if (a.op, a.size, a.depends, len(a.args)) != (b.op, b.size, b.depends, len(b.args)):
            return False
        if a.data is not b.data and (
            hasattr(a.data, "tocsr") or not np.array_equal(a.data, b.data)
        ):
            return False
        pairs.extend(zip(a.args, b.args, strict=True))
    return True
