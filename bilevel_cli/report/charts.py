"""Panels of histories, sweeps and profiles. Each function draws on the axes that it is given."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..methods.base import Iteration
from ..model.graph import Array
from ..runs.measures import SOLVED_ERROR, Column, minimised
from ..runs.plan import Plan, Run
from ..runs.result import Result
from . import words
from .studies import run_keys

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Histories = Mapping[str, Sequence[Iteration]]
# Residuals, gaps and errors below these are drawn at them.
RESIDUAL_FLOOR, GAP_FLOOR, ERROR_FLOOR = 1e-16, 1e-12, 1e-6
LEGEND_ENTRIES = 12
LABEL_LENGTH = 60
_DASHES = ("-", "--", "-.", ":")


def label(text: str) -> str:
    """Users' text, short. A legend would leave out a label that begins with an underscore."""
    text = words.plain(text)[:LABEL_LENGTH]
    return f" {text}" if text.startswith("_") else text


def _array(values: Iterable[float | None]) -> Array:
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


def _finish(axes: Axes, title: str, x: str, y: str) -> None:
    axes.set(title=title, xlabel=x, ylabel=y)
    if 1 < len(axes.get_legend_handles_labels()[0]) <= LEGEND_ENTRIES:
        axes.legend()
    if not axes.lines:
        axes.text(0.5, 0.5, "nothing to draw", ha="center", transform=axes.transAxes)


def _draw_histories(axes: Axes, histories: Histories, field: str, **style: Any) -> None:
    for position, (name, history) in enumerate(histories.items()):
        values = _array(getattr(each, field) for each in history)
        if field == "residual":
            values = np.maximum(values, RESIDUAL_FLOOR)
        if len(steps := np.flatnonzero(np.isfinite(values))):
            text = label(f"{name}: bound" if field == "bound" else name)
            marker = "." if len(steps) <= 60 else ""
            axes.plot(steps, values[steps], marker=marker, c=f"C{position}", label=text, **style)
    axes.locator_params(axis="x", integer=True)


def draw_residuals(axes: Axes, histories: Histories) -> None:
    _draw_histories(axes, histories, "residual")
    log_scale(axes, "y")
    _finish(axes, "Convergence", "iteration", "residual")


def draw_objectives(axes: Axes, histories: Histories) -> None:
    _draw_histories(axes, histories, "upper_objective")
    _draw_histories(axes, histories, "bound", linestyle="--")
    _finish(axes, "The leader's objective", "iteration", "F")


class Sample(NamedTuple):
    """One run of a sweep: its place along the axis, and the line that it belongs to."""

    place: float | str
    line: str
    objective: float | None
    gap: float | None
    checked: bool
    merit: float


def sweep_axis(plan: Plan) -> str:
    """What runs along a sweep's picture: the last parameter, or the penalty, or the start."""
    return plan.swept[-1] if plan.swept else next(iter(run_keys(plan, plan.run(0))))


def sample(plan: Plan, run: Run, result: Result) -> Sample:
    keys, axis = run_keys(plan, run), sweep_axis(plan)
    text = keys.pop(axis)
    place = run.penalty if len(plan.variants) > 1 else run.start
    if plan.swept:
        place = result.parameters.get(axis, run.parameters[axis])
    return Sample(
        place if isinstance(place, int | float) else text,
        words.assignments(keys),
        result.upper_objective,
        result.check.follower_gap,
        result.solved,
        minimised(result),
    )


def _draw_samples(axes: Axes, samples: Sequence[Sample], values: Array, axis: str) -> Array:
    """Lines with filled marks where the check passed, and crosses elsewhere; the places."""
    names = list(dict.fromkeys(each.place for each in samples))
    numeric = not any(isinstance(each, str) for each in names)
    order = {name: position for position, name in enumerate(names)}
    places = _array(each.place if numeric else order[each.place] for each in samples)  # type: ignore[misc]
    checked = np.array([each.checked for each in samples])
    lines: dict[str, list[int]] = {}
    for index in np.argsort(places, kind="stable"):
        lines.setdefault(samples[index].line, []).append(index)
    size = 5 if len(samples) <= 200 else 2
    for position, (name, members) in enumerate(lines.items()):
        on, colour = np.array(members), f"C{position % 10}"
        if axis != "start":
            axes.plot(places[on], values[on], c=colour, lw=1, label=label(name))
        for kept, marker in ((on[checked[on]], "o"), (on[~checked[on]], "x")):
            axes.plot(places[kept], values[kept], marker, c=colour, ms=size)
    for present, marker, text in ((checked, "o", "passed the check"), (~checked, "x", "did not")):
        if present.any():
            axes.plot([], [], marker, c="0.3", label=text if checked.any() else "failed the check")
    if not numeric:
        axes.set_xticks(range(len(names)), [label(words.value(each)) for each in names])
    elif axis == "start":
        axes.locator_params(axis="x", integer=True)
    elif (
        min(places) > 0 and max(places) >= 50 * min(places) and np.median(places) < max(places) / 4
    ):
        log_scale(axes, "x")
    return places


def draw_sweep_objective(axes: Axes, samples: Sequence[Sample], axis: str) -> None:
    values = _array(each.objective for each in samples)
    places = _draw_samples(axes, samples, values, axis)
    if checked := [index for index, each in enumerate(samples) if each.checked]:
        best = min(checked, key=lambda index: samples[index].merit)
        axes.plot(places[best], values[best], "*", ms=15, c="gold", mec="k", label="best checked")
    _finish(axes, "The leader's objective", label(axis), "F")


def draw_sweep_gap(axes: Axes, samples: Sequence[Sample], axis: str) -> None:
    _draw_samples(axes, samples, np.maximum(_array(each.gap for each in samples), GAP_FLOOR), axis)
    axes.set_ylim(GAP_FLOOR / 5, max(axes.get_ylim()[1] * 5, 1e-3))
    log_scale(axes, "y")
    _finish(axes, "The follower's gap", label(axis), f"gap (drawn at {GAP_FLOOR:g} if smaller)")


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
    _finish(axes, "Performance profile", "time / the fastest time", "share solved and checked")


def draw_accuracy(axes: Axes, columns: Mapping[str, Column]) -> None:
    for position, (name, column) in enumerate(columns.items()):
        colour = f"C{position % 10}"
        _draw_share(axes, column.checked_errors, ERROR_FLOOR, 10.0, c=colour, label=label(name))
        _draw_share(axes, column.errors, ERROR_FLOOR, 10.0, c=colour, lw=1, linestyle=":")
    axes.axvline(SOLVED_ERROR, c="0.6", lw=0.8)
    log_scale(axes, "x")
    title = "Accuracy profile: checked points (dotted: any point)"
    _finish(axes, title, "signed error (F - F*) / (1 + |F*|)", "share within this error")
