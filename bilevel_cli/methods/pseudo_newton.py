"""Pseudo-Newton: section 3.2 of Fliege, Tin and Zemkoho.

Each step is d = -J⁺Υ, (3.20), with the Moore-Penrose inverse, so J need not have full rank.
"""

from __future__ import annotations

from ..classes import dataclass
from ..model.graph import Array
from .newton.iterate import Halt
from .newton.least_squares import FullStepMethod, FullStepOptions


@dataclass(frozen=True)
class Options(FullStepOptions):
    pass


class PseudoNewton(FullStepMethod):
    title = "Pseudo-Newton"

    def direction(self) -> Array:
        direction = self.iterate.linear.least_norm(self.iterate.residual)
        if direction is None:
            raise Halt("singular", "The Jacobian could not be factorised; try another --start.")
        return direction


solve = PseudoNewton.solve
