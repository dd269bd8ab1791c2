"""Sequential quadratic programming with BFGS, for few variables and costly, kinked functions.

SciPy's SLSQP forgets its curvature between calls, and its line search stops short of a kink. Here
a step must also flatten the slope (the weak Wolfe conditions), which takes it across.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Generic, Protocol, TypeVar

import casadi as ca
import numpy as np

Array = np.ndarray

ARMIJO, WOLFE = 1e-4, 0.9
TRIALS = 14
# A step is lengthened, or bisected towards a kink, at most so often once it has gained.
EXTRA_TRIALS = 3
# The first step's length and the longest, in bold steps.
FIRST_STEP, REACH = 0.5, 2.0
# A slope counts as at least this share of the steepest.
LEAST_SHARE = 1e-3
# In the first descent, the curvature is estimated afresh so often, once the slopes are this much
# flatter: what was learnt far away would only hold the steps back.
RENEWALS = 3
FLATTER = 30
# So many steps in a row that gain nothing worth having end a descent.
IDLE_STEPS = 4
# The price of leaving the rows as violated as they are, where their linear model has no solution.
UNMET = 1e6
# The latest so many walls count. In bold steps: how far inside them a step stays, and how far
# beyond one a site must be to disprove it.
WALLS, MARGIN, CROSSED = 30, 1e-10, 1e-3


class Site(Protocol):
    """A point: its objective, inequalities and equalities end to end, and their Jacobian."""

    @property
    def x(self) -> Array: ...
    @property
    def values(self) -> Array: ...
    @property
    def slopes(self) -> Array: ...


S = TypeVar("S", bound=Site)


def violations(values: Array, inequalities: int) -> Array:
    rows = values[1:]
    return np.r_[np.maximum(rows[:inequalities], 0), np.abs(rows[inequalities:])]


class QuasiNewton(Generic[S]):
    """Descents over a box, each of which starts with the curvature that the last one learnt.

    `bold` says how long a bold step from a point is, and `curvature` gives a first estimate of
    the objective's Hessian. The inequalities marked in `tight` are held as equalities.
    A visit that fails may add to `walls` a row (b, a), and steps then keep to b + a x <= 0.
    """

    def __init__(
        self,
        low: Array,
        high: Array,
        bold: Callable[[Array], Array],
        inequalities: int,
        curvature: Callable[[S], Array] | None = None,
    ) -> None:
        self.low, self.high, self.bold, self.curvature = low, high, bold, curvature
        self.tight = np.zeros(inequalities, dtype=bool)
        self._hessian: Array | None = None
        self._prices: Array | float = 0.0
        self.walls: list[Array] = []
        self._solvers: dict[int, ca.Function] = {}
        self._visits = 0
        self._steepest, self._renewals, self._reach = 0.0, RENEWALS, REACH

    def descend(
        self,
        visit: Callable[[Array, S], S | None],
        site: S,
        gain: float,
        violation: float,
        visits: int,
    ) -> tuple[S, bool]:
        """Go on until less than `gain` is to be had with no more than `violation`; and say
        whether that, or a dead end, came within about so many visits.

        `visit` evaluates a point from a site nearby, and gives None where that is undefined.
        """
        idle, fresh, self._reach = 0, self._hessian is None, REACH
        last = self._visits + visits
        while self._visits < last:
            if not np.isfinite(site.slopes).all():
                break
            slope = np.abs(site.slopes[0]) * self.bold(site.x)
            inside = (self.low < site.x) & (site.x < self.high)
            if self._renewals and (slope * inside).max() < self._steepest / FLATTER:
                self._hessian, self._renewals = None, self._renewals - 1
            if self._hessian is None:
                self._begin(site, slope, gain)
            met, reached = self._violations(site.values).max(initial=0) <= violation, None
            if found := self._step(site):
                step, multipliers = found
                self._prices = np.maximum(np.abs(multipliers), self._prices / 2) * 1.1
                change = self._merit(site.values + site.slopes @ step) - self._merit(site.values)
                if met and -change <= gain / 10:
                    break
                walls = len(self.walls)
                reached = self._search(visit, site, step, change, gain if met else 0.0)
                if reached is None and len(self.walls) > walls:
                    continue
            if reached is None:
                if fresh:
                    break
                self._hessian, fresh = None, True
                continue
            gained = self._merit(site.values) - self._merit(reached.values)
            self._learn(reached.x - site.x, np.r_[1, multipliers] @ (reached.slopes - site.slopes))
            site, idle = reached, idle + 1 if gained <= gain and met else 0
            fresh = fresh and gained <= gain
            if idle >= IDLE_STEPS:
                break
        else:
            return site, False
        self._renewals = 0
        return site, True

    def _begin(self, site: S, slope: Array, gain: float) -> None:
        """The estimate, made convex; and enough more that no variable takes too long a step."""
        self._steepest = max(slope.max(), gain)
        diagonal = (slope + LEAST_SHARE * self._steepest) / FIRST_STEP
        self._hessian = np.diag(diagonal / self.bold(site.x) ** 2)
        if self.curvature:
            estimate = self.curvature(site)
            root = np.sqrt(np.abs(np.diag(estimate)) + np.diag(self._hessian))
            values, vectors = np.linalg.eigh(estimate / np.outer(root, root))
            self._hessian += (vectors * np.maximum(values, 0)) @ vectors.T * np.outer(root, root)

    def _one_sided(self, count: int) -> Array:
        return np.r_[~self.tight, np.zeros(count - len(self.tight), dtype=bool)]

    def _violations(self, values: Array) -> Array:
        rows = values[1:]
        return np.where(self._one_sided(len(rows)), np.maximum(rows, 0), np.abs(rows))

    def _merit(self, values: Array) -> float:
        return float(values[0] + np.sum(self._prices * self._violations(values)))

    def _step(self, site: S) -> tuple[Array, Array] | None:
        """The quadratic model's step and its multipliers. The last variable is the share of
        each violation that is left."""
        assert self._hessian is not None
        walls = np.reshape(self.walls[-WALLS:], (-1, 1 + len(site.x)))
        beyond = walls @ np.r_[1, site.x]
        bold = np.abs(walls[:, 1:]) @ self.bold(site.x)
        # A wall that the site lies well beyond was only a tangent to a curved one.
        walls, beyond = walls[kept := beyond <= CROSSED * bold], (beyond + MARGIN * bold)[kept]
        slopes, values = np.vstack([site.slopes, walls[:, 1:]]), np.r_[site.values[1:], beyond]
        size, count, own = len(site.x), len(values), len(site.values) - 1
        if count not in self._solvers:
            shapes = {"h": ca.Sparsity.dense(size + 1, size + 1)}
            shapes["a"] = ca.Sparsity.dense(count, size + 1)
            options = {"error_on_fail": False, "daqp": {"primal_tol": 1e-12}}
            self._solvers[count] = ca.conic("step", "daqp", shapes, options)
        solver = self._solvers[count]
        # The curvature differs by many orders between variables, which the solver must not see.
        stretch = 1 / np.sqrt(np.diag(self._hessian))
        weight = max(float(np.abs(slopes[0] * stretch).max()), 1e-8)
        stretch *= weight
        if not (np.isfinite(stretch).all() and np.isfinite(site.values).all()):
            return None
        hessian = np.eye(size + 1)
        hessian[:size, :size] = self._hessian * np.outer(stretch, stretch) / weight**2
        norms = np.abs(slopes[1:] * stretch).max(axis=1, initial=0)
        norms = np.where(norms > 0, norms, 1)
        rows, inequality = values / norms, np.r_[self._one_sided(own), np.ones(count - own, bool)]
        missed = np.where(inequality, np.maximum(rows, 0), rows)
        reach = self._reach * self.bold(site.x)
        for share, room in ((0, reach), (0, np.inf), (1, reach)):
            found = solver(
                h=hessian,
                g=np.r_[slopes[0] * stretch / weight**2, UNMET * share],
                a=np.c_[slopes[1:] * stretch / norms[:, None], -missed],
                lba=np.where(inequality, -np.inf, -rows),
                uba=-rows,
                lbx=np.r_[np.maximum(self.low - site.x, -room) / stretch, 0],
                ubx=np.r_[np.minimum(self.high - site.x, room) / stretch, share],
            )
            if solver.stats()["success"]:
                step = found["x"].full().ravel()[:size] * stretch
                return step, (found["lam_a"].full().ravel() * weight**2 / norms)[:own]
        return None

    def _search(
        self,
        visit: Callable[[Array, S], S | None],
        site: S,
        step: Array,
        slope: float,
        gain: float,
    ) -> S | None:
        """A point along the step that gains enough, and if possible has a flatter slope."""
        if not slope < 0:
            return None
        room = np.where(step > 0, self.high - site.x, self.low - site.x)[step != 0]
        longest = max(1.0, float((room / step[step != 0]).min(initial=np.inf)))
        if site.values[1:].size and self._merit(site.values) > site.values[0]:
            longest = 1.0
        start, best, extra = self._merit(site.values), None, 0
        short, long, length = 0.0, np.inf, 1.0
        for _ in range(TRIALS):
            self._visits += 1
            walls = len(self.walls)
            trial = visit(np.clip(site.x + length * step, self.low, self.high), best or site)
            if len(self.walls) > walls:
                return best
            merit = self._merit(trial.values) if trial else np.inf
            lowest = self._merit(best.values) if best else np.inf
            if trial and merit <= min(start + ARMIJO * length * slope, lowest):
                best, short = trial, length
                if length >= longest or not trial.slopes[0] @ step < WOLFE * slope:
                    break
            else:
                long = length
            extra += best is not None
            if extra > EXTRA_TRIALS or -slope * long < gain / 10:
                break
            if best:
                length = min(4 * short, longest) if long == np.inf else (short + long) / 2
            else:
                lowest_at = -slope * length / (2 * (merit - start - slope * length))
                length *= float(np.clip(lowest_at, 0.1, 0.5))
        taken = float(np.abs(short * step / self.bold(site.x)).max())
        self._reach = min(REACH, max(4 * taken, self._reach / 4 if short < 1 else self._reach))
        return best

    def _learn(self, step: Array, change: Array) -> None:
        """The BFGS update, with Powell's damping."""
        assert self._hessian is not None
        image = self._hessian @ step
        expected, found = step @ image, step @ change
        if not (expected > 0 and np.isfinite(found)):
            return
        if found < 0.2 * expected:
            share = 0.8 * expected / (expected - found)
            change = share * change + (1 - share) * image
        self._hessian += np.outer(change, change) / (step @ change)
        self._hessian -= np.outer(image, image) / expected
        if not (np.diag(self._hessian) > 0).all():
            self._hessian = None
