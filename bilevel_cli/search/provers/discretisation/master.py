"""The lower-bounding problem of adaptive discretisation (Mitsos, Lemonidis and Barton, 2008).

It minimises F over both levels' constraints, the follower's necessary conditions and the cuts.
Complementarity goes to SCIP as SOS1 constraints, so there is no big-M.
"""

from __future__ import annotations

from collections.abc import Sequence

import casadi as ca
import numpy as np

from ....model.graph import FOLLOWER, Array
from ....model.problem import Problem
from ....model.structure import structure
from ....numerics.forms import Algebra, Atom, Form, Tape, atoms_under
from ....numerics.quadratics import as_squares, expanded, factors
from ....numerics.scip import GlobalProgram
from ...local.conditions import necessary_conditions
from ...local.cuts import Cut
from ...local.relaxation import Bounds
from .multipliers import LARGEST, SMALLEST, stationarity_weights

# SCIP's tolerance is absolute, and a follower's gap of ε can move F by √ε.
CUT_WEIGHT = 100.0
# A cut holds with equality at its own reply, which SCIP's propagation can then round away.
# So it is eased by this share of its constant.
CUT_SLACK = 1e-9
# A cut with a larger coefficient is left out, unless that may be a big-M.
STEEPEST = 1e10
CURVATURE_UP_TO = 4
# A term below this share of the largest may be rounding error.
NOISE = 1e-11


class Master:
    def __init__(self, problem: Problem, convex: bool) -> None:
        self.problem, self.conditions = problem, necessary_conditions(problem)
        conditions, equations = self.conditions, self.conditions.plain
        program = equations.program
        outputs = [program.objective, program.inequalities, program.equalities, equations.slacks]
        outputs.append(equations.duality)
        curvature = [] if convex else _curvature_choices(problem)
        tape = Tape([program.variables], [*outputs, *curvature])
        self.algebra = Algebra(len(program.low) + 1)  # The last one may stand for F.
        variables, size = self.algebra.variables, problem.upper.size
        self.primal = variables[:size], variables[size : size + problem.lower.size]
        replayed, self.units = self._replayed(tape)
        (objective,), rows, self.equalities, slacks, duality, *self.choices = replayed
        paired = set(conditions.slack_rows.tolist())
        self.inequalities = [
            as_squares(self.algebra, row) for index, row in enumerate(rows) if index not in paired
        ]
        for zero in duality:
            objective = self._by_duality(objective, zero)
        self.objective = as_squares(self.algebra, objective)
        self.pairs = [(variables[k], s) for k, s in zip(conditions.multiplier, slacks, strict=True)]
        forms = (*rows, *self.equalities, *(form for choice in self.choices for form in choice))
        # Where the leader gains as f rises, a cut caps that gain.
        model = problem.model
        ((f,),) = Tape([model.x, model.y], [model.f]).replay(self.algebra, *self.primal)
        self.opposed = [(row, k) for row in rows if (k := _share_of(f, row))]
        self.stands_in = bool(k := _share_of(f, self.objective))
        if self.stands_in:
            self.inequalities.append(self.objective.plus(variables[-1].times(-1)))
            self.opposed.append((self.inequalities[-1], k))
        self._forms: dict[Cut, list[Form]] = {}
        # Whether each branch is a linear or convex quadratic program, which SCIP solves surely.
        self.simple = all(form.is_affine for form in forms) and all(
            atom.op == "variable" or (factors(atom) and len(atom.args) == 1 and coefficient > 0)
            for atom, coefficient in self.objective.terms.items()
        )

    def _replayed(self, tape: Tape) -> tuple[list[list[Form]], Array]:
        """The tape's forms, and the unit in which each variable stands in them."""
        conditions, variables = self.conditions, self.algebra.variables
        replayed, count = (
            tape.replay(self.algebra, variables),
            conditions.plain.stationarity.numel(),
        )
        if not count or not conditions.plain.duality.numel():  # Fritz John's have a sum.
            return replayed, np.ones(len(variables))
        weights, factors = stationarity_weights(
            replayed[2][-count:], conditions.primal_size, len(variables)
        )
        if (weights != 1).any():
            scaled = [each.times(1 / k) for each, k in zip(variables, factors, strict=True)]
            replayed = tape.replay(self.algebra, scaled)
            rows = zip(replayed[2][-count:], weights, strict=True)
            replayed[2][-count:] = [row.times(weight) for row, weight in rows]
        return replayed, 1 / factors

    def _by_duality(self, objective: Form, zero: Form) -> Form:
        """Trade products of x and y in F, such as price times demand, for the follower's dual
        objective. That often leaves a linear or convex F, which needs no spatial branching."""
        leader, primal = self.problem.upper.size, self.conditions.primal_size

        def awkward(form: Form) -> list[Atom]:
            """The nonlinear atoms, but for products within x or within y."""
            return [
                atom
                for atom in form.terms
                if atom.op != "variable"
                and not (
                    (pair := factors(atom))
                    and (used := [each.index for side in pair for each in side.terms])
                    and (max(used) < leader or leader <= min(used) <= max(used) < primal)
                )
            ]

        if not awkward(objective):
            return objective
        whole, zero = expanded(self.algebra, objective), expanded(self.algebra, zero)
        shared = [atom for atom in awkward(whole) if atom in zero.terms]
        if not shared:
            return objective
        traded = whole.plus(zero.times(-whole.terms[shared[0]] / zero.terms[shared[0]]))
        left, before = set(awkward(traded)), set(awkward(whole))
        # What is left may be new if it is a function of one y, as an entropy is.
        separate = all(
            len(
                used := [
                    each.index for each in atoms_under(Form(0.0, {atom: 1.0})) if not each.args
                ]
            )
            == 1
            and leader <= used[0] < primal
            for atom in left
        )
        return traded if left < before or separate else objective

    def program(
        self, cuts: Sequence[Cut], bounds: Bounds, escape: float = 0.0, slack: float = 0.0
    ) -> GlobalProgram:
        """With `escape`, a reply must be infeasible by that much, and the bound is not valid.
        `slack` eases each cut further."""
        choices, seen = list(self.choices), set()
        # Only a whole cut cancels the f in an opposed row.
        for cut in cuts if self.opposed else (piece for each in cuts for piece in each.pieces):
            if cut.sound or escape:
                if cut not in self._forms:
                    (self._forms[cut],) = cut.tape.replay(self.algebra, *self.primal)
                excess, *rows = forms = self._forms[cut]
                if (key := (*(form.key() for form in forms), *cut.margins)) in seen:
                    continue
                seen.add(key)
                shifts = np.maximum(escape - cut.margins, 0)
                rows = [row.plus(Form(shift)) for row, shift in zip(rows, shifts, strict=True)]
                firsts = [excess.times(_weight(excess))]
                if not self.problem.has_integers and any(map(_is_steep, (*firsts, *rows))):
                    continue
                firsts += [row.plus(excess.times(k)) for row, k in self.opposed]
                eased = (
                    each.plus(Form(-slack - CUT_SLACK * abs(each.constant))) for each in firsts
                )
                choices += [[each, *rows] for each in eased]
        reach = np.inf if self.stands_in else 0.0
        objective = self.algebra.variables[-1] if self.stands_in else self.objective
        return GlobalProgram(
            self.algebra,
            np.r_[bounds[0], -reach],
            np.r_[bounds[1], reach],
            np.r_[self.conditions.integer, False],
            objective,
            self.inequalities,
            self.equalities,
            self.pairs,
            choices,
        )


def _share_of(f: Form, form: Form) -> float:
    """The k > 0 for which form + k f has none of f's nonlinear terms; or 0."""
    curved = [atom for atom in f.terms if atom.op != "variable"]
    if not curved or (k := -form.terms.get(curved[0], 0.0) / f.terms[curved[0]]) <= 0:
        return 0.0
    return 0.0 if form.plus(f.times(k)).terms.keys() & curved else k


def _is_steep(form: Form) -> bool:
    """As where a reply moves very fast with x. SCIP would give no bound with such a cut."""
    return not all(abs(each) <= STEEPEST for each in form.terms.values())


def _weight(excess: Form) -> float:
    """Enough that SCIP's tolerance does not swallow the cut's smallest term."""
    sizes = sorted(map(abs, excess.terms.values())) or [1.0]
    least = next(size for size in sizes if size >= NOISE * sizes[-1])
    return max(CUT_WEIGHT, min(SMALLEST / least, LARGEST / sizes[-1]))


def _curvature_choices(problem: Problem) -> list[ca.SX]:
    """A second-order necessary condition: f curves upward in each y that no active constraint
    holds. It removes the follower's maxima, which cuts remove only a little at a time."""
    model, lower, facts = problem.model, problem.lower, structure(problem)
    rough = ("sqrt", "norm_2", "asin", "acos")
    for node in facts.follower_nodes:
        fractional = node.op == "pow" and (node.args[1].depends or (node.args[1].values % 1).any())
        if node.depends & FOLLOWER and (fractional or node.op in rough):
            return []
    if lower.size > CURVATURE_UP_TO or facts.follower_kinks or facts.follower_jumps:
        return []
    hessian = ca.hessian(model.f, model.y)[0]
    in_g, in_h = (
        ca.DM(ca.jacobian(e, model.y).sparsity(), 1).full() for e in (model.g_all, model.h)
    )
    return [
        ca.vertcat(-hessian[j, j], *(-model.g_all[int(k)] for k in np.flatnonzero(in_g[:, j])))
        for j in range(lower.size)
        if not lower.integer[j] and not in_h[:, j].any() and not hessian[j, j].is_zero()
    ]
