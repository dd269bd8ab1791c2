"""Stationarity in the two smoothing papers: the combined program's, Clarke's and Bouligand's."""

from __future__ import annotations

from itertools import islice

import numpy as np
from scipy import sparse

from ..follower.local import local_follower
from ..follower.search import WideSearch
from ..model.graph import Array
from ..model.structure import structure
from .condition import CLEAR, Condition, Undecided
from .context import Context
from .fitting import STATIONARY, Fit, blocks, fit, signs
from .multipliers import active_columns, follower_multipliers
from .qualifications import lower_licq, lower_ssosc
from .site import Site, row_norms, scaled_rows, unit_rows

# The search for the follower's other replies, and how near the best value a reply must be to tie.
SAMPLES, DESCENTS, TIE = 2000, 12, 1e-5
# The most linear programs that are spent on the cases of the weakly active constraints.
CASES = 200
FREE, ZERO, ABOVE, BELOW = (-np.inf, np.inf), (0.0, 0.0), (0.0, np.inf), (-np.inf, 0.0)


def _verdict(residual: float, yes: str, no: str) -> Condition:
    holds = residual <= STATIONARY
    left = f"{no}: the best leave {residual:.2g} of the gradient."
    return Condition(holds, STATIONARY - residual, yes if holds else left)


def _value_gradient(context: Context, y: Array) -> Array:
    """∇ₓ of the follower's Lagrangian at a reply, which is a subgradient of its optimal value."""
    site = Site(context.problem, context.site.x, y)
    if not site.defined:
        raise Undecided("The derivatives are not finite at another of the follower's replies.")
    multipliers, _ = follower_multipliers(site, context.clock)
    return (site.lower_gradient + site.lower.normals.T @ multipliers.values)[: site.leader]


def _value_slopes(context: Context) -> Array:
    """∇ₓf(x, y) - v as columns, for the subgradients v that the follower's tied replies give.

    y is first moved to its exact minimiser, as μ₀ could magnify any error into a false success.
    """
    site, problem, clock = context.site, context.problem, context.clock
    follower, scale, x = local_follower(problem), site.lower_scale, site.x
    slopes = np.zeros((site.leader, 0))
    unique = structure(problem).follower_convex_at(x) and lower_ssosc(context).holds
    if unique or not site.leader or not (own := follower.descend(x, site.y, scale, clock)):
        return slopes
    box = structure(problem).follower_box(x)
    search = WideSearch(follower, x, box, scale, context.inquiry.seed, clock)
    gradient = _value_gradient(context, own.y)
    for reply in islice(search.replies(site.y, SAMPLES, DESCENTS), 1, None):  # No raw sample.
        if reply is not None and reply.value <= own.value + TIE * scale:
            slope = gradient - _value_gradient(context, reply.y)
            if np.abs(slope).max() > STATIONARY * site.objective_scale(1, slice(site.leader)):
                slopes = np.c_[slopes, slope]
    return slopes


def combined_multipliers(context: Context) -> tuple[Fit, dict[str, Array]]:
    """The best μ in 0 = ∇F + μ₀ (∇f - (v, 0)) + ∇(∇_y f)ᵀμ₁ + ∇Gᵀμ₂, with v in ∂V(x)."""
    site = context.site
    ties = np.pad(_value_slopes(context), ((0, len(site.y)), (0, 0)))
    hessian = context.follower_hessian(np.zeros(len(site.lower.active)))
    own = sparse.vstack([ties.T, hessian], format="csr")
    sizes = np.where(row_norms(own) > 0, row_norms(own), 1)
    upper, bounds = active_columns(site.upper)
    columns = sparse.hstack([scaled_rows(own, 1 / sizes).T, upper])
    bounds = np.r_[signs(np.arange(len(sizes)) < ties.shape[1]), bounds]
    found = fit(site.upper_gradient / site.upper_scale, columns, bounds, context.clock)
    raw = found.multipliers * site.upper_scale / np.r_[sizes, site.upper.scale[site.upper.active]]
    value, first_order, active = np.split(raw, [ties.shape[1], len(sizes)])
    return found, {"μ₀": value.sum(keepdims=True), "μ₁": first_order, "μ₂": active}


def combined_kkt(context: Context) -> Condition:
    """Proposition 3.1 of Xu and Ye. By Farkas' lemma its cone test asks for multipliers."""
    if context.check.better_reply:
        return Condition(False, None, "The value-function constraint is violated.")
    if context.site.lower.active.any():
        raise Undecided("It does not apply: a follower's constraint is active (Assumption 1.1).")
    context.follower()
    found, named = combined_multipliers(context)
    listed = [f"{name} = {each[0] + 0:.6g}" for name, each in named.items() if len(each) == 1]
    no = "The combined program has no multipliers, with the replies that were found"
    yes = f"The combined program has multipliers: {', '.join(listed)}."
    return _verdict(found.residual, yes, no)


def c_stationary(context: Context) -> Condition:
    return _implicit(context, bouligand=False)


def b_stationary(context: Context) -> Condition:
    return _implicit(context, bouligand=True)


def _implicit(context: Context, bouligand: bool) -> Condition:
    """Theorem 2.1 of the barrier smoothing paper, in adjoint form:

        0 = ∇F + ∇Gᵀλ + ∇(∇_y L)ᵀp + ∇gᵀξ,    η = ∇_y g p,

    over the active constraints, with η = 0 for a binding one. For a weakly active one, W in
    [0, 1] gives ξη ≥ 0 (Clarke), and W in {0, 1} gives ξη = 0 (Bouligand). Either is a choice
    between two linear cases, which are searched depth first.
    """
    context.require_one_reply()
    if not (lower_licq(context).holds and lower_ssosc(context).holds):
        raise Undecided("It is defined only where the follower's LICQ and SSOSC hold.")
    site, lower = context.site, context.follower()
    active = site.lower.active
    count, weak = int(active.sum()), np.flatnonzero(lower.weak[active])
    hessian = context.follower_hessian(lower.raw)
    hessian = hessian / (np.abs(hessian.data).max(initial=0) or 1.0)
    upper, upper_bounds = active_columns(site.upper)
    normals = site.lower.normals[active]
    columns = blocks(
        [
            [normals.T, None, hessian.T, upper],
            [None, -sparse.identity(count), unit_rows(normals[:, site.leader :]), None],
        ],
        [count, count, len(site.y), upper.shape[1]],
    )
    bounds = np.r_[np.tile(FREE, (2 * count + len(site.y), 1)), upper_bounds]
    bounds[count + np.flatnonzero(lower.binding[active])] = ZERO
    gradient = np.r_[site.upper_gradient / site.upper_scale, np.zeros(count)]
    cases = ((ZERO, FREE), (FREE, ZERO)) if bouligand else ((ABOVE, ABOVE), (BELOW, BELOW))
    pending, least = [bounds], np.inf
    for _ in range(CASES):
        bounds = pending.pop()
        found = fit(gradient, columns, bounds, context.clock, count)
        xi, eta = found.multipliers[weak], found.multipliers[count + weak]
        wrong = np.minimum(np.abs(xi), np.abs(eta)) * (bouligand | (xi * eta < 0))
        if not found.exact or wrong.max(initial=0) <= CLEAR:
            least = min(least, found.residual)
        else:
            row = weak[wrong.argmax()]
            for case in cases:
                pending.append(bounds.copy())
                pending[-1][[row, count + row]] = case
        if least <= STATIONARY or not pending:
            kind = "Bouligand" if bouligand else "Clarke"
            derivative = f"a {kind} derivative of the reply y(x)"
            yes = f"With {derivative}, multipliers cancel the leader's gradient."
            return _verdict(least, yes, f"No multipliers exist with {derivative}")
    raise Undecided(f"{len(weak)} weakly active constraints give too many cases to test.")
