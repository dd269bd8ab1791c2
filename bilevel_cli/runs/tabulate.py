"""A point's tables: every variable, definition and named constraint, in the user's words."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError
from ..model import algebra, graph
from ..model.graph import Array, Node
from ..model.labels import Label, Layout
from ..model.problem import Block, Constraint, Level, Problem
from .result import Result
from .table import BY_NAME, Kind, Table, distinct

if TYPE_CHECKING:
    from ..files.sources import Source

# Interior-point solvers leave up to this much where the answer is 0.
NOISE = 1e-7
# Such values are real, in small units, if setting them to 0 moves a function by this share.
NOTICED = 1e-5
# A sparse or factored matrix with more elements than this gets no table.
MOST_WRITTEN_OUT = 10_000
# A level with more single numbers, as from an MPS file, has them in one table, labelled by name.
MOST_NUMBERS = 100


def axes_of(problem: Problem) -> dict[str, list[list[Label]]]:
    """The labels of each indexed name. Where a constraint shares a name, the other's count."""
    layouts: dict[str, Layout | None] = {each.name: each.layout for each in problem.variables}
    others = [
        *((name, each.layout) for name, each in problem.definitions.items()),
        *((block.name, block.layout) for block in _blocks(problem.lower) | _blocks(problem.upper)),
        *((name, problem.layouts.get(name)) for name in problem.overrides),
    ]
    for name, layout in others:
        layouts.setdefault(name, layout)
    return {name: each.axes for name, each in layouts.items() if each}


def tabulate(
    problem: Problem, x: Array, y: Array, duals: Mapping[str, Any] | None = None
) -> dict[str, Table]:
    """By name. A constraint that shares its name with something else gets _2 after it."""
    nodes = {
        each: algebra.dense(each.node)
        for each in problem.definitions.values()
        if each.node.size <= max(algebra.stored(each.node), MOST_WRITTEN_OUT)
    }
    blocks = [_blocks(level) for level in (problem.upper, problem.lower)]
    rows = (part.expression for level in blocks for parts in level.values() for part in parts)
    values = graph.evaluate(graph.ordered([*nodes.values(), *rows]), x, y)
    tables = list(_variables(problem, x, y))
    for each, node in nodes.items():
        shape = node.shape if 1 not in node.shape else _vector(node.size)
        tables.append(Table(each.name, "definition", {"value": values[node]}, each.layout, shape))
    for level, known in zip(blocks, ({}, duals or {}), strict=True):
        for block, parts in level.items():
            columns = {"slack": _slacks(block, parts, values), "dual": _duals(block, known)}
            table = Table(block.name, "constraint", columns, block.layout, _vector(block.size))
            tables.append(replace(table, is_priced=any(d.dual_of is block for d in problem.duals)))
    noise = _noise(problem, x, y)
    named: dict[str, Table] = {}
    for table in tables:
        name = distinct([table.name], named)[0] if table.name in named else table.name
        if table.size:
            named[name] = replace(table, name=name, noise=noise * _unit(table))
    return named


def starting_tables(problem: Problem) -> dict[str, Table]:
    """The tables at the problem's start, which have the names and labels of any point's."""
    return tabulate(problem, problem.upper.start, problem.lower.start)


def result_tables(
    source: Source, parameters: Mapping[str, Any], result: Result
) -> dict[str, Table]:
    """A result's tables, made afresh if it was read back from a file."""
    if result.tables or result.point is None:
        return result.tables
    problem = source.load(parameters)
    try:
        x, y = problem.flattened(result.point)
    except InputError:  # The point is not finite.
        return {}
    for each in problem.duals:
        if each.dual_of:
            x[each.span] = _duals(each.dual_of, result.duals or {})
    return tabulate(problem, x, y, result.duals)


def _vector(size: int) -> tuple[int, ...]:
    return () if size == 1 else (size,)


def _variables(problem: Problem, x: Array, y: Array) -> Iterator[Table]:
    levels: dict[Kind, tuple[Level, Array]] = {
        "leader": (problem.upper, x),
        "follower": (problem.lower, y),
    }
    for kind, (level, values) in levels.items():
        declared = [each for each in level.variables if not each.dual_of]
        numbers = [each for each in declared if each.size == 1 and not each.layout]
        if len(numbers) > MOST_NUMBERS:
            names, places = [each.name for each in numbers], [each.offset for each in numbers]
            layout = Layout((BY_NAME,), (names,), np.arange(len(names))[:, None])
            yield Table(kind, kind, {"value": values[places]}, layout)
            declared = [each for each in declared if each.size > 1 or each.layout]
        for each in declared:
            columns = {"value": values[each.span]}
            yield Table(each.name, kind, columns, each.layout, _vector(each.size))


def _blocks(level: Level) -> dict[Block, list[Constraint]]:
    """The named constraints, each with its comparisons."""
    blocks: dict[Block, list[Constraint]] = {}
    for each in level.constraints:
        if each.block and each.block.named:
            blocks.setdefault(each.block, []).append(each)
    return blocks


def _slacks(block: Block, parts: list[Constraint], values: Mapping[Node, Array]) -> Array:
    """The room left, to the nearer end of a chain. It is negative where a row is broken."""
    slacks = np.full(block.size, np.inf)
    for part in parts:
        rows = values[part.expression]
        at = np.arange(len(rows)) if part.entries is None else part.entries
        slacks[at] = np.minimum(slacks[at], -np.abs(rows) if part.equality else -rows)
    return slacks


def _duals(block: Block, duals: Mapping[str, Any]) -> Array:
    if (given := duals.get(block.name)) is None:
        return np.full(block.size, np.nan)
    return block.layout.unnested(given) if block.layout else np.array(given, float).ravel()


def _unit(table: Table) -> float:
    """A definition may be small throughout, as a probability is, without mattering to any row."""
    if table.kind != "definition":
        return 1.0
    return float(np.clip(np.abs(np.nan_to_num(table.columns["value"])).max(), NOISE, 1.0))


def _noise(problem: Problem, x: Array, y: Array) -> float:
    """NOISE, unless the point's tiny values matter."""
    cleaned = [np.where(np.abs(each) <= NOISE, 0.0, each) for each in (x, y)]
    if np.array_equal(cleaned[0], x) and np.array_equal(cleaned[1], y):
        return NOISE
    before, after = (
        np.hstack(list(vars(problem.values(*at)).values())) for at in ((x, y), cleaned)
    )
    return NOISE if np.allclose(after, before, NOTICED, NOTICED, equal_nan=True) else 0.0
