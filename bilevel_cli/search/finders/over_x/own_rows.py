"""The constraints on x alone, which can be met before the follower is asked."""

from __future__ import annotations

from typing import NamedTuple

import casadi as ca
import numpy as np

from ....model.graph import Array
from ....model.model import rows_of
from ....model.problem import Problem
from ....model.structure import structure
from ....numerics.buffers import Buffered


class Plain(NamedTuple):
    """An objective of zero, then the inequalities and the equalities; and their Jacobian."""

    x: Array
    values: Array
    slopes: Array


class OwnRows:
    def __init__(self, problem: Problem) -> None:
        model, degree, roots = problem.model, structure(problem).degree, problem.roots
        kinds = zip((model.G, model.g, model.H, model.h), (1, 4, 2, 5), strict=True)
        parts = [rows_of(rows, degree[roots[root]] == 0) for rows, root in kinds]
        self.inequalities = parts[0].numel() + parts[1].numel()
        # Which of the inequalities of the oracle's leader these are.
        self.among_leaders = np.r_[degree[roots[1]] == 0, np.ones(parts[1].numel(), dtype=bool)]
        rows = ca.densify(ca.vertcat(0, *parts))
        self._function = Buffered([model.x, model.y], [rows, ca.jacobian(rows, model.x)])
        self._y = problem.lower.start

    def __call__(self, x: Array) -> Plain:
        values = np.nan_to_num(self._function(x, self._y)[0], nan=np.inf)
        return Plain(x, values, self._function.dense(1))
