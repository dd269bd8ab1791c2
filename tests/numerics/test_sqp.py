"""The small programs' solver, against optima that are known by hand or published."""

import casadi as ca
import numpy as np
import pytest

from bilevel_cli.numerics.clock import Clock
from bilevel_cli.numerics.ipopt import Ipopt
from bilevel_cli.numerics.local import LocalSolver
from bilevel_cli.numerics.program import Program


def program(size, written, low=-np.inf, high=np.inf):
    z = ca.SX.sym("z", size)
    objective, inequalities, equalities = written(*ca.vertsplit(z))
    rows = (ca.vertcat(ca.SX(0, 1), *each) for each in (inequalities, equalities))
    ends = np.full(size, low, dtype=float), np.full(size, high, dtype=float)
    return Program(z, ca.SX(0, 1), objective, *rows, *ends, np.zeros(size, bool))


def by_sqp(given, start):
    return LocalSolver(given, tol=1e-10).solve(np.array(start, dtype=float), means="sqp")


def hs71(a, b, c, d):
    squares = a**2 + b**2 + c**2 + d**2
    return a * d * (a + b + c) + c, [25 - a * b * c * d], [squares - 40]


# The program, a start, and the solution. The first is Hock and Schittkowski's number 71.
KNOWN = {
    "hs71": (program(4, hs71, 1, 5), [1, 5, 5, 1], [1, 4.7429996, 3.8211500, 1.3794083]),
    "a curved valley": (
        program(2, lambda a, b: (100 * (b - a**2) ** 2 + (1 - a) ** 2, [], [])),
        [-1.2, 1],
        [1, 1],
    ),
    "no curvature": (
        program(2, lambda a, b: (-a - 2 * b, [a + b - 40, b - 30], []), 0),
        [0, 0],
        [10, 30],
    ),
    "concave": (program(1, lambda a: (-(a**2), [], []), -1, 3), [0.1], [3]),
    "repeated equalities": (
        program(2, lambda a, b: (a**2 + b**2, [], [a + b - 2, 2 * a + 2 * b - 4, 2 - a - b])),
        [5, 0],
        [1, 1],
    ),
    "a start far from the rows": (
        program(2, lambda a, b: (a + b, [(a - 50) ** 2 + (b - 50) ** 2 - 2], [])),
        [0, 0],
        [49, 49],
    ),
    "a step out of the domain": (program(1, lambda a: (9 * a - ca.log(a), [], [])), [1], [1 / 9]),
    "complementarity": (
        program(2, lambda a, b: ((a - 1) ** 2 + (b - 2) ** 2, [a * b], []), 0),
        [0.1, 1],
        [0, 2],
    ),
}


@pytest.mark.parametrize("name", KNOWN)
def test_a_known_optimum_is_reached(name):
    given, start, expected = KNOWN[name]
    found = by_sqp(given, start)
    assert found.converged
    assert found.point == pytest.approx(expected, abs=1e-6)


def test_multipliers_have_ipopts_signs():
    """The slopes (-1, -2) are 1 times the row's (1, 1), and 1 times the upper bound's (0, 1)."""
    found = by_sqp(program(2, lambda a, b: (-a - 2 * b, [a + b - 4], []), 0, 3), [0, 0])
    assert [*found.multipliers, *found.bound_multipliers] == pytest.approx([1, 0, 1])


@pytest.mark.parametrize(
    ("written", "status"),
    [
        (lambda a, b: (a, [a**2 + b**2 - 1, 3 - a], []), "Infeasible_Problem_Detected"),
        (lambda a, b: (b**2 - a, [], []), "Diverging_Iterates"),
        (lambda a, b: (ca.log(-a) + b, [], []), "Invalid_Number_Detected"),
    ],
)
def test_a_failure_is_named(written, status):
    assert by_sqp(program(2, written), [1, 1]).status == status


@pytest.mark.parametrize("seed", range(20))
def test_a_convex_program_has_ipopts_optimum(seed):
    random = np.random.default_rng(seed)
    size = int(random.integers(2, 9))
    rows, cost = random.normal(size=(size + 2, size)), random.normal(size=size)

    def written(*elements):
        z = ca.vertcat(*elements)
        slopes = ca.DM(rows) @ z
        objective = ca.dot(ca.DM(cost), z) + ca.exp(slopes[0] / 3)
        return objective, [slopes[2:] - 1, ca.sumsqr(z) - 9], [slopes[1]]

    given, start = program(size, written, -2, 2), random.uniform(-2, 2, size)
    found, expected = by_sqp(given, start), Ipopt(given, tol=1e-10).solve(start)
    assert found.converged
    assert found.objective == pytest.approx(expected.objective, abs=1e-6)


def test_no_solve_depends_on_those_before():
    given = KNOWN["hs71"][0]
    starts = np.random.default_rng(0).uniform(1, 5, (12, 4))
    used = LocalSolver(given, tol=1e-10)
    for start in starts:
        clocks = Clock(), Clock()
        solvers = used, LocalSolver(given, tol=1e-10)
        a, b = (each.solve(start, (), clock) for each, clock in zip(solvers, clocks, strict=True))
        assert a.point.tobytes() == b.point.tobytes()
        assert clocks[0].meter.work == clocks[1].meter.work


def test_ipopt_takes_over_a_solve_that_is_too_long():
    """Newton's step on exp is one unit long, so this takes more steps than SQP has."""
    solver = LocalSolver(program(1, lambda a: (ca.exp(a) - a, [], [])), tol=1e-10)
    assert not solver.solve(np.array([120.0]), means="sqp").converged
    assert solver.solve(np.array([120.0])).converged


def test_ipopt_moves_along_a_valley_that_is_nearly_level():
    """Each point with a + b = 5 meets the tolerance. IPOPT's barrier leads to the middle."""
    solver = LocalSolver(program(2, lambda a, b: ((a + b - 5) ** 2, [], []), 0, 10), tol=1e-9)
    start = np.array([0.0, 5.0])
    assert solver.solve(start).point == pytest.approx(start)
    assert solver.solve(start, means="firm").point.min() > 0.1


def test_a_creeping_solve_ends_beside_a_known_minimum():
    """Only 0 is feasible, and it has no multiplier, so each step merely halves the distance."""
    solver = LocalSolver(program(1, lambda a: (a, [a**2], [])), tol=1e-14)
    whole, short = (solver.solve(np.ones(1), known=each) for each in (None, np.zeros(1)))
    assert abs(short.point[0]) < 1e-3
    assert short.iterations < whole.iterations
