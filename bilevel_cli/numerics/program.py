"""A single-level optimization problem, in the form that IPOPT and SCIP are both given."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..classes import dataclass


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise `objective` subject to `inequalities <= 0`, `equalities == 0` and the bounds.

    All are CasADi columns in the symbols `variables` and `parameters`.
    """

    variables: Any
    parameters: Any
    objective: Any
    inequalities: Any
    equalities: Any
    low: np.ndarray
    high: np.ndarray
    integer: np.ndarray
