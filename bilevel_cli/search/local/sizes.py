"""The sizes at which the general route does less."""

from __future__ import annotations

from ...model.problem import Problem
from ...model.symbolic import scalar_operations

# A continuous model past either size gets a bound only if there is time to spend.
SMALL_OPERATIONS = 6000
LARGE_VARIABLES = 500
# Up to this many variables, a model gets all its random starts.
FULLY_SEARCHED = 40


def variables(problem: Problem) -> int:
    return problem.upper.size + problem.lower.size


def is_large(problem: Problem) -> bool:
    return variables(problem) > LARGE_VARIABLES


def is_small(problem: Problem) -> bool:
    return not is_large(problem) and scalar_operations(problem.nodes) <= SMALL_OPERATIONS


def share_of_starts(problem: Problem) -> float:
    """The larger the model, the fewer starts and samples it gets."""
    operations = max(1, scalar_operations(problem.nodes))
    return min(1.0, FULLY_SEARCHED / variables(problem), SMALL_OPERATIONS / operations)
