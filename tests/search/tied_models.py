"""Small random models whose linear followers often tie, and their answers from the vertices."""

from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

TOP = 4  # Each of the leader's variables lies between 0 and this.


@dataclass
class Tied:
    """The follower minimises (c + C x) y with A y <= b + B x and 0 <= y <= 2. The leader minimises
    e x + (d + D x) y + bowl |y - 1|² with K y <= k + L x. The units only restate it."""

    c: np.ndarray
    C: np.ndarray
    A: np.ndarray
    b: np.ndarray
    B: np.ndarray
    d: np.ndarray
    D: np.ndarray
    e: np.ndarray
    K: np.ndarray
    k: np.ndarray
    L: np.ndarray
    whole: np.ndarray
    units: tuple[float, float, float]
    bowl: int

    @classmethod
    def drawn(cls, seed, whole):
        random = np.random.default_rng([seed, len(whole)])
        nx, ny, rows, coupling = len(whole), random.integers(2, 4), 2, int(random.random() < 0.4)

        def small(*shape, most=2):
            return random.integers(-most, most + 1, shape).astype(float)

        in_costs, in_sides = [(1, 0), (0, 1), (1, 1)][seed % 3]
        B, b = in_sides * small(rows, nx, most=1), random.integers(1, 5, rows) * 1.0
        if whole[0] and seed % 4 == 0:  # A row that x[0] switches off with a big-M.
            B[0], b[0] = 1e4 * np.eye(nx)[0], 1.0
        units = tuple(10.0 ** random.integers(-2, 4, 3) * (1, 1.3, 1)) if seed % 2 else (1, 1, 1)
        return cls(
            *(small(ny) * (random.random(ny) < 0.7), in_costs * small(ny, nx, most=1)),
            *(small(rows, ny), b, B),
            *(small(ny, most=4), small(ny, nx, most=1) * (random.random() < 0.5), small(nx)),
            *(
                small(coupling, ny),
                random.integers(0, 4, coupling) * 1.0,
                small(coupling, nx, most=1),
            ),
            np.array(whole),
            units,
            int(seed % 5 == 4),
        )

    def document(self, ties="pessimistic"):
        y_unit, f_unit, F_unit = self.units
        x = [f"x{j}" for j in range(len(self.e))]
        y = [f"y[{j}] / {y_unit}" for j in range(len(self.c))]

        def line(factors, names, constant=0):
            terms = (f"({a}) * {name}" for a, name in zip(factors, names, strict=True) if a)
            return f"({' + '.join([str(constant), *terms])})"

        def priced(constants, slopes):
            costs = (line(row, x, each) for each, row in zip(constants, slopes, strict=True))
            return " + ".join(f"{cost} * {name}" for cost, name in zip(costs, y, strict=True))

        def rows(*parts):
            each = zip(*parts, strict=True)
            return [f"{line(a, y)} <= {line(s, x, side)}" for a, side, s in each if a.any()]

        bowl = f" + sumsqr(y / {y_unit} - 1)" * self.bowl
        upper = {
            "ties": ties,
            "variables": {
                name: {"min": 0, "max": TOP, "integer": bool(whole)}
                for name, whole in zip(x, self.whole, strict=True)
            },
            "minimize": f"{F_unit} * ({line(self.e, x)} + {priced(self.d, self.D)}{bowl})",
            "constraints": rows(self.K, self.k, self.L),
        }
        lower = {
            "variables": {"y": {"size": len(y), "min": 0, "max": 2 * y_unit}},
            "maximize": f"-{f_unit} * ({priced(self.c, self.C)})",
            "constraints": rows(self.A, self.b, self.B),
        }
        if self.bowl or len(y) == 2:  # The same bounds, as rows.
            lower["constraints"].append(f"y <= {lower['variables']['y'].pop('max')}")
        return {"upper": upper, "lower": lower}

    def replies(self, x):
        """The optimal vertices."""
        used, one = self.A.any(axis=1), np.eye(len(self.c))
        rows = np.r_[self.A[used], one, -one]
        sides = np.r_[(self.b + self.B @ x)[used], np.full(len(one), 2), np.zeros(len(one))]
        bases = np.array(list(combinations(range(len(rows)), len(one))))
        bases = bases[np.abs(np.linalg.det(rows[bases])) > 0.5]
        corners = np.linalg.solve(rows[bases], sides[bases][..., None])[..., 0]
        corners = corners[(corners @ rows.T <= sides + 1e-10).all(axis=1)]
        costs = corners @ (self.c + self.C @ x)
        return corners[costs <= costs.min(initial=np.inf) + 1e-10]

    def worst(self, x, tolerance=1e-10):
        """F at the worst tied reply, or infinity if some tied reply breaks the leader's row."""
        replies, used = self.replies(x), self.K.any(axis=1)
        if (
            not len(replies)
            or (replies @ self.K.T > self.k + self.L @ x + tolerance)[:, used].any()
        ):
            return np.inf
        values = replies @ (self.d + self.D @ x) + self.bowl * ((replies - 1) ** 2).sum(axis=1)
        return self.units[2] * (self.e @ x + values.max())

    def best(self):
        """The least worst case: exact for whole x, and else on a grid and just beside it."""
        steps = np.arange(0, TOP + 0.1, 0.25 if len(self.whole) == 1 else 1)
        near = np.unique(np.clip(np.add.outer(steps, [-1e-6, 0, 1e-6]), 0, TOP))
        axes = (np.arange(TOP + 1.0) if whole else near for whole in self.whole)
        return min(self.worst(np.array(x)) for x in product(*axes))
