"""The application models' optima, found with NumPy and SciPy alone.

Each function restates its model from the words, and returns the leader's optimum, the
follower's objective there, and a point that attains them.
"""

from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from scipy import optimize
from scipy.special import expit

from tests.problems.make_data import FOLDER


class Answer(NamedTuple):
    upper: float
    lower: float
    point: dict


def lowest(function, low, high, count=101):
    """The minimiser of a function of one number: the best of a grid, refined."""
    grid = np.linspace(low, high, count)
    best = int(np.argmin([function(each) for each in grid]))
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, count - 1)]
    return optimize.minimize_scalar(function, bounds=bounds, options={"xatol": 1e-12}).x


def ranks(n):
    return (np.arange(n) + 0.5) / n


def pricing():
    """Where a good sells, its price is at most value - Q d, so profit is at most concave in d."""
    Q = np.array([[2, 0, 0], [0, 2, 1], [0, 1, 2]])
    value, cost = np.array([4, 5, 6]), np.array([1, 2, 1.5])
    demand = np.linalg.solve(2 * Q, value - cost)
    price = value - Q @ demand
    point = {"price": price, "demand": demand}
    return Answer((price - cost) @ demand, -demand @ Q @ demand / 2, point)


def banded(n=10):
    """The optimum of a convex relaxation, by least squares in y and the multiplier s = A y - x."""
    A = 4 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)
    wave = np.sin(2 * np.pi * (np.arange(n) + 0.5) / 10)
    height, contact = np.maximum(wave, 0), np.maximum(-wave, 0)
    targets = np.r_[A @ height - contact + height / 4, height - A @ height / 4 - contact]
    found, norm = optimize.nnls(np.block([[A, -np.eye(n)], [np.eye(n), 0 * A]]), targets)
    y, multiplier = found[:n], found[n:]
    assert y @ multiplier < 1e-12, "the relaxation's optimum is the follower's reply"
    x = A @ y - multiplier
    return Answer(norm**2 / 2, y @ A @ y / 2 - x @ y, {"x": x, "y": y})


def tolls():
    """For each choice of one path a group, the best tolls that keep those paths cheapest."""
    roads = [(1, 2, 1), (2, 4, 2), (3, 4, 1), (0, 1, 2), (0, 3, 6), (1, 3, 5), (2, 3, 2)]
    roads += [(2, 5, 9), (3, 5, 8), (4, 5, 1), (1, 4, 10)]
    trips, drivers = [(0, 5), (1, 4), (2, 5)], np.array([10, 6, 4])
    cost, unit = np.array(roads)[:, 2], np.eye(len(roads))

    def paths(start, end):
        onward = [(unit[r], road[1]) for r, road in enumerate(roads) if road[0] == start]
        if start == end:
            return [0 * cost]
        return [first + rest for first, town in onward for rest in paths(town, end)]

    options, answers = [paths(*trip) for trip in trips], []
    for chosen in product(*options):
        gaps = np.vstack([one - np.array(rest) for one, rest in zip(chosen, options, strict=True)])
        traffic = drivers @ np.array(chosen)
        best = optimize.linprog(-traffic[:3], gaps[:, :3], -gaps @ cost, bounds=(0, 20))
        if best.success:
            point = {"toll": best.x, "share": np.concatenate(chosen)}
            answers.append(Answer(-best.fun, cost @ traffic - best.fun, point))
    return max(answers, key=lambda answer: answer.upper)


def motorway(n=4, cap=5):
    """A section's motorway traffic is (reach - toll) / 2, or all of it; revenue is concave."""
    slow, trips = 6 + 3 * np.cos(np.arange(n)), 4 + 2 * np.sin(np.arange(n))
    reach = slow - 2 + trips
    toll = np.minimum(np.maximum(reach / 2, reach - 2 * trips), cap)
    main = np.minimum((reach - toll) / 2, trips)
    side = trips - main
    lower = (2 + toll) @ main + slow @ side + (main @ main + side @ side) / 2
    return Answer(toll @ main, lower, {"toll": toll, "main": main, "side": side})


def cournot(n=5):
    """Each rival's own first-order condition gives its output from the price."""
    cost = 20 + 40 * ranks(n)

    def outputs(price):
        rivals = np.maximum(price - cost, 0) / (1 + n / 2)
        return 100 - price - rivals.sum(), rivals

    price = lowest(lambda price: -(price - 10) * outputs(price)[0], 10, 100)
    output, q = outputs(price)
    supply = q.sum()
    potential = (100 - output) * supply - supply**2 / 2 - cost @ q - (1 + n / 2) * q @ q / 2
    return Answer((price - 10) * output, potential, {"output": output, "q": q, "supply": supply})


def bidding(n=3):
    """Every whole-number bid against the merit order, with the generator first in a tie."""
    capacity, hours = np.array([50, 60, 50, 100]), []
    for demand in 105 + 50 * np.sin(2 * np.arange(n)):
        outcomes = []
        for bid in range(101):
            offers, sold = np.array([bid, 20, 35, 60]), np.zeros(4)
            for unit in np.argsort(offers, kind="stable"):
                sold[unit] = min(capacity[unit], max(demand - sold.sum(), 0))
            price = offers[sold > 1e-9].max()
            outcomes.append(((price - 10) * sold[0], bid, price, sold, np.fmax(price - offers, 0)))
        hours.append(max(outcomes, key=lambda outcome: outcome[0]))
    profit, bid, price, sold, rent = map(np.array, zip(*hours, strict=True))
    point = {"bid": bid, "price": price, "own": sold[:, 0], "own_rent": rent[:, 0]}
    return Answer(profit.sum(), 0, point | {"rivals": sold[:, 1:], "rival_rent": rent[:, 1:]})


def contract(n=5):
    """For each effort, the cheapest contract that brings it about is a convex program."""
    idle, busy = 2 * (1 - ranks(n)) / n, 2 * ranks(n) / n

    def induce(effort):
        chance = idle + effort * (busy - idle)
        incentive = optimize.LinearConstraint(busy - idle, effort, effort)
        participation = optimize.LinearConstraint(chance, 0.3 + effort**2 / 2)
        cheapest = optimize.minimize(
            lambda u: (chance @ u**2, 2 * chance * u),
            np.ones(n),
            jac=True,
            method="SLSQP",
            bounds=[(0, 5)] * n,
            constraints=[incentive, participation],
            tol=1e-14,
        )
        point = {"utility": cheapest.x, "effort": effort}
        profit = chance @ (6 * ranks(n)) - cheapest.fun
        return Answer(profit, chance @ cheapest.x - effort**2 / 2, point)

    return induce(lowest(lambda effort: -induce(effort).upper, 0, 1, 21))


def _tuned(fit):
    return fit(lowest(lambda log_penalty: fit(log_penalty).upper, -8, 4))


def ridge(training=30):
    """The normal equations, for each penalty of a fine grid."""
    data = np.loadtxt(FOLDER / "regression.csv", delimiter=",", skiprows=1)
    X, response = data[:training, :-1], data[:training, -1]

    def fit(log_penalty):
        penalty = np.exp(log_penalty)
        w = np.linalg.solve(X.T @ X + training * penalty * np.eye(X.shape[1]), X.T @ response)
        errors = (data[:, :-1] @ w - data[:, -1]) ** 2
        lower = errors[:training].mean() + penalty * w @ w
        return Answer(errors[training:].mean(), lower, {"log_penalty": log_penalty, "w": w})

    return _tuned(fit)


def logistic(training=40):
    """Newton's method, for each penalty of a fine grid."""
    data = np.loadtxt(FOLDER / "classes.csv", delimiter=",", skiprows=1)
    signed = data[:, -1:] * data[:, :-1]
    X = signed[:training]

    def fit(log_penalty):
        penalty, w = np.exp(log_penalty), np.zeros(X.shape[1])
        for _ in range(25):
            wrong = expit(-X @ w)
            hessian = X.T * (wrong * (1 - wrong)) @ X / training + 2 * penalty * np.eye(len(w))
            w -= np.linalg.solve(hessian, 2 * penalty * w - X.T @ wrong / training)
        losses = np.logaddexp(0, -signed @ w)
        lower = losses[:training].mean() + penalty * w @ w
        return Answer(losses[training:].mean(), lower, {"log_penalty": log_penalty, "w": w})

    return _tuned(fit)


def poisson(n=15):
    """A grid over both weights, refined; the controller is a bounded least-squares problem."""
    h = 1 / (n + 1)
    t = h * np.arange(1, n + 1)
    green = np.linalg.inv((2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)) / h**2)
    system = np.vstack([green, np.sqrt(0.001) * np.eye(n)])

    def control(weight):
        aim = weight[0] * np.sin(np.pi * t) + weight[1] * np.sin(2 * np.pi * t)
        best = optimize.lsq_linear(system, np.r_[aim, 0 * t], (0, 12), method="bvls", tol=1e-14)
        temperature = green @ best.x
        upper = 100 * h * np.sum((temperature - 6 * t * (1 - t) ** 2) ** 2) + weight @ weight / 10
        point = {"weight": weight, "temperature": temperature, "heat": best.x}
        return Answer(upper, h * best.cost, point)

    def misfit(weight):
        return control(np.array(weight)).upper

    start = min(product(np.linspace(0, 2, 15), repeat=2), key=misfit)
    best = optimize.minimize(misfit, start, method="Nelder-Mead", bounds=[(0, 2)] * 2, tol=1e-9)
    return control(best.x)


def portfolio(n=6):
    """By the minimax theorem: the market pushes every return above the optimum down to it."""
    mean, risk = 2 + 8 * ranks(n), 2 + 10 * ranks(n) ** 2

    def push(level):
        return np.maximum(mean - level, 0) / risk

    level = optimize.brentq(lambda level: push(level) @ push(level) - 0.16 * n, -100, 10)
    share = push(level) / risk
    return Answer(level, level, {"share": share / share.sum(), "shock": -push(level)})


def interdiction(n=4):
    """Every placing of the three roadblocks against every route."""
    times = np.r_[4 + 2 * np.sin(3 * np.arange(n)), 4 + 2 * np.cos(2 * np.arange(n))]
    north = np.array(list(product((0, 1), repeat=n)))
    routes, changes = np.hstack([north, 1 - north]), np.diff(north)
    blocks = np.array([np.isin(range(2 * n), each) for each in combinations(range(2 * n), 3)])
    durations = (times + 6 * blocks) @ routes.T + np.abs(changes).sum(axis=1)
    best = durations.min(axis=1).argmax()
    route = durations[best].argmin()
    point = {"block_north": blocks[best, :n], "block_south": blocks[best, n:]}
    point |= {"north": north[route], "south": 1 - north[route]}
    point |= {"to_north": changes[route] > 0, "to_south": changes[route] < 0}
    return Answer(durations[best, route], durations[best, route], point)


def multimodal(n=4):
    """A grid over each pair, whose follower takes the feasible v nearest to u."""
    pairs = []
    for rho in 1.5 + np.arange(n) % 2:
        u = np.arange(-400, 200 * (rho + 1) + 1) / 400
        v = np.clip(u, np.abs(u - 1), rho - u)
        best = np.argmin((u - 1) ** 2 + v**2)
        pairs.append((u[best], v[best]))
    u, v = np.array(pairs).T
    x = np.linalg.solve(np.eye(n) + 0.4 * np.eye(n, k=1), u)
    y = np.linalg.solve(np.eye(n) - 0.4 * np.eye(n, k=-1), v)
    return Answer(np.sum((u - 1) ** 2 + v**2) / 2, v @ v / 2 - u @ v, {"x": x, "y": y})
