"""Local solves: SQP on a small program, and IPOPT where that fails or the program is not small.

On a handful of variables IPOPT spends its time on bookkeeping, and SQP takes a fifth as long.
"""

from __future__ import annotations

from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal

import casadi as ca
import numpy as np

from .clock import Clock
from .ipopt import BRIEF, SET_UP, UNDEFINED, Ipopt, LocalSolution, row_limits
from .program import Program
from .sqp import Sqp, is_beside

Array = np.ndarray
Limits = tuple[Array, Array]
# Who solves a small program: SQP alone, unless it cannot begin; SQP, and IPOPT if that fails; the
# same, and IPOPT too if the minimum is nearly flat, where SQP stays by its start; or IPOPT alone.
Means = Literal["sqp", "both", "firm", "ipopt"]

MOST_VARIABLES, MOST_ROWS = 40, 80


def _is_small(program: Program) -> bool:
    rows = program.inequalities.numel() + program.equalities.numel()
    if not 0 < len(program.low) <= MOST_VARIABLES or rows > MOST_ROWS:
        return False
    parts = program.objective, program.inequalities, program.equalities
    return isinstance(program.variables, ca.SX) and ca.n_nodes(ca.vertcat(*parts)) <= BRIEF


class _Engines:
    """Each is built when it is first needed. They take the dials as further parameters."""

    def __init__(self, program: Program, like: _Engines | None, options: dict[str, Any]) -> None:
        if program.dials is not None:
            program = replace(program, parameters=ca.vertcat(program.parameters, program.dials))
        self._program, self._like, self._options = program, like, options

    @cached_property
    def ipopt(self) -> Ipopt:
        return Ipopt(self._program, self._like.ipopt if self._like else None, **self._options)

    @cached_property
    def sqp(self) -> Sqp | None:
        if self._like:
            return self._like.sqp
        return Sqp(self._program) if _is_small(self._program) else None


class LocalSolver:
    """A program's solvers. `tol` is their tolerance, the other options are IPOPT's, and `like`
    lends its derivatives."""

    def __init__(
        self, program: Program, like: LocalSolver | None = None, *, tol: float, **options: Any
    ) -> None:
        self.program, self._tolerance, self._dials = program, tol, np.zeros(0)
        self._engines: _Engines = _Engines(
            program, like._engines if like else None, options | {"tol": tol}
        )
        self.row_low, self.row_high = row_limits(program)

    @property
    def has_sqp(self) -> bool:
        return self._engines.sqp is not None

    def at(self, dials: Array) -> LocalSolver:
        """The same solvers, at these values of the program's dials."""
        other = copy(self)
        other._dials = dials
        return other

    def solve(
        self,
        start: Array | LocalSolution,
        parameters: Any = (),
        clock: Clock | None = None,
        bounds: Limits | None = None,
        row_bounds: Limits | None = None,
        means: Means = "both",
        known: Array | None = None,
    ) -> LocalSolution:
        """Solve from a point, or from an earlier solution with its multipliers. If SQP stalls
        beside a `known` minimum, IPOPT is not asked to find that again."""
        low, high = bounds or (self.program.low, self.program.high)
        row_low, row_high = row_bounds or (self.row_low, self.row_high)
        if isinstance(start, LocalSolution):
            point = start.point
            multipliers = np.concatenate([start.bound_multipliers, start.multipliers])
        else:
            point, multipliers = start, np.zeros(len(low) + len(row_low))
        if len(self._dials):
            parameters = np.concatenate([parameters, self._dials])
        sqp = None if means == "ipopt" else self._engines.sqp
        if sqp and (low <= high).all() and np.isfinite(point).all():
            limits = np.concatenate([low, row_low]), np.concatenate([high, row_high])
            found = sqp.solve(point, multipliers, parameters, limits, self._tolerance, known)
            if clock:
                clock.meter.work += found.iterations + SET_UP
            if found.converged:
                stands = means != "firm" or sqp.is_firm(found)
            elif means == "sqp" or (known is not None and is_beside(found.point, known)):
                stands = found.status != UNDEFINED
            else:
                missed = np.maximum(row_low - found.rows, found.rows - row_high).max(initial=0)
                stands = found.status == "Diverging_Iterates" and missed <= self._tolerance
            if stands:
                return found
        return self._engines.ipopt.solve(start, parameters, clock, bounds, row_bounds)
