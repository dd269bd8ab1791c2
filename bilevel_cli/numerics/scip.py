"""Global solves by SCIP."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from .clock import Clock
from .forms import Algebra, Atom, Form, atoms_under
from .interrupts import silenced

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
    "misc/usesymmetry": 0,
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
    is worse than `cutoff`."""

    clock: Clock
    work: float = math.inf
    enough: float = math.inf
    cutoff: float = math.inf
    gap: float = 1e-7
    tolerance: float = 1e-7
    settings: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class GlobalSolution:
    """How the search ended, its lower bound, and its points with the best first."""

    end: End
    bound: float = -math.inf
    points: Sequence[np.ndarray] = ()
    reason: str = ""


def solve_globally(program: GlobalProgram, limits: Limits, points: int = 3) -> GlobalSolution:
    from .scip_model import LARGEST_NUMBER, Inexpressible, WorkWatch

    if (program.low > program.high).any():
        return GlobalSolution("infeasible", math.inf)
    floor = _floor(program, limits.cutoff)
    try:
        built = _build(program, limits.tolerance, floor)
    except Inexpressible as error:
        return GlobalSolution("inexpressible", reason=str(error))
    if built.contradicted:
        return GlobalSolution("infeasible", math.inf)
    model = built.model
    _configure(model, limits)
    watch = WorkWatch(model, limits.work)
    try:
        with silenced():
            model.optimize()
    except Exception as error:  # PySCIPOpt raises no narrower type for numerical trouble.
        return GlobalSolution("failed", reason=str(error))
    limits.clock.meter.work += watch.work
    status = model.getStatus()
    if status == "userinterrupt" and watch.work < limits.work:
        raise KeyboardInterrupt
    end = _ENDS.get(status, "failed")
    bound = model.getDualbound() if end not in ("unbounded", "failed") else -math.inf
    if end == "infeasible":
        bound = math.inf
    elif abs(bound) >= LARGEST_NUMBER or bound - program.objective.constant < floor / 2:
        end, bound = "unbounded" if end == "solved" else end, -math.inf
    found = [
        np.array([model.getSolVal(solution, variable) for variable in built.variables])
        for solution in model.getSols()[:points]
    ]
    return GlobalSolution(end, bound, found)


def _floor(program: GlobalProgram, cutoff: float) -> float:
    """A value below which the objective counts as unbounded.

    Where a relaxation with SOS1 constraints is unbounded, SCIP often reports a finite optimum that
    is wrong. With a floor under the objective, no relaxation is unbounded.
    """
    if not program.pairs and all(len(choice) == 1 for choice in program.choices):
        return -math.inf
    return FLOOR - (10 * abs(cutoff - program.objective.constant) if cutoff < math.inf else 0)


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


def _build(program: GlobalProgram, tolerance: float, floor: float) -> ScipModel:
    from .scip_model import ScipModel

    built = ScipModel(program.algebra, program.low, program.high, program.integer)
    for form in program.inequalities:
        built.require(form, slack=tolerance)
    for form in program.equalities:
        built.require(form, equality=True, slack=tolerance)
    for pair in program.pairs:
        built.complementary(*pair)
    for choice in program.choices:
        if len(choice) == 1:
            built.require(choice[0], slack=tolerance)
        else:
            built.either(choice)
    built.minimise(program.objective.constant, _blocks(program), floor)
    return built


def _configure(model: Any, limits: Limits) -> None:
    model.setParams({**_SETTINGS, **limits.settings})
    model.setParam("limits/time", min(limits.clock.remaining, 1e9))
    model.setParam("limits/absgap", limits.gap)
    model.setParam("numerics/feastol", limits.tolerance)
    if abs(limits.enough) < model.infinity():
        model.setParam("limits/dual", limits.enough)
    if abs(limits.cutoff) < model.infinity():
        model.setObjlimit(limits.cutoff)
