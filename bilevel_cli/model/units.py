"""Each variable's natural origin and unit, read from the way that the model uses it.

The origin is where the expressions in that variable vanish most often. The units make the terms
of each sum alike in size, and the arguments of exp, sin and their kind about one. Neither
depends on the units in which the user happened to write the problem.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import casadi as ca
import numpy as np

from ..numerics.forms import Algebra, Atom, Form, Tape, constants
from ..numerics.switches import switches_of
from .graph import Array
from .intervals import Interval
from .problem import Problem
from .structure import structure
from .symbolic import scalar_operations

# A larger model takes its units from its bounds alone.
ANALYSED_VARIABLES = 120
ANALYSED_OPERATIONS = 4000
# An origin or a unit within this factor of the user's own is left as it is.
NEAR_ENOUGH = 8.0
SWITCH_TRUST = 0.02
_PROPORTIONAL = ("fabs", "fmin", "fmax", "if_else_zero", "sum")


def natural_units(problem: Problem) -> tuple[Array, Array]:
    """The origin and the unit of x and y, end to end."""
    box = structure(problem).box
    integer = np.r_[problem.upper.integer, problem.lower.integer]
    origin, width = _from_bounds(box), box.high - box.low
    unit = np.where((width > 0) & (width < 1e4), width / 2, 1.0)
    if len(origin) <= ANALYSED_VARIABLES and (
        scalar_operations(problem.nodes) <= ANALYSED_OPERATIONS
    ):
        model = problem.model
        rows = ca.vertcat(model.G, model.H, model.g, model.h)
        tape = Tape([ca.vertcat(model.x, model.y)], [ca.vertcat(model.F, model.f), rows])
        origin = _origins(tape, box, origin)
        unit = _units(tape, origin, box, integer)
    unit = np.where(width > 0, np.minimum(unit, width), unit)
    plain = integer | (np.abs(np.log(unit)) <= np.log(NEAR_ENOUGH))
    unit = np.where(plain, 1.0, 2.0 ** np.round(np.log2(unit)))
    origin = np.where(np.abs(origin) <= NEAR_ENOUGH * unit * plain, 0.0, origin)
    return np.where(integer, np.round(origin), origin), unit


def _from_bounds(box: Interval) -> Array:
    nearer = np.where(np.abs(box.low) <= np.abs(box.high), box.low, box.high)
    return np.where(box.low == -box.high, 0.0, nearer)


def _origins(tape: Tape, box: Interval, bounds: Array) -> Array:
    size = len(bounds)
    algebra = Algebra(size)
    _, rows = tape.replay(algebra, algebra.variables)
    arguments = [arg for atom in algebra.atoms for arg in atom.args if _usable(arg)]
    roots: list[list[float]] = [[] for _ in range(size)]
    for form in arguments:
        if len(form.terms) == 1:
            ((atom, coefficient),) = form.terms.items()
            roots[atom.index].append(-form.constant / coefficient)
    origin = np.array([_commonest(each) if each else bounds[j] for j, each in enumerate(roots)])
    nearest = np.clip(origin, box.low, np.maximum(box.low, box.high))
    origin = np.where(np.abs(nearest - origin) > box.high - box.low, nearest, origin)
    unplaced = np.array([not each for each in roots]) & np.isinf(box.low) & np.isinf(box.high)
    affine = [form for form in (*arguments, *rows) if _usable(form)]
    if unplaced.any() and affine:
        matrix = np.zeros((len(affine), size))
        for row, form in enumerate(affine):
            matrix[row, [atom.index for atom in form.terms]] = list(form.terms.values())
        values = matrix @ origin + [form.constant for form in affine]
        lengths = np.linalg.norm(matrix[:, unplaced], axis=1)
        used = lengths > 0
        origin[unplaced] -= np.linalg.lstsq(
            matrix[used][:, unplaced] / lengths[used, None], values[used] / lengths[used]
        )[0]
    return origin


def _usable(form: Form) -> bool:
    numbers = [form.constant, *form.terms.values()]
    return bool(form.terms) and form.is_affine and bool(np.isfinite(numbers).all())


def _commonest(roots: Sequence[float]) -> float:
    """The root that occurs most often; among those, the one nearest to the rest."""
    values = np.array(roots[:200])
    distances = np.abs(values[:, None] - values)
    counts = (distances <= 1e-12 * np.abs(values)).sum(axis=1)
    return float(values[np.lexsort((distances.sum(axis=1), -counts))[0]])


def _units(tape: Tape, origin: Array, box: Interval, integer: Array) -> Array:
    """Fit the logarithms of the units, robustly: a big-M or a tiny weight is an outlier."""
    algebra = Algebra(len(origin))
    shifted = [u.plus(c) for u, c in zip(algebra.variables, constants(origin), strict=True)]
    objectives, rows = tape.replay(algebra, shifted)
    balance = _Balance(integer)
    for atom in algebra.atoms:
        balance.add_atom(atom)
    for form in (*rows, *(Form(0.0, each.terms) for each in objectives)):
        if len(form.terms) > 1 or not form.is_affine:
            balance.size_of(form)
    # Of two bounds only the further one tells the size, and a single one tells little: x >= 1e-8.
    reach = np.abs(np.array(box) - origin)
    trust = np.where(np.isfinite(reach).all(axis=0), 1.0, 0.05)
    reach = np.where(np.isfinite(reach), reach, 0).max(axis=0)
    reach = np.where(reach > 1e-12 * np.abs(origin), reach, 0)
    bounds = np.c_[np.eye(len(origin)), -np.log(reach)]
    equations = np.vstack([*balance.equations, bounds])
    usable = np.isfinite(equations).all(axis=1)
    matrix, offsets = equations[usable, :-1], equations[usable, -1]
    weights = trust = np.r_[balance.trust, trust][usable]
    for _ in range(6):
        weighted = matrix.T * weights
        logs = np.linalg.solve(weighted @ matrix + 1e-4 * np.eye(len(origin)), -weighted @ offsets)
        weights = trust / np.maximum(np.abs(matrix @ logs + offsets), 1)
    return np.exp(np.clip(logs, -30, 30))


class _Balance:
    """Log sizes, each an affine function of the log units, and equations that balance them."""

    def __init__(self, integer: Array) -> None:
        self.integer, self.basis = integer, np.eye(len(integer) + 1)
        self.sizes: dict[Atom, Array] = {}
        self.equations: list[Array] = []
        self.trust: list[float] = []

    def equate(self, differences: Iterable[Array], trust: float = 1.0) -> None:
        self.equations.extend(differences)
        self.trust += [trust] * (len(self.equations) - len(self.trust))

    def size_of(self, form: Form) -> Array:
        one = self.basis[-1]
        rest, switches = switches_of(form, self.integer)
        if switches:  # A big-M tells the size of its partners only if nothing else does.
            size = self.size_of(rest)
            self.equate([np.log(each.step) * one - size for each in switches], SWITCH_TRUST)
            return size
        terms = [self.sizes[atom] + np.log(abs(each)) * one for atom, each in form.terms.items()]
        # A constant that is nearly zero beside the terms is left over from a subtraction.
        if abs(form.constant) > 1e-9 * max(map(abs, form.terms.values()), default=0):
            terms.append(np.log(abs(form.constant)) * one)
        if len(terms) <= 1:
            return terms[0] if terms else 0 * one
        mean = np.mean(terms, axis=0)
        self.equate(terms - mean)
        return mean

    def add_atom(self, atom: Atom) -> None:
        args = [self.size_of(arg) for arg in atom.args]
        if atom.op == "variable":
            self.sizes[atom] = self.basis[atom.index]
        elif atom.op == "product":
            self.sizes[atom] = np.dot(atom.powers, args)
        elif atom.op in _PROPORTIONAL:
            varying = [size for size, arg in zip(args, atom.args, strict=True) if arg.terms]
            self.sizes[atom] = varying[-1]
        else:
            self.sizes[atom] = 0 * self.basis[-1]
            if atom.op in ("lt", "le"):
                self.size_of(atom.args[0].plus(atom.args[1].times(-1)))
            elif atom.op != "log":
                self.equate(args)
