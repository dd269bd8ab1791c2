"""The general search: cuts by parts, and work that is not done twice."""

import numpy as np
import pytest

from bilevel_cli import load, solve
from bilevel_cli.numerics.clock import Clock
from bilevel_cli.search.local.cuts import Cutter
from tests.generated.trials import generated, judged

SIGNED = {"min": -1, "max": 1}


def test_each_part_of_a_follower_gets_a_cut_of_its_own(make):
    """At x = 0 both parts are best at -1. The reply (-0.5, -0.5) beats (0, 0); and (-1, 0) beats
    that reply as a whole, but not in its second part."""
    problem = make("x", "y[0]^3 + y[1]^3 + x*y[0]", x=SIGNED, y=SIGNED | {"size": 2})
    x = np.zeros(1)
    cut = Cutter(problem).cut(x, np.zeros(2), np.full(2, -0.5), 0.25, Clock())
    y = np.array([-1.0, 0.0])
    assert cut.values(x, y) == pytest.approx([-0.75])
    assert [each.values(x, y)[0] for each in cut.pieces] == pytest.approx([-0.875, 0.125])


@pytest.mark.parametrize("seed", range(10))
def test_no_piece_of_a_cut_excludes_an_optimal_reply(make, seed):
    """Each part is concave on an interval that moves with x, so one of its ends is best."""
    random = np.random.default_rng(seed)
    slopes, moves = random.uniform(-1, 1, (2, 3)).round(2)
    f = " + ".join(f"({slopes[k]})*x*y[{k}] - y[{k}]^2" for k in range(3))
    rows = [f"y[{k}] <= 1 + ({moves[k]})*x" for k in range(3)]
    problem = make("x", f, g=rows, x=SIGNED, y={"size": 3, "min": -1})

    def best(x):
        ends = np.array([-np.ones(3), 1 + moves * x])
        return ends[(slopes * x * ends - ends**2).argmin(axis=0), range(3)]

    x, y = random.uniform(-1, 1, 1), np.zeros(3)
    gap = problem.values(x, y).f - problem.values(x, best(x)).f
    pieces = Cutter(problem).cut(x, y, best(x), gap, Clock()).pieces
    assert len(pieces) == 3
    for other in np.linspace(-1, 1, 21)[:, None]:
        assert all(each.values(other, best(other)).min() < 1e-9 for each in pieces)


def test_parts_that_share_x_are_proved_with_few_cuts(make):
    """Each part has minima at -1 and 1, and with x > 0 only -1 is best; so F = x + 6 at x = 0.1."""
    y = SIGNED | {"size": 6}
    problem = make("x - sum(y)", "x*sum(y) - sumsqr(y)", x={"min": 0.1, "max": 1}, y=y)
    result = solve(problem, "global")
    assert (result.status, result.upper_objective) == ("optimal", pytest.approx(6.1))
    assert result.details["cuts"] < 2**4


def test_scip_keeps_an_optimum_on_the_edge_of_a_quadratic_cut():
    """With its handler for quadratic expressions, SCIP's bound here is above the known optimum."""
    document = generated(20278)
    assert judged(document, solve(document)) == "exact"


def test_boxes_are_tried_again_from_a_distant_point():
    """The corners of a box in a region, whose area grows without limit along y = -x/4."""
    rows = [f"x[{k % 2 + 2}] <= y[{k}] <= x[{k % 2}]" for k in range(6)]
    upper = {
        "variables": {"x": {"size": 4, "start": 1}},
        "minimize": "-(x[0] - x[2])*(x[1] - x[3])",
        "constraints": ["y[0] + y[1]^2 >= 0", "y[2]/4 + y[3] <= 0.75", "y[5] >= -1"],
    }
    lower = {
        "variables": {"y": {"size": 6, "start": 1}},
        "minimize": "y[0] + y[1]^2 - y[2]/4 - y[3] + y[5]",
        "constraints": rows,
    }
    assert "appears unbounded" in solve(load({"upper": upper, "lower": lower})).message
