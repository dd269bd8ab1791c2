"""`auto` beside a hand-written CasADi and IPOPT script, on each scalable continuous model.

    python tests/benchmarks/handwritten.py [--n 1000] [MODEL ...]

The script is what a modeller would write: the follower's KKT conditions with complementarity
relaxed to t = 1e-2, 1e-4, 1e-6 and 1e-8, each solve starting from the last. It is timed with SX and
with MX, and the faster counts. It checks nothing. Both times cover building and solving.
"""

import argparse
import time

import casadi as ca
import numpy as np

import bilevel_cli

RELAXATIONS = (1e-2, 1e-4, 1e-6, 1e-8)


def banded(sym, n):
    def tridiagonal(v):
        return 4 * v - ca.vertcat(0, v[:-1]) - ca.vertcat(v[1:], 0)

    wave = ca.DM(np.sin(2 * np.pi * (np.arange(n) + 0.5) / 10))
    height, contact = ca.fmax(wave, 0), ca.fmax(-wave, 0)
    x_target = tridiagonal(height) - contact + height / 4
    y_target = height - tridiagonal(height / 4) - contact
    x, y = sym("x", n), sym("y", n)
    F = (ca.sumsqr(x - x_target) + ca.sumsqr(y - y_target)) / 2
    f = ca.dot(y, tridiagonal(y)) / 2 - ca.dot(x, y)
    return {"x": x, "y": y, "box": (-10, 10), "F": F, "f": f, "g": -y}


def motorway(sym, n):
    slow, trips = ca.DM(6 + 3 * np.cos(np.arange(n))), ca.DM(4 + 2 * np.sin(np.arange(n)))
    toll, y = sym("toll", n), sym("y", 2 * n)
    main, side = y[:n], y[n:]
    f = ca.dot(2 + toll, main) + ca.dot(slow, side) + ca.sumsqr(y) / 2
    F = -ca.dot(toll, main)
    return {"x": toll, "y": y, "box": (0, 5), "F": F, "f": f, "g": -y, "h": main + side - trips}


def cournot(sym, n):
    cost = ca.DM(20 + 40 * (np.arange(n) + 0.5) / n)
    output, y = sym("output"), sym("y", n + 1)
    q, supply = y[:n], y[n]
    f = supply**2 / 2 - (100 - output) * supply + ca.dot(cost, q) + (1 + n / 2) * ca.sumsqr(q) / 2
    F = -(90 - output - supply) * output
    return {"x": output, "y": y, "box": (0, 100), "F": F, "f": f, "g": -q, "h": supply - ca.sum1(q)}


def contract(sym, n):
    rank = ca.DM((np.arange(n) + 0.5) / n)
    utility, effort = sym("utility", n), sym("effort")
    probability = 2 * (1 - rank) / n + effort * (4 * rank - 2) / n
    welfare = ca.dot(probability, utility) - effort**2 / 2
    F, g = -ca.dot(probability, 6 * rank - utility**2), ca.vertcat(-effort, effort - 1)
    return {
        "x": utility,
        "y": effort,
        "box": (0, 5),
        "F": F,
        "G": 0.3 - welfare,
        "f": -welfare,
        "g": g,
    }


def multimodal(sym, n):
    x, y = sym("x", n), sym("y", n)
    u, v = x + 0.4 * ca.vertcat(x[1:], 0), y - 0.4 * ca.vertcat(0, y[:-1])
    g = ca.vertcat(u - v - 1, 1 - u - v, u + v - ca.DM(1.5 + np.arange(n) % 2))
    F, f = (ca.sumsqr(u - 1) + ca.sumsqr(v)) / 2, ca.sumsqr(v) / 2 - ca.dot(u, v)
    return {"x": x, "y": y, "box": (-np.inf, np.inf), "F": F, "f": f, "g": g}


def poisson(sym, n):
    step = 1 / (n + 1)
    t = step * np.arange(1, n + 1)
    weight, y = sym("weight", 2), sym("y", 2 * n)
    temperature, heat = y[:n], y[n:]
    aim = ca.DM(np.c_[np.sin(np.pi * t), np.sin(2 * np.pi * t)]) @ weight
    F = 100 * step * ca.sumsqr(temperature - ca.DM(6 * t * (1 - t) ** 2)) + ca.sumsqr(weight) / 10
    f = step * (ca.sumsqr(temperature - aim) + 0.001 * ca.sumsqr(heat)) / 2
    padded = ca.vertcat(0, temperature, 0)
    h = (2 * temperature - padded[:-2] - padded[2:]) / step**2 - heat
    g = ca.vertcat(-heat, heat - 12)
    return {"x": weight, "y": y, "box": (0, 2), "F": F, "f": f, "g": g, "h": h}


def portfolio(sym, n):
    rank = ca.DM((np.arange(n) + 0.5) / n)
    share, shock = sym("share", n), sym("shock", n)
    earned = ca.dot(2 + 8 * rank + (2 + 10 * rank**2) * shock, share)
    g, H = ca.sumsqr(shock) - 0.16 * n, ca.sum1(share) - 1
    return {"x": share, "y": shock, "box": (0, 1), "F": -earned, "H": H, "f": earned, "g": g}


def bidding(sym, n):
    demand = ca.DM(105 + 50 * np.sin(2 * np.arange(n)))
    offer, capacity = (ca.DM(np.tile(each, n)) for each in ([20, 35, 60], [60, 50, 100]))
    bid, y = sym("bid", n), sym("y", 9 * n)
    own, rivals, price, own_rent, rents = ca.vertsplit(y, [0, n, 4 * n, 5 * n, 6 * n, 9 * n])
    dual = ca.dot(demand, price) - 50 * ca.sum1(own_rent) - ca.dot(capacity, rents)
    g = ca.vertcat(
        *(-y, own - 50, rivals - capacity, y[4 * n :] - 100, price - own_rent - bid),
        ca.vec(ca.repmat(price.T, 3, 1)) - rents - offer,
    )
    h = own + ca.sum1(ca.reshape(rivals, 3, n)).T - demand
    F, f = -ca.dot(price - 10, own), ca.dot(bid, own) + ca.dot(offer, rivals) - dual
    return {"x": bid, "y": y, "box": (0, 100), "F": F, "f": f, "g": g, "h": h}


MODELS = {
    model.__name__: model
    for model in (banded, motorway, cournot, contract, multimodal, poisson, portfolio, bidding)
}


def relaxed_kkt(kind, model, n):
    """The minimised F at the last relaxation, and IPOPT's status there."""
    parts = {"G": kind(0, 1), "H": kind(0, 1), "h": kind(0, 1)} | model(kind.sym, n)
    x, y, g, h = (parts[name] for name in "xygh")
    mu, nu, t = kind.sym("mu", g.numel()), kind.sym("nu", h.numel()), kind.sym("t")
    stationarity = ca.gradient(parts["f"] + ca.dot(mu, g) + ca.dot(nu, h), y)
    equalities = ca.vertcat(stationarity, h, parts["H"])
    inequalities = ca.vertcat(g, parts["G"], -mu * g - t)
    variables = ca.vertcat(x, y, mu, nu)
    nlp = {"x": variables, "p": t, "f": parts["F"], "g": ca.vertcat(equalities, inequalities)}
    options = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "max_wall_time": 60}}
    solver = ca.nlpsol("script", "ipopt", nlp, options)
    sizes = [each.numel() for each in (x, y, mu, nu)]
    low = np.repeat([parts["box"][0], -np.inf, 0, -np.inf], sizes)
    high = np.repeat([parts["box"][1], np.inf, np.inf, np.inf], sizes)
    row_low = np.repeat([0, -np.inf], [equalities.numel(), inequalities.numel()])
    point = np.ones(len(low))
    for value in RELAXATIONS:
        found = solver(x0=point, p=value, lbx=low, ubx=high, lbg=row_low, ubg=0)
        point = found["x"]
    return float(found["f"]), solver.stats()["return_status"]


def timed(function, *args):
    started = time.process_time()
    return function(*args), time.process_time() - started


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("models", nargs="*", default=list(MODELS))
    parser.add_argument("--n", type=int, default=1000, help="the size parameter")
    args = parser.parse_args()
    bilevel_cli.solve(bilevel_cli.load("banded", {"n": 400}))  # Loads the libraries.
    print("model        variables  auto s  script s  ratio  auto F, script F (both minimised)")
    for name in args.models:
        n = args.n // 10 if name == "bidding" else args.n  # It has ten variables an hour.
        problem, reading = timed(bilevel_cli.load, name, {"n": n})
        result, ours = timed(bilevel_cli.solve, problem)
        scripts = [timed(relaxed_kkt, kind, MODELS[name], n) for kind in (ca.MX, ca.SX)]
        (F, status), theirs = min(scripts, key=lambda each: each[1])
        ours += reading
        print(
            f"{name:12} {problem.upper.size + problem.lower.size:9} {ours:7.2f} {theirs:9.2f} "
            f"{ours / theirs:6.2f}  {problem.upper.sense * result.upper_objective:.8g} "
            f"({result.check.verdict}), {F:.8g} ({status})",
            flush=True,
        )


if __name__ == "__main__":
    main()
