"""The best value of each model with labelled tables, by enumeration, NumPy and SciPy alone."""

import csv
from itertools import pairwise, product
from pathlib import Path

import numpy as np
from scipy.optimize import LinearConstraint, brentq, linprog, milp, minimize_scalar

DATA = Path(__file__).resolve().parents[2] / "problems" / "data"


def table(name):
    with open(DATA / f"{name}.csv", newline="") as file:
        return list(csv.DictReader(file))


def numbers(name, *columns):
    """Some columns of a table, or all but its labels."""
    rows = table(name)
    return np.array([[float(row[c]) for c in columns or list(row)[1:]] for row in rows])


def _shop(choose):
    """Every whole price list. Whole values make the best prices whole, even where any will do."""
    cost, size = numbers("shop/products")[:, 0], numbers("shop/customers")[:, 0]
    prices = np.array(list(product(range(32), repeat=len(cost))))
    nothing = np.zeros((len(prices), 1))
    margins, profit = np.c_[prices - cost, nothing], 0
    for weight, values in zip(size, numbers("shop/values"), strict=True):
        surplus = np.c_[values - prices, nothing]
        tied = surplus == surplus.max(axis=1, keepdims=True)
        profit = profit + weight * choose(np.where(tied, margins, np.nan), axis=1)
    return profit.max()


def products():
    return _shop(np.nanmax)


def cautious():
    return _shop(np.nanmin)


def roads():
    """For each choice of a path a trip, a linear program for the tolls that keep it cheapest."""
    arcs, trips = table("roads/arcs"), table("roads/trips")
    cost, tolled = numbers("roads/arcs", "cost", "tolled").T

    def paths(node, end):
        if node == end:
            return [np.zeros(len(arcs))]
        leaving = [k for k, arc in enumerate(arcs) if arc["from"] == node]
        return [np.eye(len(arcs))[k] + rest for k in leaving for rest in paths(arcs[k]["to"], end)]

    options, best = [paths(trip["origin"], trip["destination"]) for trip in trips], 0
    for chosen in product(*options):
        detours = np.vstack(
            [path - np.array(all_) for path, all_ in zip(chosen, options, strict=True)]
        )
        traffic = numbers("roads/trips", "volume")[:, 0] @ np.array(chosen)
        found = linprog(-traffic, detours, -detours @ cost, bounds=[(0, 60 * t) for t in tolled])
        best = max(best, -found.fun) if found.success else best
    return best


def maxflow():
    """The least of the cuts, each without its five widest exposed arcs."""
    arcs = table("maxflow/arcs")
    inner = [row["node"] for row in table("maxflow/nodes")][1:-1]
    left = []
    for sides in product((False, True), repeat=len(inner)):
        near = {"source", *(node for node, side in zip(inner, sides, strict=True) if side)}
        cut = [arc for arc in arcs if arc["from"] in near and arc["to"] not in near]
        exposed = sorted(float(arc["cap"]) for arc in cut if arc["exposed"] == "1")
        left.append(sum(float(arc["cap"]) for arc in cut) - sum(exposed[-5:]))
    return min(left)


def tariff():
    """The households' optimality conditions with binaries. No reduced cost reaches 1."""
    spot, base = numbers("tariff/spot")[:, 0], numbers("tariff/baseload").sum(axis=1)
    energy, pmax = numbers("tariff/households").T
    homes, hours = len(energy), len(spot)
    discomfort = numbers("tariff/discomfort", "value").reshape(homes, hours)
    sizes = [hours, 1, homes, *[homes * hours] * 5]
    columns = np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])
    price, peak, worth, *rest = columns
    flex, below, above, used, full = (each.reshape(homes, hours, -1) for each in rest)
    most = pmax[:, None, None]
    rows = [
        (price[None] - worth[:, None] - below + above, -discomfort, -discomfort),
        (flex.sum(axis=1), energy, energy),
        (flex - most * used, -np.inf, 0),
        (flex - most * full, 0, np.inf),
        (below + used, 0, 1),
        (above - full, -np.inf, 0),
        (flex.sum(axis=0) - peak, -np.inf, -base),
        (price.mean(axis=0), 0, 0.2),
        (price, 0.05, 0.35),
        (np.r_[used, full], 0, 1),
    ]
    # By duality, what a household pays and suffers is its energy's worth less the limits' rents.
    paid = energy @ worth - (most * above + discomfort[..., None] * flex).sum(axis=(0, 1))
    profit = paid + base @ price - spot @ flex.sum(axis=0) - 0.3 * peak[0]
    constraints = [
        LinearConstraint(matrix.reshape(-1, sum(sizes)), np.ravel(low), np.ravel(high))
        for matrix, low, high in rows
    ]
    whole = (used + full).sum(axis=(0, 1))
    found = milp(-profit, constraints=constraints, integrality=whole, options={"mip_rel_gap": 0})
    return -found.fun - spot @ base


class _Market:
    def __init__(self):
        self.buses = [row["bus"] for row in table("market/buses")]
        self.cost, self.pmax, self.own = numbers("market/gens", "cost", "pmax", "own").T
        self.sites = np.array([self.at(gen["bus"]) for gen in table("market/gens")]).T
        ends = np.array(
            [self.at(row["from"]) - self.at(row["to"]) for row in table("market/lines")]
        )
        reactance, self.cap = numbers("market/lines", "x", "cap").T
        flows = (ends / reactance[:, None])[:, 1:]
        self.balance = np.c_[self.sites, -ends.T @ flows]
        self.flows = np.c_[np.zeros((len(ends), len(self.cost))), flows]

    def at(self, bus):
        return np.eye(len(self.buses))[self.buses.index(bus)]

    def cleared(self, demand, markup=0.0):
        """The least cost, the outputs and the prices."""
        angles = len(self.buses) - 1
        found = linprog(
            np.r_[self.cost + markup * self.own, np.zeros(angles)],
            np.r_[self.flows, -self.flows],
            np.r_[self.cap, self.cap],
            self.balance,
            demand,
            [(0, most) for most in self.pmax] + [(None, None)] * angles,
        )
        return found.fun, found.x[: len(self.cost)], found.eqlin.marginals


def offers():
    """Each hour's profit jumps only where the offer meets a price, and those are even numbers."""
    market = _Market()

    def profit(demand, markup):
        _, output, prices = market.cleared(demand, markup)
        return (market.own * output) @ (prices @ market.sites - market.cost)

    markups = np.arange(2, 61, 2) - 1e-6
    return sum(max(profit(hour, each) for each in markups) for hour in numbers("market/demand"))


def storage():
    """An hour's price is constant between the sales at which the dispatch changes. So each choice
    of such a stretch for every hour leaves a linear program."""
    market, (store,) = _Market(), table("market/stores")
    power, energy, eta = numbers("market/stores", "power", "energy", "eta")[0]
    site, stretches = market.at(store["bus"]), []
    for demand in numbers("market/demand"):
        lines = {}
        for sold in np.linspace(-power + 0.01, power - 0.01, 21):
            cost, _, prices = market.cleared(demand - sold * site)
            lines[round(prices @ site, 6)] = cost + sold * prices @ site
        kinks = [(a - b) / (p - q) for (p, a), (q, b) in pairwise(lines.items())]
        stretches.append(list(zip(lines, pairwise([-power, *kinks, power]), strict=True)))
    one, best = np.eye(len(stretches)), 0
    sold = np.c_[-one, one, 0 * one]
    stock = np.c_[eta * one, -one / eta, np.roll(one, 1, axis=0) - one]
    bounds = [(0, most) for most in np.repeat([power, power, energy], len(one))]
    for chosen in product(*stretches):
        prices, ends = (np.array(each) for each in zip(*chosen, strict=True))
        limits = np.r_[sold, -sold], np.r_[ends[:, 1], -ends[:, 0]]
        found = linprog(-prices @ sold, *limits, stock, np.zeros(len(one)), bounds)
        best = max(best, -found.fun) if found.success else best
    return best


def rivals():
    """A total output fixes each rival's own, and so the leader's: search over the total."""
    firms = numbers("rivals/firms")

    def loss(total):
        price = (5000 / total) ** (1 / 1.1)

        def margin(output, cost, scale, beta):
            return price * (1 - output / (1.1 * total)) - cost - (output / scale) ** (1 / beta)

        own = total - sum(brentq(margin, 1, 300, tuple(firm)) for firm in firms)
        return own**2 / 40 - (price - 2) * own if 0 <= own <= 300 else np.inf

    near = min(np.arange(100.0, 400.0, 10), key=loss)
    return -minimize_scalar(loss, bounds=(near - 10, near + 10), method="bounded").fun
