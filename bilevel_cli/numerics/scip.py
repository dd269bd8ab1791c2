"""Global solves by SCIP."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import field, replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from ..classes import dataclass
from .clock import Clock
from .forms import Algebra, Atom, Form, atoms_under
from .interrupts import silenced
from .overflow import overflow
from .phases import SCIP, phase
from .switches import switches_of

if TYPE_CHECKING:
    from .scip_model import ScipModel

End = Literal["solved", "infeasible", "unbounded", "work", "time", "inexpressible", "failed"]
_ENDS: dict[str, End] = {
    "optimal": "solved",
    "gaplimit": "solved",
    "duallimit": "solved",
    "primallimit": "solved",
    "infeasible": "infeasible",
    "unbounded": "unbounded",
    "inforunbd": "unbounded",
    "userinterrupt": "work",
    "timelimit": "time",
}
FLOOR = -1e5
# SCIP is trusted with numbers up to this many times a row's coefficients.
FAR = 1e6
# The objective is weighted, by at most so much, until the gap is well above SCIP's tolerances.
WEIGHTED_GAP, MOST_WEIGHT = 1e-5, 1e4
_SETTINGS = {
    # These heuristics cost most of a small solve, and the callers bring their own local solutions.
    **{
        f"heuristics/{name}/freq": -1
        for name in ("multistart", "mpec", "alns", "rens", "rins", "nlpdiving", "undercover")
    },
    "heuristics/subnlp/nodesoffset": 100,
    "heuristics/subnlp/nodesfactor": 0.05,
    # An expanded square no longer shows that it is not negative.
    "expr/pow/expandmaxexponent": 1,
    # In SCIP 10 this handler can lose feasible points, and it saves no time here.
    "nlhdlr/quadratic/enabled": False,
    "misc/usesymmetry": 0,
    "timing/statistictiming": False,
    "limits/memory": 3000,
}


@dataclass
class GlobalProgram:
    """Minimise `objective` over the algebra's variables.

    Each of `pairs` holds two nonnegative forms of which one is zero. Of each list in `choices`,
    at least one form is at most zero.
    """

    algebra: Algebra
    low: np.ndarray
    high: np.ndarray
    integer: np.ndarray
    objective: Form
    inequalities: Sequence[Form] = ()
    equalities: Sequence[Form] = ()
    pairs: Sequence[tuple[Form, Form]] = ()
    choices: Sequence[Sequence[Form]] = ()


@dataclass(frozen=True)
class Limits:
    """When to stop. A search ends once the bound reaches `enough`, and ignores any point that
    is worse than `cutoff`. One whose gap is below `near` when its work ends gets a `reserve`."""

    clock: Clock
    work: float = math.inf
    enough: float = math.inf
    cutoff: float = math.inf
    gap: float = 1e-7
    tolerance: float = 1e-7
    settings: Mapping[str, Any] = field(default_factory=dict)
    near: float = 0.0
    reserve: float = 0.0


@dataclass(frozen=True)
class GlobalSolution:
    """How the search ended, its lower bound, and its points with the best first."""

    end: End
    bound: float = -math.inf
    points: Sequence[np.ndarray] = ()
    reason: str = ""


def objective_weight(gap: float) -> float:
    """By how much SCIP's objective is multiplied, and so its errors in that are divided."""
    return min(max(1.0, WEIGHTED_GAP / gap), MOST_WEIGHT) if gap > 0 else 1.0


def solve_globally(program: GlobalProgram, limits: Limits, points: int = 3) -> GlobalSolution:
    """With a cutoff, `infeasible` says only that nothing beats it. Where SCIP may lose points to
    its range of numbers, the search ends as `inexpressible`, with points but no bound."""
    if (program.low > program.high).any():
        return GlobalSolution("infeasible", math.inf)
    weight = objective_weight(limits.gap)
    floor = max(FLOOR * weight, -FAR * FAR) + weight * _depth(program, limits.cutoff)
    program = replace(program, objective=program.objective.times(weight))
    limits = replace(
        limits,
        enough=weight * limits.enough,
        cutoff=weight * limits.cutoff,
        near=weight * limits.near,
        gap=weight * limits.gap,
    )
    excess = overflow(program.low.tolist(), program.high.tolist(), *_forms(program, limits.cutoff))
    found, built = _solve(program, limits, points, excess.caps, floor, FAR)
    if built and (excess.doubt or built.strained):
        doubt = excess.doubt or "coefficients so far apart"
        return GlobalSolution("inexpressible", points=found.points, reason=doubt)
    if built and built.loosened and _is_far(found):
        # The large numbers do matter. SCIP's bound on them counts only where they are constants.
        exact, built = _solve(program, limits, points, excess.caps, floor, math.inf)
        if built and not built.strained and exact.bound < math.inf:
            found = exact
        elif exact.points:
            found = replace(found, points=exact.points)
    return replace(found, bound=found.bound / weight)


def _is_far(found: GlobalSolution) -> bool:
    return found.end == "unbounded" or any(np.abs(p).max() > FAR / 100 for p in found.points[:1])


def _forms(program: GlobalProgram, cutoff: float) -> tuple[list[Form], list[Form]]:
    """The forms that are at most zero wherever the cutoff is beaten, and the others."""
    at_most = [*program.inequalities, program.objective.plus(Form(-min(cutoff, 1e100)))]
    at_most += [side for form in program.equalities for side in (form, form.times(-1))]
    at_most += [form.times(-1) for pair in program.pairs for form in pair]
    return at_most, [form for group in (*program.pairs, *program.choices) for form in group]


def _solve(
    program: GlobalProgram,
    limits: Limits,
    points: int,
    caps: Mapping[Atom, float],
    floor: float,
    far: float,
) -> tuple[GlobalSolution, ScipModel | None]:
    from .scip_model import Inexpressible, ScipModel

    built = ScipModel(program.algebra, program.low, program.high, program.integer, caps, far)
    try:
        _build(built, program, limits.tolerance, floor)
    except Inexpressible as error:
        return GlobalSolution("inexpressible", reason=str(error)), None
    if built.contradicted:
        return GlobalSolution("infeasible", math.inf), None
    return _optimise(built, program.objective.constant + floor / 2, limits, points), built


def _optimise(built: ScipModel, lowest: float, limits: Limits, points: int) -> GlobalSolution:
    """A bound below `lowest` rests on the objective's floor, and counts as none."""
    from .scip_model import LARGEST_NUMBER, WorkWatch

    model = built.model
    _configure(model, limits)
    watch = WorkWatch(model, limits.work, limits.near, limits.reserve)
    try:
        with phase(SCIP), silenced():
            model.optimizeNogil()
    except Exception as error:  # PySCIPOpt raises no narrower type for numerical trouble.
        return GlobalSolution("failed", reason=str(error))
    limits.clock.meter.work += watch.work
    status = model.getStatus()
    if status == "userinterrupt" and watch.work < watch.limit:
        raise KeyboardInterrupt
    end = _ENDS.get(status, "failed")
    bound = model.getDualbound() if end not in ("unbounded", "failed") else -math.inf
    if end == "infeasible":
        bound = math.inf
    elif abs(bound) >= LARGEST_NUMBER or bound < lowest:
        end, bound = "unbounded" if end == "solved" else end, -math.inf
    found = [
        np.array([model.getSolVal(solution, variable) for variable in built.variables])
        for solution in model.getSols()[:points]
    ]
    return GlobalSolution(end, bound, found)


def _depth(program: GlobalProgram, cutoff: float) -> float:
    """How far below FLOOR the objective counts as unbounded.

    Where a relaxation with SOS1 constraints is unbounded, SCIP often reports a finite optimum that
    is wrong. With a floor under the objective, no relaxation is unbounded.
    """
    rows = (*program.inequalities, *program.equalities)
    switched = program.integer.any() and any(switches_of(row, program.integer)[1] for row in rows)
    if not (program.pairs or switched) and all(len(choice) == 1 for choice in program.choices):
        return -math.inf
    return -10 * abs(cutoff - program.objective.constant) if cutoff < math.inf else 0.0


def _blocks(program: GlobalProgram) -> list[Form]:
    """The objective's terms, a form for each independent block, so that SCIP can solve each
    block on its own."""
    parent: dict[Atom, Atom] = {}

    def root(atom: Atom) -> Atom:
        while parent.setdefault(atom, atom) is not atom:
            parent[atom] = parent[parent[atom]]
            atom = parent[atom]
        return atom

    terms = program.objective.terms
    rows = [[form] for form in (*program.inequalities, *program.equalities)]
    for forms in (*rows, *program.pairs, *program.choices, *([Form(0, {a: 1})] for a in terms)):
        for first, second in pairwise(atom for form in forms for atom in atoms_under(form)):
            parent[root(first)] = root(second)
    blocks: dict[Atom, dict[Atom, float]] = {}
    for atom, coefficient in terms.items():
        blocks.setdefault(root(atom), {})[atom] = coefficient
    return [Form(0.0, block) for block in blocks.values()]


def _build(built: ScipModel, program: GlobalProgram, tolerance: float, floor: float) -> None:
    for form in program.inequalities:
        built.require(form, slack=tolerance)
    for form in program.equalities:
        built.require(form, equality=True, slack=tolerance)
    for pair in program.pairs:
        built.complementary(*pair)
    for choice in program.choices:
        if any(not form.terms and form.constant <= tolerance for form in choice):
            continue
        options = [form for form in choice if form.terms or math.isnan(form.constant)] or choice[:1]
        if len(options) == 1:
            built.require(options[0], slack=tolerance)
        else:
            built.either(options)
    built.minimise(program.objective.constant, _blocks(program), floor)


def _configure(model: Any, limits: Limits) -> None:
    model.setParams({**_SETTINGS, **limits.settings})
    model.setParam("limits/time", min(limits.clock.remaining, 1e9))
    model.setParam("limits/absgap", limits.gap)
    model.setParam("numerics/feastol", limits.tolerance)
    if abs(limits.enough) < model.infinity():
        model.setParam("limits/dual", limits.enough)
    if abs(limits.cutoff) < model.infinity():
        model.setObjlimit(limits.cutoff)
