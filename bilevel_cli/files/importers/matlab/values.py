"""What a MATLAB name can hold: a matrix, text (str), a cell array (list), a structure (dict)
or a function handle."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ....errors import InputError
from . import matrices, syntax, terms
from .limits import Budget
from .terms import Term

Names = dict[str, Any]


@dataclass
class Frame:
    """The state of one call."""

    module: syntax.Module
    names: Names
    path: Term = terms.TRUE  # the condition on x and y under which this branch is taken
    exits: list[tuple[Term, Names]] = field(default_factory=list)  # returns from such branches


@dataclass
class Handle:
    """`@(parameters) body` with the names that it captured, or `@name`."""

    node: syntax.Lambda | syntax.Name
    frame: Frame


@dataclass
class _Unsettled:
    """A name whose branches cannot be joined. That is an error only if it is used."""

    name: str


def merged(budget: Budget, test: Term, then: Names, otherwise: Names) -> Names:
    """The names after an `if` on the variables, from those after each of its branches."""
    names: Names = {}
    for name in then | otherwise:
        pair: list[Any] = [then.get(name), otherwise.get(name)]
        if pair[0] is pair[1]:
            names[name] = pair[0]
        elif all(isinstance(each, np.ndarray) for each in pair) and pair[0].shape == pair[1].shape:
            names[name] = matrices.elementwise(budget, terms.choose, matrices.scalar(test), *pair)
        else:
            names[name] = _Unsettled(name)
    return names


def settled(value: Any) -> Any:
    if isinstance(value, _Unsettled):
        raise InputError(
            f"'{value.name}' must get numbers of one size in every branch of an 'if' on x or y, "
            "its 'else' included"
        )
    return value


def case_label(value: Any) -> str | float | None:
    """A value as `switch` compares it; None for []."""
    if isinstance(value, str):
        return value
    return matrices.constant(value, "a 'switch'") if matrices.as_matrix(value).size else None
