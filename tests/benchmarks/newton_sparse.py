"""CPU time an iteration of the Newton-type methods on a large banded problem.

    python tests/benchmarks/newton_sparse.py [VARIABLES_A_LEVEL]

The follower is a quadratic program with a tridiagonal Hessian and bounds on both sides. The
second case adds a budget at each level, whose rows are full.
"""

import resource
import sys
import time

import numpy as np

import bilevel_cli
from bilevel_cli.methods.base import Request
from bilevel_cli.methods.registry import METHODS

ITERATIONS = 15


def banded(size, budget):
    return {
        "parameters": {"n": size, "target": "sin(arange(n) / 3)"},
        "upper": {
            "variables": {"x": {"size": "n", "min": -10, "max": 10}},
            "minimize": "sumsqr(x - target) + sumsqr(y - target)",
            "constraints": ["sum(x) <= n / 10"] * budget,
        },
        "lower": {
            "variables": {"y": {"size": "n", "min": 0, "max": 1}},
            "minimize": "sumsqr(y - x) + sumsqr(y[1:] - y[:-1])",
            "constraints": ["sum(y) <= n / 4"] * budget,
        },
    }


def timed(module, problem, iterations):
    options = module.Options(max_iterations=iterations)
    started = time.process_time()
    with np.errstate(all="ignore"):
        request = Request(problem.upper.start, problem.lower.start, options, 1.0)
        outcome = module.solve(problem, request)
    return outcome, time.process_time() - started


def main():
    size = int(sys.argv[1]) if len(sys.argv) > 1 else 10_000
    for budget in (False, True):
        for name in ("semismooth-newton", "levenberg-marquardt", "pseudo-newton"):
            problem, module = bilevel_cli.load(banded(size, budget)), METHODS[name].load()
            _, building = timed(module, problem, 1)
            outcome, seconds = timed(module, problem, ITERATIONS)
            print(
                f"{name}{', with budgets' * budget}: {seconds / outcome.iterations:.3f} s an",
                f"iteration over {outcome.iterations}, residual {outcome.residual:.1e};",
                f"derivatives and first iteration {building:.1f} s",
                flush=True,
            )
    print(f"peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")


if __name__ == "__main__":
    main()
