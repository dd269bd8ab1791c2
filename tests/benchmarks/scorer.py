"""Judges a claimed answer from the problem's file alone. It imports nothing of the product's.

It reads the plain files that `bilevel convert` makes of BOLIB: both levels minimise, bounds are
constraints, and elements are indexed one by one. It can only refute: a point stands when it meets
the constraints, and neither SCIP nor local searches from many starts find a better reply.
"""

import ast
import operator
import os
import tomllib
import warnings
from contextlib import contextmanager, suppress
from functools import reduce
from typing import NamedTuple

import numpy as np
import pyscipopt
from scipy.optimize import minimize

VIOLATION = 1e-5  # of a constraint, at the claimed point
BETTER = 1e-5  # a reply that gains this share of 1 + |f| refutes the point
EXACT = 1e-11  # the violation that such a reply may have
SOLVED = 1e-3  # F is within this share of 1 + |F| of the reference
STARTS, SAMPLES, SCIP_SECONDS = 8, 2000, 2.0

OPERATORS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
}
SMOOTH = ("exp", "log", "sqrt", "sin", "cos")
NUMERIC = {name: getattr(np, name) for name in (*SMOOTH, "fabs")}
NUMERIC |= {"fmin": np.minimum, "fmax": np.maximum}
SYMBOLIC = {name: getattr(pyscipopt, name) for name in SMOOTH} | {
    "fabs": abs,
    "fmin": lambda a, b: (a + b - abs(a - b)) / 2,
    "fmax": lambda a, b: (a + b + abs(a - b)) / 2,
}


@contextmanager
def without_stderr():
    """SoPlex writes warnings there even when SCIP's output is hidden."""
    saved = os.dup(2)
    try:
        with open(os.devnull, "wb") as void:
            os.dup2(void.fileno(), 2)
        yield
    finally:
        os.dup2(saved, 2)
        os.close(saved)


def compiled(node):
    """A function of the variables by name, whose elements are numbers, arrays or SCIP's."""
    match node:
        case ast.Constant(value):
            return lambda at: np.float64(value)
        case ast.Name("pi"):
            return lambda at: np.float64(np.pi)
        case ast.Name(name):
            return lambda at: at[name][0]
        case ast.Subscript(ast.Name(name), ast.Constant(index)):
            return lambda at: at[name][index]
        case ast.UnaryOp(sign, inner):
            return applied(OPERATORS[type(sign)], OPERATORS[type(sign)], inner)
        case ast.BinOp(left, sign, right):
            return applied(OPERATORS[type(sign)], OPERATORS[type(sign)], left, right)
        case ast.Call(ast.Name(name), arguments):
            return applied(NUMERIC[name], SYMBOLIC[name], *arguments)
        case ast.Compare(low, [ast.LtE()], [high]) | ast.Compare(high, [ast.GtE()], [low]):
            return applied(operator.sub, operator.sub, low, high)
    raise ValueError(f"the scorer does not read {ast.unparse(node)}")


def applied(numeric, symbolic, *nodes):
    parts = list(map(compiled, nodes))

    def value(at):
        given = [part(at) for part in parts]
        if "symbolic" not in at or all(isinstance(each, float) for each in given):
            return numeric(*given)
        return symbolic(*(float(each) if isinstance(each, float) else each for each in given))

    return value


class Level:
    def __init__(self, table):
        def read(text):
            return compiled(ast.parse(" ".join(text.replace("^", "**").split()), mode="eval").body)

        self.objective = read(table["minimize"])
        self.rows = list(map(read, table.get("constraints", [])))

    def violation(self, at):
        """NaN where a row is undefined."""
        return reduce(np.maximum, (row(at) for row in self.rows), 0.0)


class Follower:
    """The follower's problem at one x."""

    def __init__(self, level, x):
        self.level, self.x = level, x

    def f(self, y):
        return self.level.objective({"x": self.x, "y": y})

    def slacks(self, y):
        return np.array([1.0, *(-row({"x": self.x, "y": y}) for row in self.level.rows)])

    def merit(self, y):
        """f, or infinity where y is no reply. Columns of y are judged all at once."""
        value = self.f(y) + np.zeros(np.shape(y)[1:])
        allowed = self.level.violation({"x": self.x, "y": y}) <= EXACT
        return np.where(allowed & np.isfinite(value), value, np.inf)

    def descent(self, start, margin):
        rows = {"type": "ineq", "fun": lambda y: self.slacks(y) - margin}
        options = {"ftol": 1e-12, "maxiter": 60}
        return minimize(self.f, start, method="SLSQP", constraints=rows, options=options).x

    def scip_reply(self, size):
        model = pyscipopt.Model()
        model.hideOutput()
        model.setParams({"limits/time": SCIP_SECONDS, "limits/gap": 1e-7, "limits/absgap": 1e-7})
        y, level = [model.addVar(lb=-1e4, ub=1e4) for _ in range(size)], model.addVar(lb=-1e12)
        at = {"x": self.x, "y": y, "symbolic": True}
        # SCIP takes no variable exponent, and is only one witness.
        with suppress(Exception), without_stderr():
            for row in self.level.rows:
                if not isinstance(excess := row(at), float):
                    model.addCons(excess <= 0)
            model.addCons(level >= self.level.objective(at))
            model.setObjective(level)
            model.optimize()
            return [np.array([model.getVal(each) for each in y])]
        return []

    def least(self, y):
        """The least f that any search reaches."""
        draw = np.random.default_rng(0)
        radii = (1 + abs(y))[:, None] * 10 ** draw.uniform(-3, 1.5, SAMPLES)
        cloud = y[:, None] + radii * draw.standard_normal((len(y), SAMPLES))
        merits = self.merit(cloud)
        starts = [y, cloud[:, merits.argmin()], *self.scip_reply(len(y))]
        starts += list(cloud.T[: STARTS if len(y) < 20 else 0])
        found = [merits.min()]
        for start in starts:
            end = self.descent(start, 0.0)
            if self.merit(end) == np.inf:  # A curved boundary is met from outside.
                end = self.descent(end, 1e-9)
            found += [self.merit(start), self.merit(end)]
        return min(found)


class Verdict(NamedTuple):
    solved: bool
    certified: bool
    false_claim: str | None = None


def fault(document, point):
    """F at the point, and why the point is not bilevel feasible, if it is not."""
    upper, lower = Level(document["upper"]), Level(document["lower"])
    at = {name: np.atleast_1d(np.array(point.get(name, []), float)) for name in "xy"}
    F, f = upper.objective(at), lower.objective(at)
    if not (worst := np.maximum(upper.violation(at), lower.violation(at))) <= VIOLATION:
        return F, f"a constraint is violated by {worst:.2g}"
    if not np.isfinite([F, f]).all():
        return F, "an objective is undefined"
    if (least := Follower(lower, at["x"]).least(at["y"])) < f - BETTER * (1 + abs(f)):
        return F, f"the follower can reach {least:.9g}, rather than {f:.9g}"
    return F, None


def judge(path, record, status, reference):
    """`status` and `reference` are the audited ones; they are "" and None where there are none."""
    claim = record["status"]
    if claim == "infeasible":
        right = status == "infeasible"
        return Verdict(right, right, None if reference is None else "a feasible point is known")
    if claim not in ("optimal", "feasible"):
        return Verdict(False, False)
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        F, cause = fault(tomllib.loads(path.read_text("utf-8")), record["point"])
    if cause or status == "infeasible":
        return Verdict(False, False, cause or "the problem is infeasible")
    if abs(F - record["upper_objective"]) > VIOLATION * (1 + abs(F)):
        return Verdict(False, False, f"F is {F:.9g} at the point")
    if reference is None:
        return Verdict(False, False)
    margin = SOLVED * (1 + abs(reference))
    if claim == "optimal" and F > reference + margin:
        return Verdict(False, False, f"F = {F:.9g} is beaten by {reference:.9g}")
    if record["bound"] is not None and record["bound"] > reference + margin:
        return Verdict(False, False, f"the bound {record['bound']:.9g} is above {reference:.9g}")
    solved = bool(abs(F - reference) <= margin or (F < reference and status == "best-known"))
    return Verdict(solved, solved and claim == "optimal")
