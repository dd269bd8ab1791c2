"""Large convex followers: when the best F came, and what was proved.

    python tests/benchmarks/convex.py [--time-limit S] [--random N] [PROBLEM ...]

With no PROBLEM it runs the bundled models and tuning problems with thousands of samples. With
--random it instead compares branching with enumeration on that many seeded models.
"""

import argparse
import math
import sys
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[2]))

import bilevel_cli
from bilevel_cli.methods.registry import METHODS
from bilevel_cli.numerics.clock import Clock
from bilevel_cli.search.provers.branching import Branching
from bilevel_cli.search.request import Request
from tests.search.convex_models import dispatch, run

# Each learner's loss on features X and responses t, its penalty, and its validation error.
SQUARES, HINGE = "sumsqr({X} @ w - {t}) / n", "mean(fmax(0, 1 - sign{t} * ({X} @ w)))"
LOGISTIC = "mean(log(1 + exp(-sign{t} * ({X} @ w))))"
LEARNERS = {
    "lasso": (SQUARES, "norm_1(w)", SQUARES),
    "group lasso": (SQUARES, "sum(norm_2(w[4*k:4*k + 4]) for k in range(len(w) // 4))", SQUARES),
    "square-root lasso": ("norm_2({X} @ w - {t}) / sqrt(n)", "norm_1(w)", SQUARES),
    "support vectors": (HINGE, "sumsqr(w)", HINGE),
    "sparse logistic": (LOGISTIC, "norm_1(w)", LOGISTIC),
}


def tuning(loss, penalty, error, samples=2000, features=40):
    random = np.random.default_rng(0)
    truth = random.normal(size=features) * (random.random(features) < 0.3)
    parameters = {"n": samples}
    for X, t in ("Xt", "Vu"):
        data = random.normal(size=(samples, features))
        response = data @ truth + 2 * random.normal(size=samples)
        parameters |= {
            X: data.tolist(),
            t: response.tolist(),
            f"sign{t}": np.sign(response).tolist(),
        }
    upper = {"variables": {"c": {"min": 1e-4, "max": 10}}, "minimize": error.format(X="V", t="u")}
    f = f"{loss.format(X='X', t='t')} + c * {penalty}"
    lower = {"variables": {"w": {"size": features}}, "minimize": f}
    return bilevel_cli.load({"parameters": parameters, "upper": upper, "lower": lower})


def measure(name, problem, limit):
    started, seen = time.process_time(), []
    method = METHODS["auto"].load()
    request = Request(
        problem.upper.start, problem.lower.start, method.Options(), clock=Clock(limit)
    )
    request.observe = lambda step: seen.append(
        (time.process_time() - started, step.upper_objective)
    )
    outcome = method.solve(problem, request)
    seconds = time.process_time() - started
    if outcome.x is None or seen[-1][1] is None:
        print(f"{name:20} no checked point in {seconds:.1f} s", flush=True)
        return
    F = seen[-1][1]
    first = next(at for at, each in seen if each is not None and abs(each - F) <= 1e-5 * abs(F))
    gap = math.inf if outcome.bound is None else problem.upper.sense * F - outcome.bound
    state = f"gap {gap / (1 + abs(F)):.1e}" if gap < math.inf else "no bound"
    print(f"{name:20} F = {F:<12.8g} after {first:4.1f} s of {seconds:4.1f} s, {state}", flush=True)


def against_enumeration(count):
    closed = false = 0
    for seed in range(count):
        problem, least = dispatch(seed)
        ledger = run(Branching, problem)
        bound = math.inf if ledger.impossible else ledger.bound
        wrong = bound is not None and bound > least + 1e-7 * abs(least)
        wrong |= ledger.F < least * (1 - 1e-5 * np.sign(least))
        closed, false = closed + ledger.closed, false + wrong
        if wrong or not ledger.closed:
            print(f"seed {seed}: the least F is {least}; found {ledger.F}, with bound {bound}")
    print(f"{count} models: {closed} closed, {false} false claims")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("problems", nargs="*")
    parser.add_argument("--time-limit", type=float)
    parser.add_argument("--random", type=int)
    given = parser.parse_args()
    if given.random:
        against_enumeration(given.random)
        return
    for name in given.problems or ("lanes", "folds", "rivals"):
        measure(Path(name).stem, bilevel_cli.load(name), given.time_limit)
    for name, parts in {} if given.problems else LEARNERS.items():
        measure(name, tuning(*parts), given.time_limit)


if __name__ == "__main__":
    main()
