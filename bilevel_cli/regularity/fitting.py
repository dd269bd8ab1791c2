"""Multipliers that cancel a gradient as nearly as their signs allow, by linear programming."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from ..classes import dataclass
from ..model.graph import Array
from ..numerics.clock import Clock
from .condition import Undecided

# A gradient counts as cancelled when this share of it is left.
STATIONARY = 1e-4
# What a unit of a multiplier costs beside a unit of residual, so that the least ones are chosen.
MULTIPLIER_COST = 1e-7
_PRECISE = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}


@dataclass(frozen=True)
class Fit:
    """The multipliers, and the largest entry of what they leave of the gradient."""

    multipliers: Array
    residual: float

    @property
    def exact(self) -> bool:
        return self.residual <= STATIONARY


def linear_program(cost: Array, bounds: Array, clock: Clock, **rows: Any) -> Array:
    """The solution of a program that is known to have one."""
    if clock.expired:
        raise Undecided("The time ran out.")
    options = _PRECISE | {"time_limit": clock.remaining}
    result = linprog(cost, bounds=bounds, options=options, **rows)
    if result.status != 0:
        raise Undecided("The time ran out." if clock.expired else "A linear program failed.")
    return np.asarray(result.x)


def signs(nonnegative: Array) -> Array:
    """Bounds, a row for each multiplier: from 0 for those marked, and otherwise none."""
    return np.c_[np.where(nonnegative, 0, -np.inf), np.full(len(nonnegative), np.inf)]


def blocks(rows: Sequence[Sequence[Any]], widths: Sequence[int]) -> Any:
    """A sparse block matrix in which None is a zero block, and any block may be empty."""
    stacked = []
    for row in rows:
        height = next(block.shape[0] for block in row if block is not None)
        parts = [
            sparse.csr_matrix((height, width) if block is None else block)
            for block, width in zip(row, widths, strict=True)
        ]
        stacked.append(sparse.hstack(parts, format="csr"))
    return sparse.vstack(stacked, format="csr")


def fit(gradient: Array, columns: Any, bounds: Array, clock: Clock, exact_rows: int = 0) -> Fit:
    """Minimise ‖gradient + columns · m‖₁ within `bounds`. The last `exact_rows` must vanish."""
    count, soft = len(bounds), len(gradient) - exact_rows
    multipliers = np.zeros(count)
    if count:
        slack = sparse.eye(len(gradient), soft)
        cost = np.r_[MULTIPLIER_COST * (bounds[:, 0] == 0), np.ones(2 * soft)]
        limits = np.r_[bounds, signs(np.ones(2 * soft, dtype=bool))]
        matrix = sparse.hstack([columns, slack, -slack], format="csc")
        multipliers = linear_program(cost, limits, clock, A_eq=matrix, b_eq=-gradient)[:count]
    return Fit(multipliers, float(np.abs(gradient + columns @ multipliers).max(initial=0)))
