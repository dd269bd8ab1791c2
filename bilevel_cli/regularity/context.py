"""What the conditions are tested on: the point, its multipliers, and the systems' Hessians."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ..classes import dataclass
from ..follower.verdict import Check
from ..methods.newton.least_squares import CONSTANT_SMOOTHING
from ..methods.newton.systems import COPY, SETS, System, overdetermined_system, square_system
from ..model.graph import Array
from ..model.problem import Problem
from ..numerics.clock import Clock
from .condition import Undecided
from .fitting import STATIONARY
from .multipliers import Multipliers, RootEquations, follower_multipliers, no_multipliers
from .site import ACTIVE_DISTANCE, Site

# A reply that passes the check may still leave this share of the follower's gradient, as a gap
# of ε allows a gradient of √ε.
NEARLY_STATIONARY = 1e-2
NO_FOLLOWER_MULTIPLIERS = "No multipliers exist for the follower's problem at this point"


@dataclass(frozen=True)
class Inquiry:
    """A request's settings. With no `penalty`, one is chosen at which the point can be a root."""

    penalty: float | None = None
    smoothing: float = CONSTANT_SMOOTHING
    multipliers: Mapping[str, Any] | None = None
    feasibility_tol: float = 1e-6
    seed: int = 0
    time_limit: float | None = None


class Context:
    """`copy` is the follower's reply z. It is the site itself unless y is not stationary there.

    `lower` holds the follower's multipliers at z, and `root` the upper, penalized and lower ones
    of a root; each is None where none exist. `notes` says how they were found.
    """

    def __init__(self, site: Site, check: Check, inquiry: Inquiry, clock: Clock) -> None:
        self.problem: Problem = site.problem
        self.site, self.copy, self.check = site, site, check
        self.inquiry, self.clock = inquiry, clock
        self.penalty = inquiry.penalty or 1.0
        self.lower: Multipliers | None = None
        self.root: list[Multipliers] | None = None
        self.least_penalty: float | None = None
        self.notes: list[str] = []
        if not self._take_given():
            self._recover()
        if self.root is not None:
            self.lower = self.root[-1]

    def _take_given(self) -> bool:
        system, site = square_system(self.problem), self.site
        given = system.fitting(self.inquiry.multipliers)
        if not given:
            return False
        z = given.get(COPY, site.y)
        apart = np.abs(z - site.y).max() > ACTIVE_DISTANCE
        copy = Site(self.problem, site.x, z) if apart else site
        if copy.defined and not copy.lower.violated(self.inquiry.feasibility_tol):
            lower, residual = follower_multipliers(copy, self.clock)
            if residual <= NEARLY_STATIONARY:
                unknowns = system.unknowns(site.x, site.y, given)[system.variables :]
                sizes = [len(site.upper.active), len(site.lower.active)]
                equations = RootEquations(site, copy, lower, self.clock)
                self.root = equations.accept(self.penalty, np.split(unknowns, np.cumsum(sizes)))
        if self.root is None:
            self.notes.append("The given multipliers do not solve the optimality system.")
            return False
        self.copy = copy
        self.notes.append(f"The given multipliers make a root at penalty {self.penalty:g}.")
        return True

    def _recover(self) -> None:
        site = self.site
        lower, residual = follower_multipliers(site, self.clock)
        if residual > STATIONARY and self.check.better_reply:
            _, z = self.problem.flattened(self.check.better_reply, partial=True)
            if (copy := Site(self.problem, site.x, z)).defined:
                self.copy = copy
                lower, residual = follower_multipliers(copy, self.clock)
        if residual > (NEARLY_STATIONARY if self.check.passed else STATIONARY):
            self.notes.append(f"{NO_FOLLOWER_MULTIPLIERS}, so no optimality system has a root.")
            return
        self.lower = lower
        equations = RootEquations(site, self.copy, lower, self.clock)
        if self.copy is site:
            self.least_penalty = equations.least_penalty()
            if self.inquiry.penalty is None and self.least_penalty is not None:
                self.penalty = max(self.penalty, float(f"{2 * self.least_penalty:.2g}"))
        found, fitted = equations.recover(self.penalty)
        self.root = found if fitted.exact else None
        recovered = f"The recovered multipliers make a root at penalty {self.penalty:g}."
        self.notes.append(recovered if fitted.exact else self._no_root())

    def _no_root(self) -> str:
        start = "No multipliers exist that make this point a root of the optimality system"
        if self.least_penalty is not None:
            return f"{start} at penalty {self.penalty:g}; some do from {self.least_penalty:.6g} up."
        if self.copy is self.site:
            return f"{start}, at any penalty." + " Many optima are no root." * self.check.passed
        return f"{start} at penalty {self.penalty:g}."

    def follower(self) -> Multipliers:
        if self.lower is None:
            raise Undecided(f"{NO_FOLLOWER_MULTIPLIERS}.")
        return self.lower

    def sets(self) -> list[Multipliers]:
        """The multipliers for the Newton matrices. With no active constraint they need no root."""
        lower, site = self.follower(), self.site
        if self.root is not None:
            return self.root
        if site.upper.active.any() or site.lower.active.any() or self.copy is not site:
            raise Undecided("No multipliers exist that make this point a root.")
        return [no_multipliers(site.upper), no_multipliers(site.lower), lower]

    def require_one_reply(self) -> None:
        if self.copy is not self.site:
            raise Undecided("y differs from the follower's reply z, and this needs y = z.")

    def hessian(self, system: System, y: Array, penalty: float, raw: list[Array]) -> Any:
        """The derivative in the variables of a system's stationarity rows."""
        copies = [y, self.copy.y] if COPY in system.spans else [y]
        system.jacobian(np.concatenate([self.site.x, *copies, *raw]), (penalty, 0.0))
        rows = system.shape[0] - len(system.signed)
        block = system.jacobian.sparse(0).tocsr()[:rows, : system.variables]
        if not np.isfinite(block.data).all():
            raise Undecided("The second derivatives are not finite at this point.")
        return block

    def follower_hessian(self, multipliers: Array) -> Any:
        """The derivative in (x, y) of ∇_y f + ∇_y gᵀw, at z."""
        raw = [np.zeros(len(self.site.upper.active)), 0 * multipliers, multipliers]
        whole = self.hessian(overdetermined_system(self.problem), self.copy.y, 0.0, raw)
        return whole[len(self.site.point) :]

    @cached_property
    def overdetermined_hessian(self) -> Any:
        self.require_one_reply()
        raw = [each.raw for each in self.sets()]
        return self.hessian(overdetermined_system(self.problem), self.site.y, self.penalty, raw)

    @cached_property
    def square_hessian(self) -> Any:
        raw = [each.raw for each in self.sets()]
        return self.hessian(square_system(self.problem), self.site.y, self.penalty, raw)

    def named_sets(self) -> dict[str, Multipliers]:
        if self.root is not None:
            return dict(zip(SETS, self.root, strict=True))
        return {} if self.lower is None else {SETS[-1]: self.lower}
