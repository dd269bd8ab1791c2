"""The baseline: SciPy's least squares on the Gauss-Newton system.

It stands for MATLAB's fsolve in section 5 of Fliege, Tin and Zemkoho. A small system goes to
MINPACK's Levenberg-Marquardt; a large sparse one to the trust-region method with LSMR.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from ..classes import dataclass
from ..model.graph import Array
from .newton.iterate import Halt
from .newton.least_squares import (
    CONSTANT_SMOOTHING,
    NO_PROGRESS,
    LeastSquaresMethod,
    LeastSquaresOptions,
)
from .options import option

# Where the functions are undefined, SciPy is shown this multiple of the last residual.
UNDEFINED = 1e3
# SciPy's own limit, in evaluations for each iteration allowed.
EVALUATIONS = 50


@dataclass(frozen=True)
class Options(LeastSquaresOptions):
    smoothing: float = option(CONSTANT_SMOOTHING, "μ in the Jacobian", below=1)
    stall_tolerance: float = option(1e-12, "SciPy's ftol, xtol and gtol", above=1e-15, below=1)


class ScipyLeastSquares(LeastSquaresMethod):
    """SciPy asks for one Jacobian at each point that it accepts, which marks the iterations."""

    title = "SciPy's least squares"

    def converge(self) -> None:
        options, iterate = self.options, self.iterate
        try:
            self._accept(iterate.point)
            result = least_squares(
                self._residual,
                iterate.point.copy(),
                self._jacobian,
                method="lm" if self.system.dense else "trf",
                ftol=options.stall_tolerance,
                xtol=options.stall_tolerance,
                gtol=options.stall_tolerance,
                x_scale=1.0,
                max_nfev=EVALUATIONS * (options.max_iterations + 1),
            )
            self._accept(result.x)
            raise Halt("stalled", NO_PROGRESS)
        except Halt:
            if not iterate.norm <= options.tolerance:
                raise

    def _residual(self, point: Array) -> Array:
        residual, norm = self.system.residual(point, (self.iterate.penalty, 0.0))
        if norm[0] < math.inf:
            return residual.copy()
        return np.full(len(residual), UNDEFINED * self.iterate.norm)

    def _jacobian(self, point: Array) -> Any:
        self._accept(point)
        refining = self.iterate.norm <= self.options.tolerance
        self.iterate.jacobian(0.0 if refining else self.options.smoothing)
        function = self.system.jacobian
        return function.dense(0) if self.system.dense else function.sparse(0)

    def _accept(self, point: Array) -> None:
        iterate, options = self.iterate, self.options
        if (point != iterate.point).any() and iterate.norm < math.inf:
            iterate.point[:] = point
            iterate.evaluate()
            self.record(None)
        if iterate.norm <= options.tolerance * min(options.refinement, 1.0):
            raise Halt("converged", "")
        self.check_limits(len(self.norms) - 1)


solve = ScipyLeastSquares.solve
