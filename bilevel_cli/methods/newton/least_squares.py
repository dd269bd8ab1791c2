"""What the methods on the overdetermined system share: options, starts and the undamped step."""

from __future__ import annotations

import math

import numpy as np

from ...classes import dataclass
from ...model.graph import Array
from ..options import option
from .loop import NewtonMethod
from .systems import System, overdetermined_system

# The least value that a multiplier starts from, and the smoothing μ where it is constant.
LEAST_MULTIPLIER = 0.01
CONSTANT_SMOOTHING = 1e-11
NO_ROOT = "The system may have no root at this penalty; try another --penalty, or --polish."
NO_PROGRESS = f"The residual stopped changing. {NO_ROOT}"


@dataclass(frozen=True)
class LeastSquaresOptions:
    tolerance: float = option(1e-5, "A residual of this norm counts as a root")
    max_iterations: int = option(1000, "The most iterations")
    refinement: float = option(
        1e-4, "Refine a root until its residual is this share of the tolerance; 1 turns it off"
    )


@dataclass(frozen=True)
class FullStepOptions(LeastSquaresOptions):
    smoothing: float = option(
        CONSTANT_SMOOTHING, "μ in the Jacobian; 0 gives the plain method, Algorithm 3.2", below=1
    )
    smoothing_rule: str = option(
        "constant", "Keep μ, or raise it to the power k + 1 after step k", ("constant", "power")
    )
    stall_tolerance: float = option(
        1e-9, "Stop when the residual's norm changes by less than this share; 0 never does"
    )


class LeastSquaresMethod(NewtonMethod):
    def build_system(self) -> System:
        return overdetermined_system(self.problem)

    def first_multipliers(self, constraints: Array) -> Array:
        return np.maximum(LEAST_MULTIPLIER, -constraints)


class FullStepMethod(LeastSquaresMethod):
    """Full steps along a direction from the smoothed Jacobian and the unsmoothed residual."""

    def direction(self) -> Array:
        raise NotImplementedError

    def step(self, index: int) -> float:
        self.iterate.linearise(0.0 if self.refining else self._smoothing(index))
        return self.iterate.move(self.direction())

    def _smoothing(self, index: int) -> float:
        """μ₀, or μ₀^(k!) by the rule μₖ₊₁ = μₖ^(k+1), which has underflowed long before k = 25."""
        if self.options.smoothing_rule == "constant":
            return float(self.options.smoothing)
        return float(self.options.smoothing ** math.factorial(min(index, 25)))

    def stall(self, index: int) -> str | None:
        before, after = self.norms[-2:]
        return NO_PROGRESS if abs(before - after) < self.options.stall_tolerance * after else None
