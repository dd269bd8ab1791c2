"""Gauss-Newton: Algorithms 3.2 and 4.1 of Fliege, Tin and Zemkoho.

Each step solves the normal equations JᵀJ d = -JᵀΥ, (4.5), and moves the whole way.
"""

from __future__ import annotations

from ..classes import dataclass
from ..model.graph import Array
from .newton.iterate import Halt
from .newton.least_squares import FullStepMethod, FullStepOptions

SINGULAR = "The normal equations are singular; try pseudo-newton or levenberg-marquardt."


@dataclass(frozen=True)
class Options(FullStepOptions):
    pass


class GaussNewton(FullStepMethod):
    title = "Gauss-Newton"

    def direction(self) -> Array:
        direction = self.iterate.linear.damped(self.iterate.residual, 0.0)
        if direction is None:
            raise Halt("singular", SINGULAR)
        return direction


solve = GaussNewton.solve
