"""The MATLAB functions that can be converted. None of them reaches outside its arguments."""

from __future__ import annotations

import inspect
import math
import sys
from collections.abc import Callable, Iterable
from functools import cache, partial
from typing import Any

import numpy as np

from ....errors import InputError
from . import matrices, operators, terms
from .limits import Budget, check_shape
from .matrices import Matrix, as_matrix, elementwise, scalar
from .terms import Term

PRINTING = frozenset({"disp", "display", "fprintf", "warning", "clc"})
_RANDOM = frozenset({"rng", "rand", "randn", "randi", "randperm", "sprand", "sprandn"})
_ON_ANY_VALUE = frozenset({"isempty", "strcmp", "strcmpi", "isequal"})


def call(budget: Budget, name: str, arguments: list[Any]) -> Matrix:
    """The value of the function `name`, which `check_known` has passed."""
    if len(arguments) not in _argument_counts(name):
        raise InputError(f"cannot convert '{name}' with {len(arguments)} arguments")
    if name not in _ON_ANY_VALUE:
        arguments = [as_matrix(argument) for argument in arguments]
    matrices.charge_copy(budget, sum(len(each) for each in arguments if isinstance(each, str)))
    result = _LIBRARY[name](budget, *arguments)
    matrices.charge_copy(budget, result.size)
    return result


def check_known(name: str) -> None:
    if name in _RANDOM:
        raise InputError(f"cannot convert '{name}': only MATLAB can repeat its random numbers")
    if name == "error":
        raise InputError("the code stops here with 'error'")
    if name not in _LIBRARY:
        raise InputError(
            f"cannot convert '{name}': it is not a variable that is set here, a function among "
            "the m-files, or a supported MATLAB function"
        )


@cache
def _argument_counts(name: str) -> range:
    parameters = list(inspect.signature(_LIBRARY[name]).parameters.values())[1:]
    if any(each.kind is each.VAR_POSITIONAL for each in parameters):
        return range(sys.maxsize)
    return range(sum(each.default is each.empty for each in parameters), len(parameters) + 1)


def _truth(holds: bool) -> Matrix:
    return scalar(terms.TRUE if holds else terms.FALSE)


def _count(value: float) -> Matrix:
    return scalar(terms.number(value))


def _each(operation: Callable[[Term], Term]) -> Callable[..., Matrix]:
    return lambda budget, matrix: elementwise(budget, operation, matrix)


def _each_pair(operation: Callable[[Term, Term], Term]) -> Callable[..., Matrix]:
    return lambda budget, left, right: elementwise(budget, operation, left, right)


def _on_constants(name: str, operation: Callable[..., float]) -> Callable[..., Term]:
    def apply(*parts: Term) -> Term:
        values = matrices.constants(matrices.column(parts), f"the argument of '{name}'")
        with np.errstate(all="ignore"):
            return terms.number(operation(*values))

    return apply


def _sign(term: Term) -> Term:
    negative = terms.choose(terms.compare("<", term, terms.ZERO), terms.number(-1), terms.ZERO)
    return terms.choose(terms.compare(">", term, terms.ZERO), terms.ONE, negative)


def _shape(sizes: Iterable[Matrix]) -> tuple[int, int]:
    """The shape that `zeros()`, `zeros(n)`, `zeros(m, n)` or `zeros([m n])` asks for."""
    lengths: list[int] = []
    for size in sizes:
        lengths += [max(0, length) for length in matrices.whole_numbers(size, "a size")]
        if len(lengths) > 2:
            raise InputError("cannot convert an array with more than two dimensions")
    rows, columns = (lengths[0], lengths[-1]) if lengths else (1, 1)
    check_shape(float(rows), float(columns))
    return rows, columns


def _filling(term: Term) -> Callable[..., Matrix]:
    return lambda budget, *sizes: matrices.filled(*_shape(sizes), term)


def _axis(matrix: Matrix, dimension: Matrix | None) -> int:
    if dimension is None:
        return int(matrix.shape[0] == 1)
    if matrices.constant(dimension, "a dimension") not in (1, 2):
        raise InputError("a dimension must be 1 or 2")
    return int(matrices.constant(dimension, "a dimension")) - 1


def _along(
    combine: Callable[[Any], Term], budget: Budget, matrix: Matrix, dimension: Matrix | None = None
) -> Matrix:
    """`combine` down each column, or along a row vector, as MATLAB's `sum` goes."""
    if matrix.shape == (0, 0) and dimension is None:
        matrix = matrix.reshape(0, 1)
    axis = _axis(matrix, dimension)
    budget.spend(matrix.size + max(matrix.shape))
    matrices.charge_copy(budget, sum(len(term.operands) for term in matrix.flat))
    result = matrices.column(map(combine, matrix if axis else matrix.T))
    return result if axis else result.T


def _halving(operation: Callable[[Term, Term], Term], parts: Any) -> Term:
    """`operation` over `parts` in a balanced tree, which stays shallow."""
    if len(parts) == 1:
        return parts[0]
    middle = (len(parts) + 1) // 2
    return operation(_halving(operation, parts[:middle]), _halving(operation, parts[middle:]))


def _product(parts: Any) -> Term:
    return _halving(terms.multiply, [terms.ONE, *parts])


def _mean(parts: Any) -> Term:
    return terms.divide(terms.total(parts), terms.number(len(parts)))


def _quantifier(word: str, start: Term, parts: Any) -> Term:
    return _halving(partial(terms.connect, word), [start, *parts])


def _extreme(
    name: str,
    budget: Budget,
    matrix: Matrix,
    other: Matrix | None = None,
    dimension: Matrix | None = None,
) -> Matrix:
    pick = partial(terms.call, name)
    if other is not None and dimension is None:
        return elementwise(budget, pick, matrix, other)
    if not matrix.size:
        return matrix
    return _along(partial(_halving, pick), budget, matrix, dimension)


def _norm(budget: Budget, matrix: Matrix, order: Matrix | None = None) -> Matrix:
    if min(matrix.shape) > 1:
        raise InputError("cannot convert the norm of a matrix")
    vector = matrix.reshape(-1, 1)
    exponent = 2.0 if order is None else matrices.constant(order, "the order of a norm")
    if exponent == 2 or not vector.size:
        return scalar(terms.norm(_dot(budget, vector, vector)[0, 0]))
    sizes = elementwise(budget, partial(terms.call, "fabs"), vector)
    if math.isinf(exponent):
        return _extreme("fmax" if exponent > 0 else "fmin", budget, sizes)
    summed = _along(terms.total, budget, operators.binary(budget, ".^", sizes, _count(exponent)))
    return scalar(terms.power(summed[0, 0], terms.divide(terms.ONE, terms.number(exponent))))


def _dot(budget: Budget, left: Matrix, right: Matrix) -> Matrix:
    if 1 in left.shape and 1 in right.shape:
        left, right = left.reshape(-1, 1), right.reshape(-1, 1)
    if left.shape != right.shape:
        raise InputError("'dot' needs two vectors of one length")
    return _along(terms.total, budget, elementwise(budget, terms.multiply, left, right))


def _diagonal(budget: Budget, matrix: Matrix) -> Matrix:
    if 1 not in matrix.shape:
        return matrix.diagonal().reshape(-1, 1)
    result = matrices.filled(matrix.size, matrix.size, terms.ZERO)
    np.fill_diagonal(result, matrix.ravel())
    return result


def _size(budget: Budget, matrix: Matrix, dimension: Matrix | None = None) -> Matrix:
    if dimension is None:
        return matrices.row_of(matrix.shape)
    return _count(matrix.shape[_axis(matrix, dimension)])


def _reshape(budget: Budget, matrix: Matrix, first: Matrix, second: Matrix | None = None) -> Matrix:
    sizes = [first] if second is None else [first, second]
    if second is not None and first.size + second.size == 1:  # [] stands for what is left
        given = matrices.constant(first if first.size else second, "a size")
        sizes = [size if size.size else _count(matrix.size // (given or 1)) for size in sizes]
    rows, columns = _shape(sizes)
    if rows * columns != matrix.size:
        raise InputError(f"cannot reshape {matrix.size} elements to {rows}×{columns}")
    return matrix.reshape((rows, columns), order="F")


def _repeat(budget: Budget, matrix: Matrix, first: Matrix, second: Matrix | None = None) -> Matrix:
    down, across = _shape([first] if second is None else [first, second])
    check_shape(down * matrix.shape[0], across * matrix.shape[1])
    return np.tile(matrix, (down, across))


def _linspace(budget: Budget, first: Matrix, last: Matrix, count: Matrix | None = None) -> Matrix:
    start, stop = (matrices.constant(end, "an end of 'linspace'") for end in (first, last))
    _, length = _shape([_count(1), _count(100) if count is None else count])
    budget.spend(length)
    with np.errstate(all="ignore"):
        return matrices.row_of([stop] if length == 1 else np.linspace(start, stop, length))


def _sparse(budget: Budget, first: Matrix, second: Matrix | None = None) -> Matrix:
    return first if second is None else matrices.filled(*_shape([first, second]), terms.ZERO)


def _is_empty(budget: Budget, value: Any) -> Matrix:
    if isinstance(value, np.ndarray):
        return _truth(value.size == 0)
    return _truth(isinstance(value, str | list) and not value)


def _same_text(budget: Budget, left: Any, right: Any) -> Matrix:
    if isinstance(left, list) or isinstance(right, list):
        raise InputError("cannot convert a comparison of cell arrays")
    return _truth(isinstance(left, str) and isinstance(right, str) and left == right)


def _same_letters(budget: Budget, left: Any, right: Any) -> Matrix:
    return _same_text(budget, *(t.lower() if isinstance(t, str) else t for t in (left, right)))


def _is_equal(budget: Budget, left: Any, right: Any) -> Matrix:
    if isinstance(left, str) or isinstance(right, str):
        return _same_text(budget, left, right)
    if as_matrix(left).shape != as_matrix(right).shape or not left.size:
        return _truth(left.shape == right.shape)
    return scalar(operators.holds(budget, operators.binary(budget, "==", left, right)))


_ROUNDINGS: dict[str, Callable[[float], float]] = {
    "floor": np.floor,
    "ceil": np.ceil,
    "fix": np.trunc,
    "round": lambda value: np.trunc(value + math.copysign(0.5, value)),
}
_SPELLED_ALIKE = terms.FUNCTIONS.keys() - {"fabs", "fmin", "fmax", "atan2"}
_LIBRARY: dict[str, Callable[..., Matrix]] = {
    **{name: _each(partial(terms.call, name)) for name in _SPELLED_ALIKE},
    **{name: _each(_on_constants(name, rounding)) for name, rounding in _ROUNDINGS.items()},
    **dict.fromkeys(("inf", "Inf"), _filling(terms.number(math.inf))),
    **dict.fromkeys(("nan", "NaN"), _filling(terms.number(math.nan))),
    **dict.fromkeys(("full", "double", "real"), _each(terms.numeric)),
    **dict.fromkeys(("eye", "speye"), lambda budget, *sizes: matrices.identity(*_shape(sizes))),
    "pi": lambda budget: scalar(terms.PI),
    "eps": lambda budget: _count(sys.float_info.epsilon),
    "true": _filling(terms.TRUE),
    "false": _filling(terms.FALSE),
    "zeros": _filling(terms.ZERO),
    "ones": _filling(terms.ONE),
    "abs": _each(partial(terms.call, "fabs")),
    "sign": _each(_sign),
    "log2": _each(lambda t: terms.divide(terms.call("log", t), terms.call("log", terms.number(2)))),
    "atan2": _each_pair(partial(terms.call, "atan2")),
    "power": _each_pair(terms.power),
    "mod": _each_pair(_on_constants("mod", lambda a, b: np.mod(a, b) if b else a)),
    "rem": _each_pair(_on_constants("rem", np.fmod)),
    "sum": partial(_along, terms.total),
    "prod": partial(_along, _product),
    "mean": partial(_along, _mean),
    "all": partial(_along, partial(_quantifier, "and", terms.TRUE)),
    "any": partial(_along, partial(_quantifier, "or", terms.FALSE)),
    "min": partial(_extreme, "fmin"),
    "max": partial(_extreme, "fmax"),
    "norm": _norm,
    "dot": _dot,
    "diag": _diagonal,
    "trace": lambda budget, matrix: _along(terms.total, budget, matrix.diagonal().reshape(-1, 1)),
    "inv": matrices.inverse,
    "det": lambda budget, matrix: scalar(matrices.determinant(budget, matrix)),
    "transpose": lambda budget, matrix: matrix.T,
    "vertcat": lambda budget, *blocks: matrices.concatenate(budget, blocks, 0),
    "horzcat": lambda budget, *blocks: matrices.concatenate(budget, blocks, 1),
    "size": _size,
    "length": lambda budget, matrix: _count(max(matrix.shape) if matrix.size else 0),
    "numel": lambda budget, matrix: _count(matrix.size),
    "reshape": _reshape,
    "repmat": _repeat,
    "linspace": _linspace,
    "sparse": _sparse,
    "isempty": _is_empty,
    "strcmp": _same_text,
    "strcmpi": _same_letters,
    "isequal": _is_equal,
}
