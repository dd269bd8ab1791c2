"""Sparse Jacobians that stay cheap when they have both a full row and a full column."""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

# A row with more nonzeros than this is long: it is kept apart wherever it would cause fill.
LONG_ROW = 40


def sparse_jacobian(rows: Any, variables: Any) -> Any:
    """The Jacobian of a column of expressions.

    CasADi differentiates in one mode at a time. A long row then costs a forward sweep for each
    variable and a long column a reverse sweep for each row, so long rows are taken separately.
    """
    count, size = rows.numel(), variables.numel()
    if count == 0 or size == 0:
        return type(variables)(count, size)
    if min(count, size) <= LONG_ROW:
        return ca.jacobian(rows, variables)
    long = np.bincount(ca.jacobian_sparsity(rows, variables).row(), minlength=count) > LONG_ROW
    if long.all() or not long.any():
        return ca.jacobian(rows, variables)
    parts = np.flatnonzero(long), np.flatnonzero(~long)
    stacked = ca.vertcat(*(ca.jacobian(rows[part.tolist()], variables) for part in parts))
    order = ca.Sparsity.triplet(count, count, np.concatenate(parts).tolist(), list(range(count)))
    return ca.mtimes(ca.DM(order, 1.0), stacked)
