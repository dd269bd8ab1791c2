"""A problem described: as plain values for scripts, and as a table."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ..model.graph import Array, Node
from ..model.problem import Level, Problem
from ..model.structure import structure
from ..runs.result import strict
from . import words
from .screen import Cell, Screen

Description = Mapping[str, Any]
TEXT_LENGTH = 400
LISTED = 30


def describe(problem: Problem) -> Description:
    facts = structure(problem)
    with np.errstate(all="ignore"):
        convex, linear = facts.follower_convex, facts.follower_linear
    description = {
        "problem": problem.name,
        "description": problem.description,
        "source": problem.source,
        "file": problem.file,
        "parameters": {name: _parameter(node) for name, node in problem.parameters.items()},
        "upper": _level(problem.upper),
        "lower": _level(problem.lower),
        "follower_linear": linear,
        "follower_convex": bool(convex),
        "follower_smooth": not (facts.follower_kinks or facts.follower_jumps),
        "integers": problem.has_integers,
        "known": problem.known,
    }
    return dict(strict(description))


def _parameter(node: Node) -> Any:
    if node.shape[1] > 1:
        return f"{node.shape[0]} x {node.shape[1]} matrix"
    return float(node.values[0]) if node.size == 1 else node.values


def _level(level: Level) -> dict[str, Any]:
    def shared(values: Array) -> Any:
        return values[0] if (values == values[0]).all() else values

    variables = {
        each.name: {"size": each.size, "integer": each.integer}
        | {part: shared(getattr(each, part)) for part in ("min", "max", "start")}
        for each in level.variables
    }
    return {
        "size": level.size,
        "inequalities": level.inequalities.size,
        "equalities": level.equalities.size,
        "variables": variables,
        "sense": "minimize" if level.sense > 0 else "maximize",
        "objective": level.objective_text,
        "constraints": [
            {"name": each.name, "rows": each.expression.size, "equality": each.equality}
            for each in level.constraints
        ],
    }


def show_descriptions(screen: Screen, descriptions: Sequence[Description], one: bool) -> None:
    if one:
        screen.heading(descriptions[0]["problem"])
        screen.pairs(_rows(descriptions[0]))
        return
    rows = [
        [each["problem"], *_sizes(each["upper"]), *_sizes(each["lower"]), _follower(each)]
        for each in descriptions
    ]
    headers = ["Problem", "Upper vars", "rows", "Lower vars", "rows", "Follower"]
    screen.grid(headers, rows, left=(0, 5))


def _sizes(level: Description) -> tuple[str, str]:
    return str(level["size"]), str(level["inequalities"] + level["equalities"])


def _follower(description: Description) -> str:
    if any(each["integer"] for each in description["lower"]["variables"].values()):
        return "integer"
    if description["follower_linear"]:
        return "linear"
    return "convex" if description["follower_convex"] else "not shown convex"


def _rows(description: Description) -> Iterator[tuple[Cell, Cell]]:
    yield "", ""
    for key in ("description", "source", "file"):
        if description[key]:
            yield key.capitalize(), " ".join(description[key].split())
    parameters = [
        words.assignments({name: each}) for name, each in description["parameters"].items()
    ]
    yield from _listed("Parameters", parameters)
    for key, title in (("upper", "Upper (leader)"), ("lower", "Lower (follower)")):
        yield "", ""
        yield from _level_rows(title, description[key])
    yield "", ""
    kinks = "" if description["follower_smooth"] else ", with kinks or jumps"
    yield "Follower", _follower(description) + kinks
    if known := description["known"]:
        stated = {"F": known["upper_objective"], "f": known["lower_objective"]}
        stated = {name: each for name, each in stated.items() if each is not None}
        parts = (
            known["status"],
            words.assignments(stated),
            words.assignments(known["point"] or {}),
        )
        yield "Known", "; ".join(filter(None, parts))


def _level_rows(title: str, level: Description) -> Iterator[tuple[Cell, Cell]]:
    counts = (
        words.count(level["size"], "variable"),
        words.count(level["inequalities"], "inequality", "inequalities"),
        words.count(level["equalities"], "equality", "equalities"),
    )
    yield title, ", ".join(counts)
    yield from _listed("  variables", [_variable(*each) for each in level["variables"].items()])
    yield f"  {level['sense']}", _shortened(level["objective"])
    constraints = [
        _shortened(each["name"]) + ("" if each["rows"] == 1 else f"  ({each['rows']:,} rows)")
        for each in level["constraints"]
    ]
    yield from _listed("  subject to", constraints)


def _variable(name: str, variable: Description) -> str:
    parts = [f"size {variable['size']}"] * (variable["size"] > 1) + ["integer"] * variable[
        "integer"
    ]
    given = (key for key in ("min", "max", "start") if variable[key] is not None)
    return f"{name}: " + ", ".join(parts + [f"{key} {words.value(variable[key])}" for key in given])


def _listed(label: str, items: Sequence[str]) -> Iterator[tuple[Cell, Cell]]:
    more = [f"... and {len(items) - LISTED:,} more"] * (len(items) > LISTED)
    for position, item in enumerate([*items[:LISTED], *more]):
        yield "" if position else label, item


def _shortened(text: str) -> str:
    return text if len(text) <= TEXT_LENGTH else f"{text[:TEXT_LENGTH]} ..."
