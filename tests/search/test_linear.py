import subprocess
import sys

import pytest
from pyscipopt import Model

from bilevel_cli import load
from bilevel_cli.errors import InputError
from bilevel_cli.search.provers.linear.export import single_level_text
from tests.search.linear_models import disagreement, drawn, enumerated
from tests.search.linear_models import solve_linearly as solve
from tests.search.tied_models import Tied

BINARY = {"min": 0, "max": 1, "integer": True}


@pytest.mark.parametrize("seed", range(48))
def test_seeded_models_agree_with_enumeration(seed):
    model, document, money = drawn(seed)
    result = solve(document, time_limit=30)
    assert disagreement(result, enumerated(model), money) is None


@pytest.mark.parametrize(
    ("name", "form"),
    [("roads", "paths"), ("products", "paths"), ("maxflow", "opposed"), ("storage", "pieces")],
)
def test_a_model_takes_the_form_that_its_structure_allows(name, form):
    problem = load(name)
    result = solve(problem)
    assert result.status == "optimal"
    assert result.upper_objective == pytest.approx(problem.known.upper_objective, rel=1e-6)
    assert form in result.details["reformulations"]


@pytest.mark.parametrize(
    "rows",
    [
        ["y[0] + y[1] == 10", "y[2] == 0"],
        ["y[0] + y[1] <= 10", "10 <= y[0] + y[1]"],
        ["0.003 * y[0] + 0.003 * y[1] >= 0.03", "7 * y[0] + 7 * y[1] + y[2] == 70"],
    ],
)
def test_a_choice_of_roads_is_recognised_in_any_spelling(make, rows):
    """The toll road costs 2 and the other 5, so ten drivers pay 3 each."""
    y = {"size": 3, "min": 0}
    result = solve(make("-x * y[0]", "(2 + x) * y[0] + 5 * y[1]", g=rows, x={"min": 0}, y=y))
    assert (result.status, result.upper_objective) == ("optimal", pytest.approx(-30))
    assert "paths" in result.details["reformulations"]


def test_a_tax_lists_the_pieces_of_the_followers_cost(make):
    """The clean plant costs 6 more and emits 2 less, so a tax of 3 meets the target of 14."""
    emitted = "(3 * y[0] + y[1])"
    rows, y = ["y[0] + y[1] == 10"], {"size": 2, "min": 0, "max": 9}
    f = f"4 * y[0] + 10 * y[1] + x * {emitted}"
    result = solve(make(f"x * {emitted}", f, [f"{emitted} <= 14"], rows, {"min": 0, "max": 50}, y))
    assert (result.status, result.upper_objective) == ("optimal", pytest.approx(36))
    assert result.details["reformulations"] == {"pieces": 1}


@pytest.mark.parametrize("big", [1e3, 1e8, 1e12])
def test_a_big_m_is_only_a_switch(make, big):
    """With no other limit on y, the follower stops at 7.3 or, once x is 1, at 2.3."""
    rows = [f"y[0] <= 2.3 + {big} * (1 - x)", "y[1] >= y[0] - 7.3"]
    result = solve(make("y[0] + x", "2 * y[1] - y[0]", g=rows, x=BINARY, y={"size": 2, "min": 0}))
    assert (result.status, result.upper_objective) == ("optimal", pytest.approx(3.3, abs=1e-9))
    assert "optimality conditions" in result.details["prover"]


def test_a_pair_with_an_aggregated_member_loses_no_optimum(make):
    """With both binaries at one the follower takes 1e-4, and F is -3 - 2 - 5 + 2."""
    x = {"size": 2} | BINARY
    F, f = "-3*x[0] - 2*x[1] - 5e4*y + 2e8*y^2", "1e8*y^2 - (8e4 + 2e4*x[0])*y"
    rows = ["2*x[0] + 1e4*y <= 8", "1e4*y - 1 <= 1e8*(1 - x[1])"]
    result = solve(make(F, f, g=rows, x=x, y={"min": 0, "max": 8e-4}))
    assert (result.status, result.upper_objective) == ("optimal", pytest.approx(-8))


def test_no_cut_on_a_pair_loses_an_optimum():
    """Enumeration of the follower's vertices gives -12.5, at x = (4, 0)."""
    result = solve(Tied.drawn(279, [True, True]).document("optimistic"))
    assert (result.status, result.upper_objective) == ("optimal", pytest.approx(-12.5))


def test_rounding_in_a_closed_switch_does_not_make_it_impossible(make):
    """The follower stays at its lower bound, where 1e-5 * y exceeds 389 by rounding alone."""
    rows, y = ["1e-5 * y - 389 <= 1e12 * (1 - x)"], {"min": 38_900_000, "max": 41_700_000}
    result = solve(make("-3 * x", "y", g=rows, x=BINARY, y=y))
    assert (result.status, result.upper_objective) == ("optimal", -3)


@pytest.mark.parametrize(
    ("F", "f", "expected"),
    [
        ("max(y - 1, 5 - 2 * y) + abs(x - 3)", "abs(y - x)", 2),
        ("-min(y, 4 - x)", "max(x - y, 2 * (y - x))", -2),
    ],
)
def test_kinks_become_epigraphs(make, F, f, expected):
    """In both, the follower takes y = x."""
    result = solve(make(F, f, x={"min": 0, "max": 5}))
    assert (result.status, result.upper_objective) == ("optimal", pytest.approx(expected))
    assert result.details["reformulations"]


@pytest.mark.parametrize(
    ("F", "f"), [("-abs(x - y)", "y^2"), ("x", "-abs(y)"), ("x * abs(y)", "y")]
)
def test_a_kink_that_its_level_would_inflate_is_refused(make, F, f):
    with pytest.raises(InputError, match="no exact"):
        single_level_text(make(F, f), "lp")


def test_two_rows_that_chase_each_other_leave_the_follower_unbounded(make):
    rows = ["y[0] >= 2 * y[1] + 1", "y[1] >= 2 * y[0] + 1"]
    result = solve(make("x", "sum(y)", g=rows, x={"min": 0, "max": 1}, y={"size": 2}))
    assert result.status == "infeasible"
    assert "unbounded" in result.message


@pytest.mark.parametrize("F", ["-y", "-x * y"])
def test_an_objective_without_limit_gets_no_bound(make, F):
    result = solve(make(F, "y", g=["y >= x"], x={"min": 0}, y={"min": 1}))
    assert (result.status, result.bound) == ("feasible", None)
    assert "without limit" in result.message


def test_the_finder_alone_reaches_a_good_point():
    result = solve("products", options={"effort": 0, "starts": 0})
    assert "patterns" in result.message
    assert result.upper_objective == pytest.approx(1000)


@pytest.mark.parametrize("kind", ["lp", "mps"])
@pytest.mark.parametrize("name", ["roads", "maxflow", "offers"])
def test_the_exported_program_has_the_same_optimum(name, kind, tmp_path):
    problem, path, model = load(name), tmp_path / f"single.{kind}", Model()
    path.write_text(single_level_text(problem, kind))
    model.hideOutput()
    model.readProblem(str(path))
    model.optimize()
    assert model.getObjVal() == pytest.approx(problem.known.upper_objective, rel=1e-6)
    assert name != "roads" or "use(freight,quay)" in {each.name for each in model.getVars()}


def test_a_model_with_no_exact_program_is_refused(make):
    with pytest.raises(InputError, match="integer variables"):
        single_level_text(make("x", "y", y=BINARY), "mps")


def test_the_route_imports_neither_casadi_nor_scipy():
    script = "import sys, bilevel_cli; bilevel_cli.solve('roads'); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"casadi", "scipy"} & set(modules)
