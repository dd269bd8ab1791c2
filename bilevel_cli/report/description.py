"""A problem described: as plain values for scripts, and as a table."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ..model.graph import Array
from ..model.labels import Layout, entry
from ..model.problem import Block, Level, Problem, Variable
from ..model.structure import structure
from ..model.unused import unused_note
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
        "parameters": {name: _parameter(problem, name) for name in problem.parameters},
        "upper": _level(problem.upper),
        "lower": _level(problem.lower),
        "follower_linear": linear,
        "follower_convex": bool(convex),
        "follower_smooth": not (facts.follower_kinks or facts.follower_jumps),
        "integers": problem.has_integers,
        "known": problem.known,
        "sets": {name: list(labels) for name, labels in problem.sets.items()},
        "indices": {name: _indices(each) for name, each in problem.layouts.items()},
        "definitions": {
            name: {"size": each.node.size, "indices": _indices(each.layout), "text": each.text}
            for name, each in problem.definitions.items()
        },
        "followers": list(problem.followers.names) if problem.followers else None,
        "coupled": problem.coupled,
        "ties": "pessimistic" if problem.pessimistic else "optimistic",
        "duals": [each.dual_of.name for each in problem.duals if each.dual_of],
        "note": unused_note(problem),
    }
    return dict(strict(description))


def _indices(layout: Layout | None) -> list[str]:
    """Each axis's set; or its length, in a plain matrix."""
    axes = zip(layout.sets, layout.shape, strict=True) if layout else ()
    return [name or str(length) for name, length in axes]


def _parameter(problem: Problem, name: str) -> Any:
    node = problem.parameters[name]
    if (layout := problem.layouts.get(name)) and layout.cells.shape[0] == node.size:
        return layout.nested(node.values)
    if node.shape[1] > 1:
        return f"{node.shape[0]} x {node.shape[1]} matrix"
    return float(node.values[0]) if node.size == 1 else node.values


def _level(level: Level) -> dict[str, Any]:
    def shared(variable: Variable, values: Array) -> Any:
        return values[0] if len(values) and (values == values[0]).all() else variable.plain(values)

    variables = {
        each.name: {"size": each.size, "integer": each.integer, "indices": _indices(each.layout)}
        | {part: shared(each, getattr(each, part)) for part in ("min", "max", "start")}
        for each in level.variables
        if not each.dual_of
    }
    blocks: dict[object, dict[str, Any]] = {}
    for each in level.constraints:
        block = each.block or Block(each.name, each.name, each.expression.size)
        blocks[block] = {"name": block.name if block.named else None, "text": block.text}
        blocks[block] |= {"indices": _indices(block.layout), "size": block.size}
    return {
        "size": sum(each["size"] for each in variables.values()),
        "inequalities": level.inequalities.size,
        "equalities": level.equalities.size,
        "variables": variables,
        "sense": "minimize" if level.sense > 0 else "maximize",
        "objective": level.objective_text,
        "constraints": [
            {"name": each.name, "rows": each.expression.size, "equality": each.equality}
            for each in level.constraints
        ],
        "written": list(blocks.values()),
    }


def show_descriptions(screen: Screen, descriptions: Sequence[Description], one: bool) -> None:
    if one:
        screen.heading(descriptions[0]["problem"])
        rows = list(_rows(descriptions[0]))
        screen.pairs(rows)
        if any("..." in str(text) for _, text in rows):
            screen.line("\n--format json has the lists and texts whole.", "dim")
        return
    lines = [
        [each["problem"], *_sizes(each["upper"]), *_sizes(each["lower"]), _follower(each)]
        for each in descriptions
    ]
    headers = ["Problem", "Upper vars", "rows", "Lower vars", "rows", "Follower"]
    screen.grid(headers, lines, left=(0, 5))


def _sizes(level: Description) -> tuple[str, str]:
    return str(level["size"]), str(level["inequalities"] + level["equalities"])


def _follower(description: Description) -> str:
    if description["coupled"]:
        return "a game"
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
    sets = [f"{name} = {words.value(each)}" for name, each in description["sets"].items()]
    yield from _listed("Sets", sets)
    parameters = [
        f"{_header(name, description['indices'].get(name, ()))} = {_values(each)}"
        for name, each in description["parameters"].items()
    ]
    yield from _listed("Parameters", parameters)
    definitions = [
        f"{_header(name, each['indices'])} = {_shortened(each['text'])}"
        for name, each in description["definitions"].items()
    ]
    yield from _listed("Definitions", definitions)
    followers = description["followers"]
    for key, title in (
        ("upper", "Upper (leader)"),
        ("lower", f"Lower (follower{'s' * bool(followers)})"),
    ):
        yield "", ""
        yield from _level_rows(title, description[key])
    yield "", ""
    kinks = "" if description["follower_smooth"] else ", with kinks or jumps"
    if followers:
        how = "who take each other's choices as given" if description["coupled"] else "independent"
        yield "Followers", f"{len(followers):,}, {how}: {words.value(followers)}"
    if not description["coupled"]:
        yield "Each is" if followers else "Follower", _follower(description) + kinks
    if description["duals"]:
        yield "Duals read", ", ".join(description["duals"])
    if description["ties"] == "pessimistic":
        yield "Ties", "pessimistic: the leader's worst tied reply counts"
    if description["note"]:
        yield "Note", description["note"]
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
    yield from _listed("  subject to", list(map(_constraint, level["written"])))


def _header(name: str, indices: Sequence[str]) -> str:
    return entry(name, indices) if indices else name


def _values(item: Any, counted: bool = True) -> str:
    """A number or a vector; or the range of a table."""
    if not (isinstance(item, list) and item and isinstance(item[0], list)):
        return words.value(item)
    grid = np.array(item, dtype=float)
    known = grid[np.isfinite(grid)]
    if not known.size:
        return words.count(grid.size, "value")
    low, high = words.number(known.min()), words.number(known.max())
    return f"{words.count(known.size, 'value')} " * counted + f"from {low} to {high}"


def _constraint(block: Description) -> str:
    name = f"{_header(block['name'], block['indices'])}: " if block["name"] else ""
    rows = f"  ({block['size']:,} rows)" * (block["size"] != 1)
    return f"{name}{_shortened(block['text'])}{rows}"


def _variable(name: str, variable: Description) -> str:
    parts = [f"size {variable['size']}"] * (variable["size"] > 1)
    parts += ["integer"] * variable["integer"]
    given = (key for key in ("min", "max", "start") if variable[key] is not None)
    parts += [f"{key} {_values(variable[key], counted=False)}" for key in given]
    return f"{_header(name, variable['indices'])}: {', '.join(parts)}"


def _listed(label: str, items: Sequence[str]) -> Iterator[tuple[Cell, Cell]]:
    more = [f"... and {len(items) - LISTED:,} more"] * (len(items) > LISTED)
    for position, item in enumerate([*items[:LISTED], *more]):
        yield "" if position else label, item


def _shortened(text: str) -> str:
    text = " ".join(text.split())
    return text if len(text) <= TEXT_LENGTH else f"{text[:TEXT_LENGTH]} ..."
