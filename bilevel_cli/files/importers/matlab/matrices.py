"""MATLAB's matrices, with formulas for elements: shapes, indices and linear algebra."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np

from ....errors import InputError
from . import terms
from .limits import MAX_ELEMENTS, Budget, check_shape
from .terms import Term

Matrix: TypeAlias = np.ndarray  # always two axes, of Term objects

_KINDS: dict[type, str] = {str: "text", dict: "a structure", list: "a cell array"}
_RANGE_SLACK = 4 * np.finfo(float).eps  # so that 0:0.1:0.3 reaches its end
_LARGEST_SYMBOLIC_INVERSE = 4
_STEPS_PER_MINOR = 10
_COPIES_PER_STEP = 50  # elements that are moved in the time of one operation


def filled(rows: int, columns: int, term: Term) -> Matrix:
    check_shape(rows, columns)
    return np.full((rows, columns), term, dtype=object)


def scalar(term: Term) -> Matrix:
    matrix = np.empty((1, 1), dtype=object)
    matrix[0, 0] = term
    return matrix


def column(elements: Iterable[Term]) -> Matrix:
    return np.fromiter(elements, dtype=object).reshape(-1, 1)


def row_of(values: Iterable[float]) -> Matrix:
    return column(map(terms.number, values)).T


def elements(matrix: Matrix) -> np.ndarray:
    """The elements in MATLAB's order, column by column."""
    return matrix.ravel(order="F")


def as_matrix(value: object) -> Matrix:
    if not isinstance(value, np.ndarray):
        raise InputError(f"expected numbers, found {_KINDS.get(type(value), 'a function handle')}")
    return value


def constants(value: object, role: str) -> list[float]:
    """The numbers in a matrix that must not depend on the variables."""
    values = [term.value for term in elements(as_matrix(value))]
    if None in values:
        raise InputError(f"{role} cannot depend on x or y")
    return values


def constant(value: object, role: str) -> float:
    if as_matrix(value).size != 1:
        raise InputError(f"{role} must be one number, not a {shape_text(as_matrix(value))} matrix")
    return constants(value, role)[0]


def whole_numbers(value: object, role: str) -> list[int]:
    values = constants(value, role)
    for each in values:
        if not each.is_integer():
            raise InputError(f"{role} must be a whole number, not {each:g}")
    return [int(each) for each in values]


def shape_text(matrix: Matrix) -> str:
    return "×".join(map(str, matrix.shape))


def charge_copy(budget: Budget, size: int) -> None:
    budget.spend(size // _COPIES_PER_STEP)


def elementwise(budget: Budget, operation: Callable[..., Term], *operands: Matrix) -> Matrix:
    """`operation` on each element, with rows and columns of length one repeated to fit."""

    def charged(*parts: Term) -> Term:
        budget.spend(2 + sum(len(part.operands) for part in parts) // _COPIES_PER_STEP)
        return operation(*parts)

    if all(operand.size == 1 for operand in operands):
        return scalar(charged(*(operand[0, 0] for operand in operands)))
    try:
        shape = np.broadcast_shapes(*(operand.shape for operand in operands))
    except ValueError:
        sizes = " and ".join(map(shape_text, operands))
        raise InputError(f"the sizes {sizes} do not fit together") from None
    check_shape(*shape)
    with np.errstate(all="ignore"):
        return np.frompyfunc(charged, len(operands), 1)(*operands)


def product(budget: Budget, left: Matrix, right: Matrix) -> Matrix:
    if left.size == 1 or right.size == 1:
        return elementwise(budget, terms.multiply, left, right)
    if left.shape[1] != right.shape[0]:
        raise InputError(f"cannot multiply a {shape_text(left)} by a {shape_text(right)} matrix")
    result = filled(left.shape[0], right.shape[1], terms.ZERO)
    budget.spend(2 * result.size * max(1, left.shape[1]))
    for i, j in np.ndindex(result.shape):
        result[i, j] = terms.total(_products(budget, left[i], right[:, j]))
    return result


def _products(budget: Budget, left: np.ndarray, right: np.ndarray) -> Iterable[Term]:
    for first, second in zip(left, right, strict=True):
        charge_copy(budget, len(first.operands) + len(second.operands))
        yield terms.multiply(first, second)


def identity(rows: int, columns: int) -> Matrix:
    result = filled(rows, columns, terms.ZERO)
    np.fill_diagonal(result, terms.ONE)
    return result


def determinant(budget: Budget, matrix: Matrix) -> Term:
    if (numbers := _square_numbers(budget, matrix)) is not None:
        with np.errstate(all="ignore"):
            return terms.number(np.linalg.det(numbers))
    cofactors = column(_cofactor(budget, matrix, 0, j) for j in range(len(matrix)))
    return product(budget, matrix[:1], cofactors)[0, 0]


def inverse(budget: Budget, matrix: Matrix) -> Matrix:
    if (numbers := _square_numbers(budget, matrix)) is not None:
        try:
            return row_of(np.linalg.inv(numbers).ravel()).reshape(matrix.shape)
        except np.linalg.LinAlgError:
            raise InputError("the matrix is singular") from None
    cofactors = column(_cofactor(budget, matrix, i, j) for i, j in np.ndindex(matrix.shape))
    adjugate = cofactors.reshape(matrix.shape).T
    return elementwise(budget, terms.divide, adjugate, scalar(determinant(budget, matrix)))


def _square_numbers(budget: Budget, matrix: Matrix) -> np.ndarray | None:
    """A square matrix's numbers; None if it depends on the variables."""
    if matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"expected a square matrix, found a {shape_text(matrix)} one")
    budget.spend(matrix.size)
    values = [term.value for term in matrix.ravel()]
    if None not in values:
        return np.array(values, dtype=float).reshape(matrix.shape)
    if len(matrix) > _LARGEST_SYMBOLIC_INVERSE:
        raise InputError(
            "cannot convert the inverse or determinant of a matrix that depends on x or y "
            f"and has more than {_LARGEST_SYMBOLIC_INVERSE} rows"
        )
    return None


def _cofactor(budget: Budget, matrix: Matrix, i: int, j: int) -> Term:
    budget.spend(matrix.size + _STEPS_PER_MINOR)
    minor = determinant(budget, np.delete(np.delete(matrix, i, axis=0), j, axis=1))
    return terms.negate(minor) if (i + j) % 2 else minor


def concatenate(budget: Budget, blocks: Iterable[Matrix], axis: int) -> Matrix:
    """The blocks one below another (axis 0) or side by side (axis 1); empty ones are left out."""
    kept: list[Matrix] = []
    length = 0
    for block in blocks:
        if not block.size:
            continue
        if kept and block.shape[1 - axis] != kept[0].shape[1 - axis]:
            place = ("below", "beside")[axis]
            raise InputError(
                f"a {shape_text(block)} block does not fit {place} a {shape_text(kept[0])} one"
            )
        length += block.shape[axis]
        check_shape(length, block.shape[1 - axis])
        charge_copy(budget, block.size)
        kept.append(block)
    return np.concatenate(kept, axis=axis) if kept else filled(0, 0, terms.ZERO)


def stepped(budget: Budget, first: float, step: float, last: float) -> Matrix:
    """The range first:step:last."""
    if step == 0 or (last - first) / step < 0:
        return filled(1, 0, terms.ZERO)
    steps = (last - first + math.copysign(_RANGE_SLACK * max(abs(first), abs(last)), step)) / step
    if not steps < MAX_ELEMENTS:
        raise InputError(
            f"the range {first:g}:{step:g}:{last:g} is over the limit of {MAX_ELEMENTS:,} elements"
        )
    budget.spend(int(steps))
    return row_of([first, *(first + k * step for k in range(1, int(steps) + 1))])


def select(budget: Budget, matrix: Matrix, indices: Sequence[Any]) -> Matrix:
    """`matrix(indices)`, where an index is a matrix or ":"."""
    if not indices:
        return matrix
    places = _places(budget, matrix, indices)
    for axis, place in enumerate(places):
        if max(place, default=-1) >= extent(matrix, axis, len(places)):
            raise InputError(f"index {max(place) + 1} is outside a {shape_text(matrix)} matrix")
    if len(places) == 2:
        check_shape(*map(len, places))
        charge_copy(budget, len(places[0]) * len(places[1]))
        return matrix[np.ix_(*places)]
    chosen, index = matrix.T.flat[places[0]].reshape(-1, 1), indices[0]
    if isinstance(index, str):
        return chosen
    if 1 in matrix.shape and matrix.size != 1 and (1 in index.shape or _is_mask(index)):
        return chosen.T if matrix.shape[0] == 1 else chosen
    if _is_mask(index):
        return chosen.T if index.shape[0] == 1 else chosen
    return chosen.reshape(index.shape, order="F")


def assign(budget: Budget, matrix: Matrix, indices: Sequence[Any], value: Matrix) -> Matrix:
    """A copy of `matrix` after `matrix(indices) = value`, grown with zeros as needed."""
    places = _places(budget, matrix, indices)
    if matrix.shape == (0, 0) and len(places) == 2:  # a colon takes its length from the value
        for axis, index in enumerate(indices):
            if isinstance(index, str):
                lone = len(places[1 - axis]) == 1
                places[axis] = list(range(value.size if lone else value.shape[axis]))
    counts = [len(place) for place in places]
    same_shape = [n for n in counts if n != 1] == [n for n in value.shape if n != 1]
    if not (value.size == 1 or same_shape or counts == [value.size]):
        if not value.size:
            raise InputError("cannot convert the deletion of elements with '= []'")
        raise InputError(f"a {shape_text(value)} matrix does not fit the indexed elements")
    result = filled(*_grown_shape(matrix, places), terms.ZERO)
    charge_copy(budget, result.size)
    result[: matrix.shape[0], : matrix.shape[1]] = matrix
    if len(places) == 1:
        result.T.flat[places[0]] = elements(value)
    else:
        result[np.ix_(*places)] = value if value.size == 1 else value.reshape(counts)
    return result


def extent(matrix: Matrix, axis: int, axes: int) -> int:
    """What `end` means in index number `axis` of `axes`."""
    return matrix.size if axes == 1 else (*matrix.shape, 1)[min(axis, 2)]


def _grown_shape(matrix: Matrix, places: list[list[int]]) -> tuple[int, int]:
    rows, columns = matrix.shape
    needed = [max(place, default=-1) + 1 for place in places]
    if len(needed) == 2:
        check_shape(*map(len, places))
        return max(rows, needed[0]), max(columns, needed[1])
    if needed[0] <= matrix.size:
        return rows, columns
    if rows > 1 and columns > 1:
        raise InputError(f"index {needed[0]} is outside a {shape_text(matrix)} matrix")
    return (needed[0], 1) if rows > 1 else (1, max(columns, needed[0]))


def _places(budget: Budget, matrix: Matrix, indices: Sequence[Any]) -> list[list[int]]:
    """The positions that each index stands for, counted from 0."""
    if len(indices) not in (1, 2):
        raise InputError(f"cannot convert an index with {len(indices)} parts")
    places = []
    for axis, index in enumerate(indices):
        if isinstance(index, str) and index == ":":
            place = list(range(extent(matrix, axis, len(indices))))
        elif _is_mask(as_matrix(index)):
            place = [k for k, chosen in enumerate(constants(index, "an index")) if chosen]
        else:
            place = [k - 1 for k in whole_numbers(index, "an index")]
        if min(place, default=0) < 0:
            raise InputError(f"index {min(place) + 1} is below 1")
        budget.spend(len(place) if isinstance(index, str) else index.size)
        places.append(place)
    return places


def _is_mask(index: Matrix) -> bool:
    return bool(index.size) and all(map(terms.is_condition, index.flat))
