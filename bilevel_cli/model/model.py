"""A problem's functions as CasADi expressions, ready to be differentiated."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import casadi as ca
import numpy as np

from .graph import Array
from .symbolic import Symbolic, symbol_type, to_casadi

if TYPE_CHECKING:
    from .problem import Level, Problem


@dataclass(eq=False)
class Model:
    """min F s.t. G <= 0, H = 0, and y solves: min f s.t. g <= 0, h = 0.

    Every expression is a dense column of type `kind` (SX or MX) in the symbols x and y; any
    but F and f may be empty. G and g leave out the variables' bounds.
    """

    problem: Problem
    kind: Any
    x: Symbolic
    y: Symbolic
    F: Symbolic
    G: Symbolic
    H: Symbolic
    f: Symbolic
    g: Symbolic
    h: Symbolic

    @cached_property
    def G_all(self) -> Symbolic:
        """G, then the leader's finite lower bounds, then its finite upper bounds."""
        return _with_bounds(self.G, self.x, self.problem.upper)

    @cached_property
    def g_all(self) -> Symbolic:
        """g, then the follower's finite lower bounds, then its finite upper bounds."""
        return _with_bounds(self.g, self.y, self.problem.lower)

    def symbol(self, name: str, size: int = 1) -> Symbolic:
        return self.kind.sym(name, size)


def rows_of(column: Symbolic, rows: Array) -> Symbolic:
    """Some rows of a column, by index or mask. The result is a column even when it is empty."""
    rows = np.flatnonzero(rows) if rows.dtype == bool else rows
    return ca.vec(column[rows.tolist()]) if len(rows) else type(column)(0, 1)


def _with_bounds(rows: Symbolic, variables: Symbolic, level: Level) -> Symbolic:
    below, above = np.isfinite(level.min), np.isfinite(level.max)
    return ca.vertcat(
        rows,
        ca.DM(level.min[below]) - rows_of(variables, below),
        rows_of(variables, above) - ca.DM(level.max[above]),
    )


def build_model(problem: Problem) -> Model:
    kind = symbol_type(problem.nodes)
    x, y = kind.sym("x", problem.upper.size), kind.sym("y", problem.lower.size)
    return Model(problem, kind, x, y, *to_casadi(problem.roots, x, y))
