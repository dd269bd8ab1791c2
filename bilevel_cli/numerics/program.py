"""A single-level optimization problem, in the form that IPOPT and SCIP are both given."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..classes import dataclass


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise `objective` subject to `inequalities <= 0`, `equalities == 0` and the bounds.

    All are CasADi columns in the symbols `variables` and `parameters`, and in `dials` if the
    program stands for many (see `LocalSolver.at`).
    """

    variables: Any
    parameters: Any
    objective: Any
    inequalities: Any
    equalities: Any
    low: np.ndarray
    high: np.ndarray
    integer: np.ndarray
    dials: Any = None

    @classmethod
    def unbounded(
        cls,
        variables: Any,
        parameters: Any,
        objective: Any,
        inequalities: Any,
        equalities: Any,
        dials: Any,
    ) -> Program:
        """A program whose bounds come with each solve."""
        high, rows = np.full(variables.numel(), np.inf), (inequalities, equalities)
        return cls(variables, parameters, objective, *rows, -high, high, high < 0, dials)
