"""The data of `lanes` and `folds`, and their answers by NumPy and SciPy alone.

`python tests/problems/convex_answers.py` writes the data, from fixed seeds.
"""

import itertools
from pathlib import Path

import numpy as np
from scipy.optimize import minimize

FOLDER = Path(__file__).resolve().parents[2] / "problems" / "data"
NODES = [row + column for row in "ABC" for column in "123"]
TRIPS = [("A1", "C3", 22), ("C1", "A3", 16), ("B3", "B1", 12), ("A2", "C2", 10)]


def roads():
    """A three by three grid of two-way streets: from, to, minutes, capacity and a lane's cost."""
    random = np.random.RandomState(3)  # Its stream is the same in every version of NumPy.
    pairs = itertools.permutations(range(9), 2)
    ends = [(a, b) for a, b in pairs if abs(a // 3 - b // 3) + abs(a % 3 - b % 3) == 1]
    projects = {"A1-A2", "A1-B1", "A2-B2", "B2-C2", "B2-B3", "C1-C2", "C2-C3", "B3-B2"}
    found = []
    for a, b in ((NODES[a], NODES[b]) for a, b in ends):
        minutes, capacity, cost = (int(each) for each in random.randint((2, 6, 2), (7, 14, 6)))
        found.append((a, b, minutes, capacity, cost * (f"{a}-{b}" in projects)))
    return found


def samples():
    """Features, of which the first four matter; the responses; and the folds."""
    random = np.random.RandomState(5)
    values = random.standard_normal((48, 12)).round(2)
    response = values[:, :4] @ [2, -1.5, 1, 0.5] + 1.5 * random.standard_normal(48)
    return values, response.round(2), np.arange(48) % 4


def files():
    values, response, fold = samples()
    names, features = [f"s{i + 1}" for i in range(48)], [f"f{j + 1}" for j in range(12)]
    tables = {
        "lanes/nodes.csv": [["node"], *zip(NODES)],
        "lanes/roads.csv": [
            ["road", "from", "to", "minutes", "capacity", "cost"],
            *([f"{road[0]}-{road[1]}", *road] for road in roads()),
        ],
        "lanes/trips.csv": [
            ["trip", "origin", "destination", "volume"],
            *([f"k{index + 1}", *trip] for index, trip in enumerate(TRIPS)),
        ],
        "folds/features.csv": [["feature"], *zip(features)],
        "folds/samples.csv": [
            ["sample", "fold", "response"],
            *zip(names, fold, response, strict=True),
        ],
        "folds/values.csv": [
            ["sample", *features],
            *([name, *row] for name, row in zip(names, values, strict=True)),
        ],
    }
    return {
        name: "".join(",".join(map(str, row)) + "\n" for row in rows)
        for name, rows in tables.items()
    }


def paths(origin, destination, seen=()):
    if origin == destination:
        yield []
        return
    for index, (a, b, *_) in enumerate(ROADS):
        if a == origin and b not in seen:
            yield from ([index, *rest] for rest in paths(b, destination, (*seen, a)))


ROADS = roads()


def lanes(budget=10):
    """The least total time and its projects: an equilibrium on all paths, for every design."""
    minutes, capacity, cost = np.array([road[2:] for road in ROADS], dtype=float).T
    routes = [(k, path) for k, (a, b, _) in enumerate(TRIPS) for path in paths(a, b)]
    uses = np.array([np.bincount(path, minlength=len(ROADS)) for _, path in routes]).T
    serves = np.array([[k == trip for k, _ in routes] for trip in range(len(TRIPS))], dtype=float)
    volumes = np.array([trip[2] for trip in TRIPS])
    rows = {"type": "eq", "fun": lambda h: serves @ h - volumes, "jac": lambda _: serves}
    start, found = (volumes / serves.sum(axis=1)) @ serves, []
    for chosen in itertools.product((0, 1), repeat=int((cost > 0).sum())):
        if cost[cost > 0] @ chosen > budget:
            continue
        wide = capacity.copy()
        wide[cost > 0] += 6 * np.array(chosen)

        def potential(h, wide=wide):
            load = (uses @ h / wide) ** 4
            return minutes @ (uses @ h * (1 + 0.03 * load)), minutes * (1 + 0.15 * load) @ uses

        settings = {"jac": True, "bounds": [(0, None)] * len(start), "constraints": rows}
        start = minimize(potential, start, method="SLSQP", tol=1e-12, **settings).x
        found.append((potential(start)[1] @ start, chosen))
    return min(found)


def folds():
    """The least error and its penalty: coordinate descent on a grid of penalties, refined."""
    values, response, fold = samples()

    def errors(penalties):
        total = 0
        for k in range(4):
            X, t = values[fold != k], response[fold != k]
            gram, aim, w = X.T @ X / 24, X.T @ t / 24, np.zeros((12, len(penalties)))
            for _, j in itertools.product(range(60), range(12)):
                pull = aim[j] - gram[j] @ w + gram[j, j] * w[j]
                w[j] = np.sign(pull) * np.maximum(np.abs(pull) - penalties, 0) / gram[j, j]
            total += ((values[fold == k] @ w - response[fold == k, None]) ** 2).sum(axis=0) / 48
        return total

    grid = np.geomspace(0.001, 10, 1000)
    for _ in range(3):
        best = int((found := errors(grid)).argmin())
        least, grid = (found[best], grid[best]), np.linspace(grid[best - 1], grid[best + 1], 100)
    return least


if __name__ == "__main__":
    for name, text in files().items():
        (FOLDER / name).write_text(text)
