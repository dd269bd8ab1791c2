"""Branching and exchanges over a convex follower, against enumeration."""

import math
import os

import pytest

from bilevel_cli import load, solve
from bilevel_cli.search.finders.exchanges import Exchanges
from bilevel_cli.search.provers.branching import Branching
from tests.search.convex_models import dispatch, run

SEEDS = range(6 * int(os.environ.get("BILEVEL_FUZZ_SCALE", "1")))


@pytest.mark.parametrize("seed", SEEDS)
def test_branching_proves_what_enumeration_finds(seed):
    problem, least = dispatch(seed)
    assert Branching.applies(problem)
    ledger = run(Branching, problem)
    assert (ledger.impossible is not None) == (least == math.inf)
    if least < math.inf:
        assert ledger.F == pytest.approx(least, rel=1e-4, abs=1e-4)
        assert ledger.bound <= least + 1e-7 * abs(least)
        assert ledger.closed


@pytest.mark.parametrize("seed", range(3))
def test_exchanges_try_all_of_few_choices(seed):
    problem, least = dispatch(seed)
    assert run(Exchanges, problem).F == pytest.approx(least, rel=1e-6)


def test_exchanges_climb_among_too_many_choices_to_list(make):
    """The reply is y = x / 2, so the best five of forty are the last five."""
    problem = make(
        "-dot(arange(40), y)",
        "sumsqr(y - x / 2)",
        ["sum(x) <= 5"],
        x={"size": 40, "integer": True, "min": 0, "max": 1},
        y={"size": 40, "min": 0},
    )
    assert run(Exchanges, problem, turns=1).F == pytest.approx(-(35 + 36 + 37 + 38 + 39) / 2)


def test_exchanges_descend_in_the_continuous_variables():
    """Opening site k costs k + 1 and allows a size of 2 k + 1; a size s earns 6 s - s²."""
    model = {
        "upper": {
            "variables": {"open": {"size": 3, "binary": True}, "size": {"min": 0, "max": 9}},
            "minimize": "dot([1, 2, 3], open) - mean(6 * y - y^2)",
            "constraints": ["size <= dot([1, 3, 5], open)"],
        },
        "lower": {"variables": {"y": {"size": 30, "min": 0}}, "minimize": "sumsqr(y - size)"},
    }
    assert run(Exchanges, load(model)).F == pytest.approx(2 - 9, abs=1e-6)


def test_a_held_leader_is_proved():
    result = solve("folds", fix={"penalty": 0.3314048186})
    assert result.status == "optimal"
    assert result.upper_objective == pytest.approx(3.5080518, abs=1e-6)
