"""Panels of histories and profiles. Each function draws on the axes that it is given."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import shortened
from ..methods.base import OPTIMALITY_GAP, Iteration
from ..model.graph import Array
from ..runs.measures import SOLVED_ERROR, Column
from . import words

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Histories = Mapping[str, Sequence[Iteration]]
# Residuals, gaps and errors below these are drawn at them.
RESIDUAL_FLOOR, GAP_FLOOR, ERROR_FLOOR = 1e-16, 1e-12, 1e-6
# A level line is drawn with this share of its height above and below.
LEVEL_REACH = 0.1
LEGEND_ENTRIES = 12
LABEL_LENGTH = 60
_DASHES = ("-", "--", "-.", ":")


def label(text: str, length: int = LABEL_LENGTH) -> str:
    """Users' text, short. A legend would leave out a label that begins with an underscore."""
    text = shortened(words.plain(text), length)
    return f" {text}" if text.startswith("_") else text


def finite(values: Iterable[float | None]) -> Array:
    array = np.array(list(values), dtype=float)
    return np.where(np.abs(array) < 1e200, array, np.nan)


def log_scale(axes: Axes, which: str) -> None:
    """Ticks are plain text, since mathematical text is off."""
    from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

    axes.set(**{f"{which}scale": "log"})
    axis = axes.xaxis if which == "x" else axes.yaxis
    low, high = axis.get_view_interval()
    if high < 100 * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def calm(axes: Axes, least: float = 0.0) -> None:
    """Draw values that differ only by rounding as level: by a share of `least` + their size."""
    low, high = axes.dataLim.intervaly
    size = max(abs(low), abs(high))
    if low <= high and high - low <= OPTIMALITY_GAP * (least + size):
        reach = LEVEL_REACH * (size if size > OPTIMALITY_GAP * least else 1.0)
        axes.set_ylim(low - reach, high + reach)


def finish(axes: Axes, title: str, x: str, y: str) -> None:
    axes.set(title=title, xlabel=x, ylabel=y)
    if 1 < len(axes.get_legend_handles_labels()[0]) <= LEGEND_ENTRIES:
        axes.legend()
    if not axes.has_data():
        axes.text(0.5, 0.5, "nothing to draw", ha="center", transform=axes.transAxes)


def _draw_histories(axes: Axes, histories: Histories, field: str, **style: Any) -> None:
    for position, (name, history) in enumerate(histories.items()):
        values = finite(getattr(each, field) for each in history)
        if field == "residual":
            values = np.maximum(values, RESIDUAL_FLOOR)
        if len(steps := np.flatnonzero(np.isfinite(values))):
            text = label(f"{name}: bound" if field == "bound" else name)
            marker = ("_" if field == "bound" else ".") if len(steps) <= 60 else ""
            axes.plot(steps, values[steps], marker=marker, c=f"C{position}", label=text, **style)
    axes.locator_params(axis="x", integer=True, min_n_ticks=1)


def draw_residuals(axes: Axes, histories: Histories) -> None:
    _draw_histories(axes, histories, "residual")
    log_scale(axes, "y")
    finish(axes, "Convergence", "iteration", "residual")


def draw_objectives(axes: Axes, histories: Histories) -> None:
    _draw_histories(axes, histories, "upper_objective")
    named = len(axes.lines)
    _draw_histories(axes, histories, "bound", linestyle="--", ms=12)
    if named < len(axes.lines) > LEGEND_ENTRIES:  # The bounds then share one entry.
        for line in axes.lines[named:]:
            line.set_label("_")
        axes.plot([], [], "k--", label="bound")
    calm(axes, least=1.0)
    finish(axes, "The leader's objective", "iteration", "F")


def _draw_share(axes: Axes, values: Iterable[float], low: float, high: float, **style: Any) -> None:
    """The share of the values that are at most t, for t from `low` to `high`."""
    ordered = np.sort(np.maximum(list(values), low))
    steps = np.r_[low, ordered[ordered <= high], high]
    shares = np.searchsorted(ordered, steps, side="right") / max(len(ordered), 1)
    axes.step(steps, shares, where="post", **style)
    axes.set(xlim=(low, high), ylim=(-0.02, 1.02))


def draw_performance(axes: Axes, columns: Mapping[str, Column]) -> None:
    """Dolan and Moré's profile of the methods' own times."""
    finite = (each for column in columns.values() for each in column.ratios if each < math.inf)
    high = 2 * max(finite, default=1.0)
    for position, (name, column) in enumerate(columns.items()):
        dashes = _DASHES[position % len(_DASHES)]
        _draw_share(axes, column.ratios, 1.0, high, label=label(name), linestyle=dashes)
    log_scale(axes, "x")
    finish(axes, "Performance profile", "time / the fastest time", "share solved and checked")


def draw_accuracy(axes: Axes, columns: Mapping[str, Column]) -> None:
    for position, (name, column) in enumerate(columns.items()):
        colour = f"C{position % 10}"
        _draw_share(axes, column.checked_errors, ERROR_FLOOR, 10.0, c=colour, label=label(name))
        _draw_share(axes, column.errors, ERROR_FLOOR, 10.0, c=colour, lw=1, linestyle=":")
    axes.axvline(SOLVED_ERROR, c="0.6", lw=0.8)
    log_scale(axes, "x")
    title = "Accuracy profile: checked points (dotted: any point)"
    finish(axes, title, "signed error (F - F*) / (1 + |F*|)", "share within this error")
