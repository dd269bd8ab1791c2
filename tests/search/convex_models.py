"""Seeded models over convex followers whose replies have closed forms, and one route to run."""

import itertools
import math

import numpy as np

from bilevel_cli import load
from bilevel_cli.numerics.clock import Clock
from bilevel_cli.search.ledger import Ledger
from bilevel_cli.search.request import Request
from bilevel_cli.search.routes import AUTO
from bilevel_cli.search.schedule import _Schedule
from bilevel_cli.search.stage import Budget, Turn

SIZE = 24


def run(stage, problem, turns=12):
    """The ledger after one stage has had its turns, whether or not a route would seat it."""
    request = Request(problem.upper.start, problem.lower.start, None, clock=Clock())
    ledger = Ledger(problem, request)
    seated = stage(ledger)

    def delegate(child):
        _Schedule(child, AUTO, Budget()).run()

    for index in range(turns):
        turn = Turn(ledger.clock, 2000 * 2**index, index, False, delegate, Budget())
        if ledger.done or not seated.run(turn):
            break
    return ledger


def filled(cost, curvature, most, demand):
    """The least of cost y + curvature y² / 2 with 0 <= y <= most and sum(y) = demand."""
    if most.sum() < demand:
        return None
    prices = np.sort(np.r_[cost, cost + curvature * most])
    totals = np.clip((prices[:, None] - cost) / curvature, 0, most).sum(axis=1)
    return np.clip((np.interp(demand, totals, prices) - cost) / curvature, 0, most)


def dispatch(seed):
    """Suppliers share a demand at least cost, and a leader's integers open, close or subsidise
    them. Returns the model and its least F by enumeration, which is infinite if there is none.

    The seed also draws the units, a big-M, a tied variable, and rows on the reply.
    """
    random = np.random.default_rng(seed)
    count, top = int(random.integers(2, 5)), int(random.choice([1, 1, 2]))
    y_unit, f_unit, F_unit = 10.0 ** random.choice([-3, 0, 0, 2, 4], 3)
    big = float(random.choice([4, 1e3, 1e6, 1e9]))
    cost, curvature = random.uniform(1, 6, SIZE), random.uniform(0.3, 2, SIZE)
    owner = np.eye(count)[random.integers(count, size=SIZE)]
    base = random.uniform(0.5, 2, SIZE) * (random.random(SIZE) < 0.5)
    subsidy = owner * random.uniform(0, 2, (SIZE, 1)) * random.integers(2)
    demand, aim = random.uniform(8, 20), random.uniform(0, 2, SIZE)
    price, spend = random.uniform(-1, 6, count), random.integers(1, 4, count)
    budget = int(random.integers(1, top * spend.sum() + 1))
    kinked, tied, limited, paid = random.random(4) < 0.35
    limit = random.uniform(0.1, 0.4) * demand
    miss = "norm_1(u - aim)" if kinked else "sumsqr(u - aim)"
    parameters = {
        **{"cost": cost, "curvature": curvature, "owner": owner, "base": base, "aim": aim},
        **{"subsidy": subsidy, "price": price, "spend": spend},
    }
    model = {
        "parameters": {name: each.tolist() for name, each in parameters.items()},
        "definitions": {"u": f"y / {y_unit}", "paid": "dot(subsidy @ x, u)"},
        "upper": {
            "variables": {"x": {"size": count, "integer": True, "min": 0, "max": top}},
            "minimize": f"{F_unit} * ({miss} + dot(price, x) + {paid:d} * paid - {3 * tied} * z)",
            "constraints": [
                f"dot(spend, x) <= {budget}",
                *[f"sum(u[:8]) <= {limit}"] * int(limited),
            ],
        },
        "lower": {
            "variables": {"y": {"size": SIZE, "min": 0}, "z": {"min": 0}},
            "minimize": f"{f_unit} * (dot(cost, u) + dot(curvature, u^2) / 2 - paid)",
            "constraints": [
                f"y <= {y_unit} * (base + {big} * owner @ x)",
                f"sum(y) == {demand * y_unit}",
                "z <= 1 + u[0]",
            ],
        },
    }
    least = math.inf
    for x in map(np.array, itertools.product(range(top + 1), repeat=count)):
        most = np.minimum(base + big * owner @ x, 2 * demand)
        u = filled(cost - subsidy @ x, curvature, most, demand)
        if spend @ x > budget or u is None or (limited and u[:8].sum() > limit):
            continue
        F = np.sum(np.abs(u - aim) ** (2 - kinked)) + price @ x + paid * (subsidy @ x) @ u
        least = min(least, F_unit * (F - 3 * tied * (1 + u[0])))
    return load(model), least
