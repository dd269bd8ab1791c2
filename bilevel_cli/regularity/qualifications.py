"""Constraint qualifications, strict complementarity and the follower's second-order condition."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from ..model.graph import Array
from ..numerics.clock import Clock
from .condition import Condition, judged, positive
from .context import Context
from .fitting import linear_program
from .multipliers import Multipliers
from .site import unit_rows
from .spectra import definite, least_singular_value

NONE_ACTIVE = Condition(True, None, "No constraint is active.")


def _lower_normals(context: Context) -> tuple[Any, Array]:
    """The follower's active gradients in y, and which of them belong to inequalities."""
    rows = context.copy.lower
    return unit_rows(rows.normals[rows.active][:, context.site.leader :]), rows.inequality[
        rows.active
    ]


def _upper_normals(context: Context) -> tuple[Any, Array]:
    """Both levels' active gradients in (x, y), likewise."""
    levels = context.site.upper, context.site.lower
    normals = sparse.vstack([rows.normals[rows.active] for rows in levels], format="csr")
    return normals, np.concatenate([rows.inequality[rows.active] for rows in levels])


def _licq(normals: Any, which: str) -> Condition:
    if not normals.shape[0]:
        return NONE_ACTIVE
    margin = least_singular_value(normals.T)
    fault = "include one that vanishes" if not np.diff(normals.indptr).all() else "are dependent"
    return judged(positive(margin), margin, f"{which} are independent.", f"{which} {fault}.")


def lower_licq(context: Context) -> Condition:
    return _licq(_lower_normals(context)[0], "The follower's active gradients in y")


def upper_licq(context: Context) -> Condition:
    return _licq(_upper_normals(context)[0], "Both levels' active gradients in (x, y)")


def _mfcq(normals: Any, inequality: Array, clock: Clock) -> Condition:
    """The largest t with ∇cᵀd ≤ -t for the inequalities, ∇cᵀd = 0 for the rest and |d| ≤ 1."""
    if not normals.shape[0]:
        return NONE_ACTIVE
    margin = 1.0 if inequality.all() else least_singular_value(normals[~inequality].T)
    if positive(margin) is False:
        return Condition(False, margin, "The equalities' gradients are dependent.")
    if inequality.any():
        size = normals.shape[1]
        matrix = sparse.hstack([normals, inequality[:, None].astype(float)], format="csr")
        rows = {"A_ub": matrix[inequality], "b_ub": np.zeros(inequality.sum())}
        if not inequality.all():
            rows |= {"A_eq": matrix[~inequality], "b_eq": np.zeros((~inequality).sum())}
        cost, bounds = np.r_[np.zeros(size), -1], np.tile((-1.0, 1.0), (size + 1, 1))
        margin = min(margin, float(linear_program(cost, bounds, clock, **rows)[-1]))
    inward = "direction leads strictly inside every active inequality."
    return judged(positive(margin), margin, f"A {inward}", f"No {inward}")


def lower_mfcq(context: Context) -> Condition:
    return _mfcq(*_lower_normals(context), context.clock)


def upper_mfcq(context: Context) -> Condition:
    return _mfcq(*_upper_normals(context), context.clock)


def _strict(sets: list[Multipliers], whose: str) -> Condition:
    """The margin is the least, over the inequalities, of the multiplier or else the distance."""
    weak = [each.constraints.label(row) for each in sets for row in np.flatnonzero(each.weak)[:1]]
    if weak:
        names = " and ".join(f"'{name}'" for name in dict.fromkeys(weak))
        return Condition(False, 0.0, f"Active with a zero multiplier: {names}.")
    sizes = np.concatenate(
        [
            np.maximum(each.values / each.unit, -each.constraints.values)[
                each.constraints.inequality
            ]
            for each in sets
        ]
    )
    margin = float(sizes.min()) if len(sizes) else None
    return Condition(True, margin, f"Every active inequality has a positive multiplier{whose}.")


def strict_complementarity(context: Context) -> Condition:
    """Assumption 3.1 of Fliege, Tin and Zemkoho, for all the multipliers that exist."""
    if context.root is not None:
        return _strict(context.root, "")
    return _strict([context.follower()], " in the follower's problem; no others exist")


def lower_strict_complementarity(context: Context) -> Condition:
    return _strict([context.follower()], " in the follower's problem")


def curvature(hessian: Any, normals: Any | None, subject: str) -> Condition:
    """Whether a quadratic form is positive on the directions that keep `normals` at zero."""
    holds, margin = definite(hessian, normals)
    where = "" if normals is None else " on the directions that keep the binding constraints"
    if holds and margin is None and normals is not None:
        return Condition(True, None, "The binding constraints leave no direction to test.")
    yes, no = (f"{subject} is {word}positive definite{where}." for word in ("", "not "))
    return judged(holds, margin, yes, no)


def lower_ssosc(context: Context) -> Condition:
    """Assumption 2.1's strong second-order condition, in the barrier smoothing paper."""
    lower, leader = context.follower(), context.site.leader
    hessian = context.follower_hessian(lower.raw)[:, leader:]
    normals = lower.constraints.normals[lower.binding][:, leader:]
    return curvature(hessian, normals, "The Hessian of the follower's Lagrangian")
