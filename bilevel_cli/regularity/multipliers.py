"""The follower's multipliers and the penalised problem's: taken as given, or recovered."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..classes import dataclass
from ..model.graph import Array
from ..numerics.clock import Clock
from .fitting import STATIONARY, Fit, blocks, fit, signs
from .site import Constraints, Site

# A multiplier counts as zero when its term is below this share of the objective's gradient.
WEAK = 1e-5


@dataclass(frozen=True)
class Multipliers:
    """One set of multipliers, for constraints that are scaled to unit gradients.

    `unit` is the size of the objective's gradient, which they are measured against.
    """

    constraints: Constraints
    values: Array
    unit: float

    @property
    def raw(self) -> Array:
        """The multipliers of the constraints as the file writes them."""
        return self.values / self.constraints.scale

    @property
    def binding(self) -> Array:
        """The equalities, and the inequalities with a positive multiplier."""
        return (self.values > 0) | ~self.constraints.inequality

    @property
    def weak(self) -> Array:
        """The active inequalities whose multiplier is zero."""
        return self.constraints.active & ~self.binding


def _on_active(constraints: Constraints, shares: Array, unit: float) -> Multipliers:
    """From the active constraints' multipliers, given as shares of `unit`."""
    values = np.zeros(len(constraints.active))
    values[constraints.active] = shares
    values[constraints.inequality & (values < WEAK)] = 0.0
    return Multipliers(constraints, unit * values, unit)


def no_multipliers(constraints: Constraints) -> Multipliers:
    return Multipliers(constraints, np.zeros(len(constraints.active)), 1.0)


def active_columns(constraints: Constraints) -> tuple[Any, Array]:
    """The active gradients as columns, and the bounds on their multipliers."""
    active = constraints.active
    return constraints.normals[active].T.tocsr(), signs(constraints.inequality[active])


def follower_multipliers(site: Site, clock: Clock) -> tuple[Multipliers, float]:
    """The w that best meets ∇_y f + ∇_y gᵀw = 0, and the share of ∇_y f that it leaves."""
    columns, bounds = active_columns(site.lower)
    gradient = site.lower_gradient[site.leader :] / site.lower_scale
    found = fit(gradient, columns[site.leader :], bounds, clock)
    return _on_active(site.lower, found.multipliers, site.lower_scale), found.residual


class RootEquations:
    """The square system's equations at (x, y, z), which are linear in the multipliers.

    The follower's rows come last. They are asked for what `lower` achieves, so that its own small
    residual is not multiplied by λ. With z = y these are the overdetermined system's equations too.
    """

    def __init__(self, site: Site, copy: Site, lower: Multipliers, clock: Clock) -> None:
        self.site, self.copy, self.clock = site, copy, clock
        self.sets = site.upper, site.lower, copy.lower
        (self._upper, self._penalized, self._lower), bounds = zip(
            *map(active_columns, self.sets), strict=True
        )
        self._bounds = np.concatenate(bounds)
        self._widths = [len(each) for each in bounds]
        self._follower = self._lower[site.leader :]
        self._target = -self._follower @ (lower.values[copy.lower.active] / copy.lower_scale)

    def _at(self, penalty: float) -> tuple[Array, Any]:
        site, copy = self.site, self.copy
        gradient = site.upper_gradient + penalty * (site.lower_gradient - copy.lower_gradient)
        weight = -penalty * copy.lower_scale / site.upper_scale
        columns = blocks(
            [[self._upper, self._penalized, weight * self._lower], [None, None, self._follower]],
            self._widths,
        )
        return np.r_[gradient / site.upper_scale, self._target], columns

    def _split(self, shares: Array) -> list[Multipliers]:
        units = self.site.upper_scale, self.site.upper_scale, self.copy.lower_scale
        parts = np.split(shares, np.cumsum(self._widths)[:2])
        return [_on_active(*each) for each in zip(self.sets, parts, units, strict=True)]

    def recover(self, penalty: float) -> tuple[list[Multipliers], Fit]:
        """The upper, penalized and lower multipliers that fit best."""
        found = fit(*self._at(penalty), self._bounds, self.clock, len(self._target))
        return self._split(found.multipliers), found

    def accept(self, penalty: float, raw: list[Array]) -> list[Multipliers] | None:
        """Given multipliers, if they solve the equations."""
        units = self.site.upper_scale, self.site.upper_scale, self.copy.lower_scale
        shares = np.concatenate(
            [
                (values * rows.scale / unit)[rows.active]
                for values, rows, unit in zip(raw, self.sets, units, strict=True)
            ]
        )
        shares = np.maximum(shares, self._bounds[:, 0])
        gradient, columns = self._at(penalty)
        solved = np.abs(gradient + columns @ shares).max() <= STATIONARY
        return self._split(shares) if solved else None

    def least_penalty(self) -> float | None:
        """The least λ with a root at z = y, or None. In λ and λw the equations are still linear.

        `fit` prefers small multipliers, λ among them, and the others grow with λ.
        """
        site = self.site
        columns = blocks(
            [
                [self._upper, self._penalized, -self._lower, None],
                [None, None, self._follower, self._target[:, None]],
            ],
            [*self._widths, 1],
        )
        gradient = np.r_[site.upper_gradient / site.upper_scale, np.zeros(len(self._target))]
        bounds = np.r_[self._bounds, [[0, np.inf]]]
        found = fit(gradient, columns, bounds, self.clock, len(self._target))
        least = float(found.multipliers[-1]) * site.upper_scale / site.lower_scale
        return least if found.exact else None
