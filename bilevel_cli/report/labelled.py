"""Labelled values on the terminal: one index is a column, two are a grid, and more are a list."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from rich.text import Text

from ..model.graph import Array
from ..model.labels import Layout
from ..numerics.arrays import distinct
from ..runs.table import Table
from . import words
from .screen import Screen

DIGITS = 6
# Unless it is asked for whole, a table stops at this many rows.
ROWS = 30
# A plain vector is written on one line up to this length, and a labelled one up to ENTRIES.
INLINE, ENTRIES = 24, 6
SIDE_BY_SIDE = 4
ZERO = "."
# Says how to get the whole of a table.
Advice = Callable[[Table], str]
_KINDS = {"leader": "the leader's", "follower": "the follower's", "definition": "a definition"}


class _Grid(NamedTuple):
    """Cells to print under their headings, with the number of values among them."""

    headings: list[str]
    rows: list[list[str]]
    keys: int
    filled: int


def is_inline(table: Table) -> bool:
    """Whether it is a number or a plain vector, which a line can hold."""
    return table.labels is None and len(table.shape) < 2


def inline(table: Table, column: str = "value", digits: int = DIGITS) -> str:
    """A number or a plain vector; or the first of the labelled values that are not 0."""
    values = table.cleaned(column)
    if is_inline(table):
        return words.value(values.tolist() if table.shape else float(values[0]), digits, INLINE)
    kept = table.order[values[table.order] != 0]
    return listed(table, values, kept, digits) if len(kept) else "all 0"


def listed(table: Table, values: Array, chosen: Array, digits: int = DIGITS) -> str:
    parts = [f"{table.label(at)} = {words.number(values[at], digits)}" for at in chosen[:ENTRIES]]
    more = f", and {len(chosen) - ENTRIES:,} more" * (len(chosen) > ENTRIES)
    return words.plain(", ".join(parts) + more)


def is_cut(table: Table, column: str = "value") -> bool:
    """Whether `inline` leaves out a value other than a labelled 0."""
    if is_inline(table):
        return table.size > INLINE
    return int(np.count_nonzero(table.cleaned(column))) > ENTRIES


def brief(tables: Sequence[Table]) -> str:
    """Variables in one sentence."""
    texts = ((each, inline(each)) for each in tables[:INLINE])
    more = f"; and {len(tables) - INLINE:,} more" * (len(tables) > INLINE)
    return (
        "; ".join(
            text if not is_inline(each) and each.cleaned().any() else f"{each.name} = {text}"
            for each, text in texts
        )
        + more
    )


def show_whole(screen: Screen, table: Table) -> None:
    """Every value, zeros too."""
    columns = [name for name, values in table.columns.items() if not np.isnan(values).all()]
    columns = columns or list(table.columns)[:1]
    if table.layout is None or len(table.layout.labels) != 2:
        _title(screen, table, " and ".join(columns))
        _print(screen, _as_list(table, columns, table.order))
        return
    for column in columns:
        _title(screen, table, column)
        grids = [_as_grid(table, column, table.order, turned, "0") for turned in (False, True)]
        fitting = (each for each in grids if _fits(screen, each))
        _print(screen, next(fitting, min(grids, key=lambda each: len(each.headings))))


def show_variables(screen: Screen, tables: Iterable[Table], advise: Advice) -> None:
    """Each in short. Neighbours that would each be a column of the same labels share a table."""
    group: list[Table] = []
    for table in tables:
        if group and not (_alike(group[0], table) and len(group) < SIDE_BY_SIDE):
            _show_group(screen, group, advise)
            group = []
        group.append(table)
    if group:
        _show_group(screen, group, advise)


def _alike(first: Table, second: Table) -> bool:
    a, b = first.labels, second.labels
    if (
        a is None
        or b is None
        or first.kind != second.kind
        or (len(a.shape) == 2 and 1 not in a.shape)
    ):
        return False
    return a.sets == b.sets and a.axes == b.axes and np.array_equal(a.cells, b.cells)


def _show_group(screen: Screen, group: Sequence[Table], advise: Advice) -> None:
    if len(group) == 1:
        show_short(screen, group[0], "value", advise)
        return
    columns = {each.name: each.columns["value"] for each in group}
    joined = replace(group[0], name=",".join(columns), columns=columns)
    values = np.column_stack([joined.cleaned(name) for name in columns])
    kept, zeros = joined.order[values[joined.order].any(axis=1)], int((values == 0).sum())
    _title(screen, replace(joined, name=", ".join(columns)), "", "" if len(kept) else "all are 0")
    if len(kept):
        _print(screen, _as_list(joined, list(columns), kept[:ROWS], ZERO))
        _note(screen, zeros, np.count_nonzero(values[kept[ROWS:]]), advise(joined))


def show_short(screen: Screen, table: Table, column: str, advise: Advice) -> None:
    """The values that are not 0, as far as a screen holds them."""
    values = table.cleaned(column)
    kept = table.order[values[table.order] != 0]
    if not len(kept) or (table.size > ROWS and (values == values[0]).all()):
        every = f"all {table.size:,} are " * (table.size > 1)
        _title(screen, table, column, every + words.number(values[0], DIGITS))
        return
    _title(screen, table, column)
    grid = _as_list(table, [column], kept[:ROWS])
    if table.layout and len(table.layout.labels) == 2:
        grids = (_cut_grid(screen, table, column, kept, turned) for turned in (False, True))
        best = max(grids, key=lambda each: each.filled)
        grid = best if best.filled >= grid.filled else grid
    _print(screen, grid)
    _note(screen, table.size - len(kept), len(kept) - grid.filled, advise(table))


def _note(screen: Screen, zeros: int, hidden: int | np.integer, advice: str) -> None:
    notes = [f"{words.count(zeros, 'zero')} left out"] * bool(zeros)
    notes += [f"{words.count(int(hidden), 'more value')} not shown: {advice}"] * bool(hidden)
    if notes:
        screen.line("; ".join(notes), "dim")


def _title(screen: Screen, table: Table, column: str, rest: str = "") -> None:
    what = _KINDS.get(table.kind or "", column)
    screen.line()
    aside = f" ({what})" * (table.kind is not None)
    screen.line(
        Text.assemble((words.plain(table.name), "bold"), (aside, "dim"), rest and f": {rest}")
    )


def _print(screen: Screen, grid: _Grid) -> None:
    screen.grid(grid.headings, grid.rows, grid.keys, left=range(grid.keys))


def _as_list(table: Table, columns: Sequence[str], chosen: Array, zero: str = "0") -> _Grid:
    layout, values = table.layout, [table.cleaned(name) for name in columns]
    rows = [
        [
            *map(str, layout.key(at) if layout else ()),
            *(words.number(v[at], DIGITS) if v[at] else zero for v in values),
        ]
        for at in chosen
    ]
    return _Grid([*table.indices, *columns], rows, len(table.indices), len(rows))


def _places(layout: Layout, chosen: Array, turned: bool) -> tuple[Array, Array]:
    """The rows and columns of these elements, counting only those that hold one."""
    down, across = (np.searchsorted(distinct(each), each) for each in layout.cells[chosen].T)
    return (across, down) if turned else (down, across)


def _as_grid(table: Table, column: str, chosen: Array, turned: bool, zero: str) -> _Grid:
    layout, values = table.layout, table.cleaned(column)
    assert layout is not None
    axes = (1, 0) if turned else (0, 1)
    side, top = (distinct(layout.cells[chosen, axis]) for axis in axes)
    cells = np.full((len(side), len(top)), "", dtype=object)
    down, across = (layout.cells[:, axis] for axis in axes)
    inside = np.flatnonzero(np.isin(down, side, kind="table") & np.isin(across, top, kind="table"))
    texts = [words.number(each, DIGITS) if each else zero for each in values[inside].tolist()]
    cells[np.searchsorted(side, down[inside]), np.searchsorted(top, across[inside])] = texts
    corner = " \\ ".join(table.indices[axis] for axis in axes)
    headings = [corner, *(str(layout.labels[axes[1]][at]) for at in top)]
    rows = [[str(layout.labels[axes[0]][at]), *row] for at, row in zip(side, cells, strict=True)]
    return _Grid(headings, rows, 1, int(np.count_nonzero(values[inside])))


def _cut_grid(screen: Screen, table: Table, column: str, kept: Array, turned: bool) -> _Grid:
    """The grid's first rows, with as many columns as fit the screen."""
    assert table.layout is not None
    kept = kept[_places(table.layout, kept, turned)[0] < ROWS]
    across = _places(table.layout, kept, turned)[1]
    grid = _as_grid(table, column, kept[across < screen.width // 2], turned, ZERO)
    fitting = screen.fitting(grid.headings, grid.rows)
    if fitting == len(grid.headings):
        return grid
    return _as_grid(table, column, kept[across < max(fitting - 1, 1)], turned, ZERO)


def _fits(screen: Screen, grid: _Grid) -> bool:
    return screen.fitting(grid.headings, grid.rows) == len(grid.headings)
