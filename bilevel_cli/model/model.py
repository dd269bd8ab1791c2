"""A problem's functions as CasADi expressions, ready to be differentiated."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import casadi as ca
import numpy as np

from .graph import Array, constant
from .symbolic import symbol_type, to_casadi
from .symbols import Symbolic, Symbols

if TYPE_CHECKING:
    from .problem import Problem


class Model(Symbols):
    """min F s.t. G <= 0, H = 0, and y solves: min f s.t. g <= 0, h = 0.

    Any expression but F and f may be empty. G and g leave out the variables' bounds. `ends` has
    the finite ones: the leader's lower and upper, and then the follower's, each with its mask.
    """

    def __init__(self, symbols: Symbols, masks: Sequence[Array], ends: Sequence[Any] = ()) -> None:
        super().__init__(symbols.kind, symbols.x, symbols.y, symbols.roots, symbols.dials)
        self.F, self.G, self.H, self.f, self.g, self.h = self.roots[:6]
        self.ends = list(zip(masks, ends or self.roots[6:], strict=True))

    @cached_property
    def G_all(self) -> Symbolic:
        """G, then the leader's finite lower bounds, then its finite upper bounds."""
        return _with_bounds(self.G, self.x, *self.ends[:2])

    @cached_property
    def g_all(self) -> Symbolic:
        """g, then the follower's finite lower bounds, then its finite upper bounds."""
        return _with_bounds(self.g, self.y, *self.ends[2:])


def rows_of(column: Symbolic, rows: Array) -> Symbolic:
    """Some rows of a column, by index or mask. The result is a column even when it is empty."""
    rows = np.flatnonzero(rows) if rows.dtype == bool else rows
    return ca.vec(column[rows.tolist()]) if len(rows) else type(column)(0, 1)


def _with_bounds(rows: Symbolic, variables: Symbolic, *ends: tuple[Array, Any]) -> Symbolic:
    (below, low), (above, high) = (
        (mask, ca.DM(end) if isinstance(end, Array) else end) for mask, end in ends
    )
    return ca.vertcat(rows, low - rows_of(variables, below), rows_of(variables, above) - high)


def _finite_bounds(problem: Problem) -> tuple[list[Array], list[Array]]:
    bounds = [each for level in (problem.upper, problem.lower) for each in (level.min, level.max)]
    masks = [np.isfinite(each) for each in bounds]
    return masks, [each[mask] for each, mask in zip(bounds, masks, strict=True)]


def build_model(problem: Problem) -> Model:
    kind = symbol_type(problem.nodes)
    x, y = kind.sym("x", problem.upper.size), kind.sym("y", problem.lower.size)
    return Model(Symbols(kind, x, y, to_casadi(problem.roots, x, y)), *_finite_bounds(problem))


def shared_model(problem: Problem) -> tuple[Model, Array]:
    """A model for all the problems that differ from this one in their numbers, and its own."""
    from .sharing import shared

    masks, ends = _finite_bounds(problem)
    roots, kind = [*problem.roots, *map(constant, ends)], symbol_type(problem.nodes)
    symbols, dials = shared(roots, kind, problem.upper.size, problem.lower.size)
    return symbols.made(Model, masks), dials
