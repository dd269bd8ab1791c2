"""Linear and integer followers, whose vertices defeat plain local solves."""

import itertools

import numpy as np
import pytest

from bilevel_cli import load, solve
from bilevel_cli.methods.base import Request
from bilevel_cli.numerics.clock import Allowance
from bilevel_cli.search.finders.neighbours import improve_integers
from bilevel_cli.search.ledger import Ledger
from bilevel_cli.search.local.workspace import Workspace


def toll_grid(side, seed):
    """Ten drivers cross a grid of one-way roads, of which about a third can be tolled."""
    random = np.random.default_rng(seed)
    nodes = np.arange(side * side).reshape(side, side)
    roads = [
        *zip(nodes[:, :-1].flat, nodes[:, 1:].flat, strict=True),
        *zip(nodes[:-1].flat, nodes[1:].flat, strict=True),
    ]
    incidence = np.zeros((side * side, len(roads)))
    for road, ends in enumerate(roads):
        incidence[ends, road] = 1, -1
    parameters = {
        "incidence": incidence.tolist(),
        "supply": [10, *[0] * (side * side - 2), -10],
        "cost": random.integers(1, 10, len(roads)).tolist(),
        "cap": (20 * (random.random(len(roads)) < 0.3)).tolist(),
    }
    toll, flow = {"size": len(roads), "min": 0, "max": "cap"}, {"size": len(roads), "min": 0}
    return {
        "parameters": parameters,
        "upper": {"variables": {"toll": toll}, "maximize": "dot(toll, flow)"},
        "lower": {
            "variables": {"flow": flow},
            "minimize": "dot(cost + toll, flow)",
            "constraints": ["incidence @ flow == supply"],
        },
    }


def shortest(problem, lengths):
    incidence = np.array(problem["parameters"]["incidence"])
    tails, heads = incidence.argmax(axis=0), incidence.argmin(axis=0)
    distance = np.r_[0, np.full(len(incidence) - 1, np.inf)]
    for road in np.argsort(tails):
        distance[heads[road]] = min(distance[heads[road]], distance[tails[road]] + lengths[road])
    return distance[-1]


@pytest.mark.parametrize("seed", range(3))
def test_a_large_toll_network_is_certified(seed):
    """No tolls earn more than the drivers lose between no tolls and the highest."""
    problem = toll_grid(14, seed)
    cost, cap = (np.array(problem["parameters"][name]) for name in ("cost", "cap"))
    result = solve(problem, options={"effort": 10})
    assert result.status == "optimal"
    most = 10 * (shortest(problem, cost + cap) - shortest(problem, cost))
    assert 0.8 * most <= result.upper_objective <= most + 1e-6
    assert result.lower_objective == pytest.approx(
        10 * shortest(problem, cost + result.point["toll"])
    )


@pytest.mark.parametrize(("side", "seed"), [(12, 0), (14, 5)])
def test_a_local_solve_keeps_its_gain_at_a_degenerate_vertex(side, seed):
    """A vertex earns a multiple of ten. On the second grid, no branch can be solved exactly."""
    problem = load(toll_grid(side, seed))
    local = solve(problem, options={"effort": 0, "starts": 0})
    assert local.check.verdict == "proved"
    assert local.upper_objective == pytest.approx(round(local.upper_objective, -1), abs=1e-5)
    assert local.upper_objective > 0


def test_each_round_on_an_integer_follower_gives_a_checked_point():
    """Knapsack interdiction: a few rounds do about as well as blocking the best buys."""
    value, price, weight = np.random.default_rng(0).integers(1, 50, (3, 24))
    budget, room = int(price.sum() // 4), int(weight.sum() // 2)
    binary = {"size": 24, "min": 0, "max": 1, "integer": True}
    problem = {
        "parameters": {"v": value.tolist(), "p": price.tolist(), "w": weight.tolist()},
        "upper": {
            "variables": {"x": binary},
            "minimize": "dot(v, y)",
            "constraints": [f"dot(p, x) <= {budget}"],
        },
        "lower": {
            "variables": {"y": binary},
            "maximize": "dot(v, y)",
            "constraints": [f"dot(w, y) <= {room}", "y <= 1 - x"],
        },
    }

    def packed(blocked):
        best = np.zeros(room + 1)
        for item in itertools.compress(range(24), ~blocked):
            best[weight[item] :] = np.maximum(
                best[weight[item] :], best[: -weight[item]] + value[item]
            )
        return best[-1]

    order = np.argsort(-value / price)
    greedy = np.isin(np.arange(24), order[np.cumsum(price[order]) <= budget])
    result = solve(problem, "global", options={"starts": 0, "max-iterations": 3})
    assert result.upper_objective == packed(np.array(result.point["x"]) > 0)
    assert result.upper_objective <= 1.1 * packed(greedy)


@pytest.mark.parametrize("budget", ["sum(x) <= 2", "sum(x) == 2"])
def test_neighbours_exchange_items_within_a_full_budget(make, budget):
    binary = {"size": 6, "min": 0, "max": 1, "integer": True}
    problem = make("-dot(arange(1, 7), y)", "sumsqr(y - x)", [budget], x=binary, y={"size": 6})
    start = np.r_[1.0, 1, 0, 0, 0, 0]
    search = Workspace(Ledger(problem, Request(start, start, None)))
    search.offer(*search.scaled.to_twin(start, start), "the start")
    improve_integers(search, Allowance(search.clock, 0))
    assert search.ledger.F == pytest.approx(-3)
    improve_integers(search, Allowance(search.clock, 1e6))
    assert search.ledger.best.x.tolist() == [0, 0, 0, 0, 1, 1]
