import casadi as ca
import numpy as np
import pytest

from bilevel_cli.numerics.clock import Clock
from bilevel_cli.numerics.ipopt import Ipopt
from bilevel_cli.numerics.program import Program


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
@pytest.mark.parametrize("long", ["rows", "objective"])
def test_few_variables_with_much_data_obey_the_clock(kind, long):
    z, empty = kind.sym("z", 3), kind(0, 1)
    terms = ca.exp(ca.DM(np.random.default_rng(0).normal(size=(500, 3))) @ z)
    objective, rows = (ca.sum1(z), terms - 9) if long == "rows" else (ca.sum1(terms), empty)
    free = np.full(3, np.inf)
    solver = Ipopt(Program(z, empty, objective, rows, empty, -free, free, np.zeros(3, bool)))
    assert solver.solve(np.ones(3), clock=Clock(0)).status == "User_Requested_Stop"
    assert solver.solve(np.ones(3), clock=Clock()).converged
