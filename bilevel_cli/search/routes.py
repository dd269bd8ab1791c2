"""For each kind of model, its stages in order.

A model takes every route that has a stage which applies to it, from the top down, until the gap
closes. A stage is named by module and class, and is imported only when its route is reached.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from ..model.problem import Problem

# So many variables make a level wide, or a block of F's Hessian a tangle.
WIDE = 10
# With so many variables in the follower, a single solve of the whole model takes seconds.
HUGE = 10_000


class Route(NamedTuple):
    """`audits` end a route that has begun, even with the gap closed or the time gone.

    A route that `reduces` its model to others is taken even where proofs are not wanted. `when`
    spares a model that plainly is of another kind the import of the stages.
    """

    kind: str
    stages: tuple[str, ...]
    audits: tuple[str, ...] = ()
    reduces: bool = False
    when: Callable[[Problem], bool] = lambda problem: True


def _has_integers(problem: Problem) -> bool:
    return problem.has_integers


def _is_pessimistic(problem: Problem) -> bool:
    return problem.pessimistic


def _is_tangled(problem: Problem) -> bool:
    if min(problem.upper.size, problem.lower.size) < WIDE:
        return False
    from .provers.quadratic.tangles import is_tangled

    return is_tangled(problem, WIDE)


def _is_huge(problem: Problem) -> bool:
    return problem.lower.size >= HUGE


# Every search ends with this.
RESCUE = ("finders.rescue:Rescue",)
_LINEAR_TIES = Route("linear follower's ties", ("provers.cautious:Cautious",), when=_is_pessimistic)
_FIRST_POINT = Route("huge follower", ("finders.rescue:FirstPoint",), when=_is_huge)
_REDUCTIONS = (
    Route("games and duals", ("provers.standard:StandardForm",), reduces=True),
    Route(
        "pessimistic ties", ("provers.pessimistic:Pessimistic",), reduces=True, when=_is_pessimistic
    ),
)
_GENERAL_AUDITS = (
    "provers.discretisation.doubts:Infeasibility",
    "finders.runaway:Runaway",
    "finders.polish:Polish",
    *RESCUE,
    "provers.discretisation.poles:Poles",
)

AUTO = (
    _FIRST_POINT,
    Route("interdiction", ("provers.interdiction:Interdiction",), when=_has_integers),
    Route("few constraints", ("provers.quadratic.faces:Faces",)),
    Route("large convex quadratic", ("provers.quadratic.relaxation:Relaxation",)),
    Route("small parts", ("provers.quadratic.small_parts:SmallParts",)),
    Route(
        "tangled quadratic",
        (
            "finders.wide:WideLocalSolve",
            "provers.discretisation.stages:FirstLook",
            "provers.discretisation.stages:NearProof",
            "provers.discretisation.doubts:FinerUnits",
        ),
        _GENERAL_AUDITS,
        when=_is_tangled,
    ),
    Route("large curved follower", ("finders.descent:EarlyDescent",)),
    Route(
        "linear follower",
        ("finders.patterns:Patterns", "provers.linear:Linear", "finders.wide:WideLocalSolve"),
    ),
    _LINEAR_TIES,
    Route(
        "integer follower",
        ("finders.rounding:Rounding", "provers.integer:BranchAndCut"),
        when=_has_integers,
    ),
    Route("separate parts", ("provers.separable:Parts",)),
    Route("constraints that jump", ("finders.loosened:Loosened",)),
    Route(
        "convex follower",
        ("finders.descent:Descent", "finders.exchanges:Exchanges", "provers.branching:Branching"),
    ),
    Route("few choices", ("provers.enumeration:Enumeration",)),
    *_REDUCTIONS,
    Route(
        "any model",
        (
            "finders.local:LocalSolve",
            "provers.discretisation.stages:FirstLook",
            "provers.discretisation.doubts:FinerUnits",
            "finders.multistart:Multistart",
            "finders.sampling:Sampling",
            "finders.compass:Compass",
            "provers.discretisation.stages:Proof",
            "finders.runaway:Runaway",
            "provers.discretisation.doubts:FinerUnits",
            "provers.discretisation.stages:Detours",
            "finders.neighbours:Neighbours",
            "provers.enumeration:LongEnumeration",
        ),
        _GENERAL_AUDITS,
    ),
)

GLOBAL = (
    _FIRST_POINT,
    _LINEAR_TIES,
    *_REDUCTIONS,
    Route(
        "any model",
        (
            "finders.local:LocalSolve",
            "finders.multistart:FewStarts",
            "provers.discretisation.stages:LongProof",
            "finders.runaway:Runaway",
            "provers.discretisation.doubts:FinerUnits",
            "provers.discretisation.stages:Detours",
        ),
        _GENERAL_AUDITS,
    ),
)
