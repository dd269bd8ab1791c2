"""MATLAB's unary and binary operators on matrices of formulas."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from ....errors import InputError
from . import matrices, terms
from .limits import Budget
from .matrices import Matrix, as_matrix, elementwise
from .terms import Term

_PREFIXES = {"+": terms.numeric, "-": terms.negate, "~": terms.invert}
_ELEMENTWISE: dict[str, Callable[[Term, Term], Term]] = {
    "+": terms.add,
    "-": terms.subtract,
    ".*": terms.multiply,
    "./": terms.divide,
    ".\\": lambda left, right: terms.divide(right, left),
    ".^": terms.power,
    **dict.fromkeys(("&", "&&"), partial(terms.connect, "and")),
    **dict.fromkeys(("|", "||"), partial(terms.connect, "or")),
    **{sign.replace("!", "~"): partial(terms.compare, sign) for sign in terms.COMPARISONS},
}


def unary(budget: Budget, sign: str, operand: object) -> Matrix:
    matrix = as_matrix(operand)
    return matrix.T if sign == "'" else elementwise(budget, _PREFIXES[sign], matrix)


def binary(budget: Budget, sign: str, left: object, right: object) -> Matrix:
    if sign in ("==", "~="):
        left, right = (_characters(budget, side) for side in (left, right))
    first, second = as_matrix(left), as_matrix(right)
    if sign in _ELEMENTWISE:
        return elementwise(budget, _ELEMENTWISE[sign], first, second)
    if sign == "*":
        return matrices.product(budget, first, second)
    if sign == "/":
        return _solve(budget, second.T, first.T).T
    return _solve(budget, first, second) if sign == "\\" else _power(budget, first, second)


def holds(budget: Budget, value: object) -> Term:
    """The condition of an `if`: the matrix is not empty and none of its elements is zero."""
    matrix = as_matrix(value)
    result = terms.TRUE if matrix.size else terms.FALSE
    for term in matrix.flat:
        budget.spend()
        matrices.charge_copy(budget, len(result.operands))
        result = terms.connect("and", result, term)
    return result


def _characters(budget: Budget, value: object) -> object:
    if not isinstance(value, str):
        return value
    budget.spend(len(value))
    return matrices.row_of(map(ord, value))


def _solve(budget: Budget, matrix: Matrix, right: Matrix) -> Matrix:
    if matrix.size == 1:
        return elementwise(budget, terms.divide, right, matrix)
    if matrix.shape != (len(right), len(right)):
        raise InputError(
            "cannot convert a division by a matrix unless it is square and fits; "
            "./ divides element by element"
        )
    return matrices.product(budget, matrices.inverse(budget, matrix), right)


def _power(budget: Budget, base: Matrix, exponent: Matrix) -> Matrix:
    if base.size == exponent.size == 1:
        return elementwise(budget, terms.power, base, exponent)
    if exponent.size != 1 or base.shape[0] != base.shape[1]:
        raise InputError("^ needs a square matrix and one exponent; .^ works element by element")
    (count,) = matrices.whole_numbers(exponent, "a matrix's exponent")
    budget.spend(abs(count) + base.size)
    factor = matrices.inverse(budget, base) if count < 0 else base
    result = matrices.identity(*base.shape)
    for _ in range(abs(count)):
        result = matrices.product(budget, result, factor)
    return result
