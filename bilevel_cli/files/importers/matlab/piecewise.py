"""Writes a continuous piecewise objective with fmin and fmax, so that solvers see no jump.

With pieces f_1 … f_n in one variable t, which meet at b_1 < … < b_{n-1},

    f(t) = f_1(min(t, b_1)) + Σ_k [f_k(clip(t, b_{k-1}, b_k)) − f_k(b_{k-1})].

Some files also return a huge constant outside the problem's bounds, to keep a local solver
inside them. No feasible point reaches such a wall, so the piece beside it is extended instead.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from itertools import pairwise

from ....errors import InputError
from . import terms
from .spelling import sides, spell
from .terms import Term

_WALL_HEIGHT = 1e8
_LARGEST_REWRITTEN = 500  # symbols; each piece costs a pass over them all


def without_jumps(objective: Term, constraints: Iterable[Term]) -> tuple[Term, bool]:
    """The objective, rewritten if it is provably continuous, and whether a wall was dropped."""
    if objective.size > _LARGEST_REWRITTEN:
        return objective, False
    tests = [_threshold(test) for test in _comparisons(objective)]
    thresholds = [test for test in tests if test is not None]
    if len(thresholds) < len(tests) or len({variable for variable, _ in thresholds}) != 1:
        return objective, False
    variable = thresholds[0][0]
    edges = [-math.inf, *sorted({value for _, value in thresholds}), math.inf]
    lowest, highest = _bounds(variable, constraints)
    try:
        pieces = [_piece(objective, variable, _inside(*span)) for span in pairwise(edges)]
        count = len(pieces)
        if _is_wall(pieces[0]) and edges[1] < lowest:
            del pieces[0], edges[1]
        if len(pieces) > 1 and _is_wall(pieces[-1]) and edges[-2] > highest:
            del pieces[-1], edges[-2]
        if _is_continuous(objective, variable, pieces, edges):
            return _joined(variable, pieces, edges), len(pieces) < count
    except InputError:  # a piece has no real value at its edge
        pass
    return objective, False


def _comparisons(term: Term) -> Iterator[Term]:
    if term.kind in terms.COMPARISONS:
        yield term
    for part in term.operands:
        yield from _comparisons(part)


def _threshold(test: Term) -> tuple[Term, float] | None:
    """The variable and the number, if `test` compares just those."""
    for variable, limit in (test.operands, test.operands[::-1]):
        named = variable.kind == "name" and variable.value is None
        if named and limit.value is not None and math.isfinite(limit.value):
            return variable, limit.value
    return None


def _bounds(variable: Term, constraints: Iterable[Term]) -> tuple[float, float]:
    limits = {">=": [-math.inf], "<=": [math.inf]}
    for left, relation, right in map(sides, constraints):
        if left is variable and right.value is not None:
            limits[relation].append(right.value)
    return max(limits[">="]), min(limits["<="])


def _inside(low: float, high: float) -> float:
    return math.nextafter(high, low) if math.isinf(low) else math.nextafter(low, high)


def _at(term: Term, variable: Term, value: Term) -> Term:
    return terms.substitute(term, lambda part: value if part is variable else None)


def _piece(objective: Term, variable: Term, value: float) -> Term:
    """The branch that holds where `variable` has this value."""
    point = terms.number(value)
    return terms.substitute(
        objective,
        lambda part: _at(part, variable, point) if part.kind in terms.COMPARISONS else None,
    )


def _is_wall(piece: Term) -> bool:
    return piece.value is not None and piece.value >= _WALL_HEIGHT


def _is_continuous(objective: Term, variable: Term, pieces: list[Term], edges: list[float]) -> bool:
    for (left, right), edge in zip(pairwise(pieces), edges[1:-1], strict=True):
        meeting = [_at(term, variable, terms.number(edge)) for term in (left, right, objective)]
        if len({spell(term) for term in meeting}) > 1 or math.isinf(meeting[0].value or 0):
            return False
    return True


def _joined(variable: Term, pieces: list[Term], edges: list[float]) -> Term:
    result = terms.ZERO
    for piece, (low, high) in zip(pieces, pairwise(edges), strict=True):
        clipped, offset = variable, terms.ZERO
        if math.isfinite(high):
            clipped = terms.call("fmin", clipped, terms.number(high))
        if math.isfinite(low):
            clipped = terms.call("fmax", clipped, terms.number(low))
            offset = _at(piece, variable, terms.number(low))
        moved = _at(piece, variable, clipped)
        if spell(moved) != spell(offset):
            result = terms.subtract(terms.add(result, moved), offset)
    return result
