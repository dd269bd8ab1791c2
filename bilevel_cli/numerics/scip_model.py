"""Forms as the variables, expressions and constraints of a SCIP model."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from operator import add, mul
from typing import Any

import numpy as np
import pyscipopt as scip
from pyscipopt.scip import buildGenExprObj as as_tree

from .forms import Algebra, Atom, Form, atoms_under
from .ranges import Ranges
from .switches import Switch, switches_of

# SCIP is handed trees, not graphs. A part with more nodes than this becomes a variable.
TREE_NODES = 200
# SCIP reads 1e20 as infinity, and is unreliable well before that.
LARGEST_NUMBER = 1e15
# A row with a larger coefficient, or a larger big-M, supports no bound.
LARGEST_COEFFICIENT, LARGEST_SWITCH = 1e10, 1e7
# SCIP drops a coefficient below 1e-9, so a row with one below this is scaled up, within reason.
SMALL_COEFFICIENT, MOST_SCALING, NOISE = 1e-7, 1e5, 1e-14
# tanh is within 2e-9 of 1 from here on.
TANH_LEVEL = 10.5

_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "sum": lambda u: u,
    "exp": scip.exp,
    "log": scip.log,
    "sin": scip.sin,
    "cos": scip.cos,
    "fabs": abs,
    "tan": lambda u: scip.sin(u) / scip.cos(u),
    "sinh": lambda u: (scip.exp(u) - scip.exp(-u)) / 2,
    "cosh": lambda u: (scip.exp(u) + scip.exp(-u)) / 2,
    "log1p": lambda u: scip.log(1 + u),
    "not": lambda u: 1 - u,
    "and": mul,
    "or": lambda u, v: u + v - u * v,
    "if_else_zero": mul,
}
# An angle's range, and the equation that ties it to the argument.
_INVERSES: dict[str, tuple[float, float, Callable[[Any, Any], Any]]] = {
    "atan": (-math.pi / 2, math.pi / 2, lambda t, u: scip.sin(t) - u * scip.cos(t)),
    "asin": (-math.pi / 2, math.pi / 2, lambda t, u: scip.sin(t) - u),
    "acos": (0.0, math.pi, lambda t, u: scip.cos(t) - u),
}
# These repeat their arguments.
_REPEATING = ("fmin", "fmax", "tan", "sinh", "cosh", "or")
_LOGICAL = ("lt", "le", "not", "and", "or")


class Inexpressible(Exception):
    """SCIP has no way to state a function. The message names it."""


class WorkWatch(scip.Eventhdlr):
    """Counts a solve's work in a `Meter`'s units, and stops it at a limit. SCIP has a limit on
    nodes, but one node can cost a thousand times another. The limit grows once by `reserve`, if
    the gap is then below `near`."""

    def __init__(self, model: Any, limit: float, near: float, reserve: float) -> None:
        self.limit, self.work, self._near, self._reserve = limit, 20.0, near, reserve
        self._size = 1 + model.getNVars() / 200
        model.includeEventhdlr(self, "work", "")

    def eventinit(self) -> None:
        self.model.catchEvent(scip.SCIP_EVENTTYPE.NODESOLVED, self)

    def eventexec(self, event: Any) -> None:
        model = self.model
        steps = model.getNLPIterations() / 10 + model.getNLPs() / 2 + model.getNTotalNodes() / 4
        self.work = 20 + self._size * steps
        if self.work >= self.limit and self._reserve:
            gap = min(model.getPrimalbound(), model.getObjlimit()) - model.getDualbound()
            self.limit, self._reserve = self.limit + self._reserve * (gap < self._near), 0.0
        if self.work >= self.limit:
            model.interruptSolve()


class ScipModel:
    """A SCIP model under construction, over the variables of an algebra.

    Each exponential in `caps` stops growing at that argument. An inequality's numbers beyond
    `far` are cut back to it, on the side that only admits more points.
    """

    def __init__(
        self,
        algebra: Algebra,
        low: np.ndarray,
        high: np.ndarray,
        integer: np.ndarray,
        caps: Mapping[Atom, float],
        far: float,
    ) -> None:
        self.model = scip.Model()
        self.model.hideOutput()
        self.variables = [
            self.model.addVar(lb=_end(a), ub=_end(b), vtype="I" if whole else "C")
            for a, b, whole in zip(low, high, integer, strict=True)
        ]
        self._low, self._integer, self._caps, self._far = low, integer, caps, far
        self._ranges = Ranges(low, high)
        self._parts: dict[Atom, tuple[Any, Any]] = {}
        self._atoms: dict[Atom, tuple[Any, int]] = {
            atom: (variable, 1)
            for atom, variable in zip(algebra.atoms, self.variables, strict=False)
        }
        # Whether any constraint has been found that no point meets.
        self.contradicted = False
        self._has_sets = False
        # Whether a number was cut back; and whether one that is too large for SCIP remains.
        self.loosened = self.strained = False

    def expression(self, form: Form) -> Any:
        for number in (form.constant, *form.terms.values()):
            if not abs(number) < LARGEST_NUMBER:
                raise Inexpressible("a number that is too large or undefined")
        self._translate(form)
        terms = [each * self._atoms[atom][0] for atom, each in form.terms.items()]
        trees = [term for term in terms if not isinstance(term, scip.Expr)]
        polynomial = scip.quicksum(term for term in terms if isinstance(term, scip.Expr))
        return reduce(add, trees, polynomial + form.constant)

    def _translate(self, form: Form) -> None:
        """Translate the atoms under a form that are new, innermost first."""
        for atom in atoms_under(form, self._atoms):
            tree = self._tree(atom)
            nodes = 1 + sum(self._atoms[each][1] for arg in atom.args for each in arg.terms)
            nodes *= 2 if atom.op in _REPEATING else 1
            if nodes > TREE_NODES:
                tree, nodes = self._named(tree), 1
            self._atoms[atom] = tree, nodes

    def _exclusive(self, variables: list[Any]) -> None:
        """At most one is not zero. SCIP 10 loses feasible points when a member of such a set is
        aggregated, and to these sets' own cuts when none is, so both are turned off."""
        if not self._has_sets:
            self.model.setParams({"presolving/donotaggr": True, "constraints/SOS1/sepafreq": -1})
            self._has_sets = True
        self.model.addConsSOS1(variables)

    def _named(self, expression: Any, low: float | None = None) -> Any:
        variable = self.model.addVar(lb=low)
        self.model.addCons(expression - variable == 0)
        return variable

    def _tree(self, atom: Atom) -> Any:
        op = atom.op
        args = [as_tree(self.expression(arg)) for arg in atom.args]
        if op == "product":
            return reduce(
                mul, (u if p == 1 else u**p for u, p in zip(args, atom.powers, strict=True))
            )
        if op in ("fmin", "fmax"):
            spread = abs(as_tree(self.expression(atom.args[0].plus(atom.args[1].times(-1)))))
            return (args[0] + args[1] + (spread if op == "fmax" else -spread)) / 2
        if op == "tanh":
            levels_off = self._ranges.of(atom.args[0])[1] > TANH_LEVEL
            u = self._capped(atom, TANH_LEVEL)[0] if levels_off else args[0]
            return 1 - 2 / (scip.exp(2 * u) + 1)
        if atom in self._caps:
            return scip.exp(self._capped(atom, self._caps[atom])[0])
        if op == "log":  # Past its cap, an exponential is all of its sum.
            capped = [each for each in atom.args[0].terms if each in self._caps]
            return reduce(add, (self._parts[each][1] for each in capped), scip.log(args[0]))
        if op in _INVERSES:
            return self._angle(op, args[0])
        if op in ("floor", "ceil"):
            return self._whole(atom.args[0], 1 if op == "floor" else -1)
        if op in ("lt", "le"):
            return self._test(atom.args[0].plus(atom.args[1].times(-1)))
        if op in ("not", "and", "or", "if_else_zero"):
            conditions = atom.args[:1] if op == "if_else_zero" else atom.args
            if not all(map(_is_logical, conditions)) or not _is_total(atom.args[-1]):
                raise Inexpressible("this if_else")
        if op not in _FUNCTIONS:
            raise Inexpressible({"pow": "a variable power", "eq": "==", "ne": "!="}.get(op, op))
        return _FUNCTIONS[op](*args)

    def _capped(self, atom: Atom, level: float) -> tuple[Any, Any]:
        """An atom's argument as its part up to `level`, and its part beyond."""
        model, (least, most) = self.model, self._ranges.of(atom.args[0])
        below = model.addVar(lb=_end(min(least, level)), ub=level)
        beyond = model.addVar(lb=0, ub=_end(max(most - level, 0)))
        model.addCons(self.expression(atom.args[0]) - below - beyond == 0)
        self._exclusive([beyond, self._named(level - below, 0)])
        self._parts[atom] = below, beyond
        return below, beyond

    def _angle(self, op: str, u: Any) -> Any:
        least, most, equation = _INVERSES[op]
        angle = self.model.addVar(lb=least, ub=most)
        self.model.addCons(equation(angle, u) == 0)
        return angle

    def _whole(self, form: Form, side: int) -> Any:
        """The whole number below the form, or with side -1 above it. At a jump it may be either."""
        whole = self.model.addVar(vtype="I", lb=None)
        rest = side * (self.expression(form) - whole)
        self.model.addCons(rest >= 0)
        self.model.addCons(rest <= 1)
        return whole

    def _test(self, form: Form) -> Any:
        """1 where the form is negative and 0 where it is positive. At zero it may be either."""
        below, above = self.either([form, form.times(-1)])
        self.model.addCons(below + above == 1)
        return below

    def require(self, form: Form, equality: bool = False, slack: float = 0.0) -> None:
        """form <= 0, or == 0. A constant may miss by `slack`."""
        if not form.terms and not math.isnan(form.constant):
            self.contradicted |= (abs(form.constant) if equality else form.constant) > slack
            return
        if equality and not self._has_switch(form):
            self.model.addCons(self._row(form) == 0)
            return
        for side in (form, form.times(-1)) if equality else (form,):
            if (expression := self._at_most(side)) is not None:
                self.model.addCons(expression <= 0)

    def _has_switch(self, form: Form) -> bool:
        return bool(switches_of(form, self._integer)[1])

    def _row(self, form: Form) -> Any:
        """The form times a positive number, such that SCIP keeps all its terms."""
        largest = _largest(form)
        self.strained |= largest > LARGEST_COEFFICIENT
        sizes = [size for each in form.terms.values() if (size := abs(each)) > NOISE * largest]
        factor = min(SMALL_COEFFICIENT / min(sizes, default=1.0), MOST_SCALING)
        return self.expression(form.times(factor) if factor > 1 else form)

    def _at_most(self, form: Form) -> Any:
        """An expression that can be at most zero wherever the form is, with each big-M as a
        switch and no number beyond `far`. None if that leaves nothing to ask."""
        rest, switches = switches_of(form, self._integer)
        far = self._far * max(_largest(rest), 1.0)
        if abs(rest.constant) > far and rest.terms:
            least, most = self._ranges.of(rest)
            self.loosened |= least <= 0 < most or bool(switches)
            if rest.constant < 0:
                return None
            if least > 0 and not switches:
                return self.expression(Form(1.0))
            rest = Form(far, rest.terms)
        if not switches:
            return self._row(rest)
        reach = self._ranges.of(rest) if len(switches) == 1 else (-math.inf, math.inf)
        return self.expression(rest) + scip.quicksum(self._switch(s, reach) for s in switches)

    def _switch(self, switch: Switch, reach: tuple[float, float]) -> Any:
        """A big-M term, beside a rest that stays within `reach`. It gives room only where its
        count is below zero by a whole step, whatever the tolerance on integers is."""
        model, count, far = self.model, self.expression(switch.count), self._far
        size = min(switch.step, max(2 * -reach[0], 2 * reach[1], 1.0))
        self.loosened |= size > far
        self.strained |= LARGEST_SWITCH < size <= far
        least, most = self._ranges.of(switch.count)
        above = model.addVar(lb=0, ub=None if most > 0 else 0)
        model.addCons(count - above <= 0)
        if least >= 0:
            return min(size, far) * above
        room, closed = model.addVar(lb=0), model.addVar(lb=0)
        model.addCons(count + 1 - closed <= 0)
        self._exclusive([room, closed])
        if size <= far:
            model.addCons(room - size * (above - count) <= 0)
        return min(size, far) * above - room

    def complementary(self, first: Form, second: Form) -> None:
        """Both are at least zero, and one is zero."""
        self._exclusive([self._nonnegative(first), self._nonnegative(second)])

    def _nonnegative(self, form: Form) -> Any:
        """A variable that is zero only where the form is, which must not be negative."""
        if len(form.terms) == 1 and not form.constant:
            ((atom, coefficient),) = form.terms.items()
            if atom.op == "variable" and coefficient > 0 and self._low[atom.index] >= 0:
                return self.variables[atom.index]
        if abs(form.constant) <= self._far and not self._has_switch(form):
            return self._named(self._row(form), 0)
        self.require(form.times(-1))
        return self._excess(form)

    def _excess(self, form: Form) -> Any:
        """A variable that is zero only where the form is at most zero."""
        excess = self.model.addVar(lb=0)
        if (expression := self._at_most(form)) is not None:
            self.model.addCons(expression - excess <= 0)
        return excess

    def either(self, forms: Sequence[Form]) -> list[Any]:
        """At least one of the forms is at most zero. Returns a binary variable for each."""
        chosen = [self.model.addVar(vtype="B") for _ in forms]
        for flag, form in zip(chosen, forms, strict=True):
            self._exclusive([flag, self._excess(form)])
        self.model.addCons(scip.quicksum(chosen) >= 1)
        return chosen

    def minimise(self, constant: float, parts: Sequence[Form], floor: float) -> None:
        """Minimise a sum, in which a part that falls below `floor` counts as that."""
        values = [self.model.addVar(lb=_end(floor)) for _ in parts]
        for part, value in zip(parts, values, strict=True):
            self.model.addCons(self.expression(part) - value <= 0)
        self.model.setObjective(scip.quicksum(values) + self.expression(Form(constant)))


def _largest(form: Form) -> float:
    return max(map(abs, form.terms.values()), default=0.0)


def _end(bound: float) -> float | None:
    return float(bound) if abs(bound) < LARGEST_NUMBER else None


def _is_logical(form: Form) -> bool:
    if not form.terms:
        return form.constant in (0, 1)
    ((atom, coefficient), *others) = form.terms.items()
    return not others and not form.constant and coefficient == 1 and atom.op in _LOGICAL


def _is_total(form: Form) -> bool:
    """Whether a form is defined everywhere. SCIP would enforce a branch's domain on all."""
    return not any(
        atom.op in ("log", "log1p", "tan") or any(p < 0 or p % 1 for p in atom.powers)
        for atom in atoms_under(form)
    )
