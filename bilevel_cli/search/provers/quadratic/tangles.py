"""Which quadratic models take the general route's first stages before their own.

Where F's curvature ties many variables together, the linear route hands SCIP dense squares, and
finds no point for a long time. The general route keeps the model's own sparse terms.
"""

from __future__ import annotations

import numpy as np

from ....model.matrices import matrices
from ....model.problem import Problem
from ....model.structure import structure
from ....numerics.triplets import components
from ...local.sizes import is_small
from .conditions import is_quadratic


def is_tangled(problem: Problem, least: int) -> bool:
    """Whether F's products tie `least` variables together, over a quadratic follower."""
    if structure(problem).follower_linear or not (is_small(problem) and is_quadratic(problem)):
        return False
    F, size = matrices(problem).F, problem.upper.size + problem.lower.size
    assert F
    return bool(np.bincount(components(F.products.first, F.products.second, size)).max() >= least)
