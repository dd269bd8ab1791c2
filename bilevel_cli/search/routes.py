"""For each kind of model, its stages in order.

A model takes every route that has a stage which applies to it, from the top down, until the gap
closes. A stage is named by module and class, and is imported only when its route is reached.
"""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Route:
    """`audits` end a route that has begun, even with the gap closed or the time gone.

    A route that `reduces` its model to others is taken even where proofs are not wanted.
    """

    kind: str
    stages: tuple[str, ...]
    audits: tuple[str, ...] = ()
    reduces: bool = False


_REDUCTIONS = (
    Route("games and duals", ("provers.standard:StandardForm",), reduces=True),
    Route("pessimistic ties", ("provers.pessimistic:Pessimistic",), reduces=True),
)
_RESCUE = ("finders.rescue:Rescue",)
_GENERAL_AUDITS = (
    "provers.discretisation.doubts:Infeasibility",
    "finders.runaway:Runaway",
    "finders.polish:Polish",
    *_RESCUE,
    "provers.discretisation.poles:Poles",
)

AUTO = (
    Route("interdiction", ("provers.interdiction:Interdiction",)),
    Route("large convex quadratic", ("provers.quadratic:Quadratic",)),
    Route("large curved follower", ("finders.descent:EarlyDescent",)),
    Route(
        "linear follower",
        ("finders.patterns:Patterns", "provers.linear:Linear", "provers.cautious:Cautious"),
        _RESCUE,
    ),
    Route(
        "integer follower", ("finders.rounding:Rounding", "provers.integer:BranchAndCut"), _RESCUE
    ),
    Route("separate parts", ("provers.separable:Parts",)),
    Route(
        "convex follower",
        (
            "finders.descent:Descent",
            "finders.exchanges:Exchanges",
            "provers.branching:Branching",
        ),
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
