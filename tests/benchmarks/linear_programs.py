"""Single-level programs as one writes them by hand, with guessed big-Ms and SCIP's defaults.

python tests/benchmarks/linear_programs.py MODEL FOLDER SECONDS
"""

import csv
import json
import sys
from collections import defaultdict
from pathlib import Path

from pyscipopt import Model, quicksum


def rows_of(name):
    def cell(text):
        return float(text) if text[0].isdigit() else text

    with open(Path(sys.argv[2], f"{name}.csv"), newline="") as file:
        return [{key: cell(text) for key, text in row.items()} for row in csv.DictReader(file)]


def within(model, value, low, high, big):
    """Fortuny-Amat and McCarl's switches for `low <= value <= high`. Returns the multiplier, which
    is positive at `high`, and its term of the dual objective."""
    at_low, at_high = model.addVar(vtype="B"), model.addVar(vtype="B")
    down, up = model.addVar(), model.addVar()
    model.addConss([down <= big * at_low, up <= big * at_high])
    model.addCons(value <= high - (high - low) * at_low)
    model.addCons(value >= low + (high - low) * at_high)
    return up - down, low * down - high * up


def market(model, sold, markup):
    """A market for each hour. Returns what the leader is paid, less the cost of its own plants."""
    gens, lines, profit = rows_of("gens"), rows_of("lines"), 0
    for hour, demand in enumerate(rows_of("demand")):
        buses = list(demand)[1:]
        price = {bus: model.addVar(lb=-2000, ub=2000) for bus in buses}
        angle = {bus: model.addVar(lb=None) for bus in buses[1:]} | {buses[0]: 0}
        supply, pull = defaultdict(int, sold(hour)), defaultdict(int)
        profit += quicksum(price[bus] * demand[bus] for bus in buses)
        for gen in gens:
            output, own = model.addVar(), markup and gen["own"]
            rent, worth = within(model, output, 0, gen["pmax"], 2000)
            offer = gen["cost"] + (model.addVar(ub=markup) if own else 0)
            model.addCons(offer + rent == price[gen["bus"]])
            supply[gen["bus"]] += output
            profit += (0 if own else worth) - gen["cost"] * output
        for line in lines:
            start, end = line["from"], line["to"]
            flow = (angle[start] - angle[end]) / line["x"]
            toll, worth = within(model, flow, -line["cap"], line["cap"], 2000)
            strain, profit = (toll + price[start] - price[end]) / line["x"], profit + worth
            supply[start], supply[end] = supply[start] - flow, supply[end] + flow
            pull[start], pull[end] = pull[start] + strain, pull[end] - strain
        model.addConss([supply[bus] == demand[bus] for bus in buses])
        model.addConss([pull[bus] == 0 for bus in buses[1:]])
    return profit


def storage(model):
    (store,) = rows_of("stores")
    levels = [model.addVar(ub=store["energy"]) for _ in rows_of("demand")]

    def sold(hour):
        stored, drawn = model.addVar(ub=store["power"]), model.addVar(ub=store["power"])
        change = store["eta"] * stored - drawn / store["eta"]
        model.addCons(levels[hour] - levels[hour - 1] == change)
        return {store["bus"]: drawn - stored}

    return market(model, sold, 0), "maximize"


def offers(model):
    return market(model, lambda hour: {}, 60), "maximize"


def payment(model, price, top, taken, cap):
    """The price times a binary."""
    paid = model.addVar()
    model.addConss([paid <= cap * taken, paid <= price, paid >= price - top * (1 - taken)])
    return paid


def roads(model):
    arcs, revenue = rows_of("arcs"), 0
    tolls = [model.addVar(ub=60) if arc["tolled"] else 0 for arc in arcs]
    for trip in rows_of("trips"):
        label, surplus = defaultdict(lambda: model.addVar(lb=None)), defaultdict(int)
        length = paid = 0
        for arc, toll in zip(arcs, tolls, strict=True):
            used = model.addVar(ub=1, vtype="B" if arc["tolled"] else "C")
            model.addCons(label[arc["to"]] <= label[arc["from"]] + arc["cost"] + toll)
            surplus[arc["from"]], surplus[arc["to"]] = (
                surplus[arc["from"]] + used,
                surplus[arc["to"]] - used,
            )
            length += arc["cost"] * used
            paid += payment(model, toll, 60, used, 60) if arc["tolled"] else 0
        ends = {trip["origin"]: 1, trip["destination"]: -1}
        model.addConss([left == ends.get(node, 0) for node, left in surplus.items()])
        model.addCons(length + paid == label[trip["destination"]] - label[trip["origin"]])
        revenue += trip["volume"] * paid
    return revenue, "maximize"


def maxflow(model):
    """A minimum cut, whose arcs are each paid for or removed."""
    beyond = defaultdict(lambda: model.addVar(ub=1), source=0, sink=1)
    removed, capacity = [], 0
    for arc in rows_of("arcs"):
        removed.append(model.addVar(vtype="B", ub=arc["exposed"]))
        crossing = model.addVar()
        model.addCons(crossing + removed[-1] >= beyond[arc["to"]] - beyond[arc["from"]])
        capacity += arc["cap"] * crossing
    model.addCons(quicksum(removed) <= 5)
    return capacity, "minimize"


def tariff(model):
    spot, peak = {row["hour"]: row["spot"] for row in rows_of("spot")}, model.addVar()
    price = {hour: model.addVar(lb=0.05, ub=0.35) for hour in spot}
    base = {row.pop("hour"): sum(row.values()) for row in rows_of("baseload")}
    dislike = {(row["household"], row["hour"]): row["value"] for row in rows_of("discomfort")}
    load, profit = dict(base), quicksum(price[hour] * base[hour] for hour in spot) - 0.3 * peak
    for home in rows_of("households"):
        margin, shifted = model.addVar(), {hour: model.addVar() for hour in spot}
        model.addCons(quicksum(shifted.values()) == home["energy"])
        profit += home["energy"] * margin
        for hour, used in shifted.items():
            rent, worth = within(model, used, 0, home["pmax"], 0.6)
            model.addCons(price[hour] + dislike[home["household"], hour] + rent == margin)
            load[hour] += used
            profit += worth - dislike[home["household"], hour] * used
    model.addConss([peak >= each for each in load.values()])
    model.addCons(quicksum(price.values()) <= 0.2 * len(spot))
    return profit - quicksum(spot[hour] * load[hour] for hour in spot), "maximize"


def products(model):
    costs, values = {row["product"]: row["cost"] for row in rows_of("products")}, rows_of("values")
    top = {name: max(row[name] for row in values) for name in costs}
    price, profit = {name: model.addVar(ub=top[name]) for name in costs}, 0
    for customer, value in zip(rows_of("customers"), values, strict=True):
        bought = {name: model.addVar(vtype="B") for name in costs}
        paid = quicksum(payment(model, price[p], top[p], bought[p], value[p]) for p in costs)
        surplus = model.addVar()
        model.addCons(surplus + paid == quicksum(value[p] * bought[p] for p in costs))
        model.addConss([surplus >= value[name] - price[name] for name in costs])
        model.addCons(quicksum(bought.values()) <= 1)
        profit += customer["size"] * (paid - quicksum(costs[p] * bought[p] for p in costs))
    return profit, "maximize"


if __name__ == "__main__":
    program = Model()
    program.hideOutput()
    program.setObjective(*globals()[sys.argv[1]](program))
    program.setParams({"limits/time": float(sys.argv[3]), "limits/gap": 1e-4})
    program.optimize()
    found = {"upper_objective": program.getPrimalbound(), "bound": program.getDualbound()}
    print(json.dumps({key: value if abs(value) < 1e19 else None for key, value in found.items()}))
