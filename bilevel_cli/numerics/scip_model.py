"""Forms as the variables, expressions and constraints of a SCIP model."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import reduce
from operator import add, mul
from typing import Any

import numpy as np
import pyscipopt as scip
from pyscipopt.scip import buildGenExprObj as as_tree

from .forms import Algebra, Atom, Form, atoms_under

# SCIP is handed trees, not graphs. A part with more nodes than this becomes a variable.
TREE_NODES = 200
# SCIP reads 1e20 as infinity, and is unreliable well before that.
LARGEST_NUMBER = 1e15

_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "exp": scip.exp,
    "log": scip.log,
    "sin": scip.sin,
    "cos": scip.cos,
    "fabs": abs,
    "tan": lambda u: scip.sin(u) / scip.cos(u),
    "sinh": lambda u: (scip.exp(u) - scip.exp(-u)) / 2,
    "cosh": lambda u: (scip.exp(u) + scip.exp(-u)) / 2,
    "tanh": lambda u: 1 - 2 / (scip.exp(2 * u) + 1),
    "log1p": lambda u: scip.log(1 + u),
    "not": lambda u: 1 - u,
    "and": mul,
    "or": lambda u, v: u + v - u * v,
    "if_else_zero": mul,
}
_LOGICAL = ("lt", "le", "not", "and", "or")


class Inexpressible(Exception):
    """SCIP has no way to state a function. The message names it."""


class WorkWatch(scip.Eventhdlr):
    """Counts a solve's work in a `Meter`'s units, and stops it at a limit. SCIP has a limit on
    nodes, but one node can cost a thousand times another."""

    def __init__(self, model: Any, limit: float) -> None:
        self.limit, self.work = limit, 20.0
        self._size = 1 + model.getNVars() / 200
        model.includeEventhdlr(self, "work", "")

    def eventinit(self) -> None:
        self.model.catchEvent(scip.SCIP_EVENTTYPE.NODESOLVED, self)

    def eventexec(self, event: Any) -> None:
        model = self.model
        steps = model.getNLPIterations() / 10 + model.getNLPs() / 2 + model.getNTotalNodes() / 4
        self.work = 20 + self._size * steps
        if self.work >= self.limit:
            model.interruptSolve()


class ScipModel:
    """A SCIP model under construction, over the variables of an algebra."""

    def __init__(
        self, algebra: Algebra, low: np.ndarray, high: np.ndarray, integer: np.ndarray
    ) -> None:
        self.model = scip.Model()
        self.model.hideOutput()
        self.variables = [
            self.model.addVar(lb=_end(a), ub=_end(b), vtype="I" if whole else "C")
            for a, b, whole in zip(low, high, integer, strict=True)
        ]
        self._low = low
        self._atoms: dict[Atom, tuple[Any, int]] = {
            atom: (variable, 1)
            for atom, variable in zip(algebra.atoms, self.variables, strict=False)
        }
        # Whether any constraint has been found that no point meets.
        self.contradicted = False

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
            if nodes > TREE_NODES:
                tree, nodes = self._named(tree), 1
            self._atoms[atom] = tree, nodes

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
        if op == "pow" and not atom.args[0].terms and atom.args[0].constant > 0:
            return scip.exp(math.log(atom.args[0].constant) * args[1])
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
        expression = self.expression(form)
        self.model.addCons(expression == 0 if equality else expression <= 0)

    def complementary(self, first: Form, second: Form) -> None:
        """Both are at least zero, and one is zero."""
        self.model.addConsSOS1([self._nonnegative(first), self._nonnegative(second)])

    def _nonnegative(self, form: Form) -> Any:
        if len(form.terms) == 1 and not form.constant:
            ((atom, coefficient),) = form.terms.items()
            if atom.op == "variable" and coefficient > 0 and self._low[atom.index] >= 0:
                return self.variables[atom.index]
        return self._named(self.expression(form), 0)

    def either(self, forms: Sequence[Form]) -> list[Any]:
        """At least one of the forms is at most zero. Returns a binary variable for each."""
        chosen = []
        for form in forms:
            flag, excess = self.model.addVar(vtype="B"), self.model.addVar(lb=0)
            self.model.addCons(self.expression(form) - excess <= 0)
            self.model.addConsSOS1([flag, excess])
            chosen.append(flag)
        self.model.addCons(scip.quicksum(chosen) >= 1)
        return chosen

    def minimise(self, constant: float, parts: Sequence[Form], floor: float) -> None:
        """Minimise a sum, in which a part that falls below `floor` counts as that."""
        values = [self.model.addVar(lb=_end(floor)) for _ in parts]
        for part, value in zip(parts, values, strict=True):
            self.model.addCons(self.expression(part) - value <= 0)
        self.model.setObjective(scip.quicksum(values) + self.expression(Form(constant)))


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
