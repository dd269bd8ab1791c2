"""The cost of a whole Levenberg-Marquardt iteration, beside the plain way to take a Newton step.

    python tests/benchmarks/newton_iteration.py

The system has 23 unknowns. The plain way is one ordinary CasADi call for the residual and the
Jacobian, and `numpy.linalg.solve` on a 23 by 23 matrix. Times are CPU times, the least of five.
"""

import time

import casadi as ca
import numpy as np

import bilevel_cli
from bilevel_cli.methods import levenberg_marquardt
from bilevel_cli.methods.base import Request
from bilevel_cli.methods.newton.systems import overdetermined_system

REPEATS, RUNS, CALLS = 5, 50, 2000
PROBLEM = {
    "upper": {
        "variables": {"x": {"size": 3, "min": 0}},
        "minimize": "sumsqr(x - [1, 2, 3]) + sumsqr(y - 2) + x[0] * y[1]",
        "constraints": ["sum(x) <= 5", "sumsqr(x) <= 12"],
    },
    "lower": {
        "variables": {"y": {"size": 3, "min": 0}},
        "minimize": "sumsqr(y - x) + exp(y[0] - y[2])",
        "constraints": ["y <= 1 + x / 4"],
    },
}


def least(work):
    """Microseconds for each unit of work; `work` returns how many units it did."""
    times = []
    for _ in range(REPEATS):
        started = time.process_time()
        units = work()
        times.append((time.process_time() - started) / units)
    return 1e6 * min(times)


def main():
    problem = bilevel_cli.load(PROBLEM)
    system = overdetermined_system(problem)
    size = system.shape[1]
    request = Request(problem.upper.start, problem.lower.start, levenberg_marquardt.Options(), 1.0)
    inputs = [ca.SX.sym("unknowns", size), ca.SX.sym("settings", 2)]
    outputs = [system.residual.function(*inputs)[0], system.jacobian.function(*inputs)]
    ordinary = ca.Function("ordinary", inputs, [ca.densify(ca.horzcat(*outputs)[:size, :])])
    point, settings, shift = np.linspace(1, 2, size), np.array([1.0, 1e-3]), np.eye(size)

    def iterations():
        return sum(levenberg_marquardt.solve(problem, request).iterations for _ in range(RUNS))

    def plain_steps():
        for _ in range(CALLS):
            both = ordinary(point, settings).full()
            np.linalg.solve(both[:, 1:] + shift, both[:, 0])
        return CALLS

    ours, plain = least(iterations), least(plain_steps)
    print(f"{size} unknowns: an iteration {ours:.1f} µs, a plain step {plain:.1f} µs")
    print(f"ratio {ours / plain:.2f}")


if __name__ == "__main__":
    main()
