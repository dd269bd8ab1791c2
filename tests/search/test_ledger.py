import math

import numpy as np
import pytest

from bilevel_cli.search.ledger import Ledger
from bilevel_cli.search.request import Request
from bilevel_cli.search.summary import summarised


@pytest.fixture
def ledger(make):
    """The follower copies x, so F is (x - 1)² + x², which is least at a half."""
    problem = make("(x - 1)^2 + y^2", "(y - x)^2", x={"min": 0, "max": 4})
    return Ledger(problem, Request(problem.upper.start, problem.lower.start, None))


def offer(ledger, x, y):
    return ledger.offer(np.array([x], float), np.array([y], float), "a guess")


def test_only_a_better_checked_point_is_kept(ledger):
    assert offer(ledger, 2, 2)
    assert not offer(ledger, 3, 3)
    refused = offer(ledger, 1, 0)
    assert not refused and refused.check.verdict == "refuted"
    assert refused.reply == pytest.approx([1]) and refused.gain == pytest.approx(1)
    assert ledger.F == 5


def test_the_best_of_several_bounds_counts_and_closes_the_gap(ledger):
    offer(ledger, 0.5, 0.5)
    assert ledger.bound is None and not ledger.closed
    ledger.prove(0.25, "one")
    ledger.prove(0.1, "another")
    assert (ledger.bound, ledger.prover, ledger.closed) == (0.25, "one", False)
    ledger.prove(0.5, "another")
    assert ledger.closed
    assert "the bound from another shows that nothing is better" in summarised(ledger).message


@pytest.mark.parametrize("bound_first", [True, False])
def test_a_checked_point_voids_a_bound_above_it_and_no_other(ledger, bound_first):
    ledger.prove(0.1, "a sound prover")
    steps = [lambda: ledger.prove(3, "a faulty prover"), lambda: offer(ledger, 1, 1)]
    for step in steps if bound_first else steps[::-1]:
        step()
    assert ledger.bound == 0.1
    assert "beat the bound from a faulty prover" in summarised(ledger).message


@pytest.mark.parametrize("bound", [math.inf, -math.inf, math.nan])
def test_a_bound_that_is_not_finite_says_nothing(ledger, bound):
    ledger.prove(bound, "a prover")
    assert ledger.bound is None and ledger.impossible is None and not ledger.closed


def test_a_checked_point_voids_infeasibility(ledger):
    ledger.prove_infeasible("a prover", "The rows clash.")
    assert ledger.closed and summarised(ledger).bound == math.inf
    offer(ledger, 1, 1)
    assert not ledger.closed and summarised(ledger).bound is None
    ledger.prove_infeasible("a prover", "The rows clash.")
    assert ledger.impossible is None


def test_the_users_gap_ends_the_search_without_a_claim_of_optimality(ledger):
    ledger.request.gap = 0.3
    offer(ledger, 1, 1)
    ledger.prove(0.5, "a prover")
    outcome = summarised(ledger)
    assert ledger.closed and outcome.stop == "converged"
    assert "a gap of 0.25 remains" in outcome.message and "nothing is better" not in outcome.message
