"""What each operator and call does with its operands, and the spellings that are refused."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial, reduce

import numpy as np

from ...errors import InputError
from ...model import algebra
from ...model.algebra import ShapeError, elementwise
from ...model.graph import Node, Shape, constant
from .functions import FUNCTIONS, on_constants
from .parser import Tree
from .tokens import PRODUCT_SIGNS, Token

_RELATIONS = {"<": "lt", "<=": "le", ">": "lt", ">=": "le", "==": "eq", "!=": "ne"}
PRODUCTS: dict[str, Callable[[Node, Node], Node]] = {
    "*": partial(elementwise, "mul"),
    "/": partial(elementwise, "div"),
    "@": algebra.matmul,
    "//": partial(on_constants, np.floor_divide, "//"),
    "%": partial(on_constants, np.mod, "%"),
}
# An infinite constant may stand beside a variable in these, where the result stays finite.
_TAKE_INFINITY = ("lt", "le", "eq", "ne", "fmin", "fmax")


def combine(tree: Tree, operands: Sequence[Node]) -> Node:
    """The value of a call, or of any operator but a product's."""
    kind = tree.kind
    if kind == "sum":
        signs = [1, *(1 if operator.text == "+" else -1 for operator in tree.value)]
        return algebra.add(operands, signs)
    if kind == "call":
        return FUNCTIONS[tree.value].build(*operands)
    if kind == "negate":
        return algebra.negate(*operands)
    if kind == "power":
        return _power(*operands)
    if kind == "compare":
        tests = map(_compared, tree.value, operands, operands[1:])
        return reduce(partial(elementwise, "logic_and"), tests)
    if kind == "logic":
        return reduce(partial(elementwise, f"logic_{tree.value[0].text}"), operands)
    if kind == "not":
        return elementwise("eq", *operands, constant(0))
    return algebra.transpose(*operands)


def _compared(operator: Token, a: Node, b: Node) -> Node:
    if operator.typed == "=":
        cause = "'=' does not assign here; name a value in [definitions], or compare with '=='"
        raise InputError(cause, position=operator.position)
    return elementwise(_RELATIONS[operator.text], *((b, a) if ">" in operator.text else (a, b)))


def _power(base: Node, exponent: Node) -> Node:
    square = base.shape[0] == base.shape[1] > 1
    if square and exponent.size == 1 and not exponent.depends and exponent.data[0] == -1:
        raise ShapeError("a power acts on each element, so this is no inverse; write 1 / A")
    return elementwise("pow", base, exponent)


def check_product(operator: Token, left: Shape, right: Shape) -> None:
    """Refuse an element-wise product that reads as a scalar or matrix product."""
    if operator.text != "*" or left == (1, 1) or right == (1, 1):
        return
    if operator.typed in PRODUCT_SIGNS:
        cause = (
            f"'{operator.typed}' between vectors or matrices is ambiguous; write dot(a, b), "
            "A @ x for a matrix product, or * to multiply element by element"
        )
    elif left != right and left[1] == right[0] > 1 and (left[0] != right[0] or right[1] == 1):
        cause = "'*' multiplies element by element; write @ for a matrix product"
        if left[0] == right[0]:
            cause += ", or diag(x) @ A to scale the rows"
    else:
        return
    raise InputError(cause, position=operator.position)


def check_divisor(operator: Token, divisor: Node) -> None:
    divides = operator.text in ("/", "//", "%") and not divisor.depends
    if divides and np.count_nonzero(divisor.entries) < divisor.size:
        raise InputError("this divides by zero", position=operator.position)


def check_finite(result: Node, operands: Sequence[Node]) -> None:
    """Refuse a constant that would make an expression in the variables undefined everywhere."""
    if result.op == "if_else":
        operands = result.args
    for operand in operands:
        if not operand.depends and not np.isfinite(values := operand.entries).all():
            if np.isnan(values).any():
                raise InputError("this uses a value that is not a number")
            if result.op not in _TAKE_INFINITY:
                raise InputError("this combines a variable with an infinite value")
