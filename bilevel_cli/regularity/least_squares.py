"""The conditions of Fliege, Tin and Zemkoho on the overdetermined system."""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from ..methods.newton.fischer import fischer_burmeister
from ..model.graph import Array
from ..numerics.jacobian import LONG_ROW
from .condition import VANISHED, Condition, Undecided, judged, positive
from .context import Context
from .fitting import blocks
from .multipliers import Multipliers
from .qualifications import curvature
from .site import scaled_rows
from .spectra import DENSE_UP_TO, equilibrated, least_singular_value

# How many rows of JᵀJ are worked out singly where the whole would be dense.
ROWS_TRIED = 20


def slopes(values: Array, multipliers: Array, smoothing: float) -> tuple[Array, Array]:
    """The Fischer-Burmeister function's slopes in the constraint and in the multiplier, (4.6)."""
    if not len(values):
        return np.zeros(0), np.zeros(0)
    _, first, second = fischer_burmeister(ca.DM(values), ca.DM(multipliers), smoothing)
    return first.full().ravel(), second.full().ravel()


def complementarity_rows(normals: Any, in_constraint: Array, in_multiplier: Array) -> Any:
    """A Newton matrix's last rows, for all three sets of multipliers end to end."""
    size = len(in_multiplier)
    diagonal = sparse.diags(in_multiplier, shape=(size, size))
    return blocks([[scaled_rows(normals, in_constraint), diagonal]], [normals.shape[1], size])


def _set_slopes(multipliers: Multipliers, smoothing: float) -> tuple[Array, Array]:
    rows = multipliers.constraints
    first, second = slopes(rows.values, multipliers.values, smoothing)
    return np.where(rows.inequality, first, 1.0), np.where(rows.inequality, second, 0.0)


def smoothed_jacobian(context: Context, least_slope: float = 0.0) -> Any:
    """(4.7) for constraints with unit gradients. Slopes below `least_slope` count as zero."""
    hessian, site = context.overdetermined_hessian, context.site
    size, upper, lower = len(site.point), site.upper.normals, site.lower.normals
    top = blocks(
        [
            [hessian[:size], upper.T, lower.T, -context.penalty * lower.T],
            [hessian[size:], None, None, lower.T[site.leader :]],
        ],
        [size, upper.shape[0], lower.shape[0], lower.shape[0]],
    )
    both = np.hstack([_set_slopes(each, context.inquiry.smoothing) for each in context.sets()])
    both[np.abs(both) < least_slope] = 0.0
    bottom = complementarity_rows(sparse.vstack([upper, lower, lower]), *both)
    return sparse.vstack([top, bottom], format="csr")


def hessian_positive_definite(context: Context) -> Condition:
    hessian = context.overdetermined_hessian[: len(context.site.point)]
    return curvature(hessian, None, "The Hessian of the leader's Lagrangian")


def full_column_rank(context: Context) -> Condition:
    margin = least_singular_value(equilibrated(smoothed_jacobian(context, VANISHED))[0])
    subject = f"With μ = {context.inquiry.smoothing:g}, the Jacobian's columns are"
    return judged(positive(margin), margin, f"{subject} independent.", f"{subject} dependent.")


def smoothing_bound(values: Array, penalized: Array, lower: Array, smoothing: float) -> float:
    """c^μ, the least κτ/(θγ) over the follower's inequalities (section 5.5)."""
    tau, gamma = slopes(values, penalized, smoothing)
    theta, kappa = slopes(values, lower, smoothing)
    return float(((kappa / gamma) * (tau / theta)).min())


def penalty_bound(context: Context) -> Condition:
    context.require_one_reply()
    _, penalized, lower = context.sets()
    rows, smoothing = lower.constraints.inequality, context.inquiry.smoothing
    if not rows.any():
        return Condition(True, None, "The follower has no inequality to set a bound.")
    values = lower.constraints.values[rows]
    bound = smoothing_bound(values, penalized.values[rows], lower.values[rows], smoothing)
    if np.isnan(bound):
        raise Undecided("c^μ is not defined in floating point; try a larger --smoothing.")
    detail = f"With μ = {smoothing:g}, c^μ = {bound:.6g} and the penalty is {context.penalty:g}."
    return Condition(bound > context.penalty * (1 + VANISHED), bound - context.penalty, detail)


def diagonal_dominance(context: Context) -> Condition:
    """Assumption 4.6. The margin is the least (aᵢᵢ - Σⱼ|aᵢⱼ|) / aᵢᵢ, with j ≠ i, in JᵀJ."""
    jacobian = smoothed_jacobian(context)
    size = jacobian.shape[1]
    diagonal = np.asarray(jacobian.power(2).sum(axis=0)).ravel()
    if not diagonal.all():
        return Condition(False, None, "JᵀJ has a zero on its diagonal.")
    margins = 2 - abs(jacobian).T @ (abs(jacobian) @ np.ones(size)) / diagonal  # Lower bounds.
    whole = size <= DENSE_UP_TO or np.diff(jacobian.indptr).max() <= LONG_ROW
    rows = np.arange(size) if whole else np.argsort(margins)[:ROWS_TRIED]
    sums = np.asarray(abs(jacobian[:, rows].T @ jacobian).sum(axis=1)).ravel()
    margins[rows] = 2 - sums / diagonal[rows]
    if (least := float(margins[rows].min())) <= VANISHED:
        return Condition(False, least, "A diagonal entry of JᵀJ does not dominate its row.")
    if margins.min() <= VANISHED:
        raise Undecided("JᵀJ would be dense, and the rows that were tried are dominated.")
    return Condition(True, float(margins.min()), "Each diagonal entry of JᵀJ dominates its row.")
