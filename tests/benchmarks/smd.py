"""SMD1 to SMD12 at 5, 10 and 20 variables, from starts away from the optimum.

    python tests/benchmarks/smd.py [--time-limit 60] [--problems 8,9] [--sizes 10]

The formulas are those of Sinha, Malo and Deb (2014), "Test problem construction for
single-objective bilevel optimization". A run is solved if its checked F is within 1e-4 of 1 + |F|
of the value at the published optimum.

SMD12's published optimum is wrong where r > 1. Its follower is indifferent among all
d = x2 - tan(y2) of length one, and the leader pays sum(abs(x2 - d)). The published point spreads d
evenly, but it costs less to have d = x2 in every element but one. That is the point to reach here.
"""

import argparse
import math
import time

import numpy as np

import bilevel_cli

EDGE = 1e-5
WIDE = -5, 10
TANGENT = -math.pi / 2 + EDGE, math.pi / 2 - EDGE
# The sizes p, q and r of x1, of y1, and of x2 and y2.
SIZES = {5: (1, 2, 1), 10: (3, 3, 2), 20: (5, 5, 5)}

VALLEY = "(sumsqr(y1[1:] - y1[:-1]^2) + sumsqr(y1[:-1] - 1))"
RIPPLES = "(q + sum(y1^2 - cos(2*pi*y1)))"
GRIEWANK = "1 + sumsqr(x1)/400 - prod(cos(x1/sqrt(arange(1, p + 1))))"
ACKLEY = "20 + exp(1) - 20*exp(-0.2*sqrt(sumsqr(x1)/p)) - exp(sum(cos(2*pi*x1))/p)"
X_CUBES = [f"{x} + {x}^3 >= sum(x1^3) + sum(x2^3)" for x in ("x1", "x2")]
Y_CUBES = ["y1 + y1^3 >= sum(y1^3)"]


def ring(size):
    return [f"{size} - floor({size} + 0.5) >= 0"]


def formulas(number, q):
    """F and f in terms of `link`, that term, both levels' constraints, and x2's and y2's ranges."""
    plain, log = "sumsqr(x1) + sumsqr(y1) + link", "x2 - log(y2)"
    opposed = "sumsqr(x1) - sumsqr(y1) + sumsqr(x2) - link"
    agreed = "sumsqr(x1) + sumsqr(y1) + sumsqr(x2) + link"
    rippled = f"sumsqr(x1) + {RIPPLES} + link"
    shifted = "sumsqr(x1 - 2) + sumsqr(y1) + sumsqr(x2 - 2) - link"
    aimed = "sumsqr(x1) + sumsqr(y1 - 2) + link"
    own = (q - 1) // 2  # SMD6 splits y1, and ties the rest in pairs.
    head = f"sumsqr(y1[:{own}])" if own else "0"
    pairs = " + ".join(f"(y1[{i + 1}] - y1[{i}])^2" for i in range(own, q - 1, 2))
    return {
        1: (agreed, plain, "x2 - tan(y2)", [], [], WIDE, TANGENT),
        2: (opposed, plain, log, [], [], (-5, 1), (EDGE, math.e)),
        3: (agreed, rippled, "x2^2 - tan(y2)", [], [], WIDE, TANGENT),
        4: (opposed, rippled, "abs(x2) - log(1 + y2)", [], [], (-1, 1), (0, math.e)),
        5: (
            f"sumsqr(x1) - {VALLEY} + sumsqr(x2) - link",
            f"sumsqr(x1) + {VALLEY} + link",
            *("abs(x2) - y2^2", [], [], WIDE, WIDE),
        ),
        6: (
            f"sumsqr(x1) - {head} + sumsqr(y1[{own}:]) + sumsqr(x2) - link",
            f"sumsqr(x1) + {head} + {pairs} + link",
            *("x2 - y2", [], [], WIDE, WIDE),
        ),
        7: (
            f"{GRIEWANK} - sumsqr(y1) + sumsqr(x2) - link",
            "sum(x1^3) + sumsqr(y1) + link",
            *(log, [], [], (-5, 1), (EDGE, math.e)),
        ),
        8: (
            f"{ACKLEY} - {VALLEY} + sumsqr(x2) - link",
            f"norm_1(x1) + {VALLEY} + link",
            *("x2 - y2^3", [], [], WIDE, WIDE),
        ),
        9: (
            *(opposed, plain, "x2 - log(1 + y2)"),
            *(ring("(sumsqr(x1) + sumsqr(x2))"), ring("(sumsqr(y1) + sumsqr(y2))")),
            *((-5, 1), (EDGE - 1, math.e - 1)),
        ),
        10: (shifted, aimed, "x2 - tan(y2)", X_CUBES, Y_CUBES, WIDE, TANGENT),
        11: (
            *(opposed, plain, log, ["x2 >= 1/sqrt(r) + log(y2)"], ["link >= 1"]),
            *((-1, 1), (1 / math.e, math.e)),
        ),
        12: (
            *(f"{shifted} + sum(tan(abs(y2)))", aimed, "x2 - tan(y2)"),
            *([*X_CUBES, "x2 >= tan(y2)"], [*Y_CUBES, "link >= 1"], (-14.1, 14.1), (-1.5, 1.5)),
        ),
    }[number]


def published(number, p, q, r):
    """The published optimum: one value for each of x1, x2, y1 and y2."""
    x, y = 1 / math.sqrt(p + r - 1), 1 / math.sqrt(q - 1)
    values = {
        2: (0, 0, 0, 1),
        5: (0, 0, 1, 0),
        7: (0, 0, 0, 1),
        8: (0, 0, 1, 0),
        10: (x, x, y, math.atan(x)),
        11: (0, 0, 0, math.exp(-1 / math.sqrt(r))),
        12: (x, x, y, math.atan(x - 1 / math.sqrt(r))),
    }.get(number, (0, 0, 0, 0))
    return np.repeat(values[:2], (p, r)).astype(float), np.repeat(values[2:], (q, r)).astype(float)


def best_known(number, p, q, r):
    x, y = published(number, p, q, r)
    if number == 12:
        y[q:] = 0
        y[-1] = math.atan(x[0] - math.sqrt(1 - (r - 1) * x[0] ** 2))
    return x, y


def smd(number, size, seed=0):
    p, q, r = SIZES[size]
    F, f, link, G, g, x2, y2 = formulas(number, q)
    random = np.random.default_rng([seed, number, size])

    def variable(count, ends):
        start = ends[0] + (ends[1] - ends[0]) * random.uniform(0.6, 0.95, count)
        return {"size": count, "min": ends[0], "max": ends[1], "start": start.tolist()}

    upper = {"x1": variable(p, WIDE), "x2": variable(r, x2)}
    lower = {"y1": variable(q, WIDE), "y2": variable(r, y2)}
    return {
        "parameters": {"p": p, "q": q, "r": r},
        "definitions": {"link": f"sumsqr({link})"},
        "upper": {"variables": upper, "minimize": F, "constraints": G},
        "lower": {"variables": lower, "minimize": f, "constraints": g},
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--time-limit", type=float, default=60)
    for name, default in (("--problems", range(1, 13)), ("--sizes", SIZES)):
        parser.add_argument(name, type=lambda text: [*map(int, text.split(","))], default=default)
    given = parser.parse_args()
    for size in given.sizes:
        solved = certified = 0
        for number in given.problems:
            problem = bilevel_cli.load(smd(number, size))
            x, y = best_known(number, *SIZES[size])
            expected, started = problem.values(x, y).F, time.process_time()
            result = bilevel_cli.solve(problem, time_limit=given.time_limit)
            seconds, F = time.process_time() - started, result.upper_objective
            passed = result.status in ("optimal", "feasible")
            excess = (F - expected) / (1 + abs(expected)) if passed else math.inf
            solved += excess <= 1e-4
            certified += excess <= 1e-4 and result.status == "optimal"
            remark = "MISSED" if excess > 1e-4 else "beats the known" * (excess < -1e-4)
            if remark:
                verdict = bilevel_cli.verify(problem, problem.named(x, y)).check.verdict
                remark += f"; the known point is {verdict}"
            print(
                f"SMD{number:<2} at {size:2}: {result.status:9} {result.check.verdict:9}",
                f"F = {F if passed else math.nan:<12.6g} known {expected:<10.6g}",
                f"{seconds:5.1f} s  {remark}",
                flush=True,
            )
        print(f"{size} variables: {solved} solved, {certified} certified\n")


if __name__ == "__main__":
    main()
