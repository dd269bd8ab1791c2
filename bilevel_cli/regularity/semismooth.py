"""The conditions of Fischer, Zemkoho and Zhou on the square system."""

from __future__ import annotations

from itertools import combinations
from typing import Any

import numpy as np
from scipy import sparse

from ..methods.newton.systems import derivatives
from ..model.graph import Array
from ..numerics.sparse_linear import factorise
from .condition import Condition, Undecided, judged, positive
from .context import Context
from .fitting import blocks
from .least_squares import complementarity_rows
from .qualifications import curvature
from .site import scaled_rows, unit_rows
from .spectra import equilibrated, least_singular_value

# With up to this many weakly active constraints every case is tested; with up to the second
# number, a sufficient and a necessary condition are.
ENUMERATED, REDUCED = 12, 300


def _normals(context: Context) -> Any:
    """The gradients in (x, y, z) of the constraints of all three sets of multipliers."""
    site, at_copy = context.site, context.copy.lower.normals
    rows = [
        [each[:, : site.leader], each[:, site.leader :], None]
        for each in (site.upper.normals, site.lower.normals)
    ]
    rows.append([at_copy[:, : site.leader], None, at_copy[:, site.leader :]])
    return blocks(rows, [site.leader, len(site.y), len(site.y)])


def _binding(context: Context) -> Array:
    return np.concatenate([each.binding for each in context.sets()])


def second_order(context: Context) -> Condition:
    """(5.6): the Hessian of L in (x, y, z) is positive on the subspace Q of (5.5)."""
    return curvature(context.square_hessian, _normals(context)[_binding(context)], "The form (5.6)")


def second_order_unperturbed(context: Context) -> Condition:
    """(5.22): the same with z's own block negated, and its coupling with x left out."""
    site = context.site
    if derivatives(context.problem).lower.jacobian[:, : site.leader].nnz():
        raise Undecided("It does not apply: the follower's constraints involve x.")
    hessian, size = context.square_hessian, len(site.point)
    parts = [[hessian[:size, :size], None], [None, -hessian[size:, size:]]]
    normals = _normals(context)[_binding(context)]
    return curvature(blocks(parts, [size, len(site.y)]), normals, "The form (5.22)")


def robinson(context: Context) -> Condition:
    """(6.23), which is (5.6) at z = y."""
    context.require_one_reply()
    normals = _normals(context)[_binding(context)]
    return curvature(context.square_hessian, normals, "The form (6.23)")


def _newton_matrix(context: Context, normals: Any, held: Array) -> Any:
    """W of (5.1) with (a, b) = (1, 0) for the constraints that are held, and (0, -1) otherwise."""
    weights = np.ones(len(held))
    weights[len(held) - len(context.copy.lower.active) :] = -context.penalty
    top = blocks([[context.square_hessian, scaled_rows(normals, weights).T]], normals.shape[::-1])
    return sparse.vstack([top, complementarity_rows(normals, 1.0 * held, held - 1.0)], format="csr")


def cd_regularity(context: Context) -> Condition:
    """Whether every matrix of the generalised Jacobian is nonsingular.

    A weakly active constraint's row is a positive combination of its two extremes, held and
    released, and the determinant is linear in each row. So all are nonsingular exactly when the
    extreme matrices' determinants have one sign. Their ratios to the determinant with every such
    constraint released are the principal minors of one small matrix.
    """
    normals, binding = _normals(context), _binding(context)
    weak = np.concatenate([each.weak for each in context.sets()])
    released, factors = equilibrated(_newton_matrix(context, normals, binding))
    margin = least_singular_value(released)
    if not weak.any():
        yes, no = "The Newton matrix W is nonsingular.", "The Newton matrix W is singular."
        return judged(positive(margin), margin, yes, no)
    held, _ = equilibrated(_newton_matrix(context, normals, binding | weak))
    margin = min(margin, least_singular_value(held))
    if positive(margin):
        gradients = scaled_rows(normals[weak].T, factors[: normals.shape[1]]).T
        places = normals.shape[1] + np.flatnonzero(weak)
        margin = min(margin, _least_minor(_responses(released, unit_rows(gradients), places)))
    yes, no = "Every Newton matrix W is nonsingular.", "One of the Newton matrices W is singular."
    return judged(positive(margin), margin, yes, no)


def _responses(matrix: Any, gradients: Any, places: Array) -> Array:
    """How far each weakly active constraint falls when each one's multiplier is raised."""
    if len(places) > REDUCED or (solve := factorise(matrix)) is None:
        raise Undecided(f"{len(places)} weakly active constraints give too many matrices to test.")
    columns = []
    for place in places:
        right = np.zeros(matrix.shape[0])
        right[place] = 1.0
        columns.append(gradients @ solve(right)[: gradients.shape[1]])
    return np.transpose(columns)


def _least_minor(matrix: Array) -> float:
    """A margin that is positive exactly when every principal minor is."""
    size = len(matrix)
    largest = size if size <= ENUMERATED else 2
    margin = np.inf
    for order in range(1, largest + 1):
        chosen = np.array(list(combinations(range(size), order)))
        minors = matrix[chosen[:, :, None], chosen[:, None, :]]
        least = np.linalg.svd(minors, compute_uv=False)[:, -1]
        margin = min(margin, float((np.linalg.slogdet(minors)[0] * least).min()))
    if largest == size or not positive(margin):
        return margin
    margin = float(np.linalg.eigvalsh(matrix + matrix.T)[0] / 2)
    if not positive(margin):
        raise Undecided(f"{size} weakly active constraints give too many matrices to test.")
    return margin
