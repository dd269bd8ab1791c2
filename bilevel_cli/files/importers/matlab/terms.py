"""Scalar formulas in the problem's variables, tidied as they are built.

Constants are worked out, except that a short one such as 25/9 or sqrt(2) keeps its spelling.
Signs move outwards, and zeros and ones vanish, so a matrix product reads like a typed row.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ....errors import InputError
from .limits import MAX_FORMULA_DEPTH, MAX_FORMULA_SIZE

FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("exp", "log", "log10", "sqrt", "fabs", "fmin", "fmax")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan", "tan2")},
    "erf": math.erf,
}
COMPARISONS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}
CONNECTIVES = ("and", "or", "not")
_TIDY_DIGITS = 8  # a constant with no more digits than this is written as a number
_SPELLED_SIZE = 5  # symbols in the longest constant that keeps its spelling

# Sums and products are kept flat, within bounds on what one operation has to copy.
_LONGEST_RUN = 1000
_LONGEST_UNGROUPED = 50


@dataclass(slots=True, eq=False)
class Term:
    """An operation on `operands`, or a leaf: a number, a truth value or a name."""

    kind: str
    operands: tuple[Term, ...] = ()
    value: float | None = None  # of a constant
    name: str = ""
    size: int = 1  # symbols when written out
    depth: int = 0
    is_norm: bool = False  # the root of a sum of squares


ZERO, ONE = Term("number", value=0.0), Term("number", value=1.0)
FALSE, TRUE = Term("truth", value=0.0), Term("truth", value=1.0)
PI = Term("name", value=math.pi, name="pi")


def number(value: float) -> Term:
    if value < 0:
        return Term("neg", (number(-value),), float(value), depth=1)
    return Term("number", value=abs(float(value)))


def variable(name: str) -> Term:
    return Term("name", name=name)


def is_condition(term: Term) -> bool:
    return term.kind in COMPARISONS or term.kind in CONNECTIVES or term.kind == "truth"


def numeric(term: Term) -> Term:
    """A condition as 1 or 0; any other term as it is."""
    return choose(term, ONE, ZERO) if is_condition(term) else term


def condition(term: Term) -> Term:
    """A number as the condition that it is not zero; a condition as it is."""
    return term if is_condition(term) else compare("!=", term, ZERO)


def negate(term: Term) -> Term:
    term = numeric(term)
    if term.kind == "neg":
        return term.operands[0]
    if term.value == 0:
        return ZERO
    value = None if term.value is None else -term.value
    return Term("neg", (term,), value, size=term.size, depth=term.depth + 1)


def add(left: Term, right: Term) -> Term:
    left, right = numeric(left), numeric(right)
    if left.value == 0 or right.value == 0:
        return right if left.value == 0 else left
    return _folded(_joined("+", left, _ungrouped(right)), operator.add, left, right)


def _parts(kind: str, term: Term) -> tuple[Term, ...]:
    short = term.kind == kind and len(term.operands) <= _LONGEST_UNGROUPED
    return term.operands if short else (term,)


def _ungrouped(term: Term) -> tuple[Term, ...]:
    """A sum's parts, unless it holds a constant: y + (x - 1e16) must round as it is written."""
    parts = _parts("+", term)
    return parts if all(part.value is None for part in parts) else (term,)


def total(terms: Iterable[Term]) -> Term:
    """The sum of many terms, in time proportional to their number."""
    constant, parts = ZERO, list[Term]()
    for term in map(numeric, terms):
        if term.value is not None:
            constant = add(constant, term)
        else:
            parts += _ungrouped(term)
    if len(parts) > 1:
        parts = [_joined("+", parts[0], tuple(parts[1:]))]
    return add(parts[0], constant) if parts else constant


def subtract(left: Term, right: Term) -> Term:
    return add(left, negate(right))


def multiply(left: Term, right: Term) -> Term:
    left, right = numeric(left), numeric(right)
    if left.kind == "neg" or right.kind == "neg":
        return _signed(multiply, left, right)
    if left.value == 1 or right.value == 1:
        return right if left.value == 1 else left
    if left.value is None and right.value is not None:
        left, right = right, left
    if left.value == 0 and right.value is None:
        return ZERO
    if left is right and left.value is None:
        return power(left, number(2))
    return _folded(_joined("*", left, _parts("*", right)), operator.mul, left, right)


def divide(left: Term, right: Term) -> Term:
    left, right = numeric(left), numeric(right)
    if left.kind == "neg" or right.kind == "neg":
        return _signed(divide, left, right)
    if right.value == 1:
        return left
    return _folded(_node("/", left, right), np.divide, left, right)


def power(base: Term, exponent: Term) -> Term:
    base, exponent = numeric(base), numeric(exponent)
    if exponent.value in (0, 1):
        return base if exponent.value else ONE
    if exponent.value is not None and exponent.value % 2 == 0:
        # abs(t)^2 and norm(t)^2 are smooth, and should look it.
        if base.kind == "fabs":
            return power(base.operands[0], exponent)
        if base.is_norm:
            return power(base.operands[0], divide(exponent, number(2)))
    return _folded(_node("^", base, exponent), np.power, base, exponent)


def norm(squares: Term) -> Term:
    root = call("sqrt", squares)
    root.is_norm = root.kind == "sqrt"
    return root


def call(name: str, *arguments: Term) -> Term:
    arguments = tuple(map(numeric, arguments))
    return _folded(_node(name, *arguments), FUNCTIONS[name], *arguments)


def compare(sign: str, left: Term, right: Term) -> Term:
    left, right = numeric(left), numeric(right)
    if left.value is None or right.value is None:
        return _node(sign, left, right)
    return TRUE if COMPARISONS[sign](left.value, right.value) else FALSE


def connect(word: str, left: Term, right: Term) -> Term:
    """`left and right`, or `left or right`."""
    left, right = condition(left), condition(right)
    deciding = FALSE if word == "and" else TRUE
    if deciding in (left, right):
        return deciding
    if left.value is not None or right.value is not None:
        return right if left.value is not None else left
    return _joined(word, left, _parts(word, right))


def invert(term: Term) -> Term:
    term = condition(term)
    if term.value is None:
        return _node("not", term)
    return FALSE if term.value else TRUE


def choose(test: Term, then: Term, otherwise: Term) -> Term:
    test = condition(test)
    if test.value is not None or then is otherwise:
        return then if test.value else otherwise
    return _node("if_else", test, numeric(then), numeric(otherwise))


def substitute(term: Term, replace: Callable[[Term], Term | None]) -> Term:
    """`term` rebuilt, with each part for which `replace` has an answer replaced by it."""
    if (replacement := replace(term)) is not None:
        return replacement
    if term.value is not None or not term.operands:
        return term
    kind, parts = term.kind, [substitute(part, replace) for part in term.operands]
    if kind in FUNCTIONS:
        return call(kind, *parts)
    if kind in COMPARISONS:
        return compare(kind, *parts)
    if kind in _BUILDERS:
        return _BUILDERS[kind](*parts)
    result = parts[0]
    for part in parts[1:]:
        result = multiply(result, part) if kind == "*" else connect(kind, result, part)
    return result


_BUILDERS: dict[str, Callable[..., Term]] = {
    "+": lambda *parts: total(parts),
    "neg": negate,
    "/": divide,
    "^": power,
    "not": invert,
    "if_else": choose,
}


def _signed(operation: Callable[[Term, Term], Term], left: Term, right: Term) -> Term:
    if left.kind == "neg":
        return negate(operation(left.operands[0], right))
    return negate(operation(left, right.operands[0]))


def _node(kind: str, *operands: Term) -> Term:
    size = 1 + sum(part.size for part in operands)
    return _checked(Term(kind, operands, size=size, depth=1 + max(p.depth for p in operands)))


def _joined(kind: str, left: Term, more: tuple[Term, ...]) -> Term:
    """`left` and `more` under one operation."""
    if left.kind != kind or len(left.operands) >= _LONGEST_RUN:
        return _node(kind, left, *more)
    tail = _node(kind, *more)
    size, depth = left.size + tail.size, max(left.depth, tail.depth)
    return _checked(Term(kind, left.operands + more, size=size, depth=depth))


def _checked(term: Term) -> Term:
    if term.depth > MAX_FORMULA_DEPTH:
        raise InputError(f"the formula nests deeper than {MAX_FORMULA_DEPTH} levels, the limit")
    if term.size > MAX_FORMULA_SIZE:
        raise InputError(f"the formula has more than {MAX_FORMULA_SIZE:,} symbols, the limit")
    return term


def _folded(term: Term, operation: Callable[..., Any], *operands: Term) -> Term:
    """`term` with its value, if `operands` are constants."""
    values = [part.value for part in operands if part.value is not None]
    if len(values) < len(operands):
        return term
    with np.errstate(all="ignore"):
        value = float(operation(*values))
    if math.isnan(value) and not any(map(math.isnan, values)):
        listed = " and ".join(f"{each:g}" for each in values)
        raise InputError(f"'{term.kind}' of {listed} is not a real number")
    if term.size > _SPELLED_SIZE or not math.isfinite(value):
        return number(value)
    if float(f"{value:.{_TIDY_DIGITS}g}") == value:
        return number(value)
    term.value = value
    return term
