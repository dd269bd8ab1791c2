"""All the conditions at one point."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import field, replace

import numpy as np

from ..classes import dataclass
from ..errors import InputError
from ..follower.check import check_point
from ..follower.verdict import Check
from ..methods.newton.systems import COPY
from ..model.graph import Array
from ..model.labels import Label
from ..model.plain import why_not_plain
from ..model.problem import Point, Problem
from ..numerics.clock import Clock
from .condition import Condition, Undecided
from .context import Context, Inquiry
from .convexity import lower_convex, partial_calmness
from .multipliers import Multipliers
from .site import Constraints, Site
from .theorems import ROOT, THEOREMS


@dataclass(frozen=True)
class Active:
    """An active constraint, with its multipliers in its own level and in the penalised problem."""

    level: str
    constraint: str
    multiplier: float | None
    penalized: float | None = None


@dataclass
class Assessment:
    """docs/regularity.md has each field."""

    problem: str
    message: str
    point: Point | None = None
    feasible: bool = False
    check: Check = field(default_factory=Check)
    penalty: float | None = None
    least_penalty: float | None = None
    smoothing: float | None = None
    root: bool = False
    multipliers: dict[str, Array] = field(default_factory=dict)
    active: list[Active] = field(default_factory=list)
    conditions: dict[str, Condition] = field(default_factory=dict)
    axes: dict[str, list[list[Label]]] = field(default_factory=dict)


def assess(problem: Problem, x: Array, y: Array, inquiry: Inquiry | None = None) -> Assessment:
    """Check the point, find its multipliers, and test every condition."""
    require_plain(problem)
    inquiry = inquiry or Inquiry()
    clock, context, obstacle = Clock(inquiry.time_limit), None, ""
    with np.errstate(all="ignore"):
        check = check_point(problem, x, y, inquiry.feasibility_tol, inquiry.seed, clock)
        try:
            context = Context(_usable_site(problem, x, y, inquiry), check, inquiry, clock)
        except Undecided as reason:
            obstacle = str(reason)
        found = {name: _tested(name, context, obstacle) for name in THEOREMS}
        found["lower-convex"] = lower_convex(problem, x, y, context)
    notes = [obstacle] if context is None else context.notes
    message = " ".join([_feasibility(check), *notes])
    result = Assessment(problem.name, message, problem.named(x, y), check.passed, check)
    result.axes = {each.name: each.layout.axes for each in problem.variables if each.layout}
    result.penalty, result.smoothing = inquiry.penalty, inquiry.smoothing
    if context is not None:
        result.penalty, result.least_penalty = context.penalty, context.least_penalty
        result.root = context.root is not None
        result.multipliers, result.active = _multipliers(context), list(_active(context))
    result.conditions = _explained(problem, found, result.root)
    return result


def require_plain(problem: Problem) -> None:
    """The papers' conditions are about one optimistic follower, or a sum of independent ones."""
    if reason := why_not_plain(problem, "check-regularity"):
        raise InputError(f"{reason} `bilevel verify` checks a point of this model.", problem.file)


def without_point(problem: Problem, reason: str) -> Assessment:
    """The report for a problem whose solve gave no point."""
    found = {name: _tested(name, None, "There is no point.") for name in THEOREMS}
    message = f"There is no point to test. {reason}"
    return Assessment(problem.name, message, conditions=_explained(problem, found, False))


def _usable_site(problem: Problem, x: Array, y: Array, inquiry: Inquiry) -> Site:
    if problem.has_integers:
        raise Undecided("The conditions need continuous variables.")
    site = Site(problem, x, y)
    if not site.defined:
        raise Undecided("The conditions need derivatives, which are not finite at this point.")
    if any(rows.violated(inquiry.feasibility_tol) for rows in (site.upper, site.lower)):
        raise Undecided("The conditions need a point that meets the constraints.")
    if site.kinked:
        raise Undecided("The conditions need derivatives, and a function has a kink at this point.")
    return site


def _feasibility(check: Check) -> str:
    if check.passed:
        return "The point is bilevel feasible."
    start = "is not feasible" if check.verdict == "refuted" else "could not be shown feasible"
    return f"The point {start}. {check.detail}".strip()


def _tested(name: str, context: Context | None, obstacle: str) -> Condition:
    test = THEOREMS[name].test
    if context is None or test is None:
        return Condition(None, None, obstacle)
    try:
        if context.clock.expired:
            raise Undecided("The time ran out.")
        return test(context)
    except Undecided as reason:
        return Condition(None, None, str(reason))


def _explained(problem: Problem, found: dict[str, Condition], root: bool) -> dict[str, Condition]:
    found = found | {"partial-calmness": partial_calmness(problem)}
    verdicts = {name: each.holds for name, each in found.items()} | {ROOT: root}
    return {
        name: replace(
            found[name],
            source=theorem.source,
            consequence=theorem.consequence(found[name].holds, verdicts),
        )
        for name, theorem in THEOREMS.items()
    }


def _multipliers(context: Context) -> dict[str, Array]:
    """By the names that the Newton-type methods use."""
    named = {}
    for name, each in context.named_sets().items():
        inequality = each.constraints.inequality
        named[f"{name}_inequalities"] = each.raw[inequality]
        named[f"{name}_equalities"] = each.raw[~inequality]
    if context.copy is not context.site:
        named[COPY] = context.copy.y
    return {name: values for name, values in named.items() if len(values)}


def _active(context: Context) -> Iterator[Active]:
    sets, site = context.named_sets(), context.site

    def listed(level: str, rows: Constraints, *known: Multipliers | None) -> Iterator[Active]:
        raw = [None if each is None else each.raw for each in known]
        for row in np.flatnonzero(rows.active):
            values = [None if each is None else float(each[row]) for each in raw]
            yield Active(level, rows.label(int(row)), *values)

    yield from listed("leader", site.upper, sets.get("upper"))
    if context.copy is site:
        yield from listed("follower", site.lower, sets.get("lower"), sets.get("penalized"))
    else:
        yield from listed("follower at y", site.lower, None, sets.get("penalized"))
        yield from listed("follower at z", context.copy.lower, sets.get("lower"))
