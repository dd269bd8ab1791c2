"""Integer followers and interdiction games, against enumeration and answers worked by hand."""

import itertools
import os
import signal

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import bilevel_cli
from bilevel_cli.search.provers.integer import replies, tree
from bilevel_cli.search.provers.interdiction import Interdiction
from tests.search.integer_models import verdict

SCALE = int(os.environ.get("BILEVEL_FUZZ_SCALE", "1"))
WHOLE = {"integer": True}
COUNT = {"min": 0, "integer": True}


@pytest.mark.parametrize("seed", range(50 * SCALE))
def test_small_models_agree_with_enumeration(seed):
    assert verdict(seed) == "agrees"


@pytest.mark.parametrize("seed", range(10_000, 10_000 + 20 * SCALE))
def test_so_they_do_without_tables_of_replies(seed, monkeypatch):
    monkeypatch.setattr(replies, "MOST_REPLIES", 0)
    assert verdict(seed) == "agrees"


@pytest.mark.parametrize("seed", [127, 1324, 3342, 30143])
def test_priced_models_whose_gap_is_hard_to_close(seed):
    assert verdict(seed) == "agrees"


def soft_rows(seed, links=3, size=9, rows=5):
    """A follower that may break its rows at a high price, and the optimum by two programs for each
    x. The price multiplies any error in the follower's continuous variables."""
    random = np.random.default_rng(seed)
    A, B = random.integers(-30, 31, (rows, links)), random.integers(-30, 31, (rows, size))
    b, price = random.integers(-60, 60, rows), 10.0 ** random.integers(1, 6)
    c, d, e = (random.integers(-50, 51, count) for count in (links, size, size))
    own, leader = np.r_[e, np.full(rows, price)], np.r_[d, np.zeros(rows)]
    given = {
        "integrality": np.arange(size + rows) < size,
        "bounds": Bounds(0, np.r_[np.full(size, 2), np.full(rows, np.inf)]),
        "options": {"mip_rel_gap": 0},
    }

    def whole_reply(cost, *constraints):
        return np.round(milp(cost, constraints=constraints, **given).x)

    def value(x):
        fits = LinearConstraint(np.c_[B, -np.eye(rows)], ub=b - A @ x)
        # The data are whole, so this small share of the leader's cost only breaks ties.
        return c @ x + leader @ whole_reply(own + leader / 2000, fits)

    file = {
        "parameters": {k: v.tolist() for k, v in zip("ABbcde", (A, B, b, c, d, e), strict=True)},
        "upper": {
            "variables": {"x": {"size": links, "binary": True}},
            "minimize": "dot(c, x) + dot(d, y)",
        },
        "lower": {
            "variables": {"y": {"size": size, "max": 2} | COUNT, "s": {"size": rows, "min": 0}},
            "minimize": f"dot(e, y) + {price} * sum(s)",
            "constraints": ["A @ x + B @ y - s <= b"],
        },
    }
    return file, min(value(np.array(x)) for x in itertools.product((0, 1), repeat=links))


@pytest.mark.parametrize("seed", range(3 * SCALE))
def test_penalties_beside_small_costs(seed):
    file, answer = soft_rows(seed)
    result = bilevel_cli.solve(file)
    assert (result.status, result.upper_objective) == ("optimal", pytest.approx(answer))


def game(leader, follower, *rows, n=9, capacity=21):
    random = np.random.default_rng(n)
    data = {name: random.integers(2, 10, n).tolist() for name in "pwe"}
    choices = {"size": n, "binary": True}
    return {
        "parameters": data,
        "upper": {
            "variables": {"x": choices},
            "minimize": leader,
            "constraints": [f"dot(e, x) <= {1.5 * n}"],
        },
        "lower": {
            "variables": {"y": choices},
            "maximize": follower,
            "constraints": [f"dot(w, y) <= {capacity}", *rows],
        },
    }


PROFIT, LOST = "dot(p, y)", "sum(p * (1 - x) * y)"


@pytest.mark.parametrize(
    "spelling",
    [
        (PROFIT, PROFIT, "y <= 1 - x"),
        (PROFIT, PROFIT, "x + y <= 1"),
        (PROFIT, f"0.3 * {PROFIT}", "y <= 1e12 * (1 - x)"),
        (LOST, PROFIT, "w * y <= w * (1 - x)"),
        (LOST, LOST),
        (PROFIT, LOST),
    ],
    ids=" / ".join,
)
def test_interdiction_is_found_in_any_spelling(spelling, monkeypatch):
    monkeypatch.setattr(replies, "MOST_REPLIES", 0)  # So that the dynamic program answers.
    file = game(*spelling)
    p, w, e = file["parameters"].values()
    subsets = np.array(list(itertools.product((0, 1), repeat=9)))
    loads = subsets[subsets @ w <= 21]
    answer = min((loads[loads @ x == 0] @ p).max() for x in subsets[subsets @ e <= 13.5])
    result = bilevel_cli.solve(file)
    assert (result.status, result.upper_objective) == ("optimal", answer)
    assert result.details["recognised"] == ["an interdiction game"]


@pytest.mark.parametrize(
    "spelling",
    [
        ("dot(w, y)", PROFIT, "y <= 1 - x"),
        (f"-{PROFIT}", PROFIT, "y <= 1 - x"),
        (PROFIT, PROFIT, "y <= 1 - x", "sum(y) >= 2"),
    ],
    ids=["other values", "allies", "items are needed"],
)
def test_other_games_are_not_taken_for_interdiction(spelling):
    assert not Interdiction.applies(bilevel_cli.load(game(*spelling)))


def test_moore_and_bard(make):
    rows = ["-25*x + 20*y <= 30", "x + 2*y <= 10", "2*x - y <= 15", "2*x + 10*y >= 15"]
    result = bilevel_cli.solve(make("-x - 10*y", "y", g=rows, x=COUNT, y=COUNT))
    assert (result.status, result.point, result.bound) == ("optimal", {"x": 2, "y": 2}, -22)


@pytest.mark.parametrize(
    ("F", "row", "infimum"),
    [("x - y", "y >= x", -1), ("(x - 1.3)^2 + (y - 3)^2", "2*y >= x", 1.49)],
)
def test_an_infimum_that_is_not_attained_is_approached_and_named(make, F, row, infimum):
    result = bilevel_cli.solve(make(F, "y", g=[row], x={"min": 0, "max": 9}, y=WHOLE))
    assert result.status == "optimal" and "may not be attained" in result.message
    assert result.bound <= infimum + 1e-9 < result.upper_objective


def test_a_threshold_at_the_end_of_the_range_is_never_passed(make):
    result = bilevel_cli.solve(make("-y", "y", g=["y >= x"], x={"min": 0, "max": 2}, y=WHOLE))
    assert (result.status, result.upper_objective) == ("optimal", -2)
    assert "attained" not in result.message


def test_an_unbounded_follower_leaves_no_solution(make):
    result = bilevel_cli.solve(make("x", "-y", g=["y >= x"], y=WHOLE))
    assert result.status == "infeasible" and "without limit" in result.message


def test_prices_at_which_the_follower_is_unbounded_are_ruled_out(make):
    problem = make("x - 2*y", "x * y", G=["y <= 5"], x={"min": -1, "max": 3}, y=COUNT)
    result = bilevel_cli.solve(problem)
    assert (result.status, result.point) == ("optimal", {"x": 0, "y": 5})


def test_an_unbounded_leader_gets_no_bound(make):
    result = bilevel_cli.solve(make("-x - y", "y", g=["y >= x"], x=COUNT, y=WHOLE))
    assert (result.status, result.bound) == ("feasible", None)


def test_a_loose_gap_ends_with_a_point_and_a_bound():
    file = game("dot(p + w, y)", PROFIT, "y <= 1 - x", n=16, capacity=45)
    exact, loose = bilevel_cli.solve(file), bilevel_cli.solve(file, gap=0.5)
    assert loose.bound <= exact.upper_objective <= loose.upper_objective <= 2 * loose.bound + 1


def test_ctrl_c_in_the_tree_keeps_the_point(monkeypatch):
    propagate = tree.Tree.propagate

    def pressed(self):
        os.kill(os.getpid(), signal.SIGINT)
        return propagate(self)

    monkeypatch.setattr(tree.Tree, "propagate", pressed)
    result = bilevel_cli.solve(game("dot(p + w, y)", PROFIT, "y <= 1 - x", n=16, capacity=45))
    assert (result.status, result.stop) == ("feasible", "interrupted")


def test_an_error_in_a_callback_is_not_lost(monkeypatch):
    monkeypatch.setattr(tree.Tree, "propagate", lambda self: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        bilevel_cli.solve(game("dot(p + w, y)", PROFIT, "y <= 1 - x"))
