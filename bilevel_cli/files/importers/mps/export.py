"""A linear Problem as an instance, or the reason why it is none."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from ....errors import InputError
from ....model.matrices import matrices
from ....model.polynomials import Polynomials
from ....model.problem import Constraint, Level, Problem
from ....numerics.triplets import totals
from .lines import INFINITE
from .program import Columns, Entries, Instance, Program, Rows

_PARTS = {
    "F": "the leader's objective is",
    "G": "one of the leader's inequalities is",
    "H": "one of the leader's equalities is",
    "f": "the follower's objective is",
    "g": "one of the follower's inequalities is",
    "h": "one of the follower's equalities is",
}


def exported(problem: Problem, remark: Callable[[str], None]) -> Instance:
    """Independent followers become one, who minimises the sum of their objectives."""
    F, G, H, f, g, h = _linear_parts(problem)
    upper, lower = problem.upper, problem.lower
    split, width = upper.size, upper.size + lower.size
    costs = [totals(each.linear.columns, each.linear.values, width) for each in (F, f)]
    if costs[1][:split].any() or f.constant[0]:
        cause = "AUX has no place for the part of f that the follower does not choose"
        remark(f"{problem.name}: {cause}. Its replies stay the same, but f's value changes")
    variables = (*upper.variables, *lower.variables)
    columns = Columns(
        [each.label(index) for each in variables for index in range(each.size)],
        upper.sense * costs[0],
        np.r_[upper.min, lower.min],
        np.r_[upper.max, lower.max],
        np.r_[upper.integer, lower.integer],
    )
    listed = [*_named_rows(upper, "upper"), *_named_rows(lower, "lower")]
    sizes = [each.expression.size for each, _ in listed]
    sign = np.repeat([-each.rises for each, _ in listed], sizes).astype(float)
    equal = np.repeat([each.equality for each, _ in listed], sizes).astype(bool)
    stacked = Polynomials.stacked([G, H, g, h])
    matrix, side = stacked.linear.scaled(sign), -sign * stacked.constant
    rows = Rows(
        [name for _, names in listed for name in names],
        np.where(equal | (sign < 0), side, -np.inf),
        np.where(equal | (sign > 0), side, np.inf),
    )
    entries = Entries(matrix.rows, matrix.columns, matrix.values)
    program = Program(columns, rows, entries, upper.sense * F.constant[0], upper.sense)
    own = np.arange(split, width), np.arange(G.size + H.size, stacked.size)
    return Instance(problem.name, program, *own, lower.sense * costs[1][split:], lower.sense)


def _linear_parts(problem: Problem) -> list[Polynomials]:
    def refusal(cause: str) -> InputError:
        return InputError(f"this cannot be written as MPS + AUX: {cause}", problem.file)

    if problem.pessimistic:
        raise refusal("its ties are pessimistic, and the format's are optimistic")
    if problem.duals:
        raise refusal("its leader reads the follower's duals")
    if problem.coupled:
        raise refusal("its followers depend on one another")
    parts = []
    for key, subject in _PARTS.items():
        part = getattr(matrices(problem), key)
        if part is None or not part.is_linear:
            raise refusal(f"{subject} not linear in all the variables together")
        if np.abs(np.r_[part.constant, part.linear.values]).max(initial=0) >= INFINITE:
            raise refusal(f"it has a number of {INFINITE:g} or more, which MPS reads as infinite")
        parts.append(part)
    return parts


def _named_rows(level: Level, prefix: str) -> Iterator[tuple[Constraint, list[str]]]:
    """The inequalities and then the equalities. Rows without a name are numbered."""
    count = 0
    for each in sorted(level.constraints, key=lambda each: each.equality):
        block, own = each.block, range(each.expression.size)
        if block is None or not block.named:
            yield each, [f"{prefix}_{count + index + 1}" for index in own]
        elif block.layout:
            yield each, [each.label(index) for index in own]
        else:
            yield each, [block.name + f"[{index}]" * (len(own) > 1) for index in own]
        count += len(own)
