"""The panels of one point: a bar for each label, or a shaded grid for two indices."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..model.labels import Label
from ..runs.table import Table
from .charts import LEGEND_ENTRIES, calm, finish, label

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

# More values than BARS are drawn as a line, and an axis names at most TICKS of its labels.
BARS, TICKS = 60, 30
TICK_LENGTH = 20
# Labels stand upright once they are this many characters together.
UPRIGHT = 50
# A grid with at most CURVES labels one way, and at least SERIES the other, is drawn as lines.
CURVES, SERIES = 3, 12
_WHOSE: dict[str | None, str] = {"leader": "The leader's ", "follower": "The follower's "}


def draw_numbers(axes: Axes, tables: Sequence[Table]) -> None:
    """Variables that are one number each."""
    names, values = [each.name for each in tables], [each.cleaned()[0] for each in tables]
    _draw_bars(axes, names, values)
    finish(axes, f"{_WHOSE.get(tables[0].kind, 'Single ')}values", "", "value")


def draw_table(axes: Axes, table: Table) -> None:
    layout, column = table.layout, _column(table)
    assert layout is not None
    values, title = table.cleaned(column), label(_WHOSE.get(table.kind, "") + table.name)
    if len(layout.labels) != 2:
        kept = table.order
        if len(kept) > BARS and 0 < np.count_nonzero(values) <= BARS:
            kept, title = kept[values[kept] != 0], f"{title}, where not 0"
        _draw_bars(axes, [", ".join(map(str, layout.key(at))) for at in kept], values[kept])
        finish(axes, title, label(", ".join(table.indices)), column)
        return
    grid = np.full(layout.shape, np.nan)
    grid[tuple(layout.cells.T)] = values
    down, across = (0, 1) if layout.shape[0] <= layout.shape[1] else (1, 0)
    grid = grid.transpose(down, across)
    if len(grid) <= CURVES and grid.shape[1] >= SERIES:
        for name, row in zip(layout.labels[down], grid, strict=True):
            axes.plot(row, ".-", lw=1, drawstyle="steps-mid", label=label(str(name)))
        calm(axes)
        finish(axes, title, label(table.indices[across]), column)
        axes.legend()
    else:
        signed = np.nanmin(grid) < 0 < np.nanmax(grid)
        reach = np.nanmax(np.abs(grid)) if signed else None
        colours, low = ("RdBu_r", -(reach or 0)) if signed else ("Blues", None)
        image = axes.imshow(
            grid, colours, aspect="auto", vmin=low, vmax=reach, interpolation="none"
        )
        axes.figure.colorbar(image, ax=axes, label=column)
        axes.grid(False)
        _name_ticks(axes.yaxis, layout.labels[down], turn=False)
        axes.set(
            title=title, xlabel=label(table.indices[across]), ylabel=label(table.indices[down])
        )
    _name_ticks(axes.xaxis, layout.labels[across])


def _column(table: Table) -> str:
    """The value; or a constraint's dual, if it has one, and otherwise its slack."""
    known = [name for name, values in table.columns.items() if not np.isnan(values).all()]
    return (known or list(table.columns))[-1]


def _draw_bars(axes: Axes, names: Sequence[str], values: Sequence[float] | np.ndarray) -> None:
    if len(names) > BARS:
        axes.plot(values, lw=1)
        calm(axes)
    else:
        bars = axes.bar(range(len(names)), values, width=0.7)
        if len(names) <= LEGEND_ENTRIES:
            axes.bar_label(bars, fmt="%.4g", fontsize="small")
        axes.grid(False, axis="x")
    _name_ticks(axes.xaxis, names)


def _name_ticks(axis: Axis, names: Sequence[Label], turn: bool = True) -> None:
    places = range(0, len(names), math.ceil(len(names) / TICKS))
    texts = [label(str(names[at]), TICK_LENGTH) for at in places]
    upright = turn and sum(len(each) + 1 for each in texts) > UPRIGHT
    axis.set_ticks(places, texts, rotation=90 * upright, fontsize="small")
