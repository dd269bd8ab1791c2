"""CasADi expressions keep their values on the way to SCIP; and Ctrl-C gets out of the solvers."""

import os
import signal
import threading

import casadi as ca
import numpy as np
import pytest

import bilevel_cli
from bilevel_cli.numerics.clock import Clock
from bilevel_cli.numerics.forms import Algebra, Tape
from bilevel_cli.numerics.quadratics import as_squares, expanded
from bilevel_cli.numerics.scip import GlobalProgram, Limits, solve_globally
from bilevel_cli.runs.single import Settings, run

V = ca.SX.sym("v", 2)
A, B = V[0], V[1]
EXPRESSIONS = [
    A**3 - (2 * A + 1) ** 2 * B / (B + 3) + (A * B) ** -2,
    ca.sqrt(A**2) + (4 * B) ** 1.5 + 2**A,
    ca.tanh(A) + ca.cosh(B) - ca.sinh(A * B) + ca.tan(B),
    ca.fmax(A, B) - ca.fmin(A, 2 * B) + ca.fabs(A),
    ca.if_else(A < B, A * B, ca.exp(A)) + ca.if_else(ca.logic_or(B <= A, B < 0), 5, ca.sin(B)),
    3 * A**2 + (A - B + 1) * (A + 2) + B**2 - 7 * B + ca.log(B),
    A * B - B**2,
]


def minimum(expression, low, high, rewrite=lambda algebra, form: form):
    algebra = Algebra(2)
    ((form,),) = Tape([V], [expression]).replay(algebra, algebra.variables)
    program = GlobalProgram(algebra, low, high, np.zeros(2, bool), rewrite(algebra, form))
    return solve_globally(program, Limits(Clock(20), work=5000))


@pytest.mark.parametrize("rewrite", [lambda algebra, form: form, as_squares, expanded])
@pytest.mark.parametrize("expression", EXPRESSIONS, ids=range(len(EXPRESSIONS)))
def test_scip_sees_the_same_function(expression, rewrite):
    point = np.array([-0.7, 0.4])
    value = float(ca.Function("f", [V], [expression])(point))
    assert minimum(expression, point, point, rewrite).bound == pytest.approx(value, abs=1e-5)


@pytest.mark.parametrize(("near", "end"), [(0.0, "work"), (1e3, "solved")])
def test_only_a_tree_with_a_small_gap_gets_the_reserve(near, end):
    """The six-hump camel, whose least value is -1.0316."""
    camel = (4 - 2.1 * A**2 + A**4 / 3) * A**2 + A * B + (4 * B**2 - 4) * B**2
    algebra, reach = Algebra(2), np.full(2, 2.0)
    ((form,),) = Tape([V], [camel]).replay(algebra, algebra.variables)
    program = GlobalProgram(algebra, -reach, reach, np.zeros(2, bool), form)
    found = solve_globally(program, Limits(Clock(), 40, gap=1e-5, near=near, reserve=1e6))
    assert found.end == end
    assert (found.bound == pytest.approx(-1.0316, abs=1e-4)) == (end == "solved")


def test_a_convex_quadratic_has_a_bound_without_a_box():
    free = np.full(2, np.inf)
    found = minimum(A * (2 * A + B) + B * (B - 7), -free, free, as_squares)
    assert found.bound == pytest.approx(-14, abs=1e-5)


def test_a_branch_with_its_own_domain_is_not_expressed():
    found = minimum(ca.if_else(A > 0, ca.sqrt(A), A), -np.ones(2), np.ones(2))
    assert found.end == "inexpressible"


RUGGED = {
    "upper": {
        "variables": {"x": {"size": 14, "min": -2, "max": 2}},
        "minimize": "sum(sin(9*x[1:]*x[:-1] + 5*sum(x))) + sum(cos(7*x + 3*x[::-1]^2)) + y",
    },
    "lower": {"variables": {"y": {}}, "minimize": "(y - x[0])^2"},
}


@pytest.mark.parametrize(
    ("source", "parameters", "method"), [(RUGGED, {}, "global"), ("poisson", {"n": 4000}, "kkt")]
)
def test_ctrl_c_ends_a_run_with_its_point(source, parameters, method):
    problem = bilevel_cli.load(source, parameters)
    sender = threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT))

    def observe(iteration):
        if sender.ident is None and iteration.upper_objective is not None:
            sender.start()

    try:
        result = run(problem, Settings(method, time_limit=30), observe)
    finally:
        sender.cancel()  # A run that ended first must fail this test, and not the next.
    assert result.stop == "interrupted"
    assert result.point is not None
